"""Takes viewer.png. Usage: viewer.py FARPIXEL VOLUME. It needs what the browser test needs."""

import io
import subprocess
import sys
from pathlib import Path

from PIL import Image

HERE = Path(__file__).parent
sys.path.insert(0, str(HERE.parents[1] / "cli" / "tests" / "view"))

from chromium import Chromium, leave_the_network, wait_for


def screenshot(link: str) -> bytes:
    browser = Chromium(HERE)
    try:
        browser.resize(880, 540)
        browser.call("/url", url=link)
        wait_for(lambda: browser.evaluate('$("quality").textContent') == "Lossless", "a frame")
        return bytes(browser.screenshot())
    finally:
        browser.close()


def main(farpixel: str, volume: str) -> None:
    leave_the_network()
    with subprocess.Popen([farpixel, "view", volume], stdout=subprocess.PIPE, text=True) as viewer:
        assert viewer.stdout
        try:
            png = screenshot(viewer.stdout.readline().strip())
        finally:
            viewer.kill()
    Image.open(io.BytesIO(png)).convert("RGB").save(HERE / "viewer.png", optimize=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
