"""Which properties of an element gridstow knows. Any other that is off its default gives a note."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from attrs import Factory, field, frozen

from gridstow.errors import listed

_FLAGS = {"t": "y", "f": "n"}


def _names(words: str) -> frozenset[str]:
    return frozenset(words.split())


@frozen
class Known:
    """The properties that are modelled, those that cannot change a plan, and the defaults of the others."""

    modelled: frozenset[str] = field(converter=_names)
    harmless: frozenset[str] = field(default="", converter=_names)
    defaults: Mapping[str, Any] = Factory(dict)

    def others(self, given: Mapping[str, Any]) -> list[str]:
        """Those of the `given` properties that are not known, and are not at their default."""
        unknown = (name for name in given if name not in self.modelled and name not in self.harmless)
        return [name for name in unknown if not _is_alike(given[name], self.defaults.get(name))]


def _is_alike(value: Any, default: Any) -> bool:
    """Words may be abbreviated, and a flag may be yes or true."""
    if isinstance(default, str):
        text = str(value).strip().casefold()
        if default in ("yes", "no"):
            return _FLAGS.get(text[:1], text[:1]) == default[0]
        return default.casefold().startswith(text)
    try:
        return float(value) == default
    except (TypeError, ValueError, OverflowError):
        return False


class Remarks:
    """What a reader has to say about a file. Each thing is said once, with the elements that it is about."""

    def __init__(self, source: str) -> None:
        self._source = source
        self._names: dict[str, dict[str, None]] = {}

    def __call__(self, what: str, name: str) -> None:
        self._names.setdefault(what, {})[name] = None

    def unknown(self, name: str, known: Known, given: Mapping[str, Any]) -> None:
        """Of one element, the properties that are not modelled."""
        for own in known.others(given):
            self(f"{own:.40} is not modelled", name)

    def notes(self) -> list[str]:
        return [f"{self._source}: {what}: {listed(names)}." for what, names in self._names.items()]
