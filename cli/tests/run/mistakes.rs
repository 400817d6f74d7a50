//! A mistake names its line, its column and its field.

use crate::{Folder, TRIANGLE, TRIANGLE9, script};

/// Checks the error of a script in which `§` marks the place of the mistake.
#[track_caller]
fn assert_mistake(marked: &str, field: &str, words: &str) {
    let (before, after) = marked.split_once('§').unwrap();
    let line = before.split('\n').count();
    let column = before.rsplit('\n').next().unwrap().chars().count() + 1;
    let folder = Folder::with(&[("a.json", &format!("{before}{after}"))]);
    let error = folder.fail("run a.json");
    let heading = error.lines().next().unwrap();
    assert!(heading.starts_with(&format!("error: a.json:{line}:{column}: ")), "{error}");
    assert!(heading.ends_with(field) && error.contains(words), "{error}");
    assert_eq!(folder.list(""), ["a.json"]);
}

/// Each case is a text of the script, what replaces it, the end of the field, and some words.
#[track_caller]
fn assert_edits(script: &str, cases: &[[&str; 4]]) {
    for [right, wrong, field, words] in cases {
        assert_mistake(&script.replacen(right, wrong, 1), field, words);
    }
}

#[test]
fn a_wrong_name_is_met_with_the_likely_one() {
    let (buffer, format) = ("commands[3].createBuffer.desc.byteWdith", "elements[0].format");
    let cases = [
        [r#""byteWidth""#, r#"§"byteWdith""#, buffer, r#"mean "byteWidth"?"#],
        [r#""draw""#, r#"§"darw""#, "commands[15].darw", r#"mean "draw"?"#],
        [r#""draw""#, r#"§"drawPrimitive""#, "drawPrimitive", r#"in {"direct3d9""#],
        [r#""TRIANGLELIST""#, r#"§"trianglelist""#, "topology", r#"mean "TRIANGLELIST"?"#],
        [r#""R32G32B32_FLOAT""#, r#"§"DXGI_FORMAT_R8_UINT""#, format, r#"mean "R8_UINT"?"#],
        [r#""VERTEX_BUFFER""#, r#"§"VERTEX_BUFFER|INDEX""#, "bindFlags", r#""INDEX_BUFFER"?"#],
        [r#""view": "target""#, r#""view": §"targte""#, "view", r#"mean "target"?"#],
        [r#""draw": {"vertexCount": 3}"#, r#""release": {"id": §"pant"}"#, "id", r#""paint"?"#],
        [r#""float32""#, r#"§"float23""#, "sysMem.float23", r#"mean "float32"?"#],
        [r#""commands""#, r#"§"comands""#, "comands", r#"mean "commands"?"#],
    ];
    assert_edits(TRIANGLE, &cases);
}

#[test]
fn a_value_that_does_not_fit_is_never_rounded_or_wrapped() {
    let cases = [
        ["72", "§-1", "byteWidth", "from 0 to 4294967295, but found -1"],
        ["72", "§4294967368", "byteWidth", "from 0 to 4294967295"],
        ["72", "§72.5", "byteWidth", "a whole number"],
        ["72", "§[72]", "byteWidth", "but found a list"],
        ["72", r#"72, §"byte_width": 72"#, "byte_width", "given twice"],
        ["[ 0.5, -0.5", "[ 0.5, §1e39", "float32[1][0][1]", "within ±3.4028235e38"],
        ["[ 0.5, -0.5", "[ 0.5, §null", "float32[1][0][1]", "a number, but found null"],
        [r#"3}}"#, r#"3}, §"flush": {}}"#, "flush", "cannot share an object with draw"],
        [r#"{"draw": {"vertexCount": 3}}"#, "§{}", "commands[15]", "names no call"],
    ];
    assert_edits(TRIANGLE, &cases);
    for (data, field, words) in [
        (r#"{"uint8": [§256]}"#, "uint8[0]", "from 0 to 255"),
        (r#"{"int16": [§32768]}"#, "int16[0]", "signed number of 16 bits"),
        (r#"{"float16": [§70000]}"#, "float16[0]", "within"),
        ("[§1, 2]", "data[0]", r#"write {"float32""#),
        (r#"§"data.bin""#, "data", r#"as {"file""#),
        (r#"{"file": §"none.bin"}"#, "data.file", r#"cannot read "none.bin""#),
    ] {
        assert_mistake(&script(&[&format!(r#"{{"upload": {{"data": {data}}}}}"#)]), field, words);
    }
}

#[test]
fn a_refusal_of_the_device_is_traced_to_the_value() {
    let (usual, constant) = (r#"72, "usage": "DEFAULT", "bindFlags": "VERTEX"#, "CONSTANT");
    let constant = format!("§{}", usual.replace("VERTEX", constant));
    let (color, blocks) = (r#"R", "format": "R32G32B32_FLOAT""#, r#"R", "format": §"BC1_UNORM""#);
    let cases = [
        [usual, &constant, "desc.byteWidth", "E_INVALIDARG (rule B4)"],
        [color, blocks, "elements[1].format", "not a vertex format"],
        [r#""view": "target""#, r#""view": §"vertices""#, "view", r#"view is "vertices""#],
        [r#""    placed = float4(position"#, r#"§"placed = float4(p"#, "text[2]", "`p` is not"],
    ];
    assert_edits(TRIANGLE, &cases);
    assert_edits(TRIANGLE9, &[[r#""beginScene": "#, r#""endScene": §"#, "endScene", "D3DERR"]]);
    let huge = r#"{"version": 1, "commands": [],
        "device9": §{"presentParameters": {"backBufferWidth": 99999, "backBufferHeight": 1}}}"#;
    assert_mistake(huge, "device9", "99999");
}

#[test]
fn a_call_that_direct3d_would_ignore_is_a_mistake_in_any_batch() {
    let mut commands = vec![r#"{"clearState": {}}"#; 5000];
    commands.push(r#"{"draw": §{"vertexCount": 3}}"#);
    assert_mistake(&script(&commands), "commands[5000].draw", "Draw: E_INVALIDARG");
}

#[test]
fn the_version_is_required_and_judged_before_all_else() {
    assert_mistake(r#"§{"commands": []}"#, "the script", r#"begin it with "version": 1"#);
    assert_mistake(r#"{"scenes": [], "version": §2}"#, "version", "needs a later farpixel");
    assert_mistake(r#"§{"version": 1}"#, "the script", r#"no "commands""#);
    let both = r#"{"version": 1, "device": {}, "device9": §{}, "commands": []}"#;
    assert_mistake(both, "device9", "one device");
}

#[test]
fn text_that_is_not_json_has_a_place_and_a_hint() {
    for (text, words) in [
        ("{\"version\": 1,\n  §// the calls\n}", r#"a comment as "//""#),
        ("{\"commands\": [{},\n§]}", "a comma too many"),
        ("{\"depth\": §NaN}", "in quotes"),
        ("§", "EOF"),
    ] {
        assert_mistake(text, "this is not JSON", words);
    }
}

#[test]
fn a_name_stays_text() {
    let text = script(&[r#"{"//": "é☃", §"\u001b[2J": {}}"#]);
    assert_mistake(&text, r"commands[0].\u{1b}[2J", "a field of Command");
}
