//! Macros, conditions and includes, by the rules of C.

use crate::harness::*;
use farpixel_shader::hlsl::{self, Compilation};

fn owned(pairs: &[(&str, &str)]) -> Vec<(String, String)> {
    pairs.iter().map(|&(a, b)| (a.to_owned(), b.to_owned())).collect()
}

#[test]
fn arguments_expand_first_unless_pasted() {
    let macros = "#define JOIN(a, b) a ## b\n#define EXPANDED(a, b) JOIN(a, b)\n#define N 2\nstatic int xN = 7, x2 = 8;";
    check(
        macros,
        "return JOIN(float, 4)(JOIN(x, N), EXPANDED(x, N), JOIN(1, 0), JOIN(, 3) JOIN(,));",
        [7, 8, 10, 3],
    );
}

#[test]
fn a_macro_does_not_expand_inside_itself() {
    check(
        "static int a = 1, b = 2;\n#define a (b + a)\n#define b (10 * a)",
        "return float4(a, b, 0, 0);",
        [11, 30, 0, 0],
    );
    check(
        "static int F = 5;\n#define F(x) x + F\n#define G F",
        "return float4(F, F(1), G(2), F\n(F(3)));",
        [5, 6, 7, 13],
    );
}

#[test]
fn arguments_hold_commas_lines_and_conditionals() {
    let macros = "#define FIRST(a, ...) a\n#define ALL(...) float4(__VA_ARGS__)\n#define TWO \\\n 2 // comment \\\n still a comment";
    check(
        macros,
        "return ALL(FIRST(max(1, TWO), 9, 9), FIRST(3),\n#if 0\n 7\n#else\n 8\n#endif\n, __LINE__);",
        [2, 3, 8, 13],
    );
}

#[test]
fn conditions_are_integer_expressions() {
    let holds = |condition: &str| {
        result(
            &format!("#define ONE 1\n#if {condition}\n#define R 1\n#else\n#define R 0\n#endif"),
            "return R;",
        )[0] == 1.0
    };
    for condition in [
        "1 + 2 * 3 == 7",
        "defined ONE && !defined(TWO)",
        "UNKNOWN == 0",
        "-1 > 0u",
        "1 || 1 / 0",
        "(ONE ? 0x10 : 0) >> 4",
        "'a' == 97",
    ] {
        assert!(holds(condition), "{condition}");
    }
    for condition in ["-1 > 0", "0 && 1 % 0", "~0 + 1", "7 / 2 != 3"] {
        assert!(!holds(condition), "{condition}");
    }
}

#[test]
fn skipped_text_may_be_anything() {
    check(
        "#if 0\n it's \"@ $\n#nonsense\n#if 1 +\n#else\n#endif\n#elif 1\n#define R 4\n#elif 1 / 0\n#endif",
        "return R;",
        [4; 4],
    );
}

#[test]
fn every_kind_of_line_ending_works() {
    for ending in ["\n", "\r\n", "\r"] {
        let text = format!("\u{feff}#define A \\\n 3 // é\n{}", shader("", "return A + __LINE__;"))
            .replace('\n', ending);
        assert_eq!(result_of(&compile(&text)), [8.0; 4]);
    }
}

const FILES: [(&str, &str); 3] = [
    (
        "shaders/lib/Light.hlsli",
        "#pragma once\n#include \"../common.h\"\nstatic float light = COMMON;",
    ),
    ("shaders/common.h", "#define COMMON (SCALE * 2)"),
    ("system.h", "#define SYSTEM 5"),
];
const INCLUDER: &str = "#include \"lib\\light.hlsli\"\n#define QUOTE(x) #x\n#include QUOTE(lib/Light.hlsli)\n#include <system.h>
    #ifdef NEVER\n#include \"missing.h\"\n#endif";

#[test]
fn includes_are_found_beside_their_includer_in_any_case() {
    let (text, defines, includes) =
        (shader(INCLUDER, "return light + SYSTEM;"), owned(&[("SCALE", "3")]), owned(&FILES));
    let source = Compilation {
        name: "shaders/main.hlsl",
        defines: &defines,
        includes: &includes,
        ..source(&text)
    };
    assert_eq!(result_of(&accepted(hlsl::compile(&source))), [11.0; 4]);
}

#[test]
fn a_client_can_find_what_to_send() {
    let read = |path: &str| {
        FILES.iter().find(|file| file.0.eq_ignore_ascii_case(path)).map(|file| file.1.to_owned())
    };
    let found =
        hlsl::find_includes(&Compilation { name: "shaders/main.hlsl", ..source(INCLUDER) }, read);
    let paths: Vec<_> = found.iter().map(|(path, _)| path.as_str()).collect();
    assert_eq!(
        paths,
        ["shaders/lib/light.hlsli", "shaders/common.h", "shaders/lib/Light.hlsli", "system.h"]
    );
}

#[test]
fn no_path_is_opened() {
    let path = concat!(env!("CARGO_MANIFEST_DIR"), "/Cargo.toml");
    assert!(
        refusal(&format!("#include \"{path}\""))
            .message
            .starts_with("cannot find the included file")
    );
}
