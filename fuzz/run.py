"""Fuzzes each parser for some time of the processor, and prints a table of the runs."""

import argparse
import json
import os
import re
import shutil
import signal
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from pathlib import Path

import corpora
from corpora import ROOT

HERE = ROOT / "fuzz"
HEADING = (
    "| Parser | Seeds | CPU seconds | Runs | Edges | Of its own | Findings | Commit |\n"
    "| --- | --- | --- | --- | --- | --- | --- | --- |"
)
PYTHON = "python"
# Several times what any target lets its parser take.
RESIDENT_MEBIBYTES = 4096
# By the wall clock, for an input that waits without end. `watchdog.rs` catches one that works.
PATIENCE_SECONDS = 3600


@dataclass(frozen=True)
class Parser:
    target: str
    # Matches the start of the paths of its own files.
    files: str
    # The target that tells which seeds are valid, if its own refuses nothing.
    judge: str | None = None
    # Matches the files whose identifiers are the keys and values of its JSON.
    schema: str | None = None


def reader(files: str) -> Parser:
    return Parser("files", f"asset/src/read/({files})")


PARSERS = {
    "script": Parser("script", "cli/src/run/", schema="proto/farpixel/"),
    "commands": Parser("commands", "device/src/"),
    "farm": Parser("farm", "farm/src/"),
    "streams": Parser("streams", "client/src/frames|server/src/messages"),
    "settings": Parser(
        "settings",
        "cli/src/(view/protocol|look|shade/inputs)|scene/src/options/|proto/src/refusal",
    ),
    "hlsl": Parser("hlsl", "shader/src/hlsl/"),
    "preprocessor": Parser("preprocessor", "shader/src/hlsl/(preprocess/|lex)", "hlsl"),
    "dxbc": Parser("dxbc", "shader/src/dxbc/"),
    "glTF": Parser("files", "asset/src/read/gltf/", schema="asset/src/read/gltf/schema"),
    "OBJ": reader("obj|mtl"),
    "STL": reader("stl"),
    "PLY": reader("ply"),
    "3MF": reader("three_mf/"),
    "NIfTI": reader("nifti"),
    "NRRD": reader("nrrd|voxels"),
    "MetaImage": reader("metaimage"),
    # Atheris runs it, and counts no edges but its own.
    PYTHON: Parser("side_files.py", "python/farpixel/_side_files.py", "files"),
}


def output(*command: str) -> str:
    return subprocess.check_output(command, cwd=ROOT, text=True).strip()


def build() -> Path:
    """Returns the folder of the targets' programs."""
    # The versions that the product is built with.
    shutil.copy(ROOT / "Cargo.lock", HERE)
    flags = ["--sanitizer", "none", "--codegen-units", "16", "--target-dir", str(HERE / "target")]
    subprocess.run(["cargo", "fuzz", "build", *flags], cwd=ROOT, check=True)
    return HERE / "target" / output("rustc", "--print", "host-tuple") / "release"


def prepare(name: str, results: Path, seeds: list[corpora.Seed], programs: Path) -> None:
    """Gives a run a folder with its program and its seeds, so that it needs nothing else."""
    folder = results / name
    shutil.rmtree(folder, ignore_errors=True)
    corpora.write(folder / "seeds", (seed for run, seed in seeds if run == name))
    (folder / "corpus").mkdir()
    parser = PARSERS[name]
    (folder / "words").write_text(corpora.dictionary(parser.files, parser.schema))
    environment = os.environ | {"FARPIXEL_FUZZ_CORPUS": str(folder / "seeds")}
    with (folder / "log").open("w") as log:
        judge = programs / (parser.judge or parser.target)
        subprocess.run([judge], env=environment, stderr=log, check=True)
    if name == PYTHON:
        shutil.copy(HERE / "targets" / parser.target, folder / "program")
        shutil.copy(ROOT / parser.files, folder)
    else:
        shutil.copy(programs / parser.target, folder / "program")
    (folder / "commit").write_text(output("git", "describe", "--always", "--dirty"))


def processor_seconds(process: int) -> float:
    fields = Path(f"/proc/{process}/stat").read_text().rsplit(")", 1)[1].split()
    user, system = map(int, fields[11:13])
    return (user + system) / os.sysconf("SC_CLK_TCK")


def fuzz(folder: Path, seconds: float) -> float:
    """Runs until the time is used or a fault is found, and returns the time used."""
    limits = [f"-rss_limit_mb={RESIDENT_MEBIBYTES}", f"-timeout={PATIENCE_SECONDS}"]
    quiet = [f"-report_slow_units={PATIENCE_SECONDS}", "-print_funcs=0", "-reload=0"]
    command = [
        "./program",
        "corpus",
        "seeds",
        "-dict=words",
        "-print_final_stats=1",
        *limits,
        *quiet,
    ]
    used = 0.0
    with (
        (folder / "log").open("w") as log,
        subprocess.Popen(command, cwd=folder, stdout=log, stderr=log) as process,
    ):
        while process.poll() is None and (used := processor_seconds(process.pid)) < seconds:
            (folder / "progress").write_text(f"process {process.pid}: {used:.0f} s\n")
            time.sleep(1)
        # libFuzzer then ends after the input that it has.
        process.send_signal(signal.SIGUSR1)
    return used


def own_edges(folder: Path, files: str) -> str:
    """How many of the edges in a parser's files its corpus reaches, and how many there are."""
    log = folder / "edges"
    replay = ["./program", "corpus", "seeds", "-runs=0", f"-rss_limit_mb={RESIDENT_MEBIBYTES}"]
    environment = os.environ | {"FARPIXEL_FUZZ_EDGES": log.name}
    subprocess.run(replay, cwd=folder, env=environment, capture_output=True, check=False)
    if not log.exists():
        return "unknown"
    lines = [line.split() for line in log.read_text().splitlines()]
    log.unlink()
    tool = shutil.which("llvm-addr2line") or "addr2line"
    edges = "\n".join(address for kind, address in lines if kind == "edge")
    places = subprocess.check_output([tool, "-aie", "program"], cwd=folder, input=edges, text=True)
    own = set()
    for address, *frames in (edge.splitlines() for edge in ("\n" + places).split("\n0x")[1:]):
        # The innermost of our files, so that an inlined library function counts for its caller.
        paths = (os.path.relpath(frame, ROOT) for frame in frames if frame.startswith("/"))
        if re.match(files, next((path for path in paths if not path.startswith("..")), "")):
            own.add(int(address, 16))
    reached = own & {int(address, 16) for kind, address in lines if kind == "reached"}
    return f"{len(reached):,} of {len(own):,}"


def run(name: str, folder: Path, seconds: float) -> None:
    """Goes on from where the last run of this program ended."""
    record = folder / "so-far"
    used, runs = json.loads(record.read_text()) if record.exists() else (0, 0)
    if used >= seconds:
        return
    used += fuzz(folder, seconds - used)
    log = (folder / "log").read_text(errors="replace")

    def last(pattern: str) -> int:
        return int([0, *re.findall(pattern, log)][-1])

    runs += last(r"number_of_executed_units: (\d+)")
    record.write_text(json.dumps([used, runs]))
    edges = last(r" cov: (\d+)")
    findings = [it.name for kind in ("crash", "timeout", "oom") for it in folder.glob(f"{kind}-*")]
    cells = [
        name,
        str(len(list((folder / "seeds").iterdir()))),
        f"{used:.0f}",
        f"{runs:,}",
        f"{edges:,}",
        "all" if name == PYTHON else own_edges(folder, PARSERS[name].files),
        ", ".join(findings) or ("none" if used >= seconds else "it ended early: see its log"),
        (folder / "commit").read_text(),
    ]
    (folder / "row").write_text(f"| {' | '.join(cells)} |\n")


def main() -> None:
    flags = argparse.ArgumentParser(prog=".ci/fuzz", description=__doc__)
    flags.add_argument("parsers", nargs="*", help=f"of {', '.join(PARSERS)}; all by default")
    flags.add_argument("--seconds", type=float, default=600, help="for each parser, in all")
    flags.add_argument("--jobs", type=int, default=1, help="runs at a time")
    flags.add_argument("--results", type=Path, default=HERE / "runs", help="a folder")
    flags.add_argument("--only", choices=["prepare", "run", "table"], help="one step alone")
    given = flags.parse_args()
    names, results = given.parsers or list(PARSERS), given.results.resolve()
    if unknown := set(names) - set(PARSERS):
        flags.error(f"there is no parser {unknown.pop()!r}")
    if given.only in (None, "prepare"):
        programs, from_tests = build(), results / "from-tests"
        if not from_tests.exists():
            corpora.keep_the_tests_inputs(from_tests)
        seeds = list(corpora.candidates(from_tests))
        for name in names:
            prepare(name, results, seeds, programs)
    if given.only in (None, "run"):
        with ThreadPoolExecutor(given.jobs) as pool:
            list(pool.map(lambda name: run(name, results / name, given.seconds), names))
    rows = [path.read_text() for name in names if (path := results / name / "row").exists()]
    print(HEADING, "".join(rows), sep="\n", end="")
    sys.exit(any("| none |" not in row for row in rows))


if __name__ == "__main__":
    main()
