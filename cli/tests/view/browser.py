"""Uses `farpixel view` in a real browser, and compares its canvas with `farpixel render`.

FARPIXEL names the binary.
"""

import base64
import io
import math
import os
import re
import shutil
import struct
import subprocess
import tempfile
import unittest
from pathlib import Path
from urllib.parse import urlsplit

from cable import Cable
from chromium import Chromium, wait_for
from PIL import Image, ImageChops

FARPIXEL = os.environ["FARPIXEL"]
TELESCOPE = Path(__file__).parents[3] / "examples" / "telescope.glb"
HOSTILE = "<img src=x onerror=alert(1)>&amp;'\"<script>.glb"
SELECT_ALL, ENTER, LEFT, UP, PAGE_DOWN = "\ue009a\ue000", "\ue007", "\ue012", "\ue013", "\ue00f"
# Notes the kind of each file that the page decodes.
SPY = """(() => {
  const decode = createImageBitmap;
  window.decoded = [];
  window.createImageBitmap = (file, options) => (decoded.push(file.type), decode(file, options));
})()"""


def write_ball(path):
    """21 voxels a side, with values that fall from 1000 near the middle to 0."""
    places = [(x, y, z) for z in range(21) for y in range(21) for x in range(21)]
    values = [max(0, round(1000 - 110 * math.dist(at, (9, 10, 11)))) for at in places]
    fields = "type: short\ndimension: 3\nsizes: 21 21 21\nendian: little\nencoding: raw"
    path.write_bytes(f"NRRD0004\n{fields}\n\n".encode() + struct.pack(f"<{21**3}h", *values))


def load(file):
    with Image.open(file) as image:
        return image.convert("RGB")


def extent(picture):
    """The box around what is not background."""
    background = Image.new("RGB", picture.size, picture.getpixel((0, 0)))
    return ImageChops.difference(picture, background).getbbox()


class Viewing(unittest.TestCase):
    @classmethod
    def setUpClass(cls):
        cls.folder = Path(cls.enterClassContext(tempfile.TemporaryDirectory()))
        cls.browser = Chromium(cls.folder / "downloads")
        cls.addClassCleanup(cls.browser.close)
        cls.browser.devtools("Page.addScriptToEvaluateOnNewDocument", source=SPY)

    def start(self, *arguments):
        """Runs farpixel until the test ends, and gives the address that it prints."""
        pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.DEVNULL}
        process = self.enterContext(subprocess.Popen([FARPIXEL, *arguments], text=True, **pipes))
        self.addCleanup(process.kill)
        return urlsplit(process.stdout.readline().split()[-1])

    def cable(self, port):
        cable = Cable(port)
        self.addCleanup(cable.close)
        return cable

    def visit(self, url, size=(640, 480), phone=False):
        self.browser.resize(*size, phone)
        self.browser.errors()
        self.browser.call("/url", url=url)
        self.addCleanup(self.browser.call, "/url", url="about:blank")

    def open(self, file, *flags, **screen):
        self.file, self.flags = file, flags
        self.visit(self.start("view", file, *flags).geturl(), **screen)

    def settled(self):
        """The canvas, once it holds the lossless frame of the current pose and size."""
        at_rest = """$("quality").dataset.state === "lossless"
            && $("picture").width === Math.round($("stage").clientWidth * devicePixelRatio)
            && $("picture").toDataURL()"""
        url = wait_for(lambda: self.browser.evaluate(at_rest), "the lossless frame")
        return load(io.BytesIO(base64.b64decode(url.partition(",")[2])))

    def assert_shows(self, flags="", tolerance=0):
        found, path = self.settled(), self.folder / "expected.png"
        line = ["render", self.file, "-o", path, "--size", f"{found.width}x{found.height}"]
        command = [FARPIXEL, *line, *self.flags, *flags.split()]
        subprocess.run(command, check=True, stdout=subprocess.DEVNULL)
        worst = max(high for _, high in ImageChops.difference(found, load(path)).getextrema())
        self.assertLessEqual(worst, tolerance, f"unlike `render {flags}`")
        return found

    def assert_near(self, found, expected):
        self.assertLessEqual(max(abs(a - b) for a, b in zip(found, expected)), 3, (found, expected))

    def wait_for_notice(self, text):
        notice = '$("notice").hidden ? "" : $("notice").textContent'
        wait_for(lambda: re.search(text, self.browser.evaluate(notice)), f"the notice {text!r}")

    def test_mouse_keys_resize_reset_and_save(self):
        self.open(TELESCOPE)
        browser = self.browser
        first = self.assert_shows()

        # A pixel turns the model by 0.4 degrees, from an azimuth of 35 and an elevation of 20.
        browser.evaluate("decoded.length = 0")
        browser.drag((300, 200), (400, 250))
        wait_for(lambda: "image/jpeg" in browser.evaluate("decoded"), "a draft")
        self.assertNotEqual(self.settled(), first)
        self.assertEqual(browser.evaluate("decoded.at(-1)"), "image/png")
        self.assertRegex(browser.evaluate('$("latency").textContent'), r"^\d+$")
        browser.drag((400, 250), (300, 200))
        self.assertEqual(self.settled(), first)
        browser.drag((300, 200), (400, 250))
        browser.click("#fit")
        self.assert_shows("--azimuth -5 --elevation 40")
        browser.type("#picture", LEFT + LEFT + UP + "f")
        self.assert_shows("--azimuth 5 --elevation 35")
        browser.click("#top")
        self.assert_shows("--view top")

        browser.resize(500, 560)
        browser.click("#reset")
        self.assertEqual(self.assert_shows().width, 500)
        browser.type("#picture", "-")
        browser.click("#save")
        saved = self.folder / "downloads" / "telescope.png"
        wait_for(saved.exists, "the download")
        self.assertEqual(load(saved), self.assert_shows(f"--zoom {1 / 1.2}"))
        self.assertEqual(browser.errors(), [])

    def test_a_pan_follows_the_mouse_and_a_zoom_holds_the_point_under_it(self):
        self.open(TELESCOPE, "--orthographic", "--no-shadows", "--zoom", "0.4")
        left, top, right, bottom = extent(self.settled())
        self.browser.drag((300, 200), (220, 170), button="right")
        left, top, right, bottom = left - 80, top - 30, right - 80, bottom - 30
        self.assert_near(extent(self.settled()), (left, top, right, bottom))

        header = self.browser.evaluate('$("stage").offsetTop')
        self.browser.mouse("mouseWheel", left, header + top, "none", deltaX=0, deltaY=-400)
        wait_for(lambda: extent(self.settled())[2] > right + 9, "the zoom")
        self.assert_near(extent(self.settled()), (left, top, 2 * right - left, 2 * bottom - top))

    def test_touch_on_a_phone(self):
        flags = ["--orthographic", "--no-shadows"]
        self.open(TELESCOPE, *flags, size=(320, 480), phone=True)
        self.assertEqual(self.assert_shows().width, 640)
        overflows = '$("tools").scrollWidth > $("tools").clientWidth || innerWidth > 320'
        self.assertFalse(self.browser.evaluate(overflows))

        self.browser.touch([(200, 200), (100, 225)])
        self.browser.click("#fit")
        left, top, right, bottom = extent(self.assert_shows("--azimuth 75 --elevation 30"))

        # Two fingers close to half their distance, while their middle moves 20 pixels right.
        y = self.browser.evaluate('$("stage").offsetTop + $("stage").clientHeight / 2')
        self.browser.touch([(60, y), (130, y)], [(260, y), (230, y)])
        picture = self.settled()
        x, y = picture.width / 2, picture.height / 2
        expected = (left + x) / 2 + 40, (top + y) / 2, (right + x) / 2 + 40, (bottom + y) / 2
        self.assert_near(extent(picture), expected)
        self.assertEqual(self.browser.errors(), [])

    def test_a_volumes_controls(self):
        write_ball(self.folder / "ball.nrrd")
        self.open(self.folder / "ball.nrrd", size=(700, 420))
        browser = self.browser
        first = self.assert_shows()

        # After a change the voxels may be rounded to other levels than those of `render`.
        browser.click("[value=mip]")
        self.assert_shows("--mode mip", tolerance=2)
        browser.click("[value=iso]")
        before = extent(self.settled())
        browser.type("#iso-value", f"{SELECT_ALL}800{ENTER}")
        after = extent(self.settled())
        self.assertLess(after[2] - after[0], 0.6 * (before[2] - before[0]))

        browser.click("[value=slice]")
        self.assert_shows("--mode slice", tolerance=2)
        browser.type("#level-value", f"{SELECT_ALL}600{ENTER}")
        browser.type("#width-value", f"{SELECT_ALL}400{ENTER}")
        browser.type("#picture", PAGE_DOWN * 4)
        self.assert_shows("--slice 0.7 --window 400,800", tolerance=2)
        # The middle of the slider.
        browser.click("#slice")
        self.assertAlmostEqual(browser.evaluate('$("slice-value").valueAsNumber'), 50, delta=1)
        browser.type("#slice-value", f"{SELECT_ALL}50{ENTER}")
        browser.click("[value=ct-brain]")
        browser.click("#front")
        self.assert_shows("--mode slice --preset ct-brain --view front", tolerance=2)
        numbers = '["level", "width"].map((id) => $(`${id}-value`).value)'
        self.assertEqual(browser.evaluate(numbers), ["40", "80"])

        browser.click("#reset")
        self.assertEqual(self.settled(), first)
        self.assertEqual(browser.errors(), [])

    def test_it_reconnects_and_keeps_its_camera(self):
        self.file, self.flags = TELESCOPE, []
        to_server = self.cable(self.start("serve", "--listen", "127.0.0.1:0").port)
        link = self.start("view", TELESCOPE, "--server", f"127.0.0.1:{to_server.port}")
        to_viewer = self.cable(link.port)
        self.visit(f"http://127.0.0.1:{to_viewer.port}{link.path}")
        self.settled()
        self.browser.click("#side")
        self.settled()

        to_viewer.plug(None)
        self.wait_for_notice("does not answer")
        to_viewer.plug(link.port)
        self.assert_shows("--view right")

        to_server.plug(None)
        self.wait_for_notice("Cannot draw|could not draw|Cannot reach")
        to_server.plug(self.start("serve", "--listen", "127.0.0.1:0").port)
        self.assert_shows("--view right")

        to_viewer.plug(self.start("view", TELESCOPE).port)
        self.wait_for_notice("This link has expired")

    def test_a_hostile_name_stays_text(self):
        self.open(shutil.copy(TELESCOPE, self.folder / HOSTILE), size=(360, 300))
        self.settled()
        found = '[$("name").textContent, $("name").children.length, document.title]'
        self.assertEqual(self.browser.evaluate(found), [HOSTILE, 0, f"{HOSTILE} – farpixel"])
        self.assertEqual(self.browser.errors(), [])


if __name__ == "__main__":
    unittest.main()
