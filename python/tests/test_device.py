import copy
import pickle
import tracemalloc
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from conftest import cover

import farpixel
from farpixel.v1.format_pb2 import Format

SHADERS = """
struct Varying { float4 position : SV_Position; float4 color : COLOR; };
Varying vertex(float3 position : POSITION, float4 color : COLOR) {
    Varying result = { float4(position, 1), color };
    return result;
}
float4 pixel(Varying input) : SV_Target { return input.color; }"""


def test_indexed_quads_are_depth_tested_blended_counted_and_resolved(device):
    def quad(left, right, z, color):
        return [((x, y, z), color) for x, y in ((left, 1), (right, 1), (left, -1), (right, -1))]

    # The red quad ends half way through column 4, and the blue one lies behind it.
    vertices = quad(-1, 0.125, 0.25, (200, 0, 0, 255)) + quad(-1, 1, 0.5, (0, 0, 100, 255))
    vertices = np.array(vertices, [("position", "f8", 3), ("color", "u1", 4)])
    samples = {"width": 8, "height": 8, "sample_desc": (4, 0)}
    color = device.create_texture2d(bind="render_target", **samples)
    depth = device.create_texture2d(format="d32_float", bind="depth_stencil", **samples)
    target, depth = device.create_render_target_view(color), device.create_depth_stencil_view(depth)
    device.clear_render_target_view(target, (0, 40 / 255, 0))
    device.clear_depth_stencil_view(depth)
    device.set_render_targets(target, depth=depth)
    device.set_viewport(8, 8)
    device.set_scissor_rect(0, 0, 8, 6)
    device.set_rasterizer_state(device.create_rasterizer_state(scissor_enable=True))
    device.set_depth_stencil_state(device.create_depth_stencil_state(depth_func="less"))
    device.set_blend_state(device.create_blend_state({"blend_enable": True, "dest_blend": "one"}))
    layout = [("POSITION", 0, "r32g32b32_float"), ("COLOR", 0, "FORMAT_R8G8B8A8_UNORM")]
    device.set_input_layout(device.create_input_layout(layout))
    device.set_vertex_buffers(device.create_buffer(vertices, "vertex_buffer"))
    device.set_index_buffer(device.create_buffer([0, 1, 2, 2, 1, 3], "index_buffer"))
    device.set_primitive_topology("trianglelist")
    for stage in ("vertex", "pixel"):
        device.set_shader(stage, device.create_shader(stage, SHADERS, stage))
    query = device.create_query("occlusion")
    device.draw_indexed(6)
    device.record("begin_query", query=query)
    device.draw_indexed(6, base_vertex_location=4)
    device.record("end_query", query=query)
    resolved = device.create_texture2d(width=8, height=8)
    device.resolve(resolved, color)

    expected = np.full((8, 8, 4), (0, 40, 0, 255), np.uint8)
    expected[:6, :, 0] = [200] * 4 + [100] + [0] * 3
    expected[:6, :, 2] = [0] * 4 + [50] + [100] * 3
    assert np.array_equal(device.read(resolved), expected)
    assert device.get_data(query) == 6 * 3.5 * 4


def test_constants_are_set_by_name_and_keep_their_initializers(device):
    target = device.create_texture2d(np.zeros((1, 1, 4), np.float32), bind="render_target")
    source = """
        struct Light { float power; int count; };
        cbuffer Scene : register(b3) { float2x2 turn; Light lights[2]; float bias = 7; };
        float4 main() : SV_Target { return float4(mul(turn, float2(1, 10)), lights[1].count, bias); }"""
    constants = device.create_constants(cover(device, target, source))
    constants["turn"] = np.array([[1, 2], [3, 4]])
    constants["lights[1].count"] = -5
    device.set_constant_buffers("pixel", constants)
    device.draw(3)
    assert device.read(target).tolist() == [[[21, 43, -5, 7]]]

    constants["tunr"] = 1
    with pytest.raises(farpixel.DeviceError, match="tunr"):
        device.sync()


def test_a_volume_of_256_mib_is_drawn_into_a_4k_frame(device):
    volume = np.frombuffer(np.random.default_rng(1).bytes(256 << 20), np.uint8)
    volume = volume.reshape(256, 1024, 1024)
    tracemalloc.start()
    texture = device.create_texture3d(volume, format="r8_uint")
    device.sync()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 64 << 20

    chain = device.create_swap_chain(3840, 2160)
    source = """
        Texture3D<uint> volume;
        float4 main(float4 position : SV_Position) : SV_Target {
            uint2 at = position.xy;
            return float4(volume[uint3(at % 1024, (at.x + at.y) % 256)], at % 256, 255) / 255;
        }"""
    cover(device, chain.get_buffer(), source)
    device.set_shader_resources("pixel", device.create_shader_resource_view(texture))
    device.draw(3)
    chain.present()

    y, x = np.ogrid[:2160, :3840]
    channels = np.broadcast_arrays(volume[(x + y) % 256, y % 1024, x % 1024], x % 256, y % 256, 255)
    expected = np.stack(channels, axis=-1, dtype=np.uint8, casting="unsafe")
    assert np.array_equal(device.read(chain.get_buffer()), expected)
    for encoding in ("raw", "lossless"):
        with chain.watch(encoding=encoding) as frames:
            assert np.array_equal(next(frames).pixels, expected)
    assert np.array_equal(device.read(texture), volume)


@pytest.mark.parametrize(
    ("dtype", "shape", "format"),
    [
        ("u1", (3, 5), "r8_unorm"),
        ("i1", (3, 5, 2), "r8g8_snorm"),
        (">u2", (3, 5, 4), "r16g16b16a16_unorm"),
        ("f2", (3, 5), "r16_float"),
        ("f8", (3, 5, 3), "r32g32b32_float"),
        ("i8", (3, 5), "r32_sint"),
    ],
)
def test_a_format_follows_from_its_array(device, dtype, shape, format):
    array = np.asfortranarray(np.arange(np.prod(shape)).astype(dtype).reshape(shape))[::-1]
    texture = device.create_texture2d(array)
    assert (texture.format, texture.size) == (format, (5, 3))
    assert np.array_equal(device.read(texture), array)


def test_levels_blocks_packed_texels_and_rgb_have_their_own_shapes(device):
    levels = [np.full((2, 4), 1, np.uint8), np.full((1, 2), 2, np.uint8), np.uint8([[3]])]
    texture = device.create_texture2d(levels * 2, mip_levels=0, array_size=2)
    assert [device.read(texture, n).tolist() for n in range(6)] == [a.tolist() for a in levels * 2]

    blocks = device.create_texture2d(bytes(range(16)), width=8, height=4, format="bc1_unorm")
    assert np.array_equal(device.read(blocks), np.arange(16).reshape(1, 2, 8))

    packed = device.create_texture2d(width=1, height=1, format="r10g10b10a2_unorm", bind=32)
    device.clear_render_target_view(device.create_render_target_view(packed), (1, 0, 0, 1))
    assert device.read(packed).tolist() == [[0xC00003FF]]

    assert device.read(device.create_texture1d(np.uint8([[1, 2, 3]]))).tolist() == [[1, 2, 3, 255]]


def test_every_format_that_the_device_has_comes_back_as_it_went(device):
    refused = []
    for name in set(Format.keys()) - {"FORMAT_UNKNOWN"}:
        try:
            zeros = device.read(device.create_texture2d(width=8, height=4, format=name, bind=0))
        except farpixel.DeviceError:
            refused.append(name)
            continue
        stored = np.random.default_rng(1).bytes(zeros.nbytes)
        array = np.frombuffer(stored, zeros.dtype).reshape(zeros.shape)
        texture = device.create_texture2d(array, width=8, height=4, format=name, bind=0)
        assert device.read(texture).tobytes() == stored, name
    assert refused == []


def test_an_update_replaces_a_part_or_all(device):
    expected = np.zeros((4, 5, 6), np.float32)
    texture = device.create_texture3d(expected)
    expected[1:3, 2:5, 3:4] = part = np.arange(6.0).reshape(2, 3, 1)
    device.update(texture, part, at=(3, 2, 1))
    assert np.array_equal(device.read(texture), expected)

    numbers = np.arange(1 << 20, dtype=np.uint32)
    buffer = device.create_buffer(np.zeros_like(numbers), "vertex_buffer")
    device.update(buffer, numbers)
    device.update(buffer, [9, 8], at=4)
    numbers[1:3] = 9, 8
    assert np.array_equal(device.read(buffer), numbers)
    assert device.info().objects == 2


def test_objects_leave_in_batches_and_are_released_with_their_handles(device):
    batches = device._queue._sent
    buffers = [device.create_buffer([n], "vertex_buffer") for n in range(1000)]
    assert device.info().objects == 1000
    assert device._queue._sent - batches == 1
    with buffers[0]:
        del buffers[500:]
    assert device.info().objects == 499
    with pytest.raises(TypeError, match="cannot be copied"):
        copy.copy(buffers[1])


def test_threads_may_share_a_device(device):
    def round_trip(n):
        array = np.full(n << 16, n, np.uint32)
        return np.array_equal(device.read(device.create_buffer(array, "vertex_buffer")), array)

    with ThreadPoolExecutor(4) as pool:
        assert all(pool.map(round_trip, range(1, 17)))


def test_a_refusal_carries_its_hresult_field_and_line_and_the_device_goes_on(device):
    device.create_buffer(20, "constant_buffer")
    line = test_a_refusal_carries_its_hresult_field_and_line_and_the_device_goes_on.__code__
    skipped = device.create_buffer(16, "constant_buffer")
    with pytest.raises(farpixel.DeviceError) as caught:
        device.sync()
    error = pickle.loads(pickle.dumps(caught.value))
    assert (error.hresult, error.name) == (0x80070057, "E_INVALIDARG")
    assert (error.call, error.field, error.rule) == ("CreateBuffer", "desc.byte_width", "B4")
    assert error.origin == f"{__file__}:{line.co_firstlineno + 1}"

    with pytest.raises(farpixel.DeviceError) as caught:
        device.read(skipped)
    assert (caught.value.hresult, caught.value.field) == (0x80070057, "resource")
    assert caught.value.message.startswith(f"resource is {skipped.id}")
    assert device.read(device.create_buffer(b"abcd", "vertex_buffer")).tobytes() == b"abcd"


def test_a_dropped_call_is_reported_and_later_calls_run(device):
    device.draw(3)
    later = device.create_buffer(b"abcd", "vertex_buffer")
    with pytest.raises(farpixel.DroppedError, match="Draw"):
        device.sync()
    assert device.read(later).tobytes() == b"abcd"


def test_closing_reports_what_nothing_waited_for(client):
    with (
        pytest.raises(farpixel.DeviceError) as caught,
        client.create_device(memory_limit=1 << 20) as device,
    ):
        device.create_buffer(np.zeros(2 << 20, np.uint8), "vertex_buffer")
    assert caught.value.hresult == 0x8007000E
    with pytest.raises(farpixel.RpcError, match="closed"):
        device.draw(3)
    device.close()


def test_a_shader_fault_has_its_place(device):
    source = '#include "common.hlsl"\nfloat4 main() : SV_Target { return VALUE; }'
    device.create_shader("pixel", source, defines={"VALUE": 1}, includes={"common.hlsl": ""})
    with pytest.raises(farpixel.DeviceError) as caught:
        device.create_shader("pixel", source, includes={"common.hlsl": "\nfloat x = ;"})
    place = caught.value.location
    assert (caught.value.name, place.file, place.line, place.column) == (
        "E_FAIL",
        "common.hlsl",
        2,
        11,
    )


@pytest.mark.parametrize(
    ("mistake", "words"),
    [
        (lambda d: d.set_primitive_topology("triangle_list"), "did you mean 'trianglelist'"),
        (lambda d: d.create_sampler_state(adress_u="wrap"), "did you mean 'address_u'"),
        (lambda d: d.record("darw"), "did you mean 'draw'"),
        (lambda d: d.draw(-1), "Draw.vertex_count"),
        (lambda d: d.create_buffer([1 << 40], "index_buffer"), "int32 cannot"),
        (lambda d: d.create_buffer(["a"], "index_buffer"), "array of numbers"),
        (lambda d: d.create_texture2d(width=4), "height"),
        (lambda d: d.create_texture2d(np.zeros((2, 2, 5))), "no format holds"),
        (lambda d: d.create_texture2d(np.zeros((2, 2)), format="r8_unorm"), "needs uint8"),
        (lambda d: d.record("write_mapped", data=bytes(4 << 20)), "4 MiB"),
    ],
)
def test_a_mistake_in_python_is_raised_at_once(device, mistake, words):
    with pytest.raises((TypeError, ValueError), match=words):
        mistake(device)
    assert device.info().objects == 0


def test_direct3d9_draws_a_textured_quad_through_a_transform(client):
    with client.create_device9(8, 4, vertex_processing="software") as device:
        corners = [[-1, 1, 0, 0, 0], [1, 1, 0, 1, 0], [-1, -1, 0, 0, 1], [1, -1, 0, 1, 1]]
        vertices = device.create_vertex_buffer(np.float32(corners), "xyz|tex1")
        texture = device.create_texture(1, 1, "a8r8g8b8")
        device.write(texture, np.uint32([0xFFFF8000]))
        device.set_render_state("lighting", False)
        device.set_transform("world", np.diag([0.5, 1, 1, 1]))
        device.record("set_texture", texture=texture)
        device.record("set_fvf", fvf="xyz|tex1")
        device.record("set_stream_source", buffer=vertices, stride=20)
        device.record("set_indices", buffer=device.create_index_buffer(np.uint16([0, 1, 2, 3])))
        device.record("clear", color=0x000000FF)
        device.record("begin_scene")
        device.record("draw_indexed_primitive", primitive_type="trianglestrip", primitive_count=2)
        device.record("end_scene")
        device.present()

        expected = np.full((4, 8, 4), (0, 0, 255, 255))
        expected[:, 2:6] = 255, 128, 0, 255
        assert np.array_equal(device.read_front_buffer(), expected)
        assert np.array_equal(next(device.watch()).pixels, expected)
        assert np.array_equal(next(client.watch(device.watch_token())).pixels, expected)

        device.record("end_scene")
        with pytest.raises(farpixel.DeviceError, match="D3DERR_INVALIDCALL"):
            device.sync()


def test_direct3d9_states_take_names_and_whole_numbers_for_floats(client):
    with client.create_device9(8, 8) as device:
        corners = [((x, y, 0.5), 0x00FF37FF) for x, y in ((-2, 2), (6, 2), (-2, -6))]
        corners = np.array(corners, [("at", "f4", 3), ("color", "u4")])
        states = {"lighting": False, "alphablendenable": True, "destblend": "blend_one"}
        states |= {"fogenable": True, "fogvertexmode": 3, "fogend": 2}
        for state, value in states.items():
            device.set_render_state(state, value)
        inverse = {"dword": "texture_arg9_diffuse | TEXTURE_ARG9_COMPLEMENT"}
        device.record("set_texture_stage_state", type="colorarg1", value=inverse)
        first = {"dword": "texture_op9_selectarg1"}
        device.record("set_texture_stage_state", type="colorop", value=first)
        device.record("set_fvf", fvf="xyz|diffuse")
        device.record("clear", color=0x00100000)
        device.record("begin_scene")
        one = {"primitive_type": "trianglelist", "primitive_count": 1}
        device.record("draw_primitive_up", **one, vertex_data=corners, vertex_stride=16)
        device.record("end_scene")
        device.present()

        # The complement is a green of 200, of which the fog leaves (2 - 0.5) / 2.
        assert np.array_equal(device.read_front_buffer(), np.full((8, 8, 4), (16, 150, 0, 255)))
        with pytest.raises(ValueError, match="did you mean 'blend_src_alpha'"):
            device.set_render_state("srcblend", "src_alpha")
