"""RenderFile: sends a model or a volume, and gathers its pictures."""

from __future__ import annotations

import copy
import os
import warnings
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

from ._arrays import Array, decode_image
from ._capabilities import ServerCheck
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
    files = {path.name: path, **side.found}
    from_server: list[str] = []
    try:
        pictures = rpc.retries().run(lambda: _exchange(rpc, first, files, from_server))
    finally:
        notes += from_server
        for note in notes:
            warnings.warn(f"{path}: {note}", stacklevel=3)
    return Rendered(pictures, notes)


def _exchange(
    rpc: Rpc, first: RenderFileRequest, files: Mapping[str, Path], notes: list[str]
) -> list[bytes]:
    """One try: sends the files, and gives the pictures. The server's warnings replace `notes`."""
    check = ServerCheck(rpc.server_info)
    method = rpc.checked("RenderService.RenderFile", first, check)
    unsent: list[OSError | Error] = []

    def requests() -> Iterator[RenderFileRequest]:
        request = copy.deepcopy(first)
        try:
            for piece in _pieces(files):
                request.pieces.append(piece)
                check.message(request)
                yield request
                request = RenderFileRequest()
        except (OSError, Error) as error:
            # gRPC runs this on a thread of its own, and would say only that it failed.
            unsent.append(error)
            raise

    notes.clear()
    pictures, pieces = [], []
    try:
        with translated():
            for response in rpc.start(method, requests()):
                notes += response.warnings
                pieces.append(response.data)
                if response.end_of_file:
                    pictures.append(b"".join(pieces))
                    pieces.clear()
    except Error:
        if unsent:
            raise unsent[0] from None
        raise
    return pictures


def _pieces(files: Mapping[str, Path]) -> Iterator[FilePiece]:
    for name, path in files.items():
        with path.open("rb") as file:
            # A name that the system could not decode must still be UTF-8 on the wire.
            yield FilePiece(
                path=name.encode(errors="replace").decode(), data=file.read(CHUNK_BYTES)
            )
            while data := file.read(CHUNK_BYTES):
                yield FilePiece(data=data)
