"""Dataclasses as the JSON objects of our own files, and back.

A field ``head_position_of`` is stored as ``HeadPositionOf``. A field that may be absent has None or
an empty dict for its default, and is left out while it has that value.
"""

from collections.abc import Callable, Mapping
from dataclasses import MISSING, Field, fields, is_dataclass
from functools import cache
from types import NoneType, UnionType
from typing import Any, TypeVar, get_args, get_origin, get_type_hints

from ..notices import Notice
from .versions import FORMAT_VERSION

Decoded = TypeVar("Decoded")

OURS = "Autoreject"
"""The key of our own object in a BIDS sidecar."""
_ACRONYMS = ("sme", "eog", "ecg")


class DamagedRecordError(ValueError):
    """A JSON object lacks a key of its dataclass, or has a value of another type."""


def _key(kind: type, name: str) -> str:
    if kind is Notice or getattr(kind, "has_plain_keys", False):
        return name
    return "".join(w.upper() if w in _ACRONYMS else w.title() for w in name.split("_"))


def _is_absent(field: Field[Any], value: object) -> bool:
    if field.default_factory is dict:
        return not value
    return value is None and field.default is None


def encoded(value: Any) -> Any:
    """``value`` with a dict in the place of each dataclass."""
    if is_dataclass(value):
        pairs = ((field, getattr(value, field.name)) for field in fields(value))
        return {_key(type(value), f.name): encoded(v) for f, v in pairs if not _is_absent(f, v)}
    if isinstance(value, Mapping):
        return {key: encoded(item) for key, item in value.items()}
    return list(map(encoded, value)) if isinstance(value, list | tuple) else value


def versioned(value: Any) -> dict[str, Any]:
    """A dataclass or a dict as a stored object, which begins with the format's version."""
    return {"FormatVersion": FORMAT_VERSION, **encoded(value)}


def version_of(stored: Mapping[str, Any]) -> object:
    """The format version that a stored object gives, if any."""
    return stored.get("FormatVersion")


def _checked(value: Any, *allowed: type) -> Any:
    if not isinstance(value, allowed):
        raise DamagedRecordError(f"{value!r:.40} stands where a {allowed[0].__name__} belongs")
    return value


def _dataclass_reader(kind: Any) -> Callable[[Any], Any]:
    hints = get_type_hints(kind)
    readers = [(f, _key(kind, f.name), _reader(hints[f.name])) for f in fields(kind)]
    needed = {key for f, key, _ in readers if f.default is f.default_factory is MISSING}

    def read(stored: Any) -> Any:
        if lacking := needed - _checked(stored, dict).keys():
            raise DamagedRecordError(f"{min(lacking)} is missing")
        return kind(**{f.name: reader(stored[key]) for f, key, reader in readers if key in stored})

    return read


@cache
def _reader(hint: Any) -> Callable[[Any], Any]:
    """The function that checks a JSON value against a type, and converts it."""
    origin, arguments = get_origin(hint), get_args(hint)
    if is_dataclass(hint):
        return _dataclass_reader(hint)
    if origin is UnionType:
        (inner,) = (_reader(argument) for argument in arguments if argument is not NoneType)
        return lambda value: None if value is None else inner(value)
    if origin is Mapping:
        inner = _reader(arguments[1])
        return lambda value: {key: inner(item) for key, item in _checked(value, dict).items()}
    if origin:
        inner = _reader(arguments[0])
        return lambda value: tuple(map(inner, _checked(value, list)))
    allowed = {Any: (object,), float: (float, int)}.get(hint, (hint,))
    return lambda value: _checked(value, *allowed)


def decoded(kind: type[Decoded], stored: Any) -> Decoded:
    """The dataclass that a JSON object holds. Raises ``DamagedRecordError``."""
    hint: Any = kind
    value: Decoded = _reader(hint)(stored)
    return value
