"""Fills attrs classes from TOML tables by their annotations, plug-ins like built-ins."""

from __future__ import annotations

import datetime
import inspect
import math
import types
from collections.abc import Mapping, Sequence
from fractions import Fraction
from typing import Any, Literal, NamedTuple, TypeVar, Union, get_args, get_origin, get_type_hints

import attrs

from gridstow import plugins
from gridstow.errors import InputError, suggestion
from gridstow.fields import Range

T = TypeVar("T")
_WORDS = {bool: "true or false", int: "a whole number", float: "a number", str: "text in quotes"}


class Place(NamedTuple):
    """A file, and a dotted key in it."""

    file: str
    key: str = ""

    def __truediv__(self, key: object) -> Place:
        return Place(self.file, f"{self.key}.{key}" if self.key else str(key))

    def error(self, message: str) -> InputError:
        return InputError(f"{self.file}, {self.key}: {message}" if self.key else f"{self.file}: {message}")


class _Mismatch(Exception):
    pass


def keys(cls: type) -> list[str]:
    return [field.alias for field in attrs.fields(cls) if field.init]


def as_table(value: Any, place: Place) -> dict[str, Any]:
    if not isinstance(value, Mapping):
        raise place.error(f"{_shown(value)} is not a table. Write it as [{place.key}] or {{ key = value }}.")
    return dict(value)


def check_keys(table: Mapping[str, Any], known: list[str], place: Place, cls: type | None = None) -> None:
    for key in table:
        if key not in known and cls and isinstance(vars(cls).get(key), int | float | str):
            raise place.error(f"{cls.__name__}.{key} is no field. Have its author give it an annotation.")
        if key not in known:
            raise place.error(f"unknown key '{key}'. {suggestion(key, known)}")


def take(table: dict[str, Any], cls: type) -> dict[str, Any]:
    """Move the keys of `cls` out of a table that several classes share."""
    return {key: table.pop(key) for key in keys(cls) if key in table}


def fill(cls: type[T], value: Any, place: Place, base: T | None = None, **given: Any) -> T:
    """An instance from a table. Keys left out come from `base` or the defaults; `given` are not keys."""
    table, hints = as_table(value, place), get_type_hints(cls)
    check_keys(table, [key for key in keys(cls) if key not in given], place, cls)
    values = dict(given)
    for field in attrs.fields(cls):  # type: ignore[arg-type]
        if field.alias in table:
            default = field.default if base is None else getattr(base, field.name)
            if isinstance(default, attrs.Factory):  # type: ignore[arg-type]
                default = attrs.NOTHING if default.takes_self else default.factory()
            if field.name not in hints:
                raise place.error(
                    f"{cls.__name__}.{field.name} has no annotation. Have its author give it one."
                )
            values[field.alias] = convert(table[field.alias], hints[field.name], place / field.alias, default)
        elif field.init and field.default is attrs.NOTHING and base is None and field.alias not in given:
            raise place.error(f"'{field.alias}' is missing. Add it: it has no default.")
    try:
        return cls(**values) if base is None else attrs.evolve(base, **values)  # type: ignore[misc]
    except InputError as error:
        if str(error).startswith(place.file):
            raise
        raise place.error(str(error)) from None
    except (ValueError, TypeError) as error:  # from the validators of attrs, in a plug-in
        raise place.error(f"{error.args[0] if error.args else error}.") from None


def part(group: str, value: Any, place: Place, default: Any, also: Sequence[str] = ()) -> Any:
    """A plug-in from its name, or from a table with its `type` and fields.

    `default` is a name or an instance. `also` are other keys of the same table, offered for typos.
    """
    if group == "controls" and isinstance(value, list):
        value = {"type": "combined", "parts": value}
    default = attrs.NOTHING if default is None else default
    table = {"type": value} if isinstance(value, str | type | plugins.Plugin) else as_table(value, place)
    name = table.pop("type", default)
    default = name if isinstance(name, plugins.Plugin) else default
    if name is attrs.NOTHING:
        raise place.error(f"'type' is missing. {suggestion('', plugins.installed(group))}")
    cls = load(group, name, place)
    check_keys(table, ["type", *keys(cls), *also], place, cls)
    return fill(cls, table, place, base=default if type(default) is cls else None)


def load(group: str, name: Any, place: Place) -> Any:
    """The class of a name; or, from Python, of a class or an instance."""
    name = type(name) if isinstance(name, plugins.Plugin) else name
    try:
        cls = name if isinstance(name, type) else plugins.load(group, str(name))
    except InputError as error:
        raise place.error(str(error)) from None
    if not attrs.has(cls) or getattr(cls, "group", None) != group or inspect.isabstract(cls):
        shown = getattr(name, "__name__", name)
        raise place.error(f"the plug-in '{shown}' is not a finished attrs class of {group}. Tell its author.")
    return cls


def convert(value: Any, hint: Any, place: Place, default: Any = attrs.NOTHING) -> Any:
    try:
        return _convert(value, hint, place, default)
    except _Mismatch:
        words = [
            word for own in (hint, *get_args(hint)) if get_origin(own) is Literal for word in get_args(own)
        ]
        cure = suggestion(value, words) if words and isinstance(value, str) else f"Give {_wanted(hint)}."
        raise place.error(f"{_shown(value)} does not fit here. {cure}") from None


def _convert(value: Any, hint: Any, place: Place, default: Any) -> Any:
    origin, arguments = get_origin(hint), get_args(hint)
    if origin in (Union, types.UnionType):
        options = [own for own in arguments if own is not type(None)]
        for option in sorted(options, key=lambda own: (own is not type(value), own is str)):
            try:
                return _convert(value, option, place, default)
            except _Mismatch:
                continue
    elif origin is Literal:
        if value in arguments:
            return value
    elif origin in (tuple, list) and isinstance(value, list | tuple):
        hints = arguments if origin is tuple and ... not in arguments else [arguments[0]] * len(value)
        if len(hints) == len(value):
            return origin(
                convert(*own, place / (i + 1)) for i, own in enumerate(zip(value, hints, strict=True))
            )
    elif origin is tuple and arguments == (str, ...):
        return (_convert(value, str, place, default),)
    elif origin in (dict, Mapping):
        return {key: convert(own, arguments[1], place / key) for key, own in as_table(value, place).items()}
    elif hint is Any or (origin is None and attrs.has(hint) and isinstance(value, hint)):
        return value
    elif hint is Range and not isinstance(value, Mapping):
        return Range(size := _scalar(value, float), size)
    elif hint in _WORDS:
        return _scalar(value, hint)
    elif hasattr(hint, "group"):
        return part(hint.group, value, place, default)
    elif attrs.has(hint):
        return fill(hint, value, place)
    raise _Mismatch


def _scalar(value: Any, kind: type) -> Any:
    if kind is float and isinstance(value, str) and "/" in value:
        try:
            return float(Fraction(value.replace(" ", "")))
        except (ValueError, ArithmeticError):
            raise _Mismatch from None
    is_number = isinstance(value, int | float) and not isinstance(value, bool) and abs(value) < math.inf
    is_whole = is_number and value == int(value)
    if is_number and abs(value) > 1e18:
        raise _Mismatch
    if (kind is float and is_number) or (kind is int and is_whole):
        return kind(value)
    if kind is str and is_whole and isinstance(value, int):
        return str(value)
    if kind is str and type(value) is datetime.date:
        return value.isoformat()
    if kind in (bool, str) and isinstance(value, kind):
        return value
    raise _Mismatch


def _wanted(hint: Any) -> str:
    origin, arguments = get_origin(hint), get_args(hint)
    if origin in (Union, types.UnionType):
        return " or ".join(_wanted(own) for own in arguments if own is not type(None))
    if origin is Literal:
        return " or ".join(f'"{word}"' for word in arguments)
    if origin in (tuple, list):
        return "a list" if origin is list or ... in arguments else f"a list of {len(arguments)} values"
    return "a number or { min = , max = , step = }" if hint is Range else _WORDS.get(hint, "a table")


def _shown(value: Any) -> str:
    text = str(value).lower() if isinstance(value, bool) else repr(value)
    return text if len(text) <= 40 else f"{text[:37]}..."
