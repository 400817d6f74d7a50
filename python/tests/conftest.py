"""Real servers: FARPIXEL names the program, which is otherwise looked for on the PATH."""

import contextlib
import os
import shutil
import subprocess
import time
from pathlib import Path

import pytest

import farpixel

PROGRAM = os.path.abspath(shutil.which(os.environ.get("FARPIXEL", "farpixel")) or "farpixel")
REPOSITORY = Path(__file__).parents[2]

COVER = """
float4 main(uint id : SV_VertexID) : SV_Position {
    return float4(id == 1 ? 3 : -1, id == 2 ? -3 : 1, 0, 1);
}"""


@contextlib.contextmanager
def serving(*flags):
    """Gives a server's URL and its process."""
    command = [PROGRAM, "serve", "--listen", "127.0.0.1:0", *map(str, flags)]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as process:
        try:
            yield process.stdout.readline().removeprefix("listening on ").strip(), process
        finally:
            process.kill()


def wait_until(condition):
    deadline = time.monotonic() + 120
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.02)


def cover(device, target, pixel_source):
    """Readies a draw of three vertices that shades all of `target`, and gives the pixel shader."""
    shader = device.create_shader("pixel", pixel_source)
    device.set_shader("vertex", device.create_shader("vertex", COVER))
    device.set_shader("pixel", shader)
    device.set_render_targets(device.create_render_target_view(target))
    device.set_viewport(*target.size)
    device.set_primitive_topology("trianglelist")
    return shader


@pytest.fixture(autouse=True)
def no_outside_settings(monkeypatch):
    for name in ("TOKEN", "CA_FILE", "CERT_FILE", "KEY_FILE"):
        monkeypatch.delenv(f"FARPIXEL_{name}", raising=False)
    # gRPC sends even loopback's calls to a proxy that the environment names.
    monkeypatch.setenv("no_grpc_proxy", "127.0.0.1")


@pytest.fixture(scope="session")
def address():
    with serving("--memory-limit", "2G") as (url, _):
        yield url


@pytest.fixture
def client(address):
    with farpixel.connect(address, timeout=120) as client:
        yield client


@pytest.fixture
def device(client):
    with client.create_device() as device:
        yield device
