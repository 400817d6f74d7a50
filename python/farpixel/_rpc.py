"""One channel, and what all its calls share: the token, the check of capabilities, and retries."""

from __future__ import annotations

import os
import ssl
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, cast

import grpc
from google.protobuf.message import Message

from ._capabilities import ServerCheck
from ._errors import RpcError, from_grpc
from ._retry import Retries
from .v1.device_service_pb2 import GetServerInfoRequest, GetServerInfoResponse
from .v1.device_service_pb2_grpc import DeviceServiceStub
from .v1.render_service_pb2_grpc import RenderServiceStub

# The size of the pieces in which large data moves.
CHUNK_BYTES = 1 << 20
_LINK_TIMEOUT_SECONDS = 40


class Rpc:
    """Methods are named as in "DeviceService.CreateDevice"."""

    def __init__(self, address: str, token: str | None, retry_time: float) -> None:
        token = (os.environ.get("FARPIXEL_TOKEN", "") if token is None else token).strip()
        if not (token.isascii() and token.isprintable()):
            raise ValueError("the token holds a character that is not printable ASCII")
        self._metadata = (("authorization", f"Bearer {token}"),) if token else ()
        self._retry_time = retry_time
        self.channel = _open(address)
        self.is_closed = False
        stubs: Any = {"DeviceService": DeviceServiceStub, "RenderService": RenderServiceStub}
        self._stubs = {name: stub(self.channel) for name, stub in stubs.items()}

    def call(self, name: str, request: Message, check: ServerCheck | None = None) -> Any:
        """Calls a method that has one answer, and again while a busy server asks for that."""
        method = self.checked(name, request, check)
        return self.retries().run(lambda: self.start(method, request))

    def checked(self, name: str, request: Message, check: ServerCheck | None = None) -> Any:
        """A stub's method, unless the server lacks it or something in its first request."""
        check = check or ServerCheck(self.server_info)
        check.method(f"farpixel.v1.{name}")
        check.message(request)
        service, method = name.split(".")
        return getattr(self._stubs[service], method)

    def start(
        self, method: Callable[..., Any], request: object, timeout: float | None = None
    ) -> Any:
        """Calls once. Read a stream that it returns within `translated`."""
        if self.is_closed:
            raise RpcError(grpc.StatusCode.CANCELLED, "the client is closed")
        with translated():
            return method(request, metadata=self._metadata, timeout=timeout)

    def retries(self, at_most: float | None = None) -> Retries:
        return Retries(self._retry_time if at_most is None else min(at_most, self._retry_time))

    def server_info(self, timeout: float | None = None) -> GetServerInfoResponse:
        method, request = self._stubs["DeviceService"].GetServerInfo, GetServerInfoRequest()
        info = self.retries(timeout).run(lambda: self.start(method, request, timeout))
        return cast(GetServerInfoResponse, info)

    def close(self) -> None:
        self.is_closed = True
        self.channel.close()


@contextmanager
def translated() -> Iterator[None]:
    """Turns gRPC's exceptions into ours."""
    try:
        yield
    except grpc.RpcError as error:
        raise from_grpc(error) from None


def _open(address: str) -> grpc.Channel:
    scheme, _, target = address.rstrip("/").rpartition("://")
    if scheme in ("", "http") and target:
        return grpc.insecure_channel(target, _keepalive())
    if scheme != "https" or not target:
        raise ValueError(f"{address!r} is not host:port, http://host:port or https://host:port")
    authorities, certificate, key = (_pem(f"FARPIXEL_{it}_FILE") for it in ("CA", "CERT", "KEY"))
    if (certificate is None) != (key is None):
        raise ValueError("FARPIXEL_CERT_FILE and FARPIXEL_KEY_FILE go together")
    if authorities is None and (system := ssl.get_default_verify_paths().cafile):
        authorities = Path(system).read_bytes()
    credentials = grpc.ssl_channel_credentials(authorities, key, certificate)
    return grpc.secure_channel(target, credentials, _keepalive())


def _keepalive() -> list[tuple[str, int]]:
    text = os.environ.get("FARPIXEL_LINK_TIMEOUT") or str(_LINK_TIMEOUT_SECONDS)
    if not (text.isascii() and text.isdigit() and 1 <= int(text) <= 86400):
        raise ValueError(f"FARPIXEL_LINK_TIMEOUT is {text!r}, but it takes 1 to 86400 seconds")
    quarter_ms = int(text) * 250
    return [
        ("grpc.keepalive_time_ms", quarter_ms),
        # On Linux this is how long TCP may go without an acknowledgement, which a slow link gives.
        ("grpc.keepalive_timeout_ms", 3 * quarter_ms),
        # Other data does not end this wait, and a ping may lie behind megabytes in a proxy.
        ("grpc.http2.ping_timeout_ms", 8 * quarter_ms),
        # So may the answer to gRPC's tuning of its window. The pings tell enough.
        ("grpc.http2.settings_timeout", 86_400_000),
        # By default gRPC stops pinging in a call that only waits.
        ("grpc.http2.max_pings_without_data", 0),
    ]


def _pem(variable: str) -> bytes | None:
    path = os.environ.get(variable)
    try:
        return Path(path).read_bytes() if path else None
    except OSError as error:
        raise OSError(error.errno, f"cannot read {variable}: {error.strerror}", path) from None
