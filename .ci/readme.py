#!/usr/bin/env python3
"""Runs the README's first command, as it is written there, and checks the picture that it names."""

import re
import subprocess
import sys
from pathlib import Path

import numpy as np
from PIL import Image

ROOT = Path(__file__).resolve().parents[1]


def pixels(path: Path) -> np.ndarray:
    with Image.open(path) as picture:
        return np.asarray(picture.convert("RGB"), dtype=int)


def subject(path: Path) -> np.ndarray:
    """What is darker than the background and its shadow, at a size that hides the framing."""
    rows, columns = np.nonzero(pixels(path).min(axis=2) < 128)
    if not rows.size:
        sys.exit(f"{path} is empty")
    with Image.open(path) as picture:
        box = (columns.min(), rows.min(), columns.max() + 1, rows.max() + 1)
        return np.asarray(picture.convert("RGB").crop(box).resize((32, 32)), dtype=int)


def main() -> None:
    readme = (ROOT / "README.md").read_text("utf-8")
    first = re.search(r"`(\w+\.png)`[^`]*```sh\n(cargo run .*)\n```", readme)
    if not first:
        sys.exit("the README no longer names a picture and then the `cargo run` that draws it")
    drawn, shown = ROOT / first[1], ROOT / "docs" / "images" / first[1]
    drawn.unlink(missing_ok=True)
    subprocess.run(first[2], shell=True, cwd=ROOT, check=True)

    if pixels(drawn).shape != (768, 1024, 3):
        sys.exit(f"{drawn} does not have the default size")
    difference = np.abs(subject(drawn) - subject(shown)).mean()
    if difference > 4:
        sys.exit(f"{drawn} does not look like {shown}: a channel differs by {difference:.1f}")
    print(f"{first[1]} looks like the README's picture, to {difference:.1f} of 255")
    drawn.unlink()


if __name__ == "__main__":
    main()
