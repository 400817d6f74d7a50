"""What Direct3D 11 and Direct3D 9 devices share."""

from __future__ import annotations

import weakref
from collections.abc import Iterator
from typing import Any, Self

import numpy as np

from ._arrays import Array
from ._capabilities import ServerCheck
from ._frames import Frames, Watch
from ._queue import Queue
from ._rpc import Rpc, translated
from .v1.device_service_pb2 import GetDeviceInfoRequest, GetDeviceInfoResponse, Limits
from .v1.frames_pb2 import GetWatchTokenRequest, StreamFramesRequest
from .v1.resource_pb2 import ReadSubresourceRequest, ReadSubresourceResponse


class Session:
    """A device on a server. It lives until it is closed or collected, however long it idles."""

    def __init__(self, rpc: Rpc, name: str, limits: Limits) -> None:
        self.limits = limits
        self._rpc, self._name = rpc, name
        self._check = ServerCheck(rpc.server_info)
        self._queue = Queue(rpc, name, self._check)
        weakref.finalize(self, self._queue.end)

    def sync(self) -> None:
        """Waits until the server has accepted every call so far, and raises the first failure."""
        self._queue.sync()

    def finish(self) -> None:
        """As `sync`, and waits until everything is drawn."""
        self._queue.record({"flush": {}})
        self.sync()

    def info(self) -> GetDeviceInfoResponse:
        """What it holds and has done, after every call so far."""
        info: GetDeviceInfoResponse = self._ask("GetDeviceInfo", GetDeviceInfoRequest())
        return info

    def close(self) -> None:
        """Runs what is recorded, raises any failure, and destroys the device."""
        self._queue.close(report=True)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: type[BaseException] | None, *_: object) -> None:
        self._queue.close(report=kind is None)

    def _ask(self, method: str, request: Any) -> Any:
        self.sync()
        request.device = self._name
        return self._call(method, request)

    def _call(self, method: str, request: Any) -> Any:
        with self._queue.explaining_removal():
            return self._rpc.call(f"DeviceService.{method}", request, self._check)

    def _read(self, resource: int, subresource: int) -> Array:
        self.sync()
        rpc, name = self._rpc, self._name
        request = ReadSubresourceRequest(device=name, resource=resource, subresource=subresource)
        method = rpc.checked("DeviceService.ReadSubresource", request, self._check)
        with self._queue.explaining_removal():
            return rpc.retries().run(lambda: _joined(rpc.start(method, request)))

    def _watch(self, swap_chain: int, options: Watch) -> Frames:
        self.sync()
        request = StreamFramesRequest(device=self._name, swap_chain=swap_chain)
        with self._queue.explaining_removal():
            return Frames(self._rpc, request, options, self._queue.check_running)

    def _watch_token(self, swap_chain: int) -> str:
        request = GetWatchTokenRequest(swap_chain=swap_chain)
        return str(self._ask("GetWatchToken", request).watch_token)


def _joined(pieces: Iterator[ReadSubresourceResponse]) -> Array:
    whole, at = np.empty(0, np.uint8), 0
    with translated():
        for piece in pieces:
            if piece.HasField("layout"):
                whole = np.empty(piece.layout.byte_size, np.uint8)
            data = np.frombuffer(piece.data, np.uint8)
            whole[at : at + len(data)] = data
            at += len(data)
    return whole
