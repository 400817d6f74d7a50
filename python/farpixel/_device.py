"""The Direct3D 11 device, with its immediate context."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ._arrays import Array, Data, as_array, infer_format
from ._messages import Name, fill, suggestion
from ._objects import Buffer, Constants, Handle, Shader, SwapChain, Texture
from ._session import Session
from .v1.device_service_pb2 import GetQueryDataRequest
from .v1.shader_pb2 import CreateShaderRequest

Levels = Array | bytes | list[Array] | list[bytes]
"""A texture's contents: one subresource, or a list of all of them."""


class Device(Session):
    """A Direct3D 11 device.

    Calls are recorded, and sent in batches while you go on. Their errors come from the next call
    that waits, such as `read`, `sync` or `close`. `**desc` takes the fields of the API's
    description; those left out have Direct3D's defaults.
    """

    def record(self, call: str, /, **fields: Any) -> None:
        """Records any command of the API by its name, such as "copy_subresource_region"."""
        self._queue.record({call: fields})

    def _create(self, kind: str, /, **fields: Any) -> Handle:
        handle = Handle(self)
        self.record(f"create_{kind}", id=handle, **fields)
        return handle

    def create_buffer(self, data: Data | int, bind: Name, **desc: Any) -> Buffer:
        """A buffer that holds `data`, or so many bytes of zeros."""
        array = None if isinstance(data, (int, np.integer)) else as_array(data)
        size: Any = data if array is None else array.nbytes
        layout = (np.dtype("u1"), (size,)) if array is None else (array.dtype, array.shape)
        buffer = Buffer(self, *layout)
        desc = {"byte_width": size, "bind_flags": bind, **desc}
        self.record("create_buffer", id=buffer, desc=desc, initial_data=array)
        return buffer

    def create_texture1d(self, data: Levels | None = None, **desc: Any) -> Texture:
        """As `create_texture2d`, from an array of shape (width[, channels])."""
        return self._create_texture(("width",), data, {"array_size": 1, **desc})

    def create_texture2d(self, data: Levels | None = None, **desc: Any) -> Texture:
        """A texture from an array of shape (height, width[, channels]), or of zeros.

        `width`, `height` and `format` follow from the array unless they are given. `bind` is
        "shader_resource", and there is one level and one slice, unless said otherwise.
        """
        return self._create_texture(("width", "height"), data, {"array_size": 1, **desc})

    def create_texture3d(self, data: Levels | None = None, **desc: Any) -> Texture:
        """As `create_texture2d`, from an array of shape (depth, height, width[, channels])."""
        return self._create_texture(("width", "height", "depth"), data, desc)

    def _create_texture(
        self, axes: tuple[str, ...], data: Levels | None, desc: dict[str, Any]
    ) -> Texture:
        levels: Sequence[Data] = [] if data is None else data if isinstance(data, list) else [data]
        desc = {"mip_levels": 1, "bind_flags": desc.pop("bind", "shader_resource"), **desc}
        if levels and not isinstance(levels[0], bytes):
            first = as_array(levels[0])
            desc = {**dict(zip(axes, reversed(first.shape[: len(axes)]))), **desc}
            if "format" not in desc:
                desc["format"] = infer_format(first, len(axes))
        if missing := [axis for axis in axes if axis not in desc]:
            raise TypeError(f"give the texture's {' and '.join(missing)}, or an array that has it")
        size, format = (
            tuple(desc[axis] for axis in axes),
            desc.setdefault("format", "r8g8b8a8_unorm"),
        )
        texture = Texture(self, size, format, desc["mip_levels"])
        initial = [texture._texel.check(it, texture._size_of(n)) for n, it in enumerate(levels)]
        self.record(f"create_texture{len(axes)}d", id=texture, desc=desc, initial_data=initial)
        return texture

    def create_swap_chain(
        self, width: int, height: int, format: Name = "r8g8b8a8_unorm"
    ) -> SwapChain:
        chain = SwapChain(self, (width, height), format)
        self.record("create_swap_chain", id=chain, desc=(width, height, format))
        return chain

    def create_shader_resource_view(self, resource: Buffer | Texture, **desc: Any) -> Handle:
        return self._create("shader_resource_view", resource=resource, desc=desc or None)

    def create_render_target_view(self, resource: Texture, **desc: Any) -> Handle:
        return self._create("render_target_view", resource=resource, desc=desc or None)

    def create_depth_stencil_view(self, resource: Texture, **desc: Any) -> Handle:
        return self._create("depth_stencil_view", resource=resource, desc=desc or None)

    def create_sampler_state(self, **desc: Any) -> Handle:
        return self._create("sampler_state", desc=desc)

    def create_rasterizer_state(self, **desc: Any) -> Handle:
        return self._create("rasterizer_state", desc=desc)

    def create_depth_stencil_state(self, **desc: Any) -> Handle:
        return self._create("depth_stencil_state", desc=desc)

    def create_blend_state(self, *targets: Mapping[str, Any], **desc: Any) -> Handle:
        """Each of `targets` has the fields of a RenderTargetBlendDesc."""
        return self._create("blend_state", desc={"render_target": targets, **desc})

    def create_input_layout(
        self, elements: Sequence[Sequence[Any] | Mapping[str, Any]], shader: Shader | None = None
    ) -> Handle:
        """Each element is an InputElementDesc, such as ("POSITION", 0, "r32g32b32_float")."""
        return self._create("input_layout", elements=elements, shader=shader)

    def create_query(self, query: Name) -> Handle:
        """Begin and end it with `record("begin_query", query=…)` and "end_query"."""
        return self._create("query", query=query)

    def create_shader(
        self,
        stage: Name,
        code: str | bytes,
        entry_point: str = "main",
        *,
        name: str = "",
        defines: Mapping[str, object] | None = None,
        includes: Mapping[str, str] | None = None,
    ) -> Shader:
        """Compiles HLSL, or loads DXBC, for "vertex" or "pixel". It waits for the compiler."""
        shader = Shader(self)
        hlsl = {
            "text": code,
            "entry_point": entry_point,
            "name": name,
            "defines": [(macro, str(value)) for macro, value in (defines or {}).items()],
            "includes": (includes or {}).items(),
        }
        source = {"hlsl": hlsl} if isinstance(code, str) else {"dxbc": code}
        request = fill(
            CreateShaderRequest(device=self._name), {"id": shader, "stage": stage, **source}
        )
        shader.reflection = self._call("CreateShader", request).reflection
        return shader

    def create_constants(self, shader: Shader, name: str | None = None) -> Constants:
        """A buffer for the shader's one constant buffer, or the one named, with its initializers."""
        layouts = {layout.name: layout for layout in shader.reflection.constant_buffers}
        if name is None and len(layouts) != 1:
            raise ValueError(f"name one of the shader's constant buffers: {list(layouts)}")
        if name is not None and name not in layouts:
            raise ValueError(
                f"the shader has no constant buffer {name!r}{suggestion(name, layouts)}"
            )
        layout = layouts[next(iter(layouts)) if name is None else name]
        contents = bytearray(layout.byte_size)
        for variable in layout.variables:
            at, value = variable.byte_offset, variable.default_value
            contents[at : at + len(value)] = value
        constants = Constants(self, shader, layout)
        desc = {"byte_width": layout.byte_size, "bind_flags": "constant_buffer"}
        self.record("create_buffer", id=constants, desc=desc, initial_data=contents)
        return constants

    def set_input_layout(self, layout: Handle | None) -> None:
        self.record("set_input_layout", input_layout=layout)

    def set_vertex_buffers(
        self, *buffers: Buffer | tuple[Buffer | None, int, int], start_slot: int = 0
    ) -> None:
        """Each is (buffer, stride, offset), or a buffer whose array has one row for each vertex."""
        bindings = [(it, _row_bytes(it), 0) if isinstance(it, Buffer) else it for it in buffers]
        self.record("set_vertex_buffers", start_slot=start_slot, buffers=bindings)

    def set_index_buffer(self, buffer: Buffer, format: Name | None = None, offset: int = 0) -> None:
        """The format follows from the buffer's array, unless it is given."""
        if format is None and buffer.dtype.str not in ("<u2", "<i2", "<u4", "<i4"):
            raise ValueError(f"indices have 16 or 32 bits, not {buffer.dtype}: give the format")
        format = format or f"r{8 * buffer.dtype.itemsize}_uint"
        self.record("set_index_buffer", buffer=buffer, format=format, offset=offset)

    def set_primitive_topology(self, topology: Name) -> None:
        self.record("set_primitive_topology", topology=topology)

    def set_shader(self, stage: Name, shader: Shader | None) -> None:
        self.record("set_shader", stage=stage, shader=shader)

    def set_constant_buffers(
        self, stage: Name, *buffers: Buffer | None, start_slot: int | None = None
    ) -> None:
        """With no `start_slot`, `Constants` go to their own slots, and others count from 0."""
        for index, buffer in enumerate(buffers):
            slot = (start_slot or 0) + index
            if start_slot is None and isinstance(buffer, Constants):
                slot = buffer.slot
            self.record("set_constant_buffers", stage=stage, start_slot=slot, buffers=[buffer])

    def set_shader_resources(self, stage: Name, *views: Handle | None, start_slot: int = 0) -> None:
        self.record("set_shader_resources", stage=stage, start_slot=start_slot, views=views)

    def set_samplers(self, stage: Name, *samplers: Handle | None, start_slot: int = 0) -> None:
        self.record("set_samplers", stage=stage, start_slot=start_slot, samplers=samplers)

    def set_rasterizer_state(self, state: Handle | None) -> None:
        self.record("set_rasterizer_state", state=state)

    def set_viewport(self, width: float, height: float, **rest: float) -> None:
        """`rest` takes top_left_x, top_left_y, min_depth and max_depth."""
        self.record("set_viewports", viewports=[{"width": width, "height": height, **rest}])

    def set_scissor_rect(self, left: int, top: int, right: int, bottom: int) -> None:
        self.record("set_scissor_rects", rects=[(left, top, right, bottom)])

    def set_render_targets(self, *views: Handle | None, depth: Handle | None = None) -> None:
        self.record("set_render_targets", render_target_views=views, depth_stencil_view=depth)

    def set_depth_stencil_state(self, state: Handle | None, stencil_ref: int = 0) -> None:
        self.record("set_depth_stencil_state", state=state, stencil_ref=stencil_ref)

    def set_blend_state(self, state: Handle | None, **rest: Any) -> None:
        """`rest` takes blend_factor and sample_mask."""
        self.record("set_blend_state", state=state, **rest)

    def clear_render_target_view(self, view: Handle, color: Sequence[float] | Array) -> None:
        """`color` is RGBA, or RGB for an opaque one."""
        self.record(
            "clear_render_target_view", view=view, color=(*color, 1) if len(color) == 3 else color
        )

    def clear_depth_stencil_view(
        self, view: Handle, depth: float | None = 1.0, stencil: int | None = None
    ) -> None:
        self.record("clear_depth_stencil_view", view=view, depth=depth, stencil=stencil)

    def draw(self, vertex_count: int, **rest: int) -> None:
        """`rest` takes start_vertex_location, instance_count and start_instance_location."""
        self.record("draw", vertex_count=vertex_count, **rest)

    def draw_indexed(self, index_count: int, **rest: int) -> None:
        """`rest` takes start_index_location, base_vertex_location and the instances of `draw`."""
        self.record("draw_indexed", index_count=index_count, **rest)

    def resolve(self, destination: Texture, source: Texture) -> None:
        """Averages a multisampled texture's samples."""
        pair = {"dst_resource": destination, "src_resource": source}
        self.record("resolve_subresource", **pair, format=destination.format)

    def update(
        self,
        resource: Buffer | Texture,
        data: Data,
        subresource: int = 0,
        at: int | Sequence[int] | None = None,
    ) -> None:
        """Replaces a subresource, or with `at` the part from that byte, (x, y) or (x, y, z)."""
        start = [0] if at is None else list(np.atleast_1d(at))
        if isinstance(resource, Buffer):
            array = as_array(data)
            size: tuple[int, ...] = (array.nbytes,)
            whole = math.prod(resource.shape) * resource.dtype.itemsize
            if at is None and array.nbytes != whole:
                raise ValueError(f"the buffer has {whole} bytes, but the data has {array.nbytes}")
        else:
            size, side = resource._size_of(subresource), resource._texel.side
            if at is not None:
                sides = reversed(as_array(data).shape[: len(size)])
                size = tuple(n * side if axis < 2 else n for axis, n in enumerate(sides))
            array = resource._texel.check(data, size)
        corner = [*start, 0, 0][:3]
        box = [*corner, *(low + extent for low, extent in zip(corner, [*size, 1, 1]))]
        fields = {"resource": resource, "subresource": subresource, "data": array}
        self.record("update_subresource", **fields, box=None if at is None else box)

    def read(self, resource: Buffer | Texture, subresource: int = 0) -> Array:
        """A subresource after every call so far, as the array that would make it."""
        stored = self._read(resource.id, subresource)
        if isinstance(resource, Buffer):
            return stored.view(resource.dtype).reshape(resource.shape)
        return resource._shaped(stored, subresource)

    def get_data(self, query: Handle) -> int:
        """The result of a query that has ended: for occlusion, the samples that passed."""
        return int(self._ask("GetQueryData", GetQueryDataRequest(query=query.id)).value)


def _row_bytes(buffer: Buffer) -> int:
    if buffer.dtype == np.uint8 and len(buffer.shape) == 1:
        raise ValueError("a buffer of plain bytes needs its stride: give (buffer, stride, offset)")
    return math.prod(buffer.shape[1:]) * buffer.dtype.itemsize
