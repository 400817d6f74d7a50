"""The Direct3D 9 device, with the fixed-function pipeline."""

from __future__ import annotations

from typing import Any, Unpack

import numpy as np
from numpy.typing import ArrayLike

from ._arrays import Array, Data, as_array, as_bytes, to_rgba
from ._frames import Frames, Watch
from ._messages import Name, member, members
from ._objects import Handle
from ._rpc import CHUNK_BYTES
from ._session import Session
from .v1.device_service_pb2 import GetDescRequest

# The order in memory of the back buffers whose pixels are four bytes.
_BYTE_ORDERS = {"a8r8g8b8": "bgra", "x8r8g8b8": "bgrx", "a8b8g8r8": "rgba", "x8b8g8r8": "rgbx"}
# The render states that Direct3D reads as floats.
_REAL_STATES = {
    number
    for name, number in members("RenderState9").items()
    if name.endswith(("fogstart", "fogend", "fogdensity", "depthbias")) or "pointsize" in name
}


class Device9(Session):
    """IDirect3DDevice9. As on `Device`, errors come from the next call that waits."""

    def record(self, call: str, /, **fields: Any) -> None:
        """Records any Direct3D 9 command by its name, such as "set_fvf" or "draw_primitive"."""
        self._queue.record({"direct3d9": {call: fields}})

    def _create(self, call: str, /, **fields: Any) -> Handle:
        handle = Handle(self)
        self.record(call, id=handle, **fields)
        return handle

    def create_vertex_buffer(self, data: Data, fvf: Name = 0, **rest: Any) -> Handle:
        """A buffer that holds `data`. `rest` takes usage and pool."""
        array = as_array(data)
        buffer = self._create("create_vertex_buffer", length=array.nbytes, fvf=fvf, **rest)
        self.write(buffer, array)
        return buffer

    def create_index_buffer(self, data: Data, **rest: Any) -> Handle:
        """A buffer that holds an array of 16-bit or 32-bit indices."""
        array = as_array(data)
        rest = {"length": array.nbytes, "format": f"index{8 * array.itemsize}", **rest}
        buffer = self._create("create_index_buffer", **rest)
        self.write(buffer, array)
        return buffer

    def create_texture(self, width: int, height: int, format: Name, **rest: Any) -> Handle:
        """One level in the "managed" pool, unless `rest` says otherwise. Fill it with `write`."""
        rest = {"levels": 1, "pool": "managed", **rest}
        return self._create("create_texture", width=width, height=height, format=format, **rest)

    def create_vertex_declaration(self, *elements: tuple[int, int, Name, Name, int]) -> Handle:
        """Each element is (stream, offset, type, usage, usage_index)."""
        return self._create("create_vertex_declaration", elements=elements)

    def write(self, resource: Handle, data: Data, level: int = 0, face: int = 0) -> None:
        """Locks a buffer or a texture's level, writes `data` from its start, and unlocks it."""
        view, place = as_bytes(data), {"resource": resource, "level": level, "face": face}
        self.record("lock", **place)
        for at in range(0, len(view), CHUNK_BYTES):
            piece = bytes(view[at : at + CHUNK_BYTES])
            self.record("write_locked", **place, byte_offset=at, data=piece)
        self.record("unlock", **place)

    def set_render_state(self, state: Name, value: float | str) -> None:
        """`value` is a number, a bool, or a name with its prefix, such as "blend_src_alpha"."""
        is_real = member("RenderState9", state) in _REAL_STATES
        is_bool = isinstance(value, (bool, np.bool_))
        bits = {"real" if is_real else "dword": int(value) if is_bool else value}
        self.record("set_render_state", state=state, value=bits)

    def set_transform(self, state: Name, matrix: ArrayLike) -> None:
        """A 4x4 matrix for row vectors."""
        self.record("set_transform", state=state, matrix=np.asarray(matrix))

    def present(self, tag: int = 0) -> None:
        """Gives the back buffer to the watchers, who see `tag` in its header."""
        self.record("present", tag=tag)
        self._queue.send(is_frame=True)

    def read_front_buffer(self) -> Array:
        """The last frame presented: RGBA if its pixels are four bytes, else their bytes as stored."""
        with self._create("get_front_buffer_data") as surface:
            desc = self._ask("GetDesc", GetDescRequest(resource=surface.id)).direct3d9
            stored = self._read(surface.id, 0).reshape(desc.height, desc.width, -1)
        orders = {members("Format9")[name]: order for name, order in _BYTE_ORDERS.items()}
        return to_rgba(stored, orders[desc.format]) if desc.format in orders else stored

    def watch(self, **options: Unpack[Watch]) -> Frames:
        """Its frames, from the last one presented."""
        return self._watch(0, options)

    def watch_token(self) -> str:
        """A secret for `Client.watch`, which allows nothing else."""
        return self._watch_token(0)
