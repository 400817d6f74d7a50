"""Runs each release's own tests and examples against today's crates, program and Python package.

It needs git's history, and a Python with python/tests/requirements.txt. Arguments go to `cargo test`.
"""

import json
import os
import shutil
import subprocess
import sys
import tempfile
import tomllib
from pathlib import Path
from typing import Any

from history import RELEASED, RELEASES, ROOT, unpack

#: The folders whose tests and examples use only what is released.
FOLDERS = [*RELEASED, "tests", "cli"]
#: It pins the pixel version, which a later release may raise, and the rest of it needs a broker.
LEFT_OUT = {("cli", "farm")}

Table = dict[str, Any]


def toml(value: object) -> str:
    if isinstance(value, dict):
        return "{ " + ", ".join(f"{json.dumps(k)} = {toml(v)}" for k, v in value.items()) + " }"
    return f"[{', '.join(map(toml, value))}]" if isinstance(value, list) else json.dumps(value)


def read_manifest(folder: Path) -> Table:
    return tomllib.loads((folder / "Cargo.toml").read_text("utf-8"))


def write_manifest(folder: Path, manifest: Table) -> None:
    text = "".join(f"{key} = {toml(value)}\n" for key, value in manifest.items())
    (folder / "Cargo.toml").write_text(text, "utf-8")


def dependencies(release: Path, folder: str) -> Table:
    """What the package's tests had: other crates as they were, and ours as they are today."""
    manifest, workspace = read_manifest(release / folder), read_manifest(release)["workspace"]
    own: Table = {f"farpixel-{folder}": {}}
    found: Table = {}
    for table in (own, manifest.get("dependencies", {}), manifest.get("dev-dependencies", {})):
        for name, given in table.items():
            if (ours := name.removeprefix("farpixel-")) in RELEASED:
                features = list(read_manifest(release / ours).get("features", {}))
                found[name] = {"path": f"../../../{ours}", "features": features}
            elif ours == name:
                inherits = isinstance(given, dict) and "workspace" in given
                found[name] = workspace["dependencies"][name] if inherits else given
    for given in found.values():
        if isinstance(given, dict):
            given.pop("optional", None)
    return found


def tests_alone(release: Path, folder: str) -> Table:
    """The manifest of a package of the release, without its library and its program."""
    package, manifest = release / folder, read_manifest(release / folder)
    prefix = f"released-{release.name}-{folder}"
    targets: Table = {}
    for kind in ("test", "example"):
        paths = {it["name"]: it["path"] for it in manifest.get(kind, []) if "path" in it}
        paths |= {it.stem: str(it) for it in package.glob(f"{kind}s/*.rs")}
        paths |= {it.parent.name: str(it) for it in package.glob(f"{kind}s/*/main.rs")}
        targets[kind] = [
            {"name": f"{prefix}-{name}", "path": path}
            for name, path in paths.items()
            if (folder, name) not in LEFT_OUT
        ]
    features = [name for name in manifest.get("features", {}) if name != "default"]
    inherited = read_manifest(release)["workspace"]["package"]
    automatic = {f"auto{kind}": False for kind in ("lib", "bins", "tests", "examples", "benches")}
    return targets | {
        "package": inherited | automatic | {"name": prefix, "build": False},
        "features": {"default": features} | {name: [] for name in features},
        "dev-dependencies": dependencies(release, folder),
    }


def make_workspace(scratch: Path) -> None:
    """Today's workspace by links, so that Cargo finds it built, with the releases' packages added."""
    manifest = read_manifest(ROOT)
    members = manifest["workspace"]["members"]
    for entry in ROOT.iterdir():
        if entry.is_dir() and entry.name not in (".git", "target"):
            (scratch / entry.name).symlink_to(entry)
    for name, commit in RELEASES.items():
        release = scratch / "released" / name
        unpack(commit, release)
        packages = {folder: tests_alone(release, folder) for folder in FOLDERS}
        (release / "Cargo.toml").unlink()
        for folder, package in packages.items():
            if package["test"] or package["example"]:
                write_manifest(release / folder, package)
                members.append(f"released/{name}/{folder}")
    write_manifest(scratch, manifest)
    shutil.copyfile(ROOT / "Cargo.lock", scratch / "Cargo.lock")


def main() -> None:
    target = Path(os.environ.get("CARGO_TARGET_DIR", ROOT / "target")).resolve()
    program = str(target / "debug" / "farpixel")
    with tempfile.TemporaryDirectory() as name:
        scratch = Path(name)
        variables = os.environ | {
            "CARGO_TARGET_DIR": str(target),
            "CARGO_BIN_EXE_farpixel": program,
            "FARPIXEL": program,
            "PYTHONPATH": str(scratch / "site"),
        }

        def run(line: str, *more: str | Path) -> None:
            if subprocess.call([*line.split(), *more], cwd=scratch, env=variables):
                sys.exit(f"failed against today's code: {line}")

        make_workspace(scratch)
        # Today's test `releases` is there to have the program built.
        chosen = "--test releases --test released-* --example released-*"
        run(f"cargo test --workspace --no-fail-fast {chosen}", *sys.argv[1:])
        run(
            "python3 -m pip install -q --no-deps --no-build-isolation --target site",
            ROOT / "python",
        )
        for release in RELEASES:
            shutil.rmtree(scratch / "released" / release / "python" / "farpixel")
            run(f"python3 -m pytest -q -p no:cacheprovider released/{release}/python/tests")


if __name__ == "__main__":
    main()
