"""Uploads a NumPy volume, turns it on the server, and saves the streamed frames as an animation.

python examples/python/volume.py HOST:PORT OUT.png
"""

import sys

import numpy as np
from PIL import Image

import farpixel

SIDE, SIZE, FRAMES = 128, 320, 24

SHADERS = """
Texture3D<float> density;
SamplerState smooth;
float3x3 turn;

void cover(uint id : SV_VertexID, out float2 place : PLACE, out float4 position : SV_Position) {
    place = float2(id == 1 ? 3 : -1, id == 2 ? -3 : 1);
    position = float4(place, 0, 1);
}

// The highest value along each ray.
float4 march(float2 place : PLACE) : SV_Target {
    float highest = 0;
    for (float depth = -1; depth <= 1; depth += 1.0 / 32)
        highest = max(highest, density.SampleLevel(smooth, mul(turn, float3(place, depth)) / 2 + 0.5, 0));
    return float4(pow(highest, float3(0.6, 1.2, 3)), 1);
}
"""


def main(address: str, path: str) -> None:
    z, y, x = np.meshgrid(*[np.linspace(-1, 1, SIDE)] * 3, indexing="ij", sparse=True)
    ring = np.exp(-((np.hypot(x, y) - 0.6) ** 2 + z**2) / 0.015)

    with farpixel.connect(address) as client, client.create_device() as device:
        volume = device.create_texture3d(ring.astype(np.float16))
        march = device.create_shader("pixel", SHADERS, "march")
        constants = device.create_constants(march)
        chain = device.create_swap_chain(SIZE, SIZE)

        device.set_render_targets(device.create_render_target_view(chain.get_buffer()))
        device.set_viewport(SIZE, SIZE)
        device.set_primitive_topology("trianglelist")
        device.set_shader("vertex", device.create_shader("vertex", SHADERS, "cover"))
        device.set_shader("pixel", march)
        device.set_constant_buffers("pixel", constants)
        device.set_shader_resources("pixel", device.create_shader_resource_view(volume))
        device.set_samplers("pixel", device.create_sampler_state())

        pictures = []
        with chain.watch(encoding="lossless") as frames:
            for angle in np.linspace(0, np.pi, FRAMES, endpoint=False):
                cos, sin = np.cos(angle), np.sin(angle)
                constants["turn"] = [[cos, 0, sin], [0, 1, 0], [-sin, 0, cos]]
                device.draw(3)
                chain.present()
                pictures.append(Image.fromarray(next(frames).pixels))

    pictures[0].save(path, save_all=True, append_images=pictures[1:], duration=80, loop=0)


if __name__ == "__main__":
    if len(sys.argv) != 3:
        sys.exit(__doc__)
    main(*sys.argv[1:])
