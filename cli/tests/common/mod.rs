//! What the tests of several commands share.
#![allow(dead_code, reason = "each test program uses a part of it")]

use std::{
    fs,
    path::PathBuf,
    process::{Command, Output},
};

pub const SAMPLE: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/../examples/telescope.glb");
pub const TRIANGLE: &str = "v 0 0 0\nv 2 0 0\nv 0 3 4\nf 1 2 3\n";
pub const VOXELS: &str = "NRRD0004\ntype: short\ndimension: 3\nsizes: 3 2 2\nspacings: 1 2 0.5\nencoding: text\n\n\
    -5 90 0 0 70 0 0 0 0 30 0 100\n";

/// An empty working folder.
pub struct Folder(pub tempfile::TempDir);

impl Folder {
    pub fn with(files: &[(&str, &str)]) -> Self {
        let folder = Self(tempfile::tempdir().unwrap());
        for (name, content) in files {
            fs::create_dir_all(folder.path(name).parent().unwrap()).unwrap();
            fs::write(folder.path(name), content).unwrap();
        }
        folder
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }

    pub fn read(&self, name: &str) -> Vec<u8> {
        fs::read(self.path(name)).unwrap()
    }

    pub fn picture(&self, name: &str) -> image::RgbaImage {
        image::open(self.path(name)).unwrap().into_rgba8()
    }

    pub fn list(&self, within: &str) -> Vec<String> {
        let entries = fs::read_dir(self.path(within)).unwrap();
        let mut names: Vec<_> =
            entries.map(|entry| entry.unwrap().file_name().into_string().unwrap()).collect();
        names.sort();
        names
    }

    /// The word SAMPLE stands for the sample model.
    pub fn command(&self, line: &str) -> Command {
        let mut command = Command::new(env!("CARGO_BIN_EXE_farpixel"));
        let words = line.split(' ').map(|word| if word == "SAMPLE" { SAMPLE } else { word });
        command.current_dir(&self.0).args(words);
        command
    }

    /// Returns stdout.
    #[track_caller]
    pub fn succeed(&self, line: &str) -> String {
        stdout_of_success(self.command(line).output().unwrap())
    }

    /// Returns stderr.
    #[track_caller]
    pub fn fail(&self, line: &str) -> String {
        let output = self.command(line).output().unwrap();
        let stderr = String::from_utf8(output.stderr).unwrap();
        assert!(matches!(output.status.code(), Some(1 | 2)), "{line}: {}, {stderr}", output.status);
        stderr
    }
}

#[track_caller]
pub fn stdout_of_success(output: Output) -> String {
    assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
    String::from_utf8(output.stdout).unwrap()
}

/// Makes `ca`, and `server` and `client` under it for 127.0.0.1, and an unrelated `other`: each a
/// `.pem` and a `.key`.
pub fn make_certificates(folder: &std::path::Path) {
    let signed = "-CA ca.pem -CAkey ca.key -addext basicConstraints=CA:FALSE -addext subjectAltName=IP:127.0.0.1";
    for (name, extra) in [("ca", ""), ("other", ""), ("server", signed), ("client", signed)] {
        let key = "-newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes";
        let line = format!(
            "req -x509 {key} -days 2 -subj /CN={name} -keyout {name}.key -out {name}.pem {extra}"
        );
        let mut openssl = Command::new("openssl");
        stdout_of_success(
            openssl.current_dir(folder).args(line.split_whitespace()).output().unwrap(),
        );
    }
}
