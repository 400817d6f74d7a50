"""One channel, with gRPC's default settings, and the token that its calls carry."""

from __future__ import annotations

import os
import ssl
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import grpc

from ._errors import RpcError, from_grpc
from .v1.device_service_pb2_grpc import DeviceServiceStub
from .v1.render_service_pb2_grpc import RenderServiceStub

# The size of the pieces in which large data moves.
CHUNK_BYTES = 1 << 20


class Rpc:
    def __init__(self, address: str, token: str | None) -> None:
        token = (os.environ.get("FARPIXEL_TOKEN", "") if token is None else token).strip()
        if not (token.isascii() and token.isprintable()):
            raise ValueError("the token holds a character that is not printable ASCII")
        self.metadata = (("authorization", f"Bearer {token}"),) if token else ()
        self.channel = _open(address)
        self.is_closed = False
        stubs: Any = DeviceServiceStub, RenderServiceStub
        self.devices, self.renderer = (stub(self.channel) for stub in stubs)

    def call(self, method: Any, request: object, timeout: float | None = None) -> Any:
        """Calls a method of a stub. Read a stream that it returns within `translated`."""
        if self.is_closed:
            raise RpcError(grpc.StatusCode.CANCELLED, "the client is closed")
        with translated():
            return method(request, metadata=self.metadata, timeout=timeout)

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
        return grpc.insecure_channel(target)
    if scheme != "https" or not target:
        raise ValueError(f"{address!r} is not host:port, http://host:port or https://host:port")
    authorities, certificate, key = (_pem(f"FARPIXEL_{it}_FILE") for it in ("CA", "CERT", "KEY"))
    if (certificate is None) != (key is None):
        raise ValueError("FARPIXEL_CERT_FILE and FARPIXEL_KEY_FILE go together")
    if authorities is None and (system := ssl.get_default_verify_paths().cafile):
        authorities = Path(system).read_bytes()
    return grpc.secure_channel(target, grpc.ssl_channel_credentials(authorities, key, certificate))


def _pem(variable: str) -> bytes | None:
    path = os.environ.get(variable)
    try:
        return Path(path).read_bytes() if path else None
    except OSError as error:
        raise OSError(error.errno, f"cannot read {variable}: {error.strerror}", path) from None
