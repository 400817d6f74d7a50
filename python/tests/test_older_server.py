"""The client pretends that some of the API came after release 0.1.0."""

import pytest
from stand_ins import Front

import farpixel
from farpixel import _capabilities
from farpixel.v1.device_service_pb2 import GetServerInfoResponse
from farpixel.v1.direct3d9_pb2 import GetState9Response

LATER = [
    "farpixel.v1.RenderOptions.zoom",
    "farpixel.v1.CameraView.CAMERA_VIEW_TOP",
    "farpixel.v1.CreateDeviceRequest.memory_limit",
    "farpixel.v1.SamplerDesc.mip_lod_bias",
    "farpixel.v1.Command.clear_state",
    "farpixel.v1.InputElementDesc.semantic_index",
    "farpixel.v1.DeviceService.GetDeviceInfo",
]


@pytest.fixture
def uses(monkeypatch, tmp_path):
    """For each of LATER, a call that uses it."""
    later = _capabilities.Additions(_capabilities.additions().released - set(LATER))
    monkeypatch.setattr(_capabilities, "additions", lambda: later)
    sail = tmp_path / "sail.obj"
    sail.write_text("v 0 0 0\nv 1 0 0\nv 0 2 0\nf 1 2 3")
    layout = [("POSITION", 0, "r32_float"), ("SECRET", 1, "r32_float")]
    return [
        lambda client, _: client.render_file(sail, width=8, height=8, zoom=2),
        lambda client, _: client.render_file(sail, width=8, height=8, view="top"),
        lambda client, _: client.create_device(memory_limit=1 << 30).close(),
        lambda _, device: device.create_sampler_state(mip_lod_bias=1),
        lambda _, device: device.record("clear_state"),
        lambda _, device: device.create_input_layout(layout),
        lambda _, device: device.info(),
    ]


def test_what_the_server_lacks_is_refused_by_name_and_never_sent(address, uses):
    with Front(address, capabilities=[]) as front, farpixel.connect(front.url) as client:
        with client.create_device() as device:
            for name, use in zip(LATER, uses, strict=True):
                with pytest.raises(farpixel.DeviceError, match=f"0.1.0, lacks {name}$") as caught:
                    use(client, device)
                assert (caught.value.name, caught.value.field) == ("E_NOTIMPL", name)
            assert device.read(device.create_buffer(b"kept", "vertex_buffer")).tobytes() == b"kept"
        assert set(front.calls) == {
            "GetServerInfo",
            "CreateDevice",
            "ExecuteStream",
            "ReadSubresource",
        }
        assert b"SECRET" not in front.sent and b"kept" in front.sent


def test_what_the_server_lists_is_sent_and_a_device_asks_once(address, uses):
    with Front(address, capabilities=LATER) as front, farpixel.connect(front.url) as client:
        with client.create_device() as device:
            for use in uses:
                use(client, device)
        assert b"SECRET" in front.sent
        # To connect, for each of the client's three calls, and for the device.
        assert front.calls.count("GetServerInfo") == 5


@pytest.mark.usefixtures("uses")
def test_what_the_first_release_had_costs_no_question(address, tmp_path):
    with Front(address, capabilities=[]) as front, farpixel.connect(front.url) as client:
        client.render_file(tmp_path / "sail.obj", width=8, height=8, view="front")
        with client.create_device() as device:
            device.create_sampler_state(mip_lod_bias=0, address_u="wrap")
        assert front.calls.count("GetServerInfo") == 1


def test_additions_follow_from_the_descriptors(client):
    info = client.server_info()
    assert info.pixel_version >= 1
    additions = _capabilities.additions()
    used = list(additions.used_in(GetServerInfoResponse(version="1", pixel_version=1)))
    assert used == ["farpixel.v1.GetServerInfoResponse.pixel_version"]
    assert {*used, "farpixel.v1.RenderService"} <= set(info.capabilities)
    with_map = _capabilities.Additions(frozenset())
    used = list(with_map.used_in(GetState9Response(render_states={7: 1})))
    assert used == ["farpixel.v1.GetState9Response.render_states"]
