"""Gathers each run's words, and candidates for its corpus. Its target drops those that are invalid."""

import hashlib
import json
import os
import re
import subprocess
import zipfile
from collections.abc import Iterable, Iterator
from io import BytesIO
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
MODELS = Path("/usr/share/assimp/models")
MARK = b"<<file>>"
# Larger inputs slow a run more than they teach it.
SEED_BYTES = 64 << 10
MODEL_FOLDERS = {
    "glTF": "glTF",
    "glTF2": "glTF",
    "OBJ": "OBJ",
    "STL": "STL",
    "PLY": "PLY",
    "3MF": "3MF",
}
# Their files may name others.
NAMING_FORMATS = {"glTF", "OBJ", "PLY", "NIfTI", "NRRD", "MetaImage"}
MODEL_ENDINGS = {".gltf", ".glb", ".obj", ".stl", ".ply", ".3mf"}

Seed = tuple[str, bytes]


def joined(files: Iterable[tuple[str, bytes]]) -> bytes:
    """Several files as one input, as `farpixel_fuzz::files` splits it."""
    return MARK.join(name.encode() + b"\n" + content for name, content in files)


def with_named_files(name: str, path: Path) -> bytes:
    """A file, and the small ones beside it whose names it or they hold."""
    files = {name: path.read_bytes()}
    beside = [it for it in sorted(path.parent.iterdir()) if it != path and it.is_file()]
    for other in beside * 2:
        is_named = any(other.name.encode() in content for content in files.values())
        if is_named and other.stat().st_size < SEED_BYTES // 2:
            files[other.name] = other.read_bytes()
    return joined(files.items())


def tracked(pattern: str) -> list[Path]:
    names = subprocess.check_output(["git", "ls-files", pattern], cwd=ROOT, text=True)
    return [ROOT / name for name in names.splitlines()]


def keep_the_tests_inputs(folder: Path) -> None:
    """The tests leave their shaders and files in a folder for each target or format."""
    tests = ["--test", "front_ends", "--test", "read", "--test", "scene"]
    environment = os.environ | {"FARPIXEL_FUZZ_SEEDS": str(folder)}
    command = ["cargo", "test", "--quiet", "--workspace", *tests]
    subprocess.run(command, cwd=ROOT, env=environment, check=True, stdout=subprocess.DEVNULL)


def shaders() -> Iterator[Seed]:
    for path in tracked("*.hlsl"):
        entry_points = re.findall(r"^\w+ (\w+)\(", path.read_text(), re.MULTILINE)
        for goal in (f"{stage} {name}" for stage in ("vertex", "pixel") for name in entry_points):
            yield "hlsl", with_named_files(goal, path)


def scripts() -> Iterator[Seed]:
    for path in tracked("examples/scripts/*.json") + tracked("cli/tests/run/*.json"):
        # The target reads among the examples.
        yield "script", path.read_bytes().replace(b'{"file": "texel"}', b'{"int16": [-1, 2]}')
    for path in tracked("device/tests/fuzz/*.jsonl"):
        commands = [json.loads(line) for line in path.read_text().splitlines()]
        if "direct3d9" in path.name:
            commands = [{"direct3d9": command} for command in commands]
        for start in range(0, len(commands), 4):
            script = {"version": 1, "commands": commands[start : start + 4]}
            yield "script", json.dumps(script).encode()


def models() -> Iterator[Seed]:
    """Those of Debian's assimp-testmodels, if it is installed."""
    for folder, run in MODEL_FOLDERS.items():
        for path in sorted((MODELS / folder).rglob("*")):
            if path.suffix.lower() in MODEL_ENDINGS and "fuzz" not in str(path).lower():
                yield run, with_named_files(path.name, path)


def unpacked(seed: bytes) -> bytes:
    """A 3MF file's parts, which the target packs again."""
    with zipfile.ZipFile(BytesIO(seed.split(b"\n", 1)[1])) as package:
        return joined([("package", b""), *((it, package.read(it)) for it in package.namelist())])


def candidates(from_tests: Path) -> Iterator[Seed]:
    kept = [(path.parent.name, path.read_bytes()) for path in sorted(from_tests.glob("*/*"))]
    for run, seed in [*kept, *shaders(), *scripts(), *models()]:
        yield run, seed
        if run == "3MF":
            yield run, unpacked(seed)
        elif run == "hlsl" and b"#" in seed:
            yield "preprocessor", seed
        elif run in NAMING_FORMATS:
            yield "python", seed


def dictionary(files: str, schema: str | None) -> str:
    """The words that a parser looks for. Only with a sanitizer could libFuzzer find them itself."""
    words = set()
    for path in tracked("*"):
        name = str(path.relative_to(ROOT))
        if re.match(files, name):
            words.update(re.findall(r'"([!#-\[\]-~]{2,40})"', path.read_text()))
        if schema and re.match(schema, name):
            for field in re.findall(r"(\w+)(?:: | = \d)", path.read_text()):
                key = re.sub(r"_([a-z])", lambda letter: letter[1].upper(), field)
                words.add(rf"\"{key}\"" if key.isupper() else rf"\"{key}\":")
    return "".join(f'"{word}"\n' for word in sorted(words | {MARK.decode()}))


def write(folder: Path, seeds: Iterable[bytes]) -> None:
    folder.mkdir(parents=True)
    for seed in seeds:
        if len(seed) <= SEED_BYTES:
            (folder / hashlib.sha1(seed).hexdigest()).write_bytes(seed)
