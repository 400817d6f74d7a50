//! What a developer measures with: the trace of jobs.

use std::collections::BTreeMap;

use serde_json::Value;

use crate::{Folder, stdout_of_success};

#[test]
fn a_trace_has_every_kind_of_job_after_those_that_it_follows() {
    let folder = Folder::with(&[("trace.json", &"an older and longer file ".repeat(1 << 16))]);
    let mut render = folder.command("render SAMPLE --size 160x120");
    stdout_of_success(render.env("FARPIXEL_TRACE", "trace.json").output().unwrap());
    let events: Vec<Value> = serde_json::from_slice(&folder.read("trace.json")).unwrap();
    let slices = events.iter().filter(|event| event["ph"] == "X");
    let by_id: BTreeMap<_, _> = slices.map(|slice| (slice["args"]["id"].as_u64(), slice)).collect();
    for name in ["Execute", "CreateShader", "pass", "compile", "geometry", "tile"] {
        assert!(by_id.values().any(|slice| slice["name"] == name), "no job is named {name}");
    }
    for slice in by_id.values().filter(|slice| slice["name"] == "tile") {
        let after = slice["args"]["after"].as_array().unwrap();
        assert!(!after.is_empty(), "{slice}");
        for earlier in after {
            assert!(by_id[&earlier.as_u64()]["ts"].as_f64() < slice["ts"].as_f64(), "{slice}");
        }
    }
}

#[test]
fn a_trace_that_cannot_be_written_is_an_error_and_one_of_no_job_replaces_none() {
    let folder = Folder::with(&[("trace.json", "[1]")]);
    let run = |line, trace| folder.command(line).env("FARPIXEL_TRACE", trace).output().unwrap();
    let error = String::from_utf8(run("render SAMPLE", "nowhere/trace.json").stderr).unwrap();
    assert!(error.contains(r#"FARPIXEL_TRACE is "nowhere/trace.json""#), "{error}");
    stdout_of_success(run("inspect SAMPLE", "trace.json"));
    assert_eq!(
        (folder.list(""), folder.read("trace.json")),
        (vec!["trace.json".into()], b"[1]".into())
    );
}
