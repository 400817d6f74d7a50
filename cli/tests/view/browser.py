"""Uses `farpixel view` in a real browser, and compares its canvas with `farpixel render`.

FARPIXEL names the binary.
"""

import base64
import io
import itertools
import json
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
from chromium import Chromium, leave_the_network, wait_for
from PIL import Image, ImageChops, ImageStat

FARPIXEL = os.environ["FARPIXEL"]
TELESCOPE = Path(__file__).parents[3] / "examples" / "telescope.glb"
HOSTILE = "<img src=x onerror=alert(1)>&amp;'\"<script>.glb"
SELECT_ALL, ENTER, LEFT, UP, PAGE_DOWN = "\ue009a\ue000", "\ue007", "\ue012", "\ue013", "\ue00f"
OVERFLOWS = """[...document.querySelectorAll("button, input, select, #quality")]
    .map((control) => control.getBoundingClientRect())
    .some((box) => box.left < 0 || box.right > innerWidth)"""
# Notes each file that the page decodes, as a data URL.
SPY = """(() => {
  const decode = createImageBitmap;
  window.decoded = [];
  window.createImageBitmap = async (file, options) => {
    const reader = new FileReader();
    await new Promise((resolve) => ((reader.onload = resolve), reader.readAsDataURL(file)));
    decoded.push(reader.result);
    return decode(file, options);
  };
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


def load_url(url):
    return load(io.BytesIO(base64.b64decode(url.partition(",")[2])))


def distance(one, other):
    return sum(ImageStat.Stat(ImageChops.difference(one, other)).mean)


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
            && ["width", "height"].every((side) => 1 > Math.abs(
                $("picture")[side] - $("stage").getBoundingClientRect()[side] * devicePixelRatio))
            && $("picture").toDataURL()"""
        return load_url(wait_for(lambda: self.browser.evaluate(at_rest), "the lossless frame"))

    def assert_shows(self, flags="", tolerance=0):
        found, path = self.settled(), self.folder / "expected.png"
        line = ["render", self.file, "-o", path, "--size", f"{found.width}x{found.height}"]
        command = [FARPIXEL, *line, *self.flags, *flags.split()]
        subprocess.run(command, check=True, stdout=subprocess.DEVNULL)
        worst = max(high for _, high in ImageChops.difference(found, load(path)).getextrema())
        self.assertLessEqual(worst, tolerance, f"unlike `render {flags}`")
        return found

    def assert_on_screen(self, picture):
        top = round(self.browser.evaluate('$("stage").offsetTop * devicePixelRatio'))
        screen = load(io.BytesIO(self.browser.screenshot()))
        self.assertEqual(screen.crop((0, top, picture.width, top + picture.height)), picture)

    def assert_near(self, found, expected):
        self.assertLessEqual(max(abs(a - b) for a, b in zip(found, expected)), 3, (found, expected))

    def wait_for_notice(self, text):
        notice = '$("notice").hidden ? "" : $("notice").textContent'
        wait_for(lambda: re.search(text, self.browser.evaluate(notice)), f"the notice {text!r}")

    def test_a_drag_shows_drafts_and_settles_on_the_lossless_frame(self):
        self.open(TELESCOPE)
        browser = self.browser
        first = self.assert_shows()

        # However slow the machine is, the hand keeps moving until it has seen the picture turn.
        browser.evaluate("decoded.length = 0")
        browser.mouse("mousePressed", 300, 200, buttons=1, clickCount=1)
        path = itertools.cycle([409, 411])

        def shows_a_draft():
            browser.mouse("mouseMoved", next(path), 250, buttons=1)
            found = """decoded.filter((url) => url.startsWith("data:image/jpeg")).length > 2
                && /^\\d+$/.test($("rate").textContent)
                && $("quality").textContent === "Draft"
                && $("picture").toDataURL()"""
            return browser.evaluate(found)

        draft = load_url(wait_for(shows_a_draft, "a draft")).resize(first.size)
        browser.mouse("mouseMoved", 410, 250, buttons=1)
        browser.mouse("mouseReleased", 410, 250)
        last = self.settled()
        self.assertLess(2 * distance(draft, last), distance(draft, first))
        streamed = browser.evaluate("decoded.at(-1)")
        self.assertTrue(streamed.startswith("data:image/png"))
        self.assertEqual(last, load_url(streamed))
        self.assertRegex(browser.evaluate('$("latency").textContent'), r"^\d+$")

        self.assert_on_screen(last)
        self.assertEqual(browser.errors(), [])

    def test_a_screen_scaled_by_a_fraction_gets_the_frame_pixel_for_pixel(self):
        # An emulated screen does not round its layout as a real one does.
        scaled = ["--force-device-scale-factor=1.25", "--window-size=603,547"]
        self.browser = Chromium(self.folder / "downloads", *scaled)
        self.addCleanup(self.browser.close)
        self.browser.call("/url", url=self.start("view", TELESCOPE).geturl())
        self.assert_on_screen(self.settled())

    def test_mouse_keys_resize_reset_and_save(self):
        self.open(TELESCOPE)
        browser = self.browser
        first = self.settled()

        # A pixel turns the model by 0.4 degrees, from an azimuth of 35 and an elevation of 20.
        browser.drag((300, 200), (400, 250))
        self.assertNotEqual(self.settled(), first)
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
        self.assertFalse(self.browser.evaluate(OVERFLOWS))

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
        # The keys work while a choice has the focus.
        browser.type("[value=slice]", PAGE_DOWN * 4)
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

        # By the letters at the compass's left, top, right and bottom: a radiologist's views.
        ends = """[["x", 1], ["y", 1], ["x", -1], ["y", -1]].map(([axis, sign]) =>
            [...$("compass").querySelectorAll("text")]
                .find((text) => sign * text.getAttribute(axis) < -20).textContent).join("")"""
        for button, letters in [("#front", "RSLI"), ("#side", "ASPI"), ("#top", "RALP")]:
            browser.click(button)
            self.assertEqual(browser.evaluate(ends), letters)

        browser.click("#reset")
        self.assertEqual(self.settled(), first)
        browser.resize(320, 480, phone=True)
        self.assertFalse(browser.evaluate(OVERFLOWS))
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

    def test_each_tab_has_its_own_camera_and_takes_its_streams_with_it(self):
        server = self.start("serve", "--listen", "127.0.0.1:0").netloc
        self.open(TELESCOPE, "--server", server, size=(360, 300))
        first, link = self.settled(), self.browser.call("/url", "GET")

        def open_calls():
            status = subprocess.check_output([FARPIXEL, "status", "--json", "--server", server])
            return json.loads(status)["open_calls"]

        with self.browser.another_tab():
            self.browser.resize(400, 320)
            self.browser.call("/url", url=link)
            self.settled()
            self.browser.click("#side")
            self.assert_shows("--view right")
            self.assertGreaterEqual(open_calls(), 6)
        # The device's commands, one tab's drafts and lossless frames, and the question itself.
        wait_for(lambda: open_calls() == 4, "the tab's streams to end")
        self.browser.click("#fit")
        self.assertEqual(self.settled(), first)

    def test_a_hostile_name_stays_text(self):
        self.open(shutil.copy(TELESCOPE, self.folder / HOSTILE), size=(360, 300))
        self.settled()
        found = '[$("name").textContent, $("name").children.length, document.title]'
        self.assertEqual(self.browser.evaluate(found), [HOSTILE, 0, f"{HOSTILE} – farpixel"])
        self.assertEqual(self.browser.errors(), [])


if __name__ == "__main__":
    leave_the_network()
    unittest.main()
