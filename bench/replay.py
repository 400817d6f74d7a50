#!/usr/bin/env python3
"""Replays the jobs of a frame on simulated cores, and checks the replay against real ones.

A frame is traced on one thread. Each slice of a job keeps its length, and starts on a free core
once all that it followed have ended, in the order of the trace. What the frame took in the client
and on the wire stays serial. Cores share no cache and no memory bus here, and
waking one takes a fixed time, so the figures are what the dependencies allow, and no more.
"""

import argparse
import heapq
import json
import os
import statistics
import subprocess
import tempfile
from collections import defaultdict
from pathlib import Path
from typing import NamedTuple

from compare import build

NAMES = ("mesh", "scene", "msaa", "volume", "shade", "draws")
# The benchmark rests longer than this between the frames that it traces.
REST_US = 40_000
WAKE_US = 20


class Slice(NamedTuple):
    number: int
    name: str
    start: float
    length: float
    after: list[int]


class Traced(NamedTuple):
    median_us: float
    frames: list[list[Slice]]


def trace(binary: str, name: str, threads: int, frames: int) -> Traced:
    with tempfile.TemporaryDirectory() as scratch:
        path = Path(scratch) / "trace.json"
        settings = {"FARPIXEL_TRACE": str(path), "FARPIXEL_THREADS": str(threads)}
        command = [binary, name, "--frames", str(frames), "--rest", str(2 * REST_US // 1000)]
        line = subprocess.run(command, env=os.environ | settings, check=True, capture_output=True)
        events = [event for event in json.loads(path.read_text()) if event["ph"] == "X"]
    groups: list[list[Slice]] = []
    end = float("-inf")
    for event in sorted(events, key=lambda event: event["ts"]):
        if event["ts"] > end + REST_US:
            groups.append([])
        number, after = event["args"]["id"], event["args"]["after"]
        groups[-1].append(Slice(number, event["name"], event["ts"], event["dur"], after))
        end = max(end, event["ts"] + event["dur"])
    drawn = [group for group in groups if any(piece.name == "tile" for piece in group)]
    return Traced(json.loads(line.stdout)["median_ms"] * 1e3, drawn[-frames:])


def makespan(frame: list[Slice], cores: int) -> float:
    known = {piece.number for piece in frame}
    followers, waits = defaultdict(list), []
    commands: list[int] = []
    for index, piece in enumerate(frame):
        after = known.intersection(piece.after)
        # What follows nothing came from the client, and a device takes those in order.
        if not after:
            after, commands = set(commands), [piece.number]
        waits.append(len(after))
        for number in after:
            followers[number].append(index)
    ready = [index for index, count in enumerate(waits) if count == 0]
    running: list[tuple[float, int]] = []
    now, awake = 0.0, 1
    while ready or running:
        while ready and len(running) < cores:
            index = heapq.heappop(ready)
            delay, awake = (0, awake - 1) if awake else (WAKE_US, 0)
            heapq.heappush(running, (now + delay + frame[index].length, index))
        (now, index), awake = heapq.heappop(running), 1
        for follower in followers[frame[index].number]:
            waits[follower] -= 1
            if waits[follower] == 0:
                heapq.heappush(ready, follower)
    return now


def with_gaps(frame: list[Slice]) -> list[Slice]:
    """On one thread, the time before a slice went into scheduling it or into sending it."""
    starts = [frame[0].start] + [piece.start + piece.length for piece in frame]
    pairs = zip(frame, starts, strict=False)
    return [piece._replace(length=piece.start + piece.length - start) for piece, start in pairs]


def busy(frame: list[Slice]) -> float:
    return sum(piece.length for piece in frame)


def gain(traced: Traced, cores: int) -> float:
    frames = [with_gaps(frame) for frame in traced.frames]
    outside = max(traced.median_us - statistics.median(map(busy, frames)), 0)
    return statistics.median((outside + busy(f)) / (outside + makespan(f, cores)) for f in frames)


def miss(traced: Traced, cores: int) -> float:
    """How long frames took, over their own replay on as many cores."""
    return traced.median_us / statistics.median(makespan(one, cores) for one in traced.frames)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", default=NAMES)
    parser.add_argument("--frames", type=int, default=9)
    parser.add_argument("--binary", help="a farpixel-bench to run, instead of building one")
    args = parser.parse_args()
    binary = args.binary or build()[0]
    print(
        "| Workload | 2 cores | 16 cores | 64 cores | Real over replayed time, 1 core | 2 cores |"
    )
    print("| --- |" + " ---: |" * 5)
    for name in args.names:
        one, two = (trace(binary, name, threads, args.frames) for threads in (1, 2))
        gains = " | ".join(f"{gain(one, cores):.1f}" for cores in (2, 16, 64))
        print(f"| `{name}` | {gains} | {miss(one, 1):.2f} | {miss(two, 2):.2f} |", flush=True)


if __name__ == "__main__":
    main()
