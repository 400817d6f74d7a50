//! Past each limit comes a refusal that names it; just inside, a shader that works.

use crate::harness::*;
use farpixel_shader::hlsl::{self, Compilation};

#[track_caller]
fn is_past(limit: &str, globals: &str, body: &str) {
    let message = refusal(&shader(globals, body)).message;
    assert!(message.contains("past the limit") && message.contains(limit), "{message}");
}

/// Lines made from 1 to `count`, each with the number before it.
fn chain(count: usize, line: impl Fn(usize, usize) -> String) -> String {
    (1..=count).map(|this| line(this, this - 1) + "\n").collect()
}

#[test]
fn deep_nesting_is_refused_with_the_stack_intact() {
    let many = |text: &str| text.repeat(50_000);
    for body in [
        format!("return {}v;", many("(")),
        format!("return {}v;", many("- ")),
        format!("return v{};", many(" + v")),
        format!("return v{};", many(".xyzw")),
        format!("return {}v;", many("v ? v : ")),
        format!("{}v;", many("v = ")),
        format!("float a = {};", many("{")),
        many("{"),
        many("if (v.x) "),
        many("for ("),
        many("struct { "),
        many("vector<"),
        format!("#if {}\n#endif", many("!")),
    ] {
        is_past("levels of nesting", "", &body);
    }
    is_past("levels of nesting", &many("namespace a {"), "");
}

#[test]
fn nesting_that_real_shaders_reach_is_accepted() {
    check("", &format!("return v{};", " + 1".repeat(1000)), [1001, 1002, 1003, 1004]);
    check("", &format!("return {}v{};", "(".repeat(500), ")".repeat(500)), [1, 2, 3, 4]);
    check(
        "",
        &(chain(250, |this, _| format!("if (v.z == {this}) v.x = {this}; else"))
            + "v = 0; return v;"),
        [3, 2, 3, 4],
    );
}

#[test]
fn macros_cannot_run_away() {
    is_past(
        "tokens copied",
        &chain(40, |this, last| format!("#define M{this} M{last} M{last}")),
        "M40",
    );
    is_past(
        "tokens copied",
        "#define TWICE(x) x x",
        &format!("{}1{}", "TWICE(".repeat(40), ")".repeat(40)),
    );
    let paste = "#define JOIN(x) x ## x\n#define TWICE(x) JOIN(x)";
    is_past("bytes in a name", paste, &format!("{}a{}", "TWICE(".repeat(40), ")".repeat(40)));
    let quote = "#define QUOTE(x) #x\n#define AGAIN(x) QUOTE(x)";
    is_past("bytes made by", quote, &format!("{}a{}", "AGAIN(".repeat(40), ")".repeat(40)));
}

#[test]
fn includes_cannot_run_away() {
    let message = |includes: &[(String, String)]| {
        hlsl::compile(&Compilation { includes, ..source("#include \"0\"") }).unwrap_err().message
    };
    assert!(message(&[("0".into(), "#include \"0\"".into())]).contains("64 nested includes"));
    let doubling = |level: usize| {
        if level < 40 { format!("#include \"{}\"\n", level + 1).repeat(2) } else { String::new() }
    };
    assert!(
        message(&(0..=40).map(|level| (level.to_string(), doubling(level))).collect::<Vec<_>>())
            .contains("4096 includes")
    );
    is_past("1048576 tokens", &";".repeat(2 << 20), "");
    is_past("bytes of source", &" ".repeat(9 << 20), "");
}

#[test]
fn inlining_cannot_run_away() {
    let calls = |count, body: &str| {
        let functions = chain(count, |this, last| {
            format!("float4 f{this}(float4 v) {{ {} }}", body.replace("LAST", &format!("f{last}")))
        });
        (
            format!("float4 f0(float4 v) {{ return v; }}\n{functions}"),
            format!("return f{count}(v);"),
        )
    };
    for (limit, (globals, body)) in [
        ("steps", calls(60, "return LAST(LAST(v));")),
        ("once calls are inlined", calls(3000, "return LAST(v);")),
        ("branches and loops", calls(300, "if (v.x) v = LAST(v); return v;")),
        ("scalar instructions", calls(60, "return LAST(tan(LAST(v)));")),
    ] {
        is_past(limit, &globals, &body);
    }
}

#[test]
fn types_cannot_run_away() {
    is_past("components in one type", "", "float4 a[65536][65536];");
    let structs = |fields: &str| {
        "struct S0 {};".to_owned()
            + &chain(100, |this, last| format!("struct S{this} {{ S{last} {fields}; }};"))
    };
    is_past("components in one type", &structs("a, b"), "");
    is_past("levels of arrays and structs", &structs("a"), "");
    is_past(
        "steps",
        "",
        &format!("float4 a[60000]; {} a[v.y] = v; return a[v.z];", "if (v.x) ".repeat(200)),
    );
    is_past("bytes in the buffer", "float4 a[4097];", "return 0;");
}
