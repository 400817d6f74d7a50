#!/usr/bin/env python3
"""Runs farpixel and llvmpipe in turn, checks that their pictures agree, and prints the ratios.

Needs what llvmpipe.py needs. Run nothing else meanwhile. Exits with 1 if pictures differ.
"""

import argparse
import json
import math
import os
import statistics
import subprocess
import sys
import tempfile
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from PIL import Image

import workloads

HERE = Path(__file__).resolve().parent
LEAST_PSNR = defaultdict(lambda: 42, draws=35, foliage=30)
SCALED = ("fill", "mesh", "draws")


@dataclass
class Run:
    median_ms: float
    first_ms: float
    peak_mb: float
    peer: str


def build() -> list[str]:
    """Builds the benchmark, and returns its command."""
    command = ["cargo", "build", "--release", "-p", "farpixel-bench", "--bin", "farpixel-bench"]
    command += ["--message-format=json"]
    output = subprocess.run(command, cwd=HERE, check=True, stdout=subprocess.PIPE).stdout
    paths = [json.loads(line).get("executable") for line in output.splitlines()]
    return [path for path in paths if path][-1:]


def run(command: Sequence[str], name: str, frames: int, threads: int, images: Path | None) -> Run:
    """One workload in a process of its own, so that its first frame and its memory are its own."""
    settings = {"FARPIXEL_THREADS": str(threads), "LP_NUM_THREADS": str(threads)}
    arguments = [*command, name, "--frames", str(frames)]
    arguments += ["--images", str(images)] if images else []
    with subprocess.Popen(arguments, env=os.environ | settings, stdout=subprocess.PIPE) as child:
        output = child.stdout.read() if child.stdout else b""
        _, status, usage = os.wait4(child.pid, 0)
    if status != 0:
        sys.exit(f"error: {' '.join(arguments)} failed")
    line = json.loads(output)
    return Run(line["median_ms"], line["first_ms"], usage.ru_maxrss / 1024, line["peer"])


def psnr(first: Path, second: Path) -> float:
    ours, theirs = (np.asarray(Image.open(path), dtype=float) for path in (first, second))
    error = float(np.mean((ours - theirs) ** 2))
    return 10 * math.log10(255**2 / error) if error else math.inf


def frame_ms(runs: Sequence[Run]) -> float:
    return statistics.median(one.median_ms for one in runs)


def first_extra_ms(runs: Sequence[Run]) -> float:
    return statistics.median(one.first_ms - one.median_ms for one in runs)


def compare(farpixel: list[str], args: argparse.Namespace, folder: Path) -> bool:
    """Prints the main table, and returns whether all pictures agree."""
    llvmpipe = [sys.executable, str(HERE / "llvmpipe.py")]
    print(
        "| Workload | llvmpipe ms | farpixel ms | Speed-up | PSNR dB "
        f"| First frame adds, ms (llvmpipe) | {args.threads} threads against 1 |"
    )
    print("| --- |" + " ---: |" * 6)
    ratios, agree, peer = [], True, ""
    for name in args.names:
        theirs, ours, alone = [], [], []
        for _ in range(args.rounds):
            theirs.append(run(llvmpipe, name, args.frames, args.threads, folder / "llvmpipe"))
            ours.append(run(farpixel, name, args.frames, args.threads, folder / "farpixel"))
            alone.append(run(farpixel, name, args.frames, 1, None))
        label = Path(name).name
        quality = psnr(folder / "farpixel" / f"{label}.png", folder / "llvmpipe" / f"{label}.png")
        agree &= quality >= LEAST_PSNR[name]
        ratio = frame_ms(theirs) / frame_ms(ours)
        ratios += [ratio] if name in workloads.ALL else []
        peer = theirs[0].peer
        verdict = "" if quality >= LEAST_PSNR[name] else f", under {LEAST_PSNR[name]}"
        print(
            f"| `{label}` | {frame_ms(theirs):.1f} | {frame_ms(ours):.1f} | {ratio:.2f} "
            f"| {quality:.1f}{verdict} "
            f"| {first_extra_ms(ours):.1f} ({first_extra_ms(theirs):.0f}) "
            f"| {frame_ms(alone) / frame_ms(ours):.2f} |",
            flush=True,
        )
    if ratios:
        mean = statistics.geometric_mean(ratios)
        print(f"\nGeometric mean, without models: {mean:.2f} times {peer}")
    return agree


def scale(farpixel: list[str], args: argparse.Namespace) -> None:
    print("\n| Ten times | Time | Peak memory |\n| --- | ---: | ---: |")
    for name in SCALED:
        small, large = [], []
        for _ in range(args.rounds):
            small.append(run(farpixel, name, args.frames, args.threads, None))
            large.append(run(farpixel, f"{name}-x10", args.frames, args.threads, None))
        time, memory = frame_ms(large) / frame_ms(small), large[0].peak_mb / small[0].peak_mb
        print(f"| `{name}` | {time:.1f} | {memory:.1f} |", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "names",
        nargs="*",
        default=list(workloads.ALL),
        help="workloads, or folders from import_model.py",
    )
    parser.add_argument("--frames", type=int, default=9, help="frames in each run")
    parser.add_argument("--rounds", type=int, default=3, help="runs of each renderer")
    parser.add_argument("--threads", type=int, default=len(os.sched_getaffinity(0)))
    parser.add_argument("--scaling", action="store_true", help="also run ten times the work")
    parser.add_argument("--images", type=Path, help="folder to keep the pictures in")
    parser.add_argument("--binary", help="a farpixel-bench to run, instead of building one")
    args = parser.parse_args()
    if unknown := {name for name in args.names if not Path(name).is_dir()} - set(workloads.ALL):
        parser.error(f"no workload is named {', '.join(sorted(unknown))}")
    farpixel = [args.binary] if args.binary else build()
    with tempfile.TemporaryDirectory() as scratch:
        agree = compare(farpixel, args, args.images or Path(scratch))
    if args.scaling:
        scale(farpixel, args)
    if not agree:
        sys.exit("error: the pictures differ by more than their limits")


if __name__ == "__main__":
    main()
