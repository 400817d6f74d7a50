//! Compiles a shader, and runs it on a few lanes with no rasterizer.

use farpixel_lanes::CodePath;
use farpixel_lanes::backend::{Memory, SLACK, evaluate};
use farpixel_lanes::ir::{Access, AccessKind, Builder, Level, Linker, Lookup, Value};
use farpixel_shader::hlsl::{self, Compilation, CompileError};
use farpixel_shader::{Shader, Stage};
pub use seeds::keep_as_seed;

#[path = "../../../tests/seeds.rs"]
mod seeds;

pub fn source(text: &str) -> Compilation<'_> {
    keep_as_seed("hlsl", &[b"pixel main\n", text.as_bytes()]);
    Compilation {
        name: "test.hlsl",
        text,
        entry_point: "main",
        stage: Stage::Pixel,
        defines: &[],
        includes: &[],
    }
}

#[track_caller]
pub fn accepted(result: Result<Shader, CompileError>) -> Shader {
    match result {
        Ok(shader) => shader,
        Err(error) => panic!("{error}"),
    }
}

#[track_caller]
pub fn compile(text: &str) -> Shader {
    accepted(hlsl::compile(&source(text)))
}

#[track_caller]
pub fn refusal(text: &str) -> CompileError {
    let Err(error) = hlsl::compile(&source(text)) else { panic!("accepted: {text:.300}") };
    error
}

/// A pixel shader whose input is the `float4 v`.
pub fn shader(globals: &str, body: &str) -> String {
    format!("{globals}\nfloat4 main(float4 v : V) : SV_Target {{\n{body}\n}}")
}

/// The output that holds the mask of discarded lanes.
const DISCARDED: usize = 64;

/// Constant buffer 0 is memory, and so is every raw or structured buffer. Any other read gives back
/// what it was asked, so that a test can see it: two coordinates with their offsets added, the
/// level or bias, and the reference.
struct Echo;

impl Linker for Echo {
    fn input(&mut self, b: &Builder, index: u32) -> Value {
        b.input(index)
    }

    fn constant(&mut self, b: &Builder, slot: u32, byte_offset: Value) -> Value {
        b.word(slot, byte_offset)
    }

    fn table_entry(&mut self, b: &Builder, table: &[u32], index: Value) -> Value {
        table
            .iter()
            .zip(0..)
            .fold(b.value(0), |rest, (&entry, at)| b.select(b.ieq(index, at), entry, rest))
    }

    fn access(&mut self, b: &Builder, access: &Access) -> [Value; 4] {
        let echo = |lookup: &Lookup, third: Value| {
            let [x, y] = [0, 1]
                .map(|axis| b.add(lookup.coordinates[axis], b.int_to_float(lookup.offsets[axis])));
            [x, y, third, lookup.reference.unwrap_or(x)]
        };
        match &access.kind {
            AccessKind::Sample { lookup, level, .. } => match level {
                Level::Implicit(bias) => echo(lookup, b.neg(*bias)),
                Level::Explicit(level) => echo(lookup, *level),
                Level::Gradients(x, y) => echo(lookup, b.add(x[0], y[1])),
            },
            AccessKind::Gather { lookup, channel } => echo(lookup, b.value(f32::from(*channel))),
            AccessKind::Load { coordinates: [x, y, z, _], level_or_sample } => {
                [*x, *y, *z, *level_or_sample].map(|it| b.int_to_float(it))
            }
            AccessKind::Words(offset) => [0, 4, 8, 12].map(|more| b.word(0, b.iadd(*offset, more))),
            AccessKind::Size(level) => {
                [b.shr(96, *level), b.shr(32, *level), b.value(5), b.value(7)]
            }
            _ => [b.value(0.25), b.value(-0.125), b.value(4), b.value(0)],
        }
    }
}

/// The outputs of each lane, or `None` where it was discarded.
pub fn run_words(shader: &Shader, memory: &[u32], lanes: &[Vec<u32>]) -> Vec<Option<Vec<u32>>> {
    let b = Builder::new();
    let inlined = b.inline(&shader.program, &mut Echo);
    let count = shader.interface.outputs.len() * 4;
    (0..count as u32)
        .for_each(|index| b.output(index, inlined.output(index).unwrap_or(b.value(0))));
    b.output(DISCARDED as u32, inlined.discarded);
    let program = b.finish().unwrap();
    let bytes: Vec<u8> =
        memory.iter().flat_map(|word| word.to_le_bytes()).chain([0; SLACK]).collect();
    let input = |index: u32, lane: usize| {
        lanes.get(lane).and_then(|it| it.get(index as usize)).copied().unwrap_or(0)
    };
    let mut results = CodePath::available()
        .into_iter()
        .map(|path| evaluate(&program, path, lanes.len(), &[Memory::new(&bytes); 14], input));
    let outputs = results.next().unwrap();
    for other in results {
        let pairs = outputs.iter().flatten().zip(other.iter().flatten());
        let differing: Vec<_> = pairs.filter(|(one, other)| one != other).take(8).collect();
        assert!(other == outputs, "the back ends differ: {differing:08x?}");
    }
    let of_lane = |lane: usize| {
        (outputs[DISCARDED][lane] == 0)
            .then(|| outputs[..count].iter().map(|it| it[lane]).collect())
    };
    (0..lanes.len()).map(of_lane).collect()
}

pub fn run_floats(shader: &Shader, memory: &[f32], lanes: &[[f32; 4]]) -> Vec<Option<[f32; 4]>> {
    let words = |floats: &[f32]| floats.iter().map(|it| it.to_bits()).collect::<Vec<_>>();
    let lanes: Vec<_> = lanes.iter().map(|lane| words(lane)).collect();
    let floats = |output: Vec<u32>| std::array::from_fn(|at| f32::from_bits(output[at]));
    run_words(shader, &words(memory), &lanes).into_iter().map(|output| output.map(floats)).collect()
}

/// The result where `v` is (1, 2, 3, 4), and each word of memory is its own index as a float.
#[track_caller]
pub fn result_of(shader: &Shader) -> [f32; 4] {
    let memory: Vec<_> = (0..256).map(|index| index as f32).collect();
    run_floats(shader, &memory, &[[1.0, 2.0, 3.0, 4.0]])[0].unwrap()
}

#[track_caller]
pub fn result(globals: &str, body: &str) -> [f32; 4] {
    result_of(&compile(&shader(globals, body)))
}

/// `expected` in whole numbers, which most results here are.
#[track_caller]
pub fn check(globals: &str, body: &str, expected: [i32; 4]) {
    assert_eq!(result(globals, body), expected.map(|it| it as f32), "{body}");
}

/// The first component of the result in each lane, where every component of `v` is the lane's number.
#[track_caller]
pub fn by_lane(globals: &str, body: &str, count: usize) -> Vec<Option<i32>> {
    let lanes: Vec<_> = (0..count).map(|lane| [lane as f32; 4]).collect();
    let results = run_floats(&compile(&shader(globals, body)), &[], &lanes);
    results.into_iter().map(|result| result.map(|it| it[0] as i32)).collect()
}
