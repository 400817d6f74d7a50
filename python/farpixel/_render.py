"""RenderFile: sends a model or a volume, and gathers its pictures."""

from __future__ import annotations

import os
import warnings
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

from ._arrays import Array, decode_image
from ._errors import Error
from ._messages import Name, fill
from ._rpc import CHUNK_BYTES, Rpc, translated
from ._side_files import SideFiles
from .v1.render_service_pb2 import FilePiece, RenderFileRequest

StrPath = str | os.PathLike[str]


@dataclass(frozen=True)
class Rendered:
    """What `Client.render_file` drew."""

    files: list[bytes] = field(repr=False)
    """One picture file; or one for each frame of a turntable, in a format that cannot animate."""
    warnings: list[str]
    """What was passed over, such as a missing texture."""

    @property
    def data(self) -> bytes:
        """The first file."""
        return self.files[0]

    @cached_property
    def pixels(self) -> Array:
        """The first frame: floats from "npy", and otherwise RGBA bytes, which need Pillow."""
        return decode_image(self.data)

    def _repr_png_(self) -> bytes | None:
        """Lets a notebook show it."""
        return self.data if self.data.startswith(b"\x89PNG") else None


def render_file(
    rpc: Rpc, path: Path, format: Name, allow: Iterable[StrPath], options: Mapping[str, Any]
) -> Rendered:
    first = fill(RenderFileRequest(), {"options": options, "format": format})
    if path.exists() and not path.is_file():
        raise OSError(f"{path} is not a regular file")
    side = SideFiles(path, allow)
    notes = [f"{it!r} is outside its folder, and not in `allow`" for it in side.out_of_reach]
    unreadable: list[OSError] = []

    def requests() -> Iterator[RenderFileRequest]:
        request = first
        try:
            for piece in _pieces({path.name: path, **side.found}):
                request.pieces.append(piece)
                yield request
                request = RenderFileRequest()
        except OSError as error:
            # gRPC runs this on a thread of its own, and would say only that it failed.
            unreadable.append(error)
            raise

    files, pieces = [], []
    try:
        with translated():
            for response in rpc.call(rpc.renderer.RenderFile, requests()):
                notes += response.warnings
                pieces.append(response.data)
                if response.end_of_file:
                    files.append(b"".join(pieces))
                    pieces.clear()
    except Error:
        if unreadable:
            raise unreadable[0] from None
        raise
    finally:
        for note in notes:
            warnings.warn(f"{path}: {note}", stacklevel=3)
    return Rendered(files, notes)


def _pieces(files: Mapping[str, Path]) -> Iterator[FilePiece]:
    for name, path in files.items():
        with path.open("rb") as file:
            # A name that the system could not decode must still be UTF-8 on the wire.
            yield FilePiece(
                path=name.encode(errors="replace").decode(), data=file.read(CHUNK_BYTES)
            )
            while data := file.read(CHUNK_BYTES):
                yield FilePiece(data=data)
