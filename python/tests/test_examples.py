import io
import re
import subprocess
import sys

import numpy as np
from conftest import REPOSITORY
from PIL import Image


def test_the_readme_prints_what_it_says(address, tmp_path):
    (tmp_path / "examples").symlink_to(REPOSITORY / "examples")
    page = (REPOSITORY / "python" / "README.md").read_text("utf-8")
    printed = []
    for program in re.findall(r"```python\n(.*?)```", page, re.DOTALL):
        command = [sys.executable, "-c", program.replace("127.0.0.1:50051", address)]
        printed += subprocess.check_output(command, cwd=tmp_path, text=True).splitlines()
    assert printed == re.findall(r"print\(.*  # (.*)", page) != []
    with Image.open(tmp_path / "telescope.png") as picture:
        assert picture.size == (256, 256)


def test_the_volume_example_turns_a_ring(address, tmp_path):
    example = REPOSITORY / "examples" / "python" / "volume.py"
    subprocess.run([sys.executable, example, address, tmp_path / "ring.png"], check=True)
    animation = Image.open(io.BytesIO((tmp_path / "ring.png").read_bytes()))
    # The ring's radius is 0.6 of 160 pixels. Half way through, it is seen from its edge.
    for frame, centre, side in ((0, False, True), (12, True, False)):
        animation.seek(frame)
        red = np.array(animation)[160, :, 0]
        assert (red[160] > 240, red[256] > 240) == (centre, side)
