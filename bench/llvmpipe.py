#!/usr/bin/env python3
"""Draws the workloads with Mesa's llvmpipe and prints one JSON line for each.

Needs Debian's libegl1, libgl1 and libgl1-mesa-dri, and PyPI's moderngl, numpy
and pillow. A frame is: clear, every pass, resolve, and wait until it is done.
`first_ms` is the first frame, with shader compilation and no shader cache.
`cpu_ms` is the processor time of one frame, over all threads.
"""

import argparse
import functools
import json
import os
import statistics
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any, cast

import moderngl as gl
import numpy as np
from PIL import Image

import workloads
from workloads import Mesh, Texture, Workload

CLEAR = (0.1, 0.12, 0.16, 1.0)
LAYOUT = (("position", "3f", "12x"), ("normal", "3f", "12x"), ("texcoord", "2f", "8x"))


def open_context() -> gl.Context:
    os.environ.update(
        GALLIUM_DRIVER="llvmpipe",
        LIBGL_ALWAYS_SOFTWARE="1",
        EGL_PLATFORM="surfaceless",
        MESA_SHADER_CACHE_DISABLE="true",
    )
    settings: dict[str, Any] = {"backend": "egl", "libgl": "libGL.so.1", "libegl": "libEGL.so.1"}
    return gl.create_context(standalone=True, require=330, **settings)


def packed(program: gl.Program, uniforms: dict[str, object]) -> list[tuple[gl.Uniform, bytes]]:
    return [
        (cast(gl.Uniform, program[k]), np.asarray(v, "f4").T.tobytes()) for k, v in uniforms.items()
    ]


def prepare(ctx: gl.Context, work: Workload) -> tuple[Callable[[], None], gl.Framebuffer]:
    """Uploads a workload; returns its frame function and the framebuffer it ends in."""

    @functools.cache
    def upload(source: Texture) -> gl.Texture | gl.Texture3D:
        shape, data = source.texels.shape, source.texels.tobytes()
        texture: gl.Texture | gl.Texture3D
        if shape[2] == 4:
            texture = ctx.texture(shape[1::-1], 4, data)
        else:
            texture = ctx.texture3d(shape[::-1], 1, data)
            texture.repeat_z = source.repeat
        texture.repeat_x = texture.repeat_y = source.repeat
        if source.mips:
            texture.build_mipmaps()
        return texture

    @functools.cache
    def bind(program: gl.Program, mesh: Mesh) -> gl.VertexArray:
        used = [name for name, _, _ in LAYOUT if name in program]
        layout = " ".join(form if name in used else skip for name, form, skip in LAYOUT)
        return ctx.vertex_array(
            program, [(ctx.buffer(mesh.vertices), layout, *used)], ctx.buffer(mesh.indices)
        )

    samples = work.samples if work.samples > 1 else 0
    main = ctx.framebuffer(
        ctx.renderbuffer(work.size, samples=samples),
        ctx.depth_renderbuffer(work.size, samples=samples),
    )
    final = ctx.framebuffer(ctx.renderbuffer(work.size)) if samples else main
    steps = []
    for step in work.passes:
        program, target = ctx.program(step.vertex, step.pixel), main
        for uniform, value in packed(program, step.uniforms):
            uniform.write(value)
        for unit, name in enumerate(step.draws[0].textures):
            program[name] = unit
        if step.shadow_map:
            shadow = ctx.depth_texture((step.shadow_map,) * 2)
            shadow.repeat_x = shadow.repeat_y = False
            shadow.use(7)
            target = ctx.framebuffer(depth_attachment=shadow)
        if "shadow" in program:
            program["shadow"] = 7
        calls = [
            (
                bind(program, d.mesh),
                packed(program, d.uniforms),
                [upload(t) for t in d.textures.values()],
            )
            for d in step.draws
        ]
        flags = (gl.DEPTH_TEST | gl.CULL_FACE) * step.depth | gl.BLEND * step.blend
        steps.append((target, flags, calls))

    def frame() -> None:
        for target, flags, calls in steps:
            target.use()
            target.clear(*CLEAR)
            ctx.enable_only(flags)
            for array, uniforms, textures in calls:
                for uniform, value in uniforms:
                    uniform.write(value)
                for unit, texture in enumerate(textures):
                    texture.use(unit)
                array.render()
        if final is not main:
            ctx.copy_framebuffer(final, main)
        ctx.finish()

    return frame, final


def milliseconds(action: Callable[[], None]) -> float:
    start = time.perf_counter()
    action()
    return round((time.perf_counter() - start) * 1e3, 2)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", default=list(workloads.ALL))
    parser.add_argument("--frames", type=int, default=9)
    parser.add_argument("--images", type=Path, help="folder to save each frame in, as NAME.png")
    args = parser.parse_args()
    ctx = open_context()
    for name in args.names:
        work = workloads.named(name)
        frame, final = prepare(ctx, work)
        first = milliseconds(frame)
        cpu = time.process_time()
        times = [milliseconds(frame) for _ in range(args.frames)]
        cpu_ms = round((time.process_time() - cpu) * 1e3 / args.frames, 2)
        print(
            json.dumps(
                {
                    "workload": name,
                    "median_ms": statistics.median(times),
                    "min_ms": min(times),
                    "first_ms": first,
                    "cpu_ms": cpu_ms,
                    "peer": f"{ctx.info['GL_RENDERER']} {ctx.info['GL_VERSION']}",
                }
            ),
            flush=True,
        )
        if args.images:
            args.images.mkdir(parents=True, exist_ok=True)
            image = Image.frombytes("RGB", work.size, final.read())
            image.transpose(Image.Transpose.FLIP_TOP_BOTTOM).save(
                args.images / f"{Path(name).name}.png"
            )


if __name__ == "__main__":
    main()
