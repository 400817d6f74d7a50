#!/usr/bin/env python3
"""Runs two farpixel binaries in turn, such as the last release's and today's, and prints ratios.

Both serve the same client, over loopback. Needs numpy and pillow. Run nothing else meanwhile.
Exits with 1 if a workload's picture or a file from an example script differs in any byte.
"""

import argparse
import json
import statistics
import subprocess
import sys
import tempfile
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import workloads

ROOT = Path(__file__).resolve().parent.parent


@contextmanager
def serving(binary: Path) -> Iterator[str]:
    command = [str(binary), "serve", "--listen", "127.0.0.1:0"]
    pipe, quiet = subprocess.PIPE, subprocess.DEVNULL
    with subprocess.Popen(command, stdout=pipe, stderr=quiet, text=True) as server:
        try:
            yield server.stdout.readline().split()[-1] if server.stdout else ""
        finally:
            server.kill()


def measure(binary: Path, client: Path, *arguments: str) -> dict[str, float]:
    """What a client prints about a new server, so that a first frame is a first."""
    with serving(binary) as url:
        command = [str(client), *arguments, "--server", url]
        line: dict[str, float] = json.loads(subprocess.check_output(command))
        return line


def play_scripts(binary: Path, folder: Path) -> None:
    for script in sorted((ROOT / "examples/scripts").glob("*.json")):
        command = [str(binary), "run", str(script), "-o", str(folder / f"{script.stem}-##.png")]
        subprocess.run(command, check=True, capture_output=True)


def contents(folder: Path) -> dict[str, bytes]:
    return {file.name: file.read_bytes() for file in folder.iterdir()}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("old", type=Path, help="the farpixel binary to compare with")
    parser.add_argument("names", nargs="*", default=[*workloads.ALL, "passes"])
    parser.add_argument("--built", type=Path, default=ROOT / "target/release")
    parser.add_argument("--frames", type=int, default=15, help="frames in each run")
    parser.add_argument("--rounds", type=int, default=7, help="runs of each binary")
    args = parser.parse_args()
    binaries = (args.old, args.built / "farpixel")

    print("| Figure | Old | New | New over old |\n| --- | ---: | ---: | ---: |")
    with tempfile.TemporaryDirectory() as old, tempfile.TemporaryDirectory() as new:
        folders = (Path(old), Path(new))
        for name in args.names:
            figures: dict[str, tuple[list[float], ...]] = defaultdict(lambda: ([], []))
            for side in (0, 1) * args.rounds:
                if name == "passes":
                    line = measure(binaries[side], args.built / "service", name)
                else:
                    options = ("--frames", str(args.frames), "--images", str(folders[side]))
                    run = measure(binaries[side], args.built / "farpixel-bench", name, *options)
                    adds = run["first_ms"] - run["median_ms"]
                    line = {f"{name}_ms": run["median_ms"], f"{name}_first_adds_ms": adds}
                for figure, value in line.items():
                    figures[figure][side].append(value)
            for figure, sides in figures.items():
                before, after = map(statistics.median, sides)
                print(f"| `{figure}` | {before:.1f} | {after:.1f} | {after / before:.3f} |")
        for binary, folder in zip(binaries, folders, strict=True):
            play_scripts(binary, folder)
        theirs, ours = map(contents, folders)
    if differing := sorted(name for name in theirs | ours if theirs.get(name) != ours.get(name)):
        sys.exit(f"error: these files differ: {', '.join(differing)}")
    print(f"\nAll {len(ours)} files have the same bytes.")


if __name__ == "__main__":
    main()
