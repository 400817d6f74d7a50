//! The compilers ask for the memory that they take, and stop when they are refused.

#[path = "front_ends/assembler.rs"]
#[allow(dead_code, reason = "the other tests use the rest")]
mod assembler;
#[path = "../../tests/counting.rs"]
mod counting;
#[path = "front_ends/harness.rs"]
#[allow(dead_code, reason = "the other tests use the rest")]
mod harness;

use counting::HeapUse;
use farpixel_lanes::backend::Routine;
use farpixel_lanes::ir::{Access, Builder, Linker, TooLarge, Value};
use farpixel_lanes::{CodePath, meter};
use farpixel_shader::hlsl::{Compilation, CompileError, compile_within};
use farpixel_shader::{Shader, dxbc};
use harness::shader;
use std::cell::Cell;

/// What the compiler's thread and the test's own take.
const UNPAID_BYTES: u64 = 16 << 10;

type Allows<'a> = &'a dyn Fn(u64) -> bool;

fn lines(count: usize, line: impl Fn(usize) -> String) -> String {
    (0..count).map(|number| line(number) + "\n").collect()
}

/// Functions of which each calls the one before it, as `LAST`.
fn calls(levels: usize, body: &str) -> String {
    let function = |last| {
        format!(
            "float4 f{}(float4 v) {{ {} }}",
            last + 1,
            body.replace("LAST", &format!("f{last}"))
        )
    };
    let globals = format!(
        "Texture2D t; SamplerState s; float4 f0(float4 v) {{ return v; }}\n{}",
        lines(levels, function)
    );
    shader(&globals, &format!("return f{levels}(v);"))
}

/// Sources of each kind, which grow as 2 to the power of `level`.
fn sources(level: usize) -> Vec<(&'static str, String)> {
    let (count, name) = (1 << level, "n".repeat(1000));
    let in_main = |body: String| shader("", &(body + "return v;"));
    let before_main = |globals: String| shader(&globals, "return v;");
    let array = count.min(60_000);
    let macros = lines(level, |last| format!("#define M{} M{last} M{last}", last + 1));
    let long_macro =
        format!("#define S \"{}\"\n#define Q(x) #x\n#define R(x) Q(x)\n", "\\\\".repeat(count));
    vec![
        ("sums", in_main("v = v * v + 1;".repeat(count))),
        ("empty statements", in_main(";{;}".repeat(count))),
        ("declarations", in_main("{int a;}".repeat(count))),
        ("conversions", in_main("{int i = 0; i += v.x * i;}".repeat(count / 2))),
        ("branches", in_main("if (v.x > v.y) v = sin(v);".repeat(count / 8))),
        ("functions", before_main(lines(count, |at| format!("void f{at}(int a) {{}}")))),
        ("structs", before_main(lines(count, |at| format!("struct S{at} {{ int a; }};")))),
        (
            "long names",
            before_main(format!(
                "#define N {name}\nnamespace N {{ {} }}",
                lines(count, |at| format!("static int g{at};"))
            )),
        ),
        ("comments", before_main("//\n".repeat(16 * count))),
        ("definitions", before_main(lines(count, |at| format!("#define D{at} a b")))),
        (
            "expansions",
            shader(&format!("#define M0 v += v;\n{macros}"), &format!("M{level} return v;")),
        ),
        ("strings", before_main(long_macro + "string s = R(S S S);")),
        ("inlining", calls(level, "return LAST(LAST(v) * v);")),
        ("sampling", calls(level, "return LAST(t.Sample(s, LAST(v).xy));")),
        ("loops", calls(level, "[loop] while (v.x < 9) v += LAST(v) + LAST(v.yzwx); return v;")),
        ("an indexed array", in_main(format!("float4 a[{array}]; a[v.x] = v; v = a[v.y];"))),
        (
            "an unrolled array",
            in_main(format!(
                "float a[{}]; for (int i = 0; i < 200; i++) a[v.x + i] += a[v.y * i]; v = a[v.z];",
                array.min(4000)
            )),
        ),
        (
            "an array in branches",
            in_main(format!(
                "float a[{array}]; {} a = (float[{array}])v.y; v = a[1];",
                "if (v.x) ".repeat(20)
            )),
        ),
        (
            "a constant table",
            shader(
                &format!("static const float c[] = {{ {} }};", lines(array, |at| format!("{at},"))),
                "return c[v.x];",
            ),
        ),
        (
            "uniforms",
            shader(
                &format!("struct S {{ float a, b, c, d; }}; S {name}[{}];", count.min(4096)),
                &format!("return {name}[v.x].a;"),
            ),
        ),
    ]
}

fn blobs(level: usize) -> Vec<(&'static str, Vec<u8>)> {
    let repeated = |start: &str, code: &str| {
        let code = format!("{start}; {} mov o0.xyzw r0.xyzw", code.repeat(1 << level));
        assembler::pixel_shader(&code)
    };
    let subroutines = lines(level, |last| {
        format!("ret; label label{}; call label{last}; call label{last};", last + 1)
    });
    let calling = format!(
        "call label{level}; mov o0.x r0.x; {subroutines} ret; label label0; mad r0.x r0.x r0.x v0.x"
    );
    vec![
        ("sums", repeated("", "mad r0.xyzw r0.xyzw r0.yzwx v0.xyzw;")),
        (
            "branches",
            repeated("", "if_nz r0.x; div r0.xyzw v0.xyzw r0.xyzw; endif; add r0.x r0.x v0.y;"),
        ),
        (
            "indexing",
            repeated(
                "dcl_indexableTemp 0 4000 4",
                "mov x0[v0.x+0].x r0.x; add r0.x v0.x x0[r0.x+1].x;",
            ),
        ),
        ("subroutines", assembler::pixel_shader(&calling)),
    ]
}

fn hlsl(text: &str, allows: Allows) -> Result<Shader, CompileError> {
    compile_within(&Compilation { text, ..harness::source("") }, allows)
}

/// Runs `work` with `most` bytes, and checks that it takes no more than it is granted.
#[track_caller]
fn within<T>(most: u64, kind: &str, work: impl FnOnce(Allows) -> T) -> (T, HeapUse) {
    let allows = |bytes| {
        assert!(bytes >= counting::granted(), "the estimate has fallen");
        (bytes <= most).then(|| counting::grant(bytes)).is_some()
    };
    let (result, heap) = counting::measure(|| work(&allows));
    assert!(heap.unpaid <= UNPAID_BYTES, "{kind}: {heap:?}");
    (result, heap)
}

#[track_caller]
fn is_estimated<T>(kind: &str, work: impl FnOnce(Allows) -> T) -> T {
    let (result, heap) = within(u64::MAX, kind, work);
    assert!(heap.granted <= 12 * heap.peak + (6 << 20), "{kind}: {heap:?}");
    result
}

/// Returns how many were refused, each for a limit.
fn estimate_all(hlsl_level: usize, dxbc_level: usize) -> usize {
    let (_alone, mut results) = (counting::alone(), Vec::new());
    for (kind, text) in sources(hlsl_level) {
        results.push(is_estimated(kind, |allows| hlsl(&text, allows).err()));
    }
    for (kind, blob) in blobs(dxbc_level) {
        results.push(is_estimated(kind, |allows| dxbc::load_within(&blob, allows).err()));
    }
    let errors = results.into_iter().flatten();
    errors.inspect(|error| assert!(error.message.contains("past the limit"), "{error}")).count()
}

#[test]
fn small_and_large_shaders_ask_for_what_they_take() {
    assert_eq!([estimate_all(3, 3), estimate_all(10, 8)], [0, 0]);
}

#[test]
fn shaders_at_the_limits_ask_for_what_they_take() {
    assert!(estimate_all(17, 17) > 0);
}

#[test]
fn a_refusal_at_any_point_is_an_error_and_takes_no_more() {
    let _alone = counting::alone();
    let refuse_at_each_point =
        |kind: &str, compile: &dyn Fn(Allows) -> Result<Shader, CompileError>| {
            let needed = within(u64::MAX, kind, compile).1.granted;
            for most in (0..8).map(|eighths| needed * eighths / 8) {
                let error = within(most, kind, compile).0.expect_err(kind);
                assert_eq!(error.message, "the compiler was stopped", "{kind}");
            }
        };
    for (kind, text) in sources(10) {
        refuse_at_each_point(kind, &|allows| hlsl(&text, allows));
    }
    for (kind, blob) in blobs(8) {
        refuse_at_each_point(kind, &|allows| dxbc::load_within(&blob, allows));
    }
}

/// These calls fold to nothing, and would run on to the limit of steps.
#[test]
fn work_that_takes_no_memory_is_asked_about_too() {
    let _alone = counting::alone();
    let (text, (_, blob)) = (calls(60, "return LAST(LAST(v));"), blobs(16).remove(3));
    let questions = Cell::new(0);
    let allows = |_| questions.replace(questions.get() + 1) < 3;
    let stopped = "the compiler was stopped";
    assert_eq!((&*hlsl(&text, &allows).unwrap_err().message, questions.take()), (stopped, 4));
    assert_eq!(
        (&*dxbc::load_within(&blob, &allows).unwrap_err().message, questions.take()),
        (stopped, 4)
    );
}

/// Stands for the rasterizer, whose sampling is mostly loads.
struct Loads;

impl Linker for Loads {
    fn input(&mut self, b: &Builder, index: u32) -> Value {
        b.input(index)
    }

    fn constant(&mut self, b: &Builder, slot: u32, byte_offset: Value) -> Value {
        b.word(slot, byte_offset)
    }

    fn table_entry(&mut self, b: &Builder, _: &[u32], index: Value) -> Value {
        b.load(0, index)
    }

    fn access(&mut self, b: &Builder, access: &Access) -> [Value; 4] {
        let farpixel_lanes::ir::AccessKind::Sample { lookup, .. } = &access.kind else { panic!() };
        let [[x, y], [z, w]] = [0, 1].map(|axis| b.load_pair(0, lookup.coordinates[axis]));
        [x, y, z, w]
    }
}

#[test]
fn a_routine_asks_for_what_it_takes_to_compile() {
    let _alone = counting::alone();
    // The assembler makes its tables once for the process.
    harness::result("", "return v;");
    for (kind, text) in [3, 11].into_iter().flat_map(sources) {
        let Ok(Shader { program, .. }) = hlsl(&text, &|_| true) else { continue };
        for path in CodePath::available() {
            let compile = || -> Result<Routine, TooLarge> {
                let b = Builder::new();
                let inlined = b.inline(&program, &mut Loads);
                inlined.outputs().iter().for_each(|&(index, value)| b.output(index, value));
                Ok(Routine::new(&b.finish()?, path)?)
            };
            let (routine, heap) = within(u64::MAX, kind, |allows| meter::within(allows, compile));
            // Machine code lies in pages that the allocator does not see.
            let routine = routine.unwrap().unwrap();
            let peak =
                heap.peak + if routine.is_compiled() { routine.byte_size() as u64 } else { 0 };
            assert!((peak..=12 * peak + (1 << 20)).contains(&heap.granted), "{kind}: {heap:?}");
            let half = heap.granted / 2;
            assert!(within(half, kind, |allows| meter::within(allows, compile)).0.is_err());
        }
    }
}
