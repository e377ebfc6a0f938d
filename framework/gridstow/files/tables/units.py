"""Units, as they are stated or found in a column's name."""

from __future__ import annotations

import re
import unicodedata
from collections import Counter
from collections.abc import Sequence
from functools import lru_cache

import numpy as np
from attrs import field, frozen

from gridstow.errors import InputError

KW, PER_KWH = "kW", "per kWh"
KVAR, KVA, KV, AMPERE, OHM, MICROSIEMENS, KM = "kvar", "kVA", "kV", "A", "ohm", "µS", "km"
OF_SERIES = (KW, PER_KWH, None)

_KILO = {"": 1e-3, "k": 1.0, "m": 1e3, "g": 1e6}
_POWER = re.compile(r"([kmg]?) ?w(?:atts?)?(h?)(?: ?(?:/|per) ?(?:step|interval|hh|half hour))?")
# A price for a kW held ready for an hour, as in EUR/MW/h, has the dimension of one per kWh.
_PRICE = re.compile(r"(.*?) ?(?:/|\bper) ?([km])w(?:h| ?(?:[/*·-]|per|and)? ?(?:h|hr|hour))")
_CENTS = re.compile(r"(?:(?:eur|euro|usd?|€) ?)?(?:c|ct|cts|cents?|¢)€?|p|pence|[öøo]re|gr|rp|snt")
_MONEY = re.compile(r"|[a-z]{0,3} ?[$€£¥₹]|[a-z]{2,3}|euros?|dollars?|zł|kč|元")
_SPELLINGS: dict[str | None, dict[str, float]] = {
    None: {"pu|p u|per unit|none": 1, "%": 0.01},
    KVAR: {"var": 1e-3, "kvar|kvars": 1, "mvar|mvars": 1e3},
    KVA: {"va": 1e-3, "kva": 1, "mva": 1e3},
    KV: {"v": 1e-3, "kv": 1},
    AMPERE: {"a|amp|amps|ampere|amperes": 1, "ka": 1e3},
    OHM: {"mω|mohm|mohms": 1e-3, "ω|ohm|ohms": 1},
    MICROSIEMENS: {"μs|us": 1, "ms": 1e3, "s|siemens": 1e6},
    KM: {
        "m|metres|meters": 1e-3,
        "km": 1,
        "ft|feet": 0.0003048,
        "kft|1000 ft|1000ft": 0.3048,
        "mi|mile|miles": 1.609344,
    },
}
_NAMED = {
    word: (target, factor)
    for target, spellings in _SPELLINGS.items()
    for words, factor in spellings.items()
    for word in words.split("|")
}
_BRACKETS = re.compile(r"\s*[\[(]([^\[\]()]*)[\])]")
_GLUED = re.compile(r"([PQS][LD]?|[RX])([kM](?:W|VAr?|var)|ohms?)", re.IGNORECASE)
_OTHER_UNIT = re.compile(
    r"[kM]?varh|[kM]?VAh|[kM]?Wp|°?[CF]|deg\w*|m[23]|\S+ ?/ ?(m\^?[23]|s|kWp)|kWh?/kW", re.I
)


@frozen
class Unit:
    """A unit, and what turns it into `target`. That of a pure number is None."""

    name: str = field(eq=False)
    target: str | None
    factor: float = 1.0
    per_step: bool = False  # an energy, which is a power only once the step is known

    def convert(self, values: np.ndarray, step_minutes: float) -> np.ndarray:
        return values * self.factor * (60 / step_minutes if self.per_step else 1)


def per_km(target: str) -> str:
    return f"{target}/km"


@lru_cache(maxsize=1000)
def any_unit(text: str) -> Unit | None:
    """The unit that the whole text spells. One that nothing here converts is its own target."""
    if len(text) > 40:
        return None
    name = " ".join(unicodedata.normalize("NFKC", text).replace("_", " ").split())
    name = re.sub(r"^(in|en) ", "", name)
    lower = name.lower().replace(".", "").strip()
    lower = re.sub(r"^(?:([kmg])(?:ilo|ega|iga))?watts?[ -]?(?:(h)ours?)?$", r"\1w\2", lower)
    lower = re.sub(r"^ohms? ?km$", "ohm/km", re.sub(r"^([km]) v ?(ar?)$", r"\1v\2", lower))
    if power := _POWER.fullmatch(lower):
        return Unit(name, KW, _KILO[power[1]], per_step=bool(power[2]))
    if price := _PRICE.fullmatch(lower):
        if _CENTS.fullmatch(price[1]):
            return Unit(name, PER_KWH, 0.01 / _KILO[price[2]])
        if _MONEY.fullmatch(price[1]):
            return Unit(name, PER_KWH, 1 / _KILO[price[2]])
    if lower in _NAMED:
        return Unit(name, *_NAMED[lower])
    above, below = (_NAMED.get(part) for part in [*re.split(r" ?/ ?| per ", lower, maxsplit=1), ""][:2])
    if above and below and above[0] in (OHM, MICROSIEMENS) and below[0] == KM:
        return Unit(name, per_km(above[0]), above[1] / below[1])
    return Unit(name, lower) if _OTHER_UNIT.fullmatch(name) else None


def parse_unit(text: str) -> Unit | None:
    """The unit that the whole text spells, if it is one that a series can have."""
    unit = any_unit(text)
    return unit if unit and unit.target in OF_SERIES else None


def stated_unit(text: str, source: str) -> Unit:
    if unit := parse_unit(text):
        return unit
    raise InputError(
        f"{source}: '{text}' is not a known `unit`. Choose from: W, kW, MW, Wh, kWh, MWh, "
        "per MWh, per kWh, ct/kWh, pu, %."
    )


def split_unit(name: str) -> tuple[str, Unit | None]:
    """A column's name without its unit, and that unit: in brackets, as its last words, or after a slash."""
    name = unicodedata.normalize("NFKC", name)
    bare = _BRACKETS.sub("", name).strip()
    bracketed: list[Unit] = []
    for inside in reversed(_BRACKETS.findall(name)):
        listed = {unit for part in re.split(r"[,;] ", inside) if (unit := any_unit(part))}
        bracketed += listed if len(listed) == 1 else []
    if unit := next((unit for unit in bracketed if unit.target in OF_SERIES), None):
        return bare, unit
    words = re.split(r"[\s_,]+", bare)
    if words[-1] != "w" and words != ["W"]:  # a lone w is as likely west or winter
        for count in (3, 2, 1):
            unit = any_unit(" ".join(words[-count:]))
            # So is a lone letter, unless it follows the symbol of a current or a length.
            if unit and (unit.target in OF_SERIES or len(unit.name) > 2 or _is_measure(words[:-1])):
                return " ".join(words[:-count]), unit
    if bracketed:
        return bare, bracketed[0]
    if glued := _GLUED.fullmatch(bare):
        return glued[1], any_unit(glued[2])
    stem, _, rest = bare.partition("/")
    unit = any_unit(rest)
    return (
        (stem, unit)
        if unit and (len(stem) <= 2 or len(rest) > 1 or rest == "Ω") and not unit.per_step
        else (name, None)
    )


def _is_measure(words: list[str]) -> bool:
    measures = r"i|imax|current|rating|ampacity|l|len|length|distance|r|x|b|g|vn?|voltage|base|hv|lv"
    return any(re.fullmatch(measures, word.lower()) for word in words)


def unit_in(name: str) -> Unit | None:
    """The unit in a column's name, if it is one that a series can have."""
    unit = split_unit(name)[1]
    return unit if unit and unit.target in OF_SERIES else None


def profile_names(columns: Sequence[str]) -> list[str]:
    """The columns' names without a unit in brackets, wherever that leaves them distinct."""
    bare = [without_unit(column) for column in columns]
    counts = Counter(bare)
    return [name if name and counts[name] == 1 else full for name, full in zip(bare, columns, strict=True)]


def without_unit(column: str) -> str:
    return _BRACKETS.sub(lambda found: "" if parse_unit(found[1]) else found[0], column).strip()
