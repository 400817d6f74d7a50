"""Records what a release offers, in a folder beside this file. See docs/releasing.md."""

import argparse
import json
import os
import re
import shutil
import subprocess
import tempfile
from pathlib import Path

from history import RELEASED, RELEASES, unpack
from rust_api import rust_api


def help_pages(program: Path, words: list[str]) -> str:
    """The help of a command and of those below it."""
    page = subprocess.check_output([program, *words, "-h"], env={}, text=True)
    listing = re.search(r"^Commands:\n(.*?)\n\n", page, re.DOTALL | re.MULTILINE)
    below = re.findall(r"^  (?!help )(\S+)", listing[1] if listing else "", re.MULTILINE)
    pages = [help_pages(program, [*words, word]) for word in below]
    return "".join([f"$ {' '.join(['farpixel', *words])}\n{page}", *pages])


def document(source: Path) -> tuple[list[Path], Path]:
    """The rustdoc JSON of each library, and the protobuf descriptors that were built on the way."""
    # Only this run of rustdoc needs an unstable option. What it yields compiles on stable Rust.
    rustdoc = source / "rustdoc"
    rustdoc.write_text(
        '#!/bin/sh\nRUSTC_BOOTSTRAP=1 exec rustdoc -Zunstable-options --output-format=json "$@"\n'
    )
    rustdoc.chmod(0o755)
    command = "cargo doc --locked --workspace --lib --no-deps --message-format=json"
    variables = os.environ | {"RUSTDOC": str(rustdoc)}
    log = subprocess.check_output(command.split(), cwd=source, env=variables, text=True)
    folders = [json.loads(line).get("out_dir", "") for line in log.splitlines()]
    generated = next(Path(folder) for folder in folders if "farpixel-proto-" in folder)
    target = Path(os.environ.get("CARGO_TARGET_DIR", source / "target"))
    return sorted(target.glob("doc/farpixel_*.json")), generated / "descriptors.bin"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("name", choices=RELEASES, help="a release of list.rs")
    parser.add_argument("program", type=Path, help="that release's farpixel binary")
    arguments = parser.parse_args()
    commands = help_pages(arguments.program.resolve(), [])
    with tempfile.TemporaryDirectory() as scratch:
        unpack(RELEASES[arguments.name], Path(scratch))
        files, descriptors = document(Path(scratch))
        crates = {file.stem: json.loads(file.read_bytes()) for file in files}
        api = rust_api(crates, [f"farpixel_{name}" for name in RELEASED])
        folder = Path(__file__).parent / arguments.name
        folder.mkdir(exist_ok=True)
        shutil.copyfile(descriptors, folder / "descriptors.bin")
    (folder / "api.rs").write_text(f"// Written by record.py. Do not edit.\n{api}", "utf-8")
    (folder / "commands.txt").write_text(commands, "utf-8")


if __name__ == "__main__":
    main()
