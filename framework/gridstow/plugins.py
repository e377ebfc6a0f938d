"""What all parts share, and finding the installed ones. Built-ins and strangers use the same entry points."""

from __future__ import annotations

from functools import cache
from importlib.metadata import EntryPoint, entry_points
from typing import Any, ClassVar

import attrs

from gridstow.errors import InputError, suggestion

GROUPS = (
    *("batteries", "ageing", "pcs", "pv", "loads", "lines", "tariffs", "upgrades", "strategies"),
    *("controls", "controllers", "forecasts", "services"),
)
"""The kinds of plug-in. The entry-point group of each is its name after `gridstow.`."""


@cache
def installed(group: str) -> dict[str, EntryPoint]:
    """List the plug-ins of one group without importing them.

    Args:
        group: One of `GROUPS`, such as `"batteries"`.

    Returns:
        The entry points by name, in alphabetical order.
    """
    return {point.name: point for point in sorted(_entry_points().select(group=f"gridstow.{group}"))}


@cache
def _entry_points() -> Any:
    """Of every group at once, as each look reads the metadata of all installed packages."""
    return entry_points()


def load(group: str, name: str) -> Any:
    """Import the class that is registered under a name.

    Args:
        group: One of `GROUPS`, such as `"batteries"`.
        name: The entry point's name, such as `"lfp"`.

    Returns:
        The class.

    Raises:
        InputError: If no such plug-in is installed, or importing it fails.
    """
    points = installed(group)
    if name not in points:
        raise InputError(f"'{name}' is not among the installed {group}. {suggestion(name, points)}")
    try:
        return points[name].load()
    except Exception as error:
        raise InputError(
            f"the plug-in '{name}' ({points[name].value}) does not load: {error}. Mend or reinstall it."
        ) from error


def name_of(group: str, part: object) -> str:
    """Find the name that a part's class is registered under.

    Args:
        group: One of `GROUPS`.
        part: An instance of a plug-in.

    Returns:
        The entry point's name, or the class's name if it has no entry point.
    """
    kind = type(part)
    target = f"{kind.__module__}:{kind.__qualname__}"
    return next((name for name, point in installed(group).items() if point.value == target), kind.__name__)


@cache
def built_in(group: str) -> list[Any]:
    """Import the plug-ins of one group that come with gridstow.

    Args:
        group: One of `GROUPS`.

    Returns:
        Their classes.
    """
    return [
        point.load() for point in installed(group).values() if point.dist and point.dist.name == "gridstow"
    ]


def part_field(group: str, default: str | None = None) -> Any:
    """Declare a field that holds a plug-in, given as an instance or by its registered name.

    A name gives that plug-in with its defaults.

    Args:
        group: One of `GROUPS`.
        default: The name of the default plug-in. None makes the field required.

    Returns:
        An attrs field.
    """

    def convert(part: Any) -> Any:
        part = load(group, part)() if isinstance(part, str) else part
        if not isinstance(part, Plugin) or getattr(part, "group", None) != group:
            cure = f"Write {part.__name__}()" if isinstance(part, type) else "Give an instance or a name"
            raise InputError(f"{part!r} is not one of the {group}. {cure}.")
        return part

    start = attrs.NOTHING if default is None else attrs.Factory(lambda: load(group, default)())
    return attrs.field(default=start, converter=convert)


class Plugin:
    """The base class of every component, upgrade and strategy.

    A subclass is an attrs class, declared with `@frozen(kw_only=True)`. A field that attrs would silently
    ignore, for lack of that decorator or of an annotation, raises `InputError`.

    Attributes:
        group: Which of `GROUPS` it belongs to. The abstract classes set it.
    """

    __slots__ = ()
    group: ClassVar[str]

    def __init_subclass__(cls, **keywords: Any) -> None:
        super().__init_subclass__(**keywords)
        body = vars(cls)
        if "__attrs_attrs__" in body:  # attrs is making the class a second time, with slots
            return
        annotated = body.get("__annotations__", {})
        plain = [
            name
            for name in annotated
            if not _is_field(body.get(name)) and "ClassVar" not in str(annotated[name])
        ]
        for name, value in body.items():
            # One bare field makes attrs drop every annotation that has a plain default.
            is_lost = bool(plain) if _is_field(value) else name in _inherited(cls)
            if is_lost and name not in annotated:
                raise InputError(
                    f"{cls.__name__}.{name} has no annotation, so attrs would ignore a field. "
                    f"Write it as `{name}: float = ...`, or with its own type."
                )

    def __new__(cls, *_: Any, **__: Any) -> Any:
        for own in cls.__mro__:
            if "__attrs_attrs__" not in vars(own):
                for name, value in vars(own).items():
                    if _is_field(value) or name in _inherited(own):
                        raise InputError(
                            f"{own.__name__}.{name} would be ignored. Put @frozen(kw_only=True) on the class."
                        )
        return super().__new__(cls)


def _is_field(value: Any) -> bool:
    return isinstance(value, type(attrs.field()))


def _inherited(cls: type) -> set[str]:
    return {own.name for base in cls.__bases__ for own in getattr(base, "__attrs_attrs__", ())}
