"""Units of power, energy and price, as they are stated or found in a column's name."""

from __future__ import annotations

import re
import unicodedata
from collections import Counter
from collections.abc import Sequence

import numpy as np
from attrs import field, frozen

from gridstow.errors import InputError

KW = "kW"
PER_KWH = "per kWh"

_KILO = {"": 1e-3, "k": 1.0, "m": 1e3, "g": 1e6}
_POWER = re.compile(r"([kmg]?) ?w(?:atts?)?(h?)(?: ?(?:/|per) ?(?:step|interval|hh|half hour))?")
_PRICE = re.compile(r"(.*?) ?(?:/|\bper) ?([km])wh")
_CENTS = re.compile(r"(?:(?:eur|euro|usd?|€) ?)?(?:c|ct|cts|cents?|¢)€?|p|pence|[öøo]re|gr|rp|snt")
_MONEY = re.compile(r"|[a-z]{0,3} ?[$€£¥₹]|[a-z]{2,3}|euros?|dollars?|zł|kč|元")
_BRACKETS = re.compile(r"\s*[\[(]([^\[\]()]*)[\])]")


@frozen
class Unit:
    """A unit, and what turns it into `target`. That of a pure number is None."""

    name: str = field(eq=False)
    target: str | None
    factor: float = 1.0
    per_step: bool = False  # an energy, which is a power only once the step is known

    def convert(self, values: np.ndarray, step_minutes: float) -> np.ndarray:
        return values * self.factor * (60 / step_minutes if self.per_step else 1)


def parse_unit(text: str) -> Unit | None:
    """The unit that the whole text spells, if it is one of those that a study uses."""
    name = " ".join(unicodedata.normalize("NFKC", text).replace("_", " ").split())
    lower = name.lower().replace(".", "")
    if power := _POWER.fullmatch(lower):
        return Unit(name, KW, _KILO[power[1]], per_step=bool(power[2]))
    if price := _PRICE.fullmatch(lower):
        if _CENTS.fullmatch(price[1]):
            return Unit(name, PER_KWH, 0.01 / _KILO[price[2]])
        if _MONEY.fullmatch(price[1]):
            return Unit(name, PER_KWH, 1 / _KILO[price[2]])
    if lower in ("pu", "none", "%"):
        return Unit(name, None, 0.01 if lower == "%" else 1.0)
    return None


def stated_unit(text: str, source: str) -> Unit:
    if unit := parse_unit(text):
        return unit
    raise InputError(
        f"{source}: '{text}' is not a known `unit`. Choose from: W, kW, MW, Wh, kWh, MWh, "
        "per MWh, per kWh, ct/kWh, pu, %."
    )


def unit_in(name: str) -> Unit | None:
    """The unit in a column's name: in brackets, or as its last words."""
    name = unicodedata.normalize("NFKC", name)
    for inside in reversed(_BRACKETS.findall(name)):
        if unit := parse_unit(inside):
            return unit
    words = re.split(r"[\s_,]+", _BRACKETS.sub("", name).strip())
    if words[-1] == "w" or words == ["W"]:
        return None  # a lone w is as likely west or winter
    for count in (3, 2, 1):
        if unit := parse_unit(" ".join(words[-count:])):
            return unit
    return None


def profile_names(columns: Sequence[str]) -> list[str]:
    """The columns' names without a unit in brackets, wherever that leaves them distinct."""
    bare = [without_unit(column) for column in columns]
    counts = Counter(bare)
    return [name if name and counts[name] == 1 else full for name, full in zip(bare, columns, strict=True)]


def without_unit(column: str) -> str:
    return _BRACKETS.sub(lambda found: "" if parse_unit(found[1]) else found[0], column).strip()
