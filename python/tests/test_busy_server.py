"""Calls that a server turns away, and streams that it ends."""

import time

import grpc
import pytest
from conftest import COVER, serving, wait_until
from stand_ins import Front, shed

import farpixel


@pytest.fixture
def front(address):
    with Front(address) as front:
        yield front


@pytest.fixture
def sail(tmp_path):
    (tmp_path / "sail.obj").write_text("v 0 0 0\nv 1 0 0\nv 0 2 0\nf 1 2 3")
    return tmp_path / "sail.obj"


def test_each_call_that_is_shed_waits_and_comes_again(front, client, sail):
    methods = ["GetServerInfo", "CreateDevice", "ExecuteStream", "CreateShader", "ReadSubresource"]
    methods += ["GetDeviceInfo", "StreamFrames", "GrantFrames", "RenderFile"]
    front.faults = {method: [shed(0.05)] * 2 for method in methods}
    began = time.monotonic()
    with farpixel.connect(front.url) as patient, patient.create_device() as device:
        data = bytes(range(256)) * 1000
        assert device.read(device.create_buffer(data, "vertex_buffer")).tobytes() == data
        device.create_shader("vertex", COVER)
        chain = device.create_swap_chain(4, 4)
        chain.present(5)
        assert next(chain.watch()).header.tag == 5
        assert device.info().memory_bytes
        drawn = patient.render_file(sail, width=8, height=8)
    assert time.monotonic() - began >= len(methods) * 2 * 0.05
    assert drawn.data == client.render_file(sail, width=8, height=8).data
    assert {method: front.calls.count(method) for method in methods} == dict.fromkeys(methods, 3)


def test_retries_end_with_the_error_and_its_delay(front, sail):
    front.faults = {"RenderFile": [shed(0.1)] * 100, "CreateDevice": [shed(3600)]}
    with farpixel.connect(front.url, retry_time=0.45) as client:
        with pytest.raises(farpixel.DeviceError, match="the server is busy") as caught:
            client.render_file(sail)
        assert caught.value.retry_delay == 0.1
        assert 2 <= front.calls.count("RenderFile") <= 5
        with pytest.raises(farpixel.DeviceError) as caught:
            client.create_device()
        assert caught.value.retry_delay == 3600


@pytest.mark.parametrize("code", ["RESOURCE_EXHAUSTED", "DEADLINE_EXCEEDED"])
def test_a_status_with_no_delay_is_reported_at_once(front, sail, code):
    front.faults = {"RenderFile": [lambda context: context.abort(grpc.StatusCode[code], "no")]}
    with farpixel.connect(front.url) as client, pytest.raises(farpixel.RpcError) as caught:
        client.render_file(sail)
    assert (caught.value.code.name, caught.value.retry_delay) == (code, None)


@pytest.mark.parametrize("code", ["RESOURCE_EXHAUSTED", "CANCELLED"])
def test_a_stream_that_ends_keeps_its_cause(code):
    with serving() as (url, _), Front(url) as front, farpixel.connect(front.url) as client:

        def end_late(context):
            # The device is gone well before the stream says why.
            wait_until(lambda: "CreateShader" in front.calls)
            time.sleep(0.2)
            context.abort(grpc.StatusCode[code], "the true cause")

        front.faults, front.fault_after_answers = {"ExecuteStream": [end_late]}, 1
        device = client.create_device()
        wait_until(lambda: client.server_info().devices == 0)
        for call in (lambda: device.create_shader("vertex", COVER), device.sync):
            with pytest.raises(farpixel.RpcError, match=f"{code}: the true cause"):
                call()


def test_a_device_whose_stream_is_never_let_in_is_destroyed():
    with serving() as (url, _), Front(url) as front:
        front.faults = {"ExecuteStream": [shed(1)]}
        with farpixel.connect(front.url, retry_time=0) as client:
            with pytest.raises(farpixel.DeviceError) as caught:
                client.create_device().sync()
            assert caught.value.retry_delay == 1
            wait_until(lambda: client.server_info().devices == 0)
