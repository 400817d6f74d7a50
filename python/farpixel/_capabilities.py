"""Finds what a request uses that a server lacks. An older server would ignore it silently."""

from __future__ import annotations

import functools
from collections.abc import Callable, Iterator, Mapping
from importlib import resources
from typing import Any

from ._errors import DeviceError
from .v1.device_service_pb2 import GetServerInfoResponse
from .v1.result_pb2 import HRESULT_E_NOTIMPL, Refusal


class Additions:
    """What the API's descriptors hold beyond the `released` names."""

    def __init__(self, released: frozenset[str]) -> None:
        self.released = released
        self._leads = functools.cache(self._find_leads)

    def used_in(self, message: Any) -> Iterator[str]:
        leads = self._leads(message.DESCRIPTOR)
        for field, value in message.ListFields() if leads else ():
            if field.number not in leads:
                continue
            if field.full_name not in self.released:
                yield field.full_name
            if isinstance(value, Mapping):
                entry = field.message_type.fields_by_name["value"]
                yield from self._used_in_values(entry, value.values())
            elif field.message_type or field.enum_type:
                is_one = isinstance(value, int) or hasattr(value, "ListFields")
                yield from self._used_in_values(field, [value] if is_one else value)

    def _used_in_values(self, field: Any, values: Any) -> Iterator[str]:
        for value in values:
            if field.message_type:
                yield from self.used_in(value)
            elif field.enum_type and (known := field.enum_type.values_by_number.get(value)):
                yield from {f"{field.enum_type.full_name}.{known.name}"} - self.released

    def _find_leads(self, descriptor: Any) -> set[int]:
        """The numbers of the fields that are additions, or can hold one."""
        fields = descriptor.fields
        return {it.number for it in fields if not self.released.issuperset(_names(it, set()))}


def _names(field: Any, seen: set[str]) -> Iterator[str]:
    """A field's name, and those of all that it can hold."""
    yield field.full_name
    kind = field.message_type or field.enum_type
    if kind and kind.full_name not in seen:
        seen.add(kind.full_name)
        if field.enum_type:
            yield from (f"{kind.full_name}.{value.name}" for value in kind.values)
        else:
            for inner in kind.fields:
                yield from _names(inner, seen)


@functools.cache
def additions() -> Additions:
    """Those since release 0.1.0, which every server has."""
    text = resources.files("farpixel.v1").joinpath("release_0_1_0.txt").read_text("utf-8")
    lines = (line.split() for line in text.splitlines() if not line.startswith("#"))
    return Additions(frozenset(f"{scope}.{name}" for scope, *names in lines for name in names))


class ServerCheck:
    """Asks the server once, and only when a request uses an addition.

    A connection may lead to another server tomorrow, so keep one for a call or a device only.
    """

    def __init__(self, ask: Callable[[], GetServerInfoResponse]) -> None:
        self._info = functools.cache(ask)

    def method(self, full_name: str) -> None:
        if full_name not in additions().released:
            self._require(full_name)

    def message(self, message: Any) -> None:
        for name in additions().used_in(message):
            self._require(name)

    def _require(self, name: str) -> None:
        info = self._info()
        if name not in info.capabilities:
            text = f"the server, of version {info.version}, lacks {name}"
            raise DeviceError(Refusal(hresult=HRESULT_E_NOTIMPL, field=name, message=text))
