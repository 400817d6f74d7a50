//! What an indexed access to a local array costs as the array grows, and how long one takes to
//! compile. Run it with `cargo bench -p farpixel-shader --bench arrays`.

use farpixel_lanes::CodePath;
use farpixel_lanes::backend::{BATCH, Environment, Feeder, Routine, Row};
use farpixel_lanes::backend::{Memory, SLACK};
use farpixel_lanes::ir::{Access, Builder, Linker, Value};
use farpixel_shader::Stage;
use farpixel_shader::hlsl::{Compilation, compile};
use std::hint::black_box;
use std::time::{Duration, Instant};

const LENGTHS: [usize; 2] = [8, 1024];

/// A name, how many accesses a lane makes, and the code. `AT(i)` differs between lanes, and `LIST`
/// is `N` different constants.
const RUNS: [(&str, u32, &str); 9] = [
    (
        "reads, lanes apart",
        512,
        "a[AT(0)] = x; [loop] for (uint i = 0; i < 511; i++) x += a[AT(i)];",
    ),
    (
        "reads, lanes together",
        512,
        "a[AT(0)] = x; [loop] for (uint i = 0; i < 511; i++) x += a[i * 7 % N];",
    ),
    (
        "writes, lanes apart",
        512,
        "[loop] for (uint i = 0; i < 511; i++) a[AT(i)] = x++; x = a[AT(3)];",
    ),
    (
        "writes, lanes together",
        512,
        "[loop] for (uint i = 0; i < 511; i++) a[i * 7 % N] = x++; x = a[AT(3)];",
    ),
    ("histogram of 16", 33, "[loop] for (uint i = 0; i < 16; i++) a[AT(i)] += 1; x = a[AT(3)];"),
    ("histogram of 128", 257, "[loop] for (uint i = 0; i < 128; i++) a[AT(i)] += 1; x = a[AT(3)];"),
    ("one write, one read: zeros", 2, "a[AT(1)] = x; x = a[AT(2)];"),
    ("the same: filled alike", 2, "float b[N] = (float[N])(x + 1); b[AT(1)] = x; x = b[AT(2)];"),
    ("the same: a list", 2, "float b[N] = {LIST}; b[AT(1)] = x; x = b[AT(2)];"),
];

/// Ways to fill 256 elements, under each attribute.
const FILLS: [(&str, &str); 6] = [
    ("a[i]", "float a[N]; HINT for (uint i = 0; i < N; i++) a[i] = x * i; x = a[AT(1)];"),
    (
        "a[i ^ seed]",
        "float a[N]; HINT for (uint i = 0; i < N; i++) a[i ^ seed] = x * i; x = a[AT(1)];",
    ),
    (
        "if (x > i) a[n++]",
        "float a[N]; uint n = 0; HINT for (uint i = 0; i < N; i++) if (x > i) a[n++] = i; x = a[AT(1)];",
    ),
    (
        "float4 a[i]",
        "float4 a[N]; HINT for (uint i = 0; i < N; i++) a[i] = x + i; x = length(a[AT(1)]);",
    ),
    (
        "float4 a[i ^ seed]",
        "float4 a[N]; HINT for (uint i = 0; i < N; i++) a[i ^ seed] = x + float4(i, 1, 2, 3); x = length(a[AT(1)]);",
    ),
    (
        "a[AT(i)] += a[i ^ seed]",
        "float a[N]; HINT for (uint i = 0; i < N; i++) a[AT(i)] += a[i ^ seed] + x; x = a[AT(1)];",
    ),
];

/// Gives a shader its inputs, and its table as memory slot 0.
#[derive(Default)]
struct BareLinker {
    table: Vec<u8>,
}

impl Linker for BareLinker {
    fn input(&mut self, b: &Builder, index: u32) -> Value {
        b.input(index)
    }

    fn constant(&mut self, _: &Builder, _: u32, _: Value) -> Value {
        unreachable!("these shaders have no constants")
    }

    fn table_entry(&mut self, b: &Builder, table: &[u32], index: Value) -> Value {
        self.table = table.iter().flat_map(|word| word.to_le_bytes()).chain([0; SLACK]).collect();
        b.load(0, b.shl(b.umin(index, table.len() as u32), 2))
    }

    fn access(&mut self, _: &Builder, _: &Access) -> [Value; 4] {
        unreachable!("these shaders have no resources")
    }
}

/// From HLSL to code that runs, with its table.
fn build(body: &str, length: usize, path: CodePath) -> (Routine, Vec<u8>) {
    let list: Vec<_> = (1..=length).map(|it| it.to_string()).collect();
    let text = &format!(
        "#define N {length}\n#define LIST {}\n#define AT(i) ((seed * (i + 1) >> 16) % N)
        float main(uint seed : SEED) : SV_Target {{ float x = seed & 255; {body} return x; }}",
        list.join(",")
    );
    let (name, entry_point, stage) = ("arrays.hlsl", "main", Stage::Pixel);
    let source = Compilation { name, text, entry_point, stage, defines: &[], includes: &[] };
    let (shader, b, mut inputs) =
        (compile(&source).unwrap(), Builder::new(), BareLinker::default());
    b.output(0, b.inline(&shader.program, &mut inputs).outputs()[0].1);
    (
        Routine::new(&b.finish().unwrap(), path).unwrap().named(|| format!("{length}: {body}")),
        inputs.table,
    )
}

/// The shortest of many runs, which is the least disturbed.
fn best_time(mut work: impl FnMut()) -> Duration {
    let (start, mut best) = (Instant::now(), Duration::MAX);
    while start.elapsed() < Duration::from_millis(120) {
        let before = Instant::now();
        work();
        best = best.min(before.elapsed());
    }
    best
}

fn nanoseconds_for_a_lane(body: &str, length: usize, path: CodePath) -> f64 {
    const BATCHES: u32 = 8;
    let (routine, table) = build(&format!("float a[N]; {body}"), length, path);
    let (memory, mut uniforms, mut feeder) =
        (&[Memory::new(&table)], Vec::new(), Feeder::default());
    routine.prepare(memory, &mut uniforms);
    let environment = Environment { uniforms: &uniforms, memory, ..Environment::default() };
    let seed = |lane: u32| lane.wrapping_mul(0x9E37_79B9).rotate_left(13).wrapping_mul(0x85EB_CA6B);
    let row = |batch| Row(std::array::from_fn(|lane| seed(batch * BATCH as u32 + lane as u32)));
    let seeds: Vec<_> = (0..BATCHES).map(row).collect();
    let time = best_time(|| {
        let mut seeds = seeds.iter();
        let fill = |rows: &mut [Row]| {
            rows[0] = *seeds.next()?;
            Some(BATCH)
        };
        feeder.run_with(&routine, environment, fill, |rows, _| _ = black_box(rows));
    });
    time.as_secs_f64() * 1e9 / f64::from(BATCHES) / BATCH as f64
}

fn main() {
    for path in CodePath::available() {
        println!("\n{path:?}: nanoseconds for one lane's access, with all else that it does");
        println!("{:28}{:>8}{:>8}{:>8}", "elements", LENGTHS[0], LENGTHS[1], "ratio");
        for (name, accesses, body) in RUNS {
            let [short, long] = LENGTHS
                .map(|length| nanoseconds_for_a_lane(body, length, path) / f64::from(accesses));
            println!("{name:28}{short:8.2}{long:8.2}{:8.2}", long / short);
        }
    }
    println!("\nMilliseconds from HLSL to machine code, to fill 256 elements");
    println!("{:28}{:>10}{:>10}{:>10}", "loop", "plain", "[loop]", "[unroll]");
    for (name, body) in FILLS {
        let [plain, rolled, unrolled] = ["", "[loop]", "[unroll]"].map(|hint| {
            let body = body.replace("HINT", hint);
            best_time(|| drop(build(&body, 256, CodePath::best()))).as_secs_f64() * 1e3
        });
        println!("{name:28}{plain:10.1}{rolled:10.1}{unrolled:10.1}");
    }
}
