//! A picture does not depend on how or where it was drawn.

use std::{
    io::{BufRead, BufReader},
    process::{Child, Stdio},
};

use crate::{Folder, VOXELS, stdout_of_success};

const PICTURES: [(&str, &str); 4] = [
    ("SAMPLE", "model.png"),
    ("SAMPLE --edges --samples 8 --background transparent", "edges.npy"),
    ("a.nrrd", "composite.exr"),
    ("a.nrrd --mode iso", "iso.jpg"),
];

fn draw_all(flags: &str, variables: &[(&str, &str)]) -> [Vec<u8>; PICTURES.len()] {
    let folder = Folder::with(&[("a.nrrd", VOXELS)]);
    PICTURES.map(|(arguments, output)| {
        let mut command =
            folder.command(&format!("render {arguments} --size 160x120 -o {output}{flags}"));
        stdout_of_success(command.envs(variables.iter().copied()).output().unwrap());
        folder.read(output)
    })
}

#[test]
fn threads_the_jit_and_simd_change_no_byte() {
    let expected = draw_all("", &[("FARPIXEL_THREADS", "1")]);
    for variable in [
        ("FARPIXEL_THREADS", "2"),
        ("FARPIXEL_THREADS", "7"),
        ("FARPIXEL_JIT", "0"),
        ("FARPIXEL_SIMD", "portable"),
        ("FARPIXEL_SIMD", "avx2"),
    ] {
        assert!(draw_all("", &[variable]) == expected, "with {variable:?}");
    }
    assert!(draw_all(" --threads 3", &[]) == expected);
}

#[test]
fn each_command_that_works_takes_the_threads_that_the_variable_does() {
    let folder = Folder::with(&[("a.nrrd", VOXELS)]);
    let local = ["render", "view", "inspect", "shade", "compile", "run", "serve"];
    let farm =
        ["farm submit", "farm worker", "farm fetch"].into_iter().filter(|_| cfg!(feature = "farm"));
    const RULE: &str = "it takes a number from 1 to 1024";
    for command in local.into_iter().chain(farm) {
        let error = folder.fail(&format!("{command} --threads 0"));
        assert!(error.contains("'0' for '--threads <N>'") && error.contains(RULE), "{error}");
    }
    for bad in ["0", "1025", "-1", "many"] {
        assert!(folder.fail(&format!("inspect a.nrrd --threads={bad}")).contains(RULE));
        let output = folder.command("inspect a.nrrd").env("FARPIXEL_THREADS", bad).output();
        assert!(String::from_utf8(output.unwrap().stderr).unwrap().contains(RULE));
    }
}

struct Server(Child);

impl Drop for Server {
    fn drop(&mut self) {
        drop(self.0.kill());
        drop(self.0.wait());
    }
}

#[test]
fn a_server_on_a_socket_gives_the_same_bytes() {
    let folder = Folder::with(&[]);
    let mut serve = folder.command("serve --listen 127.0.0.1:0");
    let mut server = Server(serve.stdout(Stdio::piped()).stderr(Stdio::null()).spawn().unwrap());
    let greeting =
        BufReader::new(server.0.stdout.as_mut().unwrap()).lines().next().unwrap().unwrap();
    let address = greeting.strip_prefix("listening on ").unwrap();
    assert!(draw_all(&format!(" --server {address}"), &[]) == draw_all("", &[]));
}
