//! The Python package, and the manual's examples. They use the `python3` on the PATH, with the
//! packages of `python/tests/requirements.txt`, and install nothing into it.

use std::{os::unix::fs::symlink, process::Command};

use crate::{Folder, REPOSITORY, Server, expected::blocks, program, succeed};

/// Builds and installs with the packages that are there, and so with no network.
const OFFLINE: &str = "--quiet --no-deps --no-index --no-build-isolation --no-cache-dir";

fn shell(folder: &Folder, lines: &str) -> Command {
    let mut shell = program(folder, "sh");
    shell.args(["-ec", lines]).env("REPOSITORY", REPOSITORY).env("OFFLINE", OFFLINE);
    shell.env("PYTHONDONTWRITEBYTECODE", "1");
    shell
}

/// Has a copy of the package's sources in `clone`, as building writes beside them.
fn folder_with_sources() -> Folder {
    let folder = Folder::with(&[]);
    let copy = r#"mkdir clone
        cp -R "$REPOSITORY/python" "$REPOSITORY/proto" "$REPOSITORY"/LICENSE-* clone
        rm -rf clone/python/farpixel/v1"#;
    succeed(&mut shell(&folder, copy));
    folder
}

#[test]
#[ignore = "needs Python with python/tests/requirements.txt, and openssl"]
fn the_package_passes_its_suite_from_a_wheel() {
    let folder = folder_with_sources();
    let lines = r#"python3 -m pip wheel $OFFLINE clone/python
        python3 -m pip install $OFFLINE --target site farpixel-*.whl
        export PYTHONPATH="$PWD/site"
        python3 -c 'import farpixel; print(farpixel.__file__)'
        python3 -m pytest -q -W error -p no:cacheprovider --basetemp pytest "$REPOSITORY/python/tests""#;
    let report = succeed(shell(&folder, lines).env("FARPIXEL", env!("CARGO_BIN_EXE_farpixel")));
    println!("{report}");
    assert!(report.lines().next().unwrap().ends_with("/site/farpixel/__init__.py"));
    assert!(report.contains(" passed") && !report.contains(" skipped"));
}

#[test]
#[ignore = "needs Python with python/tests/requirements.txt, and git"]
fn the_package_installs_from_an_sdist_and_from_a_git_url() {
    let folder = folder_with_sources();
    let lines = r#"(cd clone/python && python3 -m hatchling build -t sdist -d ../..)
        unset GIT_DIR GIT_INDEX_FILE GIT_WORK_TREE
        export GIT_CONFIG_GLOBAL=/dev/null
        git init -q clone
        git -C clone add .
        git -C clone -c user.name=test -c user.email= commit -qm Sources
        python3 -m pip install $OFFLINE --target git "git+file://$PWD/clone#subdirectory=python"
        rm -rf clone
        python3 -m pip install $OFFLINE --target sdist farpixel-*.tar.gz"#;
    succeed(&mut shell(&folder, lines));

    let server = Server::start(&folder, "");
    let ask = "import farpixel, sys
print(farpixel.connect(sys.argv[1]).server_info().version, farpixel.__file__)";
    for site in ["git", "sdist"] {
        let mut python = program(&folder, "python3");
        python.args(["-c", ask, &server.address]).env("PYTHONPATH", folder.path(site));
        let answer = succeed(&mut python);
        assert!(answer.starts_with(env!("CARGO_PKG_VERSION")), "{answer}");
        assert!(answer.ends_with(&format!("/{site}/farpixel/__init__.py\n")), "{answer}");
        assert!(folder.path(&format!("{site}/farpixel/py.typed")).exists());
    }
}

#[test]
#[ignore = "needs Python with python/tests/requirements.txt"]
fn the_examples_of_the_manual_print_and_draw_what_they_say() {
    let page = include_str!("../../../docs/clients.md");
    let folder = Folder::with(&[("sail.obj", "v 0 0 0\nv 1 0 0\nv 0 2 0\nf 1 2 3")]);
    for name in ["proto", "examples"] {
        symlink(format!("{REPOSITORY}/{name}"), folder.path(name)).unwrap();
    }
    succeed(&mut shell(&folder, &blocks(page, "sh").concat()));

    let server = Server::start(&folder, "");
    for example in blocks(page, "python") {
        let text = example.replace("127.0.0.1:50051", &server.address);
        let printed = succeed(program(&folder, "python3").args(["-c", &text]));
        let said: Vec<_> = example.lines().filter_map(|line| line.strip_prefix("# ")).collect();
        assert_eq!(printed.lines().collect::<Vec<_>>(), said);
    }
    for (picture, arguments) in [("thumbnail", "SAMPLE --size 256"), ("sail", "sail.obj --size 64")]
    {
        folder.succeed(&format!("render {arguments} -o direct.png"));
        assert!(folder.read(&format!("{picture}.png")) == folder.read("direct.png"), "{picture}");
    }
}
