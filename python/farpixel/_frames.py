"""A swap chain's frames, as an iterator."""

from __future__ import annotations

import threading
import weakref
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from functools import cached_property
from queue import Empty, SimpleQueue
from typing import Any, Self, TypedDict

import grpc
import lz4.block  # type: ignore[import-untyped]
import numpy as np

from ._arrays import Array, decode_image, texel, to_rgba
from ._errors import Error, RpcError, from_grpc
from ._messages import Name, fill
from ._retry import jittered
from ._rpc import Rpc, translated
from .v1 import frames_pb2 as pb

_MAX_SIDE = 16384
_TILE_SIDE = 64
_RETRY_SECONDS = 0.1
_CHECK_SECONDS = 0.1

# A stream's messages, whose number its credits bound; then what ended it, or None.
_Inbox = SimpleQueue[pb.StreamFramesResponse | Error | None]


class Watch(TypedDict, total=False):
    """How to watch a swap chain."""

    mode: Name
    """"latest", the default, skips frames for a slow reader; "every" makes Present wait."""
    encoding: Name
    """"raw", the default, "lossless", "png" or "jpeg"."""
    jpeg_quality: int
    prefetch: int
    """How many frames may come before they are asked for. That hides a long round trip."""
    stall_timeout_ms: int


@dataclass(frozen=True, eq=False)
class Frame:
    """One presented picture."""

    header: pb.FrameHeader
    """Its number, tag, size, format and timings."""
    data: bytes = field(repr=False)
    """The back buffer's bytes; or, as asked, a PNG or JPEG file."""
    _is_file: bool = field(repr=False)

    @cached_property
    def pixels(self) -> Array:
        """RGBA bytes of shape (height, width, 4). Decoding a file needs Pillow."""
        if self._is_file:
            return decode_image(self.data)
        stored = np.frombuffer(self.data, np.uint8).reshape(-1, self.header.width, 4)
        return to_rgba(stored, texel(self.header.format).name[0:8:2])


class Frames:
    """Gives each frame as it is asked for, from the last one presented until the swap chain ends."""

    def __init__(
        self,
        rpc: Rpc,
        request: pb.StreamFramesRequest,
        options: Watch,
        check_presenter: Callable[[], None] = lambda: None,
    ) -> None:
        fields: dict[str, Any] = dict(options)
        fields["credits"] = fields.pop("prefetch", 0)
        self._rpc, self._encoding = rpc, fill(request, fields).encoding
        method = rpc.checked("DeviceService.StreamFrames", request)

        def open_stream() -> tuple[Any, str]:
            stream = rpc.start(method, request)
            with translated():
                return stream, next(stream).watcher

        self._stream, self._watcher = rpc.retries().run(open_stream)
        self._inbox, self._check_presenter = _Inbox(), check_presenter
        # A wait on the stream itself could not look up to check the presenter.
        threading.Thread(target=_receive, args=(self._stream, self._inbox), daemon=True).start()
        weakref.finalize(self, self._stream.cancel)
        self._canvas = np.empty((0, 0, 4), np.uint8)
        self._is_closed = self._asked = False
        self._header, self._pieces = pb.FrameHeader(), list[bytes]()

    def __iter__(self) -> Frames:
        return self

    def __next__(self) -> Frame:
        # A wait that was interrupted has its credit already.
        if not (self._asked or self._is_closed):
            self._asked = True
            _grant(self._rpc, self._watcher)
        while not self._take(self._next_message()):
            pass
        self._asked = False
        if self._encoding == pb.FRAME_ENCODING_LOSSLESS:
            return Frame(self._header, self._canvas.tobytes(), False)
        is_file = self._encoding in (pb.FRAME_ENCODING_PNG, pb.FRAME_ENCODING_JPEG)
        return Frame(self._header, b"".join(self._pieces), is_file)

    def close(self) -> None:
        """Stops watching. A thread that waits for a frame sees the iterator end."""
        self._is_closed = True
        self._stream.cancel()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _next_message(self) -> pb.StreamFramesResponse:
        while not self._is_closed:
            try:
                item = self._inbox.get(timeout=_CHECK_SECONDS)
            except Empty:
                pass
            else:
                if isinstance(item, pb.StreamFramesResponse):
                    return item
                # The end stays, for later calls.
                self._inbox.put(item)
                if item is None or self._is_closed:
                    break
                raise item.with_traceback(None)
            self._check_presenter()
        raise StopIteration

    def _take(self, message: pb.StreamFramesResponse) -> bool:
        """Adds a message to the frame, and tells whether that ends it."""
        if message.HasField("header"):
            self._header, self._pieces = message.header, []
        self._pieces.append(message.data)
        shape = (self._header.height, self._header.width, 4)
        try:
            if message.tiles and self._canvas.shape != shape:
                self._canvas = np.zeros([_at_most(side, _MAX_SIDE) for side in shape], np.uint8)
            for tile in message.tiles:
                height, width = (_at_most(side, _TILE_SIDE) for side in (tile.height, tile.width))
                rows = lz4.block.decompress(tile.lz4, uncompressed_size=height * width * 4)
                place = self._canvas[tile.y : tile.y + height, tile.x : tile.x + width]
                place[:] = np.frombuffer(rows, np.uint8).reshape(height, width, 4)
        except (ValueError, lz4.block.LZ4BlockError) as error:
            raise RpcError(grpc.StatusCode.DATA_LOSS, "the server sent a damaged frame") from error
        return message.end_of_frame


def _receive(stream: Iterable[pb.StreamFramesResponse], inbox: _Inbox) -> None:
    try:
        for message in stream:
            inbox.put(message)
    except grpc.RpcError as error:
        inbox.put(from_grpc(error))
    else:
        inbox.put(None)


def _at_most(side: int, most: int) -> int:
    if side > most:
        raise ValueError(f"a side of {side} pixels")
    return side


def _grant(rpc: Rpc, watcher: str) -> None:
    """Gives a credit without waiting for the answer, which would cost a round trip a frame."""

    def retry_if_refused(answer: Any) -> None:
        if answer.code() == grpc.StatusCode.RESOURCE_EXHAUSTED:
            # A lost credit would stall the stream, so this goes on for as long as that does.
            pause = jittered(from_grpc(answer).retry_delay or _RETRY_SECONDS)
            timer = threading.Timer(pause, _grant, (rpc, watcher))
            timer.daemon = True
            timer.start()

    if not rpc.is_closed:
        request = pb.GrantFramesRequest(watcher=watcher, credits=1)
        method = rpc.checked("DeviceService.GrantFrames", request)
        rpc.start(method.future, request).add_done_callback(retry_if_refused)
