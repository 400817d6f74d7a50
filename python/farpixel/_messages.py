"""Fills the API's messages from Python values: names for enums and flags, tuples for structs."""

from __future__ import annotations

import difflib
import functools
import operator
import re
from collections.abc import Callable, Iterable, Mapping, MutableSequence
from typing import Any, TypeVar

import numpy as np
from google.protobuf import descriptor_pool
from google.protobuf.message import Message

M = TypeVar("M", bound=Message)

Name = str | int
"""An enum's value, as "trianglelist" or as its number. Flags join with "|"."""

Place = Callable[[Any, Any], None]
"""Puts an array or bytes into a SubresourceData."""

_FLAGS = {
    "bind_flags": "BindFlag",
    "cpu_access_flags": "CpuAccessFlag",
    "misc_flags": "MiscFlag",
    "map_flags": "MapFlag",
    "usage": "Usage9",
    "fvf": "Fvf9",
    "flags": "LockFlag9",
}
# The enums whose numbers Direct3D 9's states share.
_STATE_VALUES = (
    "AddressMode",
    "Blend",
    "BlendOp",
    "Comparison",
    "CullMode",
    "FillMode",
    "StencilOp",
    "TextureArg9",
    "TextureOp9",
)


@functools.cache
def members(enum: str) -> dict[str, int]:
    """An enum's values by their names, in lower case and without the enum's own."""
    pool: Any = descriptor_pool
    values = pool.Default().FindEnumTypeByName(f"farpixel.v1.{enum}").values
    words = len(re.findall("[A-Z]", enum))
    return {value.name.lower().split("_", words)[-1]: value.number for value in values}


def member(enum: str, name: Name) -> int:
    if not isinstance(name, str):
        return operator.index(name)
    known = members(enum)
    short = name.strip().lower().replace("-", "_").removeprefix(_prefix(enum))
    if short not in known:
        raise ValueError(f"{name!r} is not a value of {enum}{suggestion(short, known)}")
    return known[short]


def _prefix(enum: str) -> str:
    return re.sub("(?<=.)(?=[A-Z])", "_", enum).lower() + "_"


def _state_value(name: str) -> int:
    """A Direct3D 9 state's value. The field has no enum, so the name must have its prefix."""
    known = {_prefix(enum) + it: n for enum in _STATE_VALUES for it, n in members(enum).items()}
    full = name.strip().lower()
    if full not in known:
        raise ValueError(f"{name!r} is not a name like 'blend_src_alpha'{suggestion(full, known)}")
    return known[full]


def suggestion(name: str, known: Iterable[str]) -> str:
    known = [other for other in known if other != "unspecified"]
    if close := difflib.get_close_matches(name, known, 1):
        return f"; did you mean {close[0]!r}?"
    return f"; use {', '.join(known)}" if 0 < len(known) <= 16 else ""


def fill(message: M, fields: Mapping[str, Any], place: Place | None = None) -> M:
    """Sets a message's fields. None leaves one unset."""
    descriptor: Any = message.DESCRIPTOR
    for name, value in fields.items():
        field = descriptor.fields_by_name.get(name)
        if field is None:
            hint = suggestion(name, descriptor.fields_by_name)
            raise TypeError(f"{descriptor.name} has no field {name!r}{hint}")
        if value is None:
            continue
        current = getattr(message, name)
        if field.message_type is None:
            _set_scalars(message, field, value)
        elif isinstance(current, Message):
            _set_message(current, value, place)
        else:
            for item in value:
                _set_message(current.add(), item, place)
    return message


def _set_message(target: Any, value: Any, place: Place | None) -> None:
    descriptor = target.DESCRIPTOR
    if isinstance(value, Message):
        target.CopyFrom(value)
    elif isinstance(value, Mapping):
        target.SetInParent()
        fill(target, value, place)
    elif place and descriptor.name == "SubresourceData":
        place(target, value)
    else:
        names = [field.name for field in descriptor.fields]
        if isinstance(value, str) or not isinstance(value, Iterable):
            raise TypeError(f"a {descriptor.name} is a dict or a tuple of {', '.join(names)}")
        values = list(value)
        if len(values) > len(names):
            raise TypeError(f"a {descriptor.name} has {len(names)} fields, not {len(values)}")
        _set_message(target, dict(zip(names, values)), place)


def _set_scalars(message: Message, field: Any, value: Any) -> None:
    current = getattr(message, field.name)
    try:
        if isinstance(current, MutableSequence):
            items = value.ravel().tolist() if isinstance(value, np.ndarray) else value
            current.extend([_scalar(field, item) for item in items])
        else:
            setattr(message, field.name, _scalar(field, value))
    except (TypeError, ValueError) as error:
        kind = TypeError if isinstance(error, TypeError) else ValueError
        raise kind(f"{field.containing_type.name}.{field.name}: {error}") from None


def _scalar(field: Any, value: Any) -> Any:
    if field.enum_type is not None:
        return member(field.enum_type.name, value)
    if field.type == field.TYPE_UINT64:
        return 0 if value is None else getattr(value, "id", value)
    if isinstance(value, str) and field.name in _FLAGS:
        bits = (member(_FLAGS[field.name], name) for name in value.split("|") if name)
        return functools.reduce(operator.or_, bits, 0)
    if isinstance(value, str) and field.name == "dword":
        return functools.reduce(operator.or_, map(_state_value, value.split("|")))
    if isinstance(value, np.ndarray) and field.type == field.TYPE_BYTES:
        return value.tobytes()
    return value.item() if isinstance(value, np.generic) else value
