from concurrent.futures import ThreadPoolExecutor

import grpc
import numpy as np
import pytest
from conftest import wait_until

import farpixel


def show(device, chain, pixels, tag=0):
    device.update(chain.get_buffer(), pixels)
    chain.present(tag)


def noise(width, height):
    return np.random.default_rng(width).integers(0, 256, (height, width, 4), np.uint8)


@pytest.mark.parametrize("encoding", ["raw", "lossless", "png"])
@pytest.mark.parametrize(
    ("format", "order"), [("r8g8b8a8_unorm", [0, 1, 2, 3]), ("b8g8r8a8_unorm", [2, 1, 0, 3])]
)
def test_frames_are_exact_across_changes_and_resizes(device, encoding, format, order):
    chain = device.create_swap_chain(200, 130, format)
    first, changed, wide = noise(200, 130), noise(200, 130), noise(700, 500)
    changed[129, 199] += 1
    got = []
    with chain.watch(encoding=encoding) as frames:
        for pixels in (first, changed, changed, wide):
            if pixels is wide:
                chain.resize(700, 500)
            show(device, chain, pixels)
            got.append(next(frames))
    for frame, pixels in zip(got, (first, changed, changed, wide)):
        assert np.array_equal(frame.pixels, pixels[..., order])
    assert [frame.header.number for frame in got] == [0, 1, 2, 3]
    assert (got[2].header.encoded_bytes == 0) == (encoding == "lossless")


def test_a_jpeg_frame_is_a_file_of_nearly_the_colour(device):
    chain = device.create_swap_chain(32, 32)
    show(device, chain, np.full((32, 32, 3), (200, 100, 50), np.uint8))
    frame = next(chain.watch(encoding="jpeg", jpeg_quality=95))
    assert frame.data.startswith(b"\xff\xd8")
    assert np.abs(frame.pixels - np.array([200, 100, 50, 255])).max() <= 3


@pytest.mark.parametrize("prefetch", [0, 3])
def test_every_frame_arrives_and_the_iterator_ends_with_the_swap_chain(device, prefetch):
    chain = device.create_swap_chain(4, 4)
    frames = chain.watch(mode="every", prefetch=prefetch, stall_timeout_ms=600_000)
    with ThreadPoolExecutor() as pool:
        seen = pool.submit(lambda: [(it.header.tag, it.pixels[0, 0, 0]) for it in frames])
        with chain:
            for n in range(40):
                show(device, chain, np.full((4, 4, 4), n, np.uint8), tag=100 + n)
        assert seen.result(120) == [(100 + n, n) for n in range(40)]


def test_a_slow_watcher_with_a_token_gets_the_latest_frame_and_no_more_rights(device, address):
    chain = device.create_swap_chain(4, 4)
    with farpixel.connect(address, timeout=120) as other:
        frames = other.watch(chain.watch_token())
        for last in (9, 19):
            for tag in range(last - 9, last + 1):
                chain.present(tag)
            device.sync()
            assert next(frames).header.tag == last
        with pytest.raises(farpixel.RpcError) as caught:
            other.watch(chain.watch_token(), mode="every")
        assert caught.value.code == grpc.StatusCode.PERMISSION_DENIED
        with pytest.raises(farpixel.Error):
            other.watch("no such token")


def test_closing_wakes_a_thread_that_waits_for_a_frame(device):
    chain = device.create_swap_chain(4, 4)
    with ThreadPoolExecutor() as pool:
        with chain.watch() as frames:
            waiting = pool.submit(list, frames)
        assert waiting.result(120) == []


def test_a_loop_that_only_presents_learns_of_its_mistake(device):
    chain = device.create_swap_chain(4, 4)
    device.create_buffer(20, "constant_buffer")
    with pytest.raises(farpixel.DeviceError, match="B4"):
        for _ in range(10):
            chain.present()


def test_a_watcher_does_not_wait_for_a_frame_that_a_mistake_kept_back(device):
    chain = device.create_swap_chain(4, 4)
    with ThreadPoolExecutor() as pool, chain.watch() as frames:
        device.create_buffer(20, "constant_buffer")
        chain.present(1)
        with pytest.raises(farpixel.DeviceError, match="B4"):
            pool.submit(next, frames).result(120)
        with pytest.raises(farpixel.DeviceError, match="B4"):
            device.sync()
        chain.present(2)
        assert next(frames).header.tag == 2


def test_a_watcher_leaves_when_it_is_collected(client, device):
    chain = device.create_swap_chain(4, 4)
    frames = chain.watch()
    calls = client.server_info().open_calls
    del frames
    wait_until(lambda: client.server_info().open_calls < calls)
