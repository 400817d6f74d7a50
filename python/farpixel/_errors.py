"""What can go wrong in a call, and how a gRPC status says it."""

from __future__ import annotations

from typing import Any, cast

import grpc
from google.rpc import error_details_pb2, status_pb2  # type: ignore[import-untyped]

from .v1.result_pb2 import Hresult, Refusal, SourceLocation

_HRESULT_NAMES = {number: name.removeprefix("HRESULT_") for name, number in Hresult.items()}


class Error(Exception):
    """Any failure that a server reports, or of the connection to it."""

    retry_delay: float | None = None
    """If a busy server turned the call away, the seconds after which it may be sent again."""


class RpcError(Error):
    """The connection broke, or the server turned a call away before a device saw it."""

    def __init__(self, code: grpc.StatusCode, message: str) -> None:
        super().__init__(code, message)
        self.code = code
        self.message = message

    def __str__(self) -> str:
        return f"{self.code.name}: {self.message}"


class DeviceError(Error):
    """The server refused a call. The calls recorded after it, up to this report, did not run."""

    def __init__(self, refusal: Refusal, origin: str = "") -> None:
        super().__init__(refusal, origin)
        self.hresult = refusal.hresult & 0xFFFFFFFF
        """As Windows spells it, such as 0x80070057."""
        self.name = _HRESULT_NAMES.get(refusal.hresult, f"{self.hresult:#010x}")
        """The HRESULT's name, such as "E_INVALIDARG"."""
        self.call = refusal.call
        self.field = refusal.field
        """Such as "desc.byte_width". Empty if no one field is at fault."""
        self.rule = refusal.rule
        self.message = refusal.message
        self.location = refusal.location if refusal.HasField("location") else None
        """The file, line and column of a shader's fault."""
        self.origin = origin
        """The Python file and line that recorded the call, if it is reported later."""

    def __str__(self) -> str:
        call = f"{self.call}: " if self.call else ""
        rule = f" (rule {self.rule})" if self.rule else ""
        origin = f" (recorded at {self.origin})" if self.origin else ""
        return f"{call}{self.name}{rule}: {self.message}{origin}"


class DroppedError(DeviceError):
    """The device ignored a call, as Direct3D does silently. The calls after it ran."""


def from_grpc(error: grpc.RpcError) -> Error:
    """The device's refusal, if the status's details hold one."""
    info, bad = error_details_pb2.ErrorInfo(), error_details_pb2.BadRequest()
    retry = error_details_pb2.RetryInfo()
    for entry in error.trailing_metadata() or ():
        if entry.key == "grpc-status-details-bin":
            for detail in status_pb2.Status.FromString(entry.value).details:
                _ = detail.Unpack(info) or detail.Unpack(bad) or detail.Unpack(retry)
    message = error.details() or ""
    ours: Error
    if info.domain == "farpixel" and "hresult" in info.metadata:
        ours = DeviceError(_refusal(info, bad, message))
    else:
        ours = RpcError(error.code(), message)
    if retry.HasField("retry_delay"):
        ours.retry_delay = max(retry.retry_delay.ToNanoseconds(), 0) / 1e9
    return ours


def is_removal(error: Error) -> bool:
    return isinstance(error, DeviceError) and error.name == "DXGI_ERROR_DEVICE_REMOVED"


def _refusal(info: Any, bad: Any, message: str) -> Refusal:
    facts = dict(info.metadata)
    signed = int.from_bytes(bytes.fromhex(facts["hresult"][2:]), signed=True)
    refusal = Refusal(
        hresult=cast(Hresult, signed),
        field=next((violation.field for violation in bad.field_violations), ""),
        rule=facts.get("rule"),
        call=facts.get("call"),
        message=message.partition(info.reason)[2].partition(": ")[2] or message,
    )
    if "line" in facts:
        line, column = int(facts["line"]), int(facts.get("column", 0))
        refusal.location.CopyFrom(SourceLocation(file=facts.get("file"), line=line, column=column))
    return refusal
