"""How NumPy arrays lie in buffers and textures."""

from __future__ import annotations

import functools
import io
import math
import re
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ._messages import Name, member, members

Array = NDArray[Any]
Data = ArrayLike | bytes | bytearray | memoryview

_KINDS = {"float": "f", "snorm": "i", "sint": "i"}
_INFERRED = {"u1": "unorm", "i1": "snorm", "u2": "unorm", "i2": "snorm", "u4": "uint", "i4": "sint"}


def as_array(data: Data) -> Array:
    """Contiguous and little-endian. Direct3D has no 64-bit numbers, so those become 32-bit."""
    if isinstance(data, (bytes, bytearray)):
        return np.frombuffer(data, np.uint8)
    array = np.asarray(data)
    return np.ascontiguousarray(_checked_cast(array, _narrow(array.dtype)))


def _narrow(dtype: np.dtype[Any]) -> np.dtype[Any]:
    if dtype.names:
        parts = [dtype[name] for name in dtype.names]
        narrow = [np.dtype((_narrow(part.base), part.shape)) for part in parts]
        # A layout that needs no change keeps its padding.
        return dtype if narrow == parts else np.dtype(list(zip(dtype.names, narrow)))
    if dtype.kind not in "fiuV":
        raise TypeError(f"expected bytes or an array of numbers, not of {dtype}")
    return dtype if dtype.kind == "V" else np.dtype(f"<{dtype.kind}{min(dtype.itemsize, 4)}")


def _checked_cast(array: Array, dtype: np.dtype[Any]) -> Array:
    cast = array.astype(dtype, copy=False)
    if cast is not array and dtype.kind in "iu" and not np.array_equal(cast, array):
        raise ValueError(f"the array holds values that {dtype} cannot")
    return cast


def as_bytes(data: Data) -> memoryview:
    return as_array(data).reshape(-1).view(np.uint8).data


@dataclass(frozen=True)
class Texel:
    """How one format's texels, or its 4x4 blocks, show in an array."""

    name: str
    dtype: np.dtype[Any]
    channels: int
    side: int = 1

    def shape(self, size: tuple[int, ...]) -> tuple[int, ...]:
        """Of the array for a width, height and depth."""
        blocks = [-(-n // self.side) if axis < 2 else n for axis, n in enumerate(size)]
        return (*reversed(blocks), *([self.channels] if self.channels > 1 else []))

    def check(self, data: Data, size: tuple[int, ...]) -> Array:
        """The data for a box of this size. Flat bytes are taken as they are."""
        array, shape = as_array(data), self.shape(size)
        is_raw = array.dtype == np.uint8 and array.ndim == 1
        if is_raw and array.size == math.prod(shape) * self.dtype.itemsize:
            return array
        if array.dtype.kind == self.dtype.kind == "f" or not isinstance(data, np.ndarray):
            array = _checked_cast(array, self.dtype)
        if self.channels == 4 and self.dtype == np.uint8 and array.shape == (*shape[:-1], 3):
            array = np.insert(array, 3, 255, axis=-1)
        if array.dtype != self.dtype or array.shape not in (shape, (*shape, 1)):
            raise ValueError(
                f"{self.name} needs {self.dtype} of shape {shape},"
                f" but the data is {array.dtype} of shape {array.shape}"
            )
        return array


@functools.cache
def texel(format: Name) -> Texel:
    number = member("Format", format)
    name = next((name for name, it in members("Format").items() if it == number), "unknown")
    if name == "unknown":
        raise ValueError(f"{format!r} is not a format of texels")
    if name.startswith("bc"):
        return Texel(name, np.dtype("u1"), 8 if name[2] in "14" else 16, side=4)
    bits = [int(digits) for digits in re.findall(r"\d+", name)]
    if len(set(bits)) > 1:
        size = sum(bits) // 8
        return Texel(name, np.dtype(f"<u{min(size, 4)}"), -(-size // 4))
    return Texel(name, np.dtype(f"<{_KINDS.get(name.split('_')[1], 'u')}{bits[0] // 8}"), len(bits))


def infer_format(array: Array, axes: int) -> str:
    """The format whose texels are the array's, which may have a last axis of channels."""
    channels = array.shape[axes] if array.ndim == axes + 1 else 1
    if channels == 3 and array.dtype == np.uint8:
        channels = 4
    layout = "".join(f"{letter}{8 * array.itemsize}" for letter in "rgba"[:channels])
    name = f"{layout}_{_INFERRED.get(array.dtype.str[1:], 'float')}"
    if channels > 4 or array.dtype.kind == "V" or name not in members("Format"):
        raise ValueError(f"no format holds {array.dtype} of shape {array.shape}")
    return name


def decode_image(file: bytes) -> Array:
    """The RGBA bytes of a picture file, or the floats of a .npy file."""
    if file.startswith(b"\x93NUMPY"):
        return np.asarray(np.load(io.BytesIO(file)))
    try:
        from PIL import Image
    except ImportError:
        raise ImportError("decoding a picture file needs Pillow: pip install pillow") from None
    return np.array(Image.open(io.BytesIO(file)).convert("RGBA"))


def to_rgba(pixels: Array, layout: str) -> Array:
    """A copy of four-byte pixels whose order is such as "bgrx"."""
    rgba = np.take(pixels, [2, 1, 0, 3], axis=-1) if layout[0] == "b" else pixels.copy()
    if layout[3] == "x":
        rgba[..., 3] = 255
    return rgba
