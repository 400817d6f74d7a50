"""Headless Chromium, driven through chromedriver's WebDriver protocol."""

import base64
import contextlib
import json
import os
import re
import shutil
import subprocess
import sys
import time
import urllib.error
import urllib.request

PATIENCE = 90
FLAGS = [
    "--headless",
    # The sandbox cannot start as root, or in most containers.
    "--no-sandbox",
    "--disable-dev-shm-usage",
    "--disable-gpu",
    "--no-proxy-server",
    "--disable-background-networking",
    "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
]
NO_DESKTOP = {"DBUS_SYSTEM_BUS_ADDRESS": "disabled:", "DBUS_SESSION_BUS_ADDRESS": "disabled:"}


def leave_the_network():
    """Starts this program again in a network of its own, which has nothing but loopback.

    Flags are not enough: whatever they say, Chromium looks for a route to a public address.
    """
    if "FARPIXEL_OWN_NETWORK" not in os.environ:
        script = 'PATH="$PATH:/usr/sbin:/sbin" ip link set lo up && exec "$@"'
        line = ["unshare", "--net", "--map-root-user", "sh", "-c", script, "sh"]
        environment = {**os.environ, **NO_DESKTOP, "FARPIXEL_OWN_NETWORK": "1"}
        os.execvpe(line[0], [*line, sys.executable, *sys.orig_argv[1:]], environment)


def wait_for(condition, what):
    deadline = time.monotonic() + PATIENCE
    while not (found := condition()):
        assert time.monotonic() < deadline, f"gave up waiting for {what}"
        time.sleep(0.05)
    return found


class Chromium:
    def __init__(self, downloads, *flags):
        assert "FARPIXEL_OWN_NETWORK" in os.environ, "call leave_the_network first"
        self.opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
        self.driver = subprocess.Popen(
            ["chromedriver", "--port=0"], stdout=subprocess.PIPE, text=True
        )
        try:
            lines = (re.search(r"successfully on port (\d+)", line) for line in self.driver.stdout)
            self.url = f"http://127.0.0.1:{next(filter(None, lines))[1]}/session"
            wanted = {
                "goog:chromeOptions": {
                    "binary": shutil.which("chromium"),
                    "args": [*FLAGS, *flags],
                },
                "goog:loggingPrefs": {"browser": "ALL"},
            }
            self.url += "/" + self.call("", capabilities={"alwaysMatch": wanted})["sessionId"]
        except BaseException:
            self.stop_driver()
            raise
        self.devtools("Browser.setDownloadBehavior", behavior="allow", downloadPath=str(downloads))

    def stop_driver(self):
        self.driver.terminate()
        self.driver.communicate()

    def close(self):
        try:
            self.call("", "DELETE")
        finally:
            self.stop_driver()

    def call(self, path, method="POST", /, **body):
        data = json.dumps(body).encode() if method == "POST" else None
        request = urllib.request.Request(self.url + path, data, method=method)
        try:
            with self.opener.open(request, timeout=PATIENCE) as response:
                return json.load(response)["value"]
        except urllib.error.HTTPError as error:
            raise AssertionError(json.load(error)["value"]["message"]) from None

    def devtools(self, command, **params):
        return self.call("/goog/cdp/execute", cmd=command, params=params)

    def evaluate(self, expression):
        script = f"const $ = (id) => document.getElementById(id); return {expression};"
        return self.call("/execute/sync", script=script, args=[])

    @contextlib.contextmanager
    def another_tab(self):
        first = self.call("/window", "GET")
        self.call("/window", handle=self.call("/window/new", type="tab")["handle"])
        try:
            yield
        finally:
            self.call("/window", "DELETE")
            self.call("/window", handle=first)

    def resize(self, width, height, phone=False):
        metrics = {"width": width, "height": height, "deviceScaleFactor": 2 if phone else 1}
        self.devtools("Emulation.setDeviceMetricsOverride", mobile=phone, **metrics)
        self.devtools("Emulation.setTouchEmulationEnabled", enabled=phone, maxTouchPoints=5)

    def find(self, selector):
        [found] = self.call("/element", using="css selector", value=selector).values()
        return f"/element/{found}"

    def click(self, selector):
        self.call(self.find(selector) + "/click")

    def type(self, selector, text):
        self.call(self.find(selector) + "/value", text=text)

    def mouse(self, kind, x, y, button="left", **more):
        self.devtools("Input.dispatchMouseEvent", type=kind, x=x, y=y, button=button, **more)

    def drag(self, start, end, button="left", steps=10):
        held = {"button": button, "buttons": 1 if button == "left" else 2}
        self.mouse("mousePressed", *start, clickCount=1, **held)
        for step in range(1, steps + 1):
            self.mouse("mouseMoved", *between(start, end, step / steps), **held)
        self.mouse("mouseReleased", *end, button=button)

    def touch(self, *strokes):
        """Moves one finger for each pair of a start and an end."""
        for step in range(6):
            points = [between(start, end, step / 5) for start, end in strokes]
            points = [{"id": finger, "x": x, "y": y} for finger, (x, y) in enumerate(points)]
            kind = "touchMove" if step else "touchStart"
            self.devtools("Input.dispatchTouchEvent", type=kind, touchPoints=points)
        self.devtools("Input.dispatchTouchEvent", type="touchEnd", touchPoints=[])

    def screenshot(self):
        return base64.b64decode(self.call("/screenshot", "GET"))

    def errors(self):
        entries = self.call("/se/log", type="browser")
        return [entry["message"] for entry in entries if entry["level"] == "SEVERE"]


def between(start, end, share):
    return [round(a + (b - a) * share) for a, b in zip(start, end)]
