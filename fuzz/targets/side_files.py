#!/usr/bin/env python3
"""Has the Python client search a folder for side files, of which none may lie outside it.

The input is that of `files.rs`. It runs in a folder that has a copy of the client's module.
"""

import re
import sys
import tempfile
from pathlib import Path

import atheris  # type: ignore[import-untyped]

with atheris.instrument_imports(include=["_side_files"]):
    from _side_files import SideFiles  # type: ignore[import-not-found]

OUTER = tempfile.TemporaryDirectory()
FOLDER = Path(OUTER.name, "model").resolve()


def search(data: bytes) -> None:
    paths: list[Path] = []
    for file in data.split(b"<<file>>")[:8]:
        name, _, content = file.partition(b"\n")
        plain = re.fullmatch(rb"\w[\w. -]{0,99}", name)
        paths.append(FOLDER / (name.decode() if plain else f"file{len(paths)}"))
        paths[-1].write_bytes(content)
    assert set(SideFiles(paths[0], []).found.values()) <= set(paths)
    for path in set(paths):
        path.unlink()


FOLDER.mkdir()
(FOLDER.parent / "a").touch()
atheris.Setup(sys.argv, search)
atheris.Fuzz()
