"""The connection to a server."""

from __future__ import annotations

import os
from collections.abc import Iterable
from pathlib import Path
from typing import Any, Self, Unpack

import grpc

from ._device import Device
from ._device9 import Device9
from ._errors import Error, RpcError
from ._frames import Frames, Watch
from ._messages import Name, fill
from ._render import Rendered, StrPath, render_file
from ._rpc import Rpc
from .v1 import device_service_pb2 as pb
from .v1.frames_pb2 import StreamFramesRequest


def connect(
    address: str, token: str | None = None, timeout: float = 10, *, retry_time: float = 60
) -> Client:
    """Connects to `host:port`, `http://host:port` or `https://host:port`.

    The token is FARPIXEL_TOKEN's unless it is given. TLS trusts the system's authorities, or only
    those in FARPIXEL_CA_FILE, and presents FARPIXEL_CERT_FILE with FARPIXEL_KEY_FILE if set.

    A call that a busy server turns away is tried again for up to `retry_time` seconds.
    """
    rpc = Rpc(address, token, retry_time)
    try:
        rpc.server_info(timeout)
    except Error as error:
        rpc.close()
        silences = grpc.StatusCode.UNAVAILABLE, grpc.StatusCode.DEADLINE_EXCEEDED
        if isinstance(error, RpcError) and error.code in silences:
            message = f"cannot reach a server at {address}: {error.message}"
            raise RpcError(error.code, message) from None
        raise
    return Client(rpc)


class Client:
    """A connection, from `connect`. Threads may share it."""

    def __init__(self, rpc: Rpc) -> None:
        self._rpc = rpc

    def server_info(self) -> pb.GetServerInfoResponse:
        """What the server is, and how busy."""
        return self._rpc.server_info()

    def create_device(self, **request: Any) -> Device:
        """A Direct3D 11 device. `request` takes feature_level, runtime and memory_limit."""
        message = fill(pb.CreateDeviceRequest(), request)
        created = self._rpc.call("DeviceService.CreateDevice", message)
        return Device(self._rpc, created.device, created.limits)

    def create_device9(self, width: int, height: int, **fields: Any) -> Device9:
        """A Direct3D 9 device. `fields` are those of the request, or of its present parameters."""
        own = pb.CreateDevice9Request.DESCRIPTOR.fields_by_name
        request = {name: fields.pop(name) for name in list(fields) if name in own}
        parameters = {"back_buffer_width": width, "back_buffer_height": height, **fields}
        message = fill(pb.CreateDevice9Request(), {"present_parameters": parameters})
        created = self._rpc.call("DeviceService.CreateDevice9", fill(message, request))
        return Device9(self._rpc, created.device, created.limits)

    def render_file(
        self, path: StrPath, format: Name = "png", *, allow: Iterable[StrPath] = (), **options: Any
    ) -> Rendered:
        """Draws a model or a volume, with the bytes of `farpixel render`.

        `format` is "png", "jpeg", "webp", "gif", "exr" or "npy", and `options` are the fields of
        RenderOptions. The files that it names are sent too, if they lie beside or below it, or
        in one of the folders in `allow`.
        """
        folders = [allow] if isinstance(allow, (str, os.PathLike)) else allow
        return render_file(self._rpc, Path(path), format, folders, options)

    def watch(self, watch_token: str, **options: Unpack[Watch]) -> Frames:
        """The latest frames of the swap chain that gave this token."""
        return Frames(self._rpc, StreamFramesRequest(watch_token=watch_token), options)

    def close(self) -> None:
        """Ends the connection, and with it its devices and streams of frames."""
        self._rpc.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()
