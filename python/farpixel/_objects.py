"""Handles to a device's objects."""

from __future__ import annotations

from typing import Any, Self, Unpack

import numpy as np
from numpy.typing import ArrayLike

from ._arrays import Array, Texel, texel
from ._frames import Frames, Watch
from ._messages import Name
from ._queue import ids
from ._session import Session
from .v1.shader_pb2 import ConstantBufferReflection, ShaderReflection


class Handle:
    """An object's id, released by `release`, by the end of a `with`, or when it is collected.

    As in Direct3D, the object itself lives on while it is bound or viewed.
    """

    def __init__(self, device: Session) -> None:
        self.id = next(ids)
        self._device, self._is_released = device, False

    def release(self) -> None:
        if not self._is_released:
            self._is_released = True
            self._device._queue.released.append(self.id)

    def __del__(self) -> None:
        Handle.release(self)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.release()

    def __reduce__(self) -> str:
        raise TypeError("a handle cannot be copied: the copy would release its object")

    def __repr__(self) -> str:
        return f"<farpixel.{type(self).__name__} {self.id}>"


class Buffer(Handle):
    """A buffer, with the type and shape of the array that it was made from."""

    def __init__(self, device: Session, dtype: np.dtype[Any], shape: tuple[int, ...]) -> None:
        super().__init__(device)
        self.dtype, self.shape = dtype, shape


class Texture(Handle):
    """A 1D, 2D or 3D texture. Its `size` is its width, then any height and depth."""

    def __init__(self, device: Session, size: tuple[int, ...], format: Name, levels: int) -> None:
        super().__init__(device)
        self._texel: Texel = texel(format)
        self.size, self.format = size, self._texel.name
        self.mip_levels = levels or max(*size, 1).bit_length()

    def _size_of(self, subresource: int) -> tuple[int, ...]:
        return tuple(max(1, side >> subresource % self.mip_levels) for side in self.size)

    def _shaped(self, stored: Array, subresource: int) -> Array:
        return stored.view(self._texel.dtype).reshape(self._texel.shape(self._size_of(subresource)))


class Shader(Handle):
    """A compiled vertex or pixel shader."""

    reflection: ShaderReflection
    """Its signatures, constants and resources."""


class Constants(Buffer):
    """A buffer for one of a shader's constant buffers, whose variables are set by name."""

    def __init__(self, device: Session, shader: Shader, layout: ConstantBufferReflection) -> None:
        super().__init__(device, np.dtype("u1"), (layout.byte_size,))
        self.slot = layout.slot
        """The `b` register at which the shader reads it."""
        self._shader = shader

    def __setitem__(self, name: str, value: ArrayLike) -> None:
        """Takes names such as "lights[1].color". A matrix goes row by row, however it is stored."""
        constants = [(name, np.asarray(value, np.float64))]
        call = {"buffer": self, "shader": self._shader, "constants": constants}
        self._device._queue.record({"update_constants": call})


class SwapChain(Handle):
    """A back buffer whose presented frames can be watched."""

    def __init__(self, device: Session, size: tuple[int, int], format: Name) -> None:
        super().__init__(device)
        self.size, self.format = size, texel(format).name

    def get_buffer(self) -> Texture:
        """The back buffer."""
        texture = Texture(self._device, self.size, self.format, 1)
        self._device._queue.record({"get_buffer": {"swap_chain": self, "id": texture}})
        return texture

    def resize(self, width: int, height: int) -> None:
        """Replaces the back buffer, and waits. First unbind it, and release it and its views."""
        self._device._queue.record({"resize_buffers": (self, (width, height))})
        self._device.sync()
        self.size = (width or self.size[0], height or self.size[1])

    def present(self, tag: int = 0) -> None:
        """Gives the back buffer to the watchers, who see `tag` in its header."""
        self._device._queue.record({"present": (self, tag)})
        self._device._queue.send(is_frame=True)

    def watch(self, **options: Unpack[Watch]) -> Frames:
        """Its frames, from the last one presented."""
        return self._device._watch(self.id, options)

    def watch_token(self) -> str:
        """A secret for `Client.watch`, which allows nothing else."""
        return self._device._watch_token(self.id)

    def release(self) -> None:
        """Also ends its streams of frames."""
        super().release()
        self._device._queue.send()
