"""Times `farpixel render` against F3D, from the start of the process to a PNG on disk.

    pip install f3d numpy
    cargo build --release
    python3 bench/f3d.py [--runs 5] [--images DIR] [MORE_MODELS...]

F3D draws through Mesa's llvmpipe, which needs Debian's libegl1 and libgl1-mesa-dri. It runs with
its library's defaults, so without the antialiasing and the shadows that farpixel draws. The two
take turns, and each figure is a median. Memory is the peak resident size.
"""

import argparse
import json
import statistics
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import NamedTuple

import numpy as np

ROOT = Path(__file__).resolve().parent.parent

F3D = """
import sys, f3d
engine = f3d.Engine.create_egl()
engine.window.size = 1024, 768
engine.scene.add(sys.argv[1])
camera = engine.window.camera
camera.azimuth(35)
camera.elevation(20)
camera.reset_to_bounds()
engine.window.render_to_image().save(sys.argv[2])
"""

# A child's peak starts at its parent's size, so a bare interpreter does the measuring.
STOPWATCH = """
import os, sys, time
start = time.perf_counter()
_, status, usage = os.wait4(os.posix_spawn(sys.argv[1], sys.argv[1:], os.environ), 0)
print(time.perf_counter() - start, usage.ru_maxrss * 1024 / 1e6)
sys.exit(status != 0)
"""


class Cost(NamedTuple):
    seconds: float
    megabytes: float


def write_torus(path: Path, triangles: int) -> None:
    """Writes a rippled torus of about this many triangles, as a binary STL."""
    across = round((triangles / 5) ** 0.5)
    around = triangles // (2 * across)
    v = np.arange(across) * 2 * np.pi / across

    def ring(index: int) -> np.ndarray:
        u = index % around * 2 * np.pi / around
        tube = 0.4 + 0.03 * np.sin(24 * u) * np.sin(12 * v)
        radius = 1 + tube * np.cos(v)
        return np.stack([radius * np.cos(u), radius * np.sin(u), tube * np.sin(v)], axis=1)

    facets = np.zeros(2 * across, [("normal", "<f4", 3), ("corners", "<f4", (3, 3)), ("_", "<u2")])
    with path.open("wb") as file:
        file.write(bytes(80) + (2 * across * around).to_bytes(4, "little"))
        for index in range(around):
            a, b = ring(index), ring(index + 1)
            c, d = np.roll(b, -1, axis=0), np.roll(a, -1, axis=0)
            facets["corners"] = np.stack([a, b, c, a, c, d], axis=1).reshape(-1, 3, 3)
            file.write(facets.tobytes())


def measure(command: list[str]) -> Cost:
    timed = [sys.executable, "-S", "-c", STOPWATCH, *command]
    output = subprocess.run(timed, check=True, stdout=subprocess.PIPE, text=True).stdout
    return Cost(*map(float, output.splitlines()[-1].split()))


def compare(model: Path, farpixel: Path, images: Path, runs: int) -> Cost:
    """Prints both renderers' costs for a model, and returns ours."""
    commands = [
        [str(farpixel), "render", str(model), "-o", str(images / f"{model.stem}-farpixel.png")],
        [sys.executable, "-c", F3D, str(model), str(images / f"{model.stem}-f3d.png")],
    ]
    # The first round fills the file cache and Mesa's shader cache, and does not count.
    rounds = [[measure(command) for command in commands] for _ in range(runs + 1)][1:]
    ours, theirs = (
        Cost(*map(statistics.median, zip(*costs, strict=True)))
        for costs in zip(*rounds, strict=True)
    )
    report = {
        "model": model.name,
        "farpixel_s": round(ours.seconds, 3),
        "f3d_s": round(theirs.seconds, 3),
        "time_ratio": round(ours.seconds / theirs.seconds, 3),
        "farpixel_mb": round(ours.megabytes),
        "f3d_mb": round(theirs.megabytes),
        "memory_ratio": round(ours.megabytes / theirs.megabytes, 3),
    }
    print(json.dumps(report), flush=True)
    return ours


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--farpixel", type=Path, default=ROOT / "target/release/farpixel")
    parser.add_argument("--runs", type=int, default=5)
    parser.add_argument("--images", type=Path, help="keep the pictures in this folder")
    parser.add_argument("models", type=Path, nargs="*", help="files to time besides its own")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as name:
        scratch = Path(name)
        images = arguments.images or scratch
        images.mkdir(parents=True, exist_ok=True)
        write_torus(scratch / "torus-500k.stl", 500_000)
        write_torus(scratch / "torus-5m.stl", 5_000_000)
        for model in arguments.models:
            compare(model, arguments.farpixel, images, arguments.runs)
        models = [ROOT / "examples/telescope.glb", *sorted(scratch.glob("*.stl"))]
        _, small, large = (
            compare(model, arguments.farpixel, images, arguments.runs) for model in models
        )
    growth = {
        "ten_times_the_file_time": round(large.seconds / small.seconds, 2),
        "ten_times_the_file_memory": round(large.megabytes / small.megabytes, 2),
    }
    print(json.dumps(growth))


if __name__ == "__main__":
    main()
