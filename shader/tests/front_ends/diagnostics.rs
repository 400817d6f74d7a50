//! What is refused, and how the refusal reads.

use crate::harness::*;
use farpixel_shader::Stage;
use farpixel_shader::hlsl::{self, Compilation};

#[test]
fn an_error_shows_its_file_line_column_and_source() {
    let error = refusal("float4 main() : SV_Target {\n\t/* é */ return colour;\n}");
    assert_eq!(
        (error.file.as_str(), error.line, error.column, error.unsupported),
        ("test.hlsl", 2, 17, false)
    );
    let expected = "test.hlsl:2:17: `colour` is not declared\n    2 |  /* é */ return colour;\n      |                 ^^^^^^";
    assert_eq!(error.rendered, expected);
}

#[test]
fn an_error_points_into_includes_at_macro_uses_and_past_line_directives() {
    let includes = [("a.h".to_owned(), "\n\nfloat x = y;".to_owned())];
    let error = hlsl::compile(&Compilation { includes: &includes, ..source("#include \"a.h\"") })
        .unwrap_err();
    assert_eq!((error.file.as_str(), error.line, error.column), ("a.h", 3, 11));
    assert_eq!(refusal("#define BAD y\n\nstatic float x = BAD;").line, 3);
    let error = refusal("#line 40 \"made.hlsl\"\n\nfloat x = y;");
    assert_eq!((error.file.as_str(), error.line), ("made.hlsl", 41));
    assert_eq!(refusal("float x\nfloat y;").line, 1);
}

#[test]
fn a_report_stays_short_and_cannot_control_a_terminal() {
    let error = refusal(&format!("#error \x1b[2J{}", "x ".repeat(100_000)));
    assert!(error.rendered.len() < 1000 && !error.rendered.contains('\x1b'));
    let error = refusal(&format!("{} oops", "; ".repeat(100_000)));
    assert!(error.rendered.len() < 1000 && error.rendered.contains("oops\n"));
}

#[test]
fn a_missing_entry_point_suggests_others() {
    let error = refusal("float helper() { return 1; } float4 PS() : SV_Target { return 0; }");
    assert_eq!(
        error.rendered,
        "test.hlsl: the entry point `main` is not defined; the source has PS"
    );
}

#[test]
fn invalid_shaders_are_refused_for_their_cause() {
    #[rustfmt::skip]
    let cases = [
        ("/* open", "", "never closed"),
        ("#if 1", "", "has no #endif"),
        ("#define F(a) a", "return F(1, 2);", "takes 1 arguments"),
        ("", "return 09;", "not a number"),
        ("", "vec4 x = 1;", "`vec4` is not a type"),
        ("", "return v.xy;", "cannot convert `float2` to `float4`"),
        ("", "return float4(v.xy, 1);", "4 components, but 3"),
        ("", "return v.xyzq;", "no member `xyzq`"),
        ("", "v.xx = 1; return v;", "names a component twice"),
        ("", "const float c = 1; c++; return v;", "`c` is constant"),
        ("", "return v[4];", "index 4 is outside"),
        ("", "return v & 1;", "takes integers"),
        ("", "if (v) return 1; return 0;", "must be a scalar"),
        ("", "if (v.x) return 1;", "without returning"),
        ("", "float x; float x; return 0;", "already declared"),
        ("", "int n = 2; float a[n]; return 0;", "constant integer"),
        ("", "int zero = 0; return 1 / zero;", "by zero"),
        ("", "switch (v.x) { case 0: v = 1; case 1: break; } return v;", "must end with `break`"),
        ("", "break;", "inside a loop"),
        ("float f(float x) { return f(x); }", "return f(1);", "calls itself"),
        ("float f();", "return f();", "never defined"),
        ("int f(float2 x) { return 1; } int f(float3 x) { return 2; }", "return f(v);", "equally well"),
        ("void f(out float x) { x = 1; }", "f(2); return 0;", "not a variable"),
        ("void unused() { nothing(); }", "return 0;", "`nothing` is not declared"),
        ("float a; float b = a;", "return b;", "must be constant"),
        ("Texture2D t[2];", "return t[v.x].Load(0);", "known at compile time"),
        ("", "Texture2D t; return t.Load(0);", "not been given a value"),
        ("Texture2D t; sampler s;", "return t.Sample(s, v.xy, int2(8, 0));", "from -8 to 7"),
        ("Texture2D a : register(t1), b : register(t1);", "return a.Load(0) + b.Load(0);", "already in use"),
        ("cbuffer c : register(b14) { float x; }", "return x;", "b0 to b13"),
        ("cbuffer c { float3 x : packoffset(c0.z); }", "return 0;", "aligned"),
        ("cbuffer c { float2 x : packoffset(c0); float y : packoffset(c0.y); }", "return y;", "overlaps"),
    ];
    for (globals, body, cause) in cases {
        let error = refusal(&shader(globals, body));
        assert!(error.message.contains(cause) && !error.unsupported && error.line > 0, "{error}");
    }
}

#[test]
fn signatures_need_sound_semantics() {
    for (text, cause) in [
        ("float4 main(float x) : SV_Target { return x; }", "`x` needs a semantic"),
        ("float4 main() : TEXCOORD { return 0; }", "not an output of a pixel shader"),
        ("float4 main() : SV_Target8 { return 0; }", "last of 8"),
        ("float4 main(out float4 x : COLOR) : SV_Target { x = 0; return 0; }", "two outputs"),
        ("float2 main() : SV_Depth { return 0; }", "must be a scalar"),
    ] {
        assert!(refusal(text).message.contains(cause), "{text}");
    }
}

#[test]
fn a_vertex_shader_has_no_derivatives() {
    for body in ["return ddx(v);", "discard; return v;", "return t.Sample(s, v.xy);"] {
        let text =
            format!("Texture2D t; sampler s; float4 main(float4 v : V) : SV_Position {{ {body} }}");
        let error =
            hlsl::compile(&Compilation { stage: Stage::Vertex, ..source(&text) }).unwrap_err();
        assert!(error.message.starts_with("only a pixel shader"), "{error}");
    }
}

#[test]
fn what_is_not_built_is_named() {
    for (globals, body, feature) in [
        ("RWTexture2D<float4> image;", "image[v.xy] = v; return v;", "unordered access views"),
        ("double wide;", "return wide * 2;", "double precision"),
        ("struct S { double d; }; S s;", "return s.d;", "double precision"),
        ("interface I { float f(); }; I it;", "return it.f();", "interfaces"),
        ("groupshared float cache;", "return cache;", "compute shaders"),
        ("Texture2D t : register(t0, space1);", "return 0;", "register spaces"),
    ] {
        let error = refusal(&shader(globals, body));
        assert!(error.unsupported && error.message.contains(feature), "{error}");
    }
}
