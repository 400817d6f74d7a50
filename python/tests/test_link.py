"""A dead link is an error in bounded time, and a slow one is none."""

import socket
import time

import grpc
import numpy as np
import pytest
from stand_ins import Relay

import farpixel


def write_points(path, count):
    header = f"ply\nformat binary_little_endian 1.0\nelement vertex {count}\n"
    header += "".join(f"property float {axis}\n" for axis in "xyz") + "end_header\n"
    path.write_bytes(header.encode() + np.random.default_rng(1).random((count, 3), "f").tobytes())
    return path


def wait_for_a_frame(client, relay, _):
    device = client.create_device()
    chain = device.create_swap_chain(4, 4)
    frames = chain.watch()
    # Long enough for gRPC's default to have given up pinging.
    time.sleep(2.5)
    relay.is_frozen = True
    next(frames)


def upload(client, relay, _):
    device = client.create_device()
    device.sync()
    relay.is_frozen = True
    device.create_buffer(bytes(64 << 20), "vertex_buffer")


def render(client, relay, folder):
    relay.is_frozen = True
    client.render_file(write_points(folder / "cloud.ply", 2_000_000))


@pytest.mark.parametrize("work", [wait_for_a_frame, upload, render])
def test_a_dead_link_is_unavailable(work, address, tmp_path, monkeypatch):
    monkeypatch.setenv("FARPIXEL_LINK_TIMEOUT", "2")
    with Relay(address) as relay, farpixel.connect(relay.url, timeout=120) as client:
        began = time.monotonic()
        with pytest.raises(farpixel.RpcError) as caught:
            work(client, relay, tmp_path)
        assert caught.value.code == grpc.StatusCode.UNAVAILABLE
        # Without pings only the server's own, after 50 seconds, could end it.
        assert time.monotonic() - began < 30


def test_a_slow_link_carries_more_than_passes_in_the_timeout(address, tmp_path, monkeypatch):
    monkeypatch.setenv("FARPIXEL_LINK_TIMEOUT", "4")
    cloud = write_points(tmp_path / "cloud.ply", 900_000)
    with Relay(address, rate=1e6) as relay, farpixel.connect(relay.url, timeout=120) as client:
        assert client.render_file(cloud, width=8, height=8, samples=1, no_shadows=True).data
        with client.create_device() as device:
            data = cloud.read_bytes()[: 4 << 20]
            assert device.read(device.create_buffer(data, "vertex_buffer")).tobytes() == data


def test_a_port_that_never_answers_is_an_error_that_names_it():
    with socket.create_server(("127.0.0.1", 0)) as mute:
        address = f"127.0.0.1:{mute.getsockname()[1]}"
        with pytest.raises(farpixel.RpcError, match=f"cannot reach a server at {address}"):
            farpixel.connect(address, timeout=0.3)


@pytest.mark.parametrize("text", ["0", "1.5", "soon", "86401"])
def test_a_bad_link_timeout_is_named(text, address, monkeypatch):
    monkeypatch.setenv("FARPIXEL_LINK_TIMEOUT", text)
    with pytest.raises(ValueError, match=f"FARPIXEL_LINK_TIMEOUT is '{text}'"):
        farpixel.connect(address)
