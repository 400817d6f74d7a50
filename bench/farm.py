"""Times the farm against a local render, on a broker that it starts on loopback. For Linux.

    pip install numpy pillow
    cargo build --release -p farpixel -p farpixel-bench
    python3 bench/farm.py [--huge | --slow-link] [--runs 5]

It needs nats-server on PATH. Each worker, and the local render, has one thread and is held to one
processor. The rounds take turns, and each figure is a median.
"""

import argparse
import contextlib
import filecmp
import json
import os
import re
import socket
import statistics
import subprocess
import tempfile
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
from PIL import Image

ROOT = Path(__file__).resolve().parent.parent
SAMPLE = str(ROOT / "examples/telescope.glb")
TURNTABLE = [SAMPLE, "--samples", "8", "--zoom", "1.4"]
FRAME_SECONDS = 0.2
FRAMES = 100
TILE = 2048
HUGE = 16384
CHEAP_SHADER = "float time; float4 main() : SV_Target { return time; }"
#: Its floats do not shrink, so its frames are as large on the wire as on disk.
NOISE_SHADER = """float time; float4 main(float4 at : SV_Position) : SV_Target {
    uint4 bits = (uint(at.y) * 4096 + uint(at.x) + uint(time) * 16777216) * 4 + uint4(0, 1, 2, 3);
    for (int round = 0; round < 3; round++) bits = (bits ^ bits >> 15) * 747796405;
    return float4(bits >> 8) / 16777216;
}"""
MEGABITS, ROUND_TRIP_MS = 5, 100


@contextlib.contextmanager
def running(command: list[str], ready: str) -> Iterator[int]:
    """Gives the process's id once its log says `ready`, and ends it afterwards."""
    with tempfile.NamedTemporaryFile() as log, subprocess.Popen(command, stderr=log) as process:
        try:
            while ready not in Path(log.name).read_text():
                if process.poll() is not None:
                    raise SystemExit(Path(log.name).read_text())
                time.sleep(0.02)
            yield process.pid
        finally:
            process.terminate()


def peak_megabytes(pid: int) -> int:
    kibibytes = re.findall(r"VmHWM:\s*(\d+)", Path(f"/proc/{pid}/status").read_text())[0]
    return round(int(kibibytes) * 1024 / 1e6)


def peak_megabytes_of(command: list[str]) -> int:
    """Runs it to its end. Its `ru_maxrss` would count the memory of this process too."""
    peak = 0
    with subprocess.Popen(command, stdout=subprocess.DEVNULL) as process:
        while process.poll() is None:
            with contextlib.suppress(IndexError):
                peak = peak_megabytes(process.pid)
            time.sleep(0.02)
    assert process.returncode == 0
    return peak


def write_model(path: Path, megabytes: int) -> None:
    """One triangle, after comments that no other model has."""
    lines = (b"# " + os.urandom(499).hex().encode() for _ in range(megabytes * 1000))
    path.write_bytes(b"\n".join(lines) + b"\nv 0 0 0\nv 1 0 0\nv 0 1 0\nf 1 2 3\n")


class Bench:
    def __init__(self, farpixel: Path, runs: int) -> None:
        self.farpixel, self.runs = str(farpixel), runs

    def held(self, processor: int) -> list[str]:
        number = sorted(os.sched_getaffinity(0))[processor]
        return ["taskset", "-c", str(number), "env", "FARPIXEL_THREADS=1", self.farpixel]

    @contextlib.contextmanager
    def farm(self, workers: int, *flags: str, sync: bool = False) -> Iterator[list[int]]:
        """Gives the workers' ids. Meanwhile every command finds the broker."""
        with socket.create_server(("127.0.0.1", 0)) as probe:
            address = f"127.0.0.1:{probe.getsockname()[1]}"
        os.environ["FARPIXEL_NATS"] = address
        with contextlib.ExitStack() as stack:
            store = Path(stack.enter_context(tempfile.TemporaryDirectory(dir=".")))
            rule = ", sync_interval: always" if sync else ""
            config = store / "nats.conf"
            config.write_text(f'listen: {address}\njetstream {{ store_dir: "{store}"{rule} }}')
            stack.enter_context(running(["nats-server", "-c", str(config)], "Server is ready"))
            commands = [[*self.held(n % 2), "farm", "worker", *flags] for n in range(workers)]
            yield [stack.enter_context(running(command, "ready")) for command in commands]

    def seconds(self, *command: str) -> float:
        start = time.perf_counter()
        subprocess.run(command, check=True, stdout=subprocess.DEVNULL)
        return time.perf_counter() - start

    def size_for_a_frame(self) -> str:
        """The size at which a frame of the sample takes FRAME_SECONDS on this machine."""
        width = TILE
        for _ in range(3):
            size = f"{width}x{width * 3 // 4}"
            render = [*self.held(0), "render", *TURNTABLE, "--size", size, "-o", "probe/#.png"]
            seconds = self.seconds(*render, "--frames", "25") - self.seconds(
                *render, "--frames", "1"
            )
            width = min(TILE, round(width * (FRAME_SECONDS * 24 / seconds) ** 0.5))
        return f"{width}x{width * 3 // 4}"

    def turntable(self) -> dict[str, object]:
        size = self.size_for_a_frame()
        job = [*TURNTABLE, "--size", size, "--frames", str(FRAMES), "-o"]
        rounds = []
        for _ in range(self.runs):
            with tempfile.TemporaryDirectory(dir=".") as out:
                times = [self.seconds(*self.held(0), "render", *job, f"{out}/0/###.png")]
                names = os.listdir(f"{out}/0")
                for workers in (1, 2):
                    with self.farm(workers):
                        submit = [self.farpixel, "farm", "submit", *job, f"{out}/{workers}/###.png"]
                        times.append(self.seconds(*submit))
                    equal, _, _ = filecmp.cmpfiles(f"{out}/0", f"{out}/{workers}", names, False)
                    assert len(equal) == FRAMES
                render = ["render", *job]
                pair = [[*self.held(n), *render, f"{out}/pair{n}/###.png"] for n in (0, 1)]
                with ThreadPoolExecutor() as pool:
                    times.append(max(pool.map(lambda command: self.seconds(*command), pair)))
                rounds.append(times)
                stored = sum(file.stat().st_size for file in Path(out, "0").iterdir())
        return {
            "size": size,
            "frame_ms": round(statistics.median(local for local, *_ in rounds) / FRAMES * 1e3),
            "frame_kb": round(stored / FRAMES / 1e3),
            "farm_over_local": round(statistics.median(one / own for own, one, *_ in rounds), 3),
            "two_over_one": round(statistics.median(one / two for _, one, two, _ in rounds), 3),
            # What the machine allows: two whole renders at once, against one.
            "two_local_over_one": round(statistics.median(2 * t[0] / t[3] for t in rounds), 3),
        }

    def submit(self, *job: str) -> str:
        return subprocess.check_output([self.farpixel, "farm", "submit", *job], text=True).strip()

    def status(self, job: str) -> dict[str, float]:
        printed = subprocess.check_output([self.farpixel, "farm", "status", job, "--json"])
        return dict(json.loads(printed))

    def tasks(self, sync: bool) -> dict[str, object]:
        """Eight workers, with the shortest turn and frames that cost next to nothing."""
        Path("cheap.hlsl").write_text(CHEAP_SHADER)
        rates = []
        for _ in range(self.runs):
            with self.farm(8, "--turn", "1ms", sync=sync):
                job = self.submit("cheap.hlsl", "--size", "8x8", "--frames", "10000")
                while (status := self.status(job))["ended"] is None:
                    time.sleep(2)
            rates.append(status["tasks"] / (status["ended"] - status["submitted"]))
        return {"sync_always": sync, "tasks_s": round(statistics.median(rates))}

    def transfers(self) -> dict[str, object]:
        """How fast the broker takes bytes, with every write synced, and a fetch takes frames."""
        megabytes, uploads = 200, []
        write_model(Path("large.obj"), megabytes)
        for _ in range(self.runs):
            with self.farm(0, sync=True):
                submit = [self.farpixel, "farm", "submit", "large.obj"]
                # The second submission reads and hashes as the first does, but sends nothing.
                uploads.append(megabytes / (self.seconds(*submit) - self.seconds(*submit)))
        with self.farm(2):
            job = self.submit(SAMPLE, "--frames", "200")
            fetch = [self.farpixel, "farm", "fetch", job, "--wait", "-o"]
            self.seconds(*fetch, "first/###.png")
            fetches = [200 / self.seconds(*fetch, f"again{n}/###.png") for n in range(self.runs)]
        return {
            "broker_mb_s": round(statistics.median(uploads)),
            "fetched_frames_s": round(statistics.median(fetches)),
        }

    @contextlib.contextmanager
    def relay(self) -> Iterator[tuple[list[str], Callable[[], list[int]]]]:
        """Gives the flags that lead through a slow link, and a count of its bytes up and down."""
        shape = ["--megabits", str(MEGABITS), "--round-trip", str(ROUND_TRIP_MS)]
        program, pipe = Path(self.farpixel).with_name("relay"), subprocess.PIPE
        command = [str(program), "--to", os.environ["FARPIXEL_NATS"], *shape]
        with subprocess.Popen(command, stdin=pipe, stdout=pipe, text=True) as process:

            def count() -> list[int]:
                assert process.stdin and process.stdout
                print(file=process.stdin, flush=True)
                return list(json.loads(process.stdout.readline()))

            assert process.stdout
            yield ["--nats", process.stdout.readline().strip()], count

    @contextlib.contextmanager
    def crossing(self, what: str, payload: Callable[[], float]) -> Iterator[list[str]]:
        """Gives the flags of a slow link, and afterwards prints all that crossed it, both ways."""
        with self.relay() as (flags, count):
            start = time.perf_counter()
            yield flags
            seconds, size = time.perf_counter() - start, payload()
            figures = {
                "transfer": what,
                "payload_mb": round(size / 1e6, 2),
                "sent_over_payload": round(sum(count()) / size, 4),
                "seconds": round(seconds, 1),
                "of_link_rate": round(size * 8 / seconds / (MEGABITS * 1e6), 2),
            }
            print(json.dumps(figures), flush=True)

    def slow_link(self) -> None:
        """Each of a job's four transfers in turn, of 32 MB, with the other end on loopback."""

        def draw(job: str, flags: list[str]) -> None:
            with running([self.farpixel, "farm", "worker", *flags], "ready"):
                while (status := self.status(job))["ended"] is None:
                    time.sleep(0.2)
            assert status["drawn"] == status["pieces"]

        models = [Path(f"{number}.obj") for number in range(4)]
        for model in models:
            write_model(model, 8)
        files = sum(model.stat().st_size for model in models)
        Path("noise.hlsl").write_text(NOISE_SHADER)
        with self.farm(0):
            with self.crossing("files from the submitter", lambda: files) as flags:
                job = self.submit(*map(str, models), "--size", "64x64", *flags)
            with self.crossing("files to the worker", lambda: files) as flags:
                draw(job, flags)
            frames = ["--size", "1000x500", "--frames", "4", "--seconds", "4"]
            job = self.submit("noise.hlsl", *frames, "--format", "npy")
            with self.crossing(
                "pictures from the worker", lambda: self.status(job)["bytes"]
            ) as flags:
                draw(job, flags)
            with self.crossing("pictures to the fetch", lambda: self.status(job)["bytes"]) as flags:
                self.seconds(self.farpixel, "farm", "fetch", job, "-o", "far/#.npy", *flags)
        self.seconds(self.farpixel, "shade", "noise.hlsl", *frames, "-o", "near/#.npy")
        assert len(filecmp.cmpfiles("near", "far", os.listdir("near"), False)[0]) == 4

    def huge(self, *job: str) -> dict[str, object]:
        size = ["--size", f"{HUGE}x{HUGE}", "-o"]
        with self.farm(2) as workers:
            start = time.perf_counter()
            submitter = peak_megabytes_of([self.farpixel, "farm", "submit", *job, *size, "far.png"])
            seconds = time.perf_counter() - start
            peaks = [peak_megabytes(worker) for worker in workers]
        self.seconds(
            self.farpixel, "render" if job[0] == SAMPLE else "shade", *job, *size, "near.png"
        )
        return {
            "input": Path(job[0]).name,
            "seconds": round(seconds, 1),
            "equals_local": filecmp.cmp("far.png", "near.png", shallow=False),
            "picture_mb": round(HUGE * HUGE * 4 / 1e6),
            "worker_peaks_mb": peaks,
            "fetch_peak_mb": submitter,
            "step_at_borders_over_beside": step_at_borders(Path("far.png")),
        }


def step_at_borders(path: Path) -> float:
    """The mean step between pixels across tiles' borders, over that just beside them."""
    Image.MAX_IMAGE_PIXELS = None
    pixels = np.asarray(Image.open(path))

    def step(offset: int) -> float:
        after = np.arange(TILE, HUGE, TILE) + offset
        lines = (
            np.take(pixels, at, axis).astype(int) for axis in (0, 1) for at in (after, after - 1)
        )
        row, above, column, left = lines
        return float(np.abs(row - above).mean() + np.abs(column - left).mean())

    return round(step(0) / statistics.mean(step(offset) for offset in (-4, -2, 2, 4)), 3)


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--farpixel", type=Path, default=ROOT / "target/release/farpixel")
    parser.add_argument("--runs", type=int, default=5)
    parser.add_argument("--huge", action="store_true", help=f"draw {HUGE} pixels square instead")
    parser.add_argument(
        "--slow-link", action="store_true", help=f"count the bytes at {MEGABITS} Mbit/s instead"
    )
    arguments = parser.parse_args()
    bench = Bench(arguments.farpixel.resolve(), arguments.runs)
    with tempfile.TemporaryDirectory() as scratch, contextlib.chdir(scratch):
        if arguments.slow_link:
            bench.slow_link()
        elif arguments.huge:
            for job in [(SAMPLE, "--zoom", "2"), (str(ROOT / "examples/shaders/julia.hlsl"),)]:
                print(json.dumps(bench.huge(*job)), flush=True)
        else:
            print(json.dumps(bench.turntable()), flush=True)
            for sync in (False, True):
                print(json.dumps(bench.tasks(sync)), flush=True)
            print(json.dumps(bench.transfers()))


if __name__ == "__main__":
    main()
