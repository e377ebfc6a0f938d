"""The time zone that a file states for its stamps, in their header or around the table."""

from __future__ import annotations

import re
from collections.abc import Sequence
from typing import NamedTuple

from gridstow.files.series.zones import offsets, zone_names
from gridstow.files.tables.layout import key
from gridstow.files.tables.remarks import Remark, phrases

# The clock that changes, then what it is called in winter, in summer and all year, and its winter offset.
_ABBREVIATED = (
    ("CET", "cet mez", "cest mesz", "", 1),
    ("EET", "eet", "eest", "", 2),
    ("WET", "", "west", "", 0),
    ("Europe/London", "", "bst", "", 0),
    ("America/New_York", "est", "edt", "ept", -5),
    ("America/Chicago", "cst", "cdt", "cpt", -6),
    ("America/Denver", "mst", "mdt", "mpt", -7),
    ("America/Los_Angeles", "pst", "pdt", "ppt", -8),
    ("Australia/Sydney", "aest", "aedt", "", 10),
)
_OFFSET = re.compile(r"(?:UTC|GMT) ?([+−-]) ?(\d\d?)(?::?([0-5]\d))?\b", re.IGNORECASE)
_NAME = re.compile(r"\b[A-Z][a-zA-Z]+(?:/[A-Z][\w+-]+){1,2}")
ZONE_LABEL = re.compile(
    r"(data|stamps?|timestamps?)?(timezone|tz|zeitzone|fuseauhoraire|tijdzone|zonahoraria|(utc|gmt)offset)"
    r"(name|id|hours?|hrs?|h|seconds|minutes|utc)?"
)
_OF_STAMPS = re.compile(r"\b(times?|time ?stamps?|stamps?|hours?|dates?|zeit\w*|uhrzeit\w*|heures?)\b", re.I)
# The zone of one moment, such as that of the download, is not that of the table.
_OF_A_MOMENT = re.compile(r"\d:\d\d(:\d\d)?(\.\d+)? ?([ap]m)? ?\(?[A-Z]{2,4}([+-]\d\d?(:?\d\d)?)?\b", re.I)


class StatedZone(NamedTuple):
    """The clocks that a file may be on, the likeliest first."""

    zones: tuple[str, ...] = ()
    is_exact: bool = False  # "CET" is not: people write it for the clock that changes and for the fixed one
    where: str = ""  # blank for the header
    rival: str = ""  # what another place says against it

    @property
    def is_utc(self) -> bool:
        return self.zones == ("UTC",)


def zone_in(text: str) -> StatedZone:
    if named := [name for name in _NAME.findall(text) if name.lower() in zone_names()]:
        return StatedZone((named[0],), is_exact=True)
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", text)
    # In lower case, most abbreviations are words too.
    words = {word.lower() for word in re.findall(r"[^\W\d_]+", spaced) if word.isupper() or _is_plain(word)}
    if offset := _OFFSET.search(text):
        sign = "+" if offset[1] == "+" else "-"
        return StatedZone((f"UTC{sign}{int(offset[2]):02d}:{offset[3] or '00'}",), is_exact=True)
    if words & {"utc", "gmt"} and "bst" not in words:
        return StatedZone(("UTC",), is_exact=True)
    for changing, winter, summer, prevailing, hours in _ABBREVIATED:
        if words & set(f"{summer} {prevailing}".split()):
            return StatedZone((changing,), is_exact=True)
        if words & set(winter.split()):
            zones = (changing, _fixed(3600 * hours))
            return StatedZone(zones[::-1] if winter == "aest" else zones)  # its markets keep winter time
    return StatedZone()


def _is_plain(word: str) -> bool:
    return word.lower() in ("utc", "gmt", "cet", "cest", "mez", "mesz", "eet", "eest")


def zone_of_value(label: str, text: str) -> StatedZone:
    """What a field for the time zone says, where a number alone is an offset."""
    if found := re.fullmatch(r"([+-]?)(\d{1,5})(?:[.,](\d+)|:(\d\d))?", text.strip()):
        scale = 1 if "second" in key(label) else 60 if "minute" in key(label) else 3600
        seconds = (float(f"{found[2]}.{found[3] or 0}") + int(found[4] or 0) / 60) * scale
        if seconds <= 14 * 3600 and seconds % 900 == 0:
            return StatedZone((_fixed(int(f"{found[1]}1") * int(seconds)),), is_exact=True)
    return zone_in(text)


def _fixed(seconds: int) -> str:
    hours, minutes = divmod(abs(seconds) // 60, 60)
    return f"UTC{'-' if seconds < 0 else '+'}{hours:02d}:{minutes:02d}" if seconds else "UTC"


def stated_zone(columns: Sequence[str], remarks: Sequence[Remark]) -> StatedZone:
    """The zone of the stamps in these columns: by their names, or by the remark that is most about them."""
    ranked = [(0, zone_in(column)) for column in columns]
    for remark in remarks:
        whole, is_field = remark.whole, bool(ZONE_LABEL.fullmatch(key(remark.label)))
        found = zone_of_value(remark.label, remark.text) if is_field else zone_in(_OF_A_MOMENT.sub("", whole))
        if not found.zones:
            continue
        if is_field or phrases(whole) & set(map(key, columns)):
            rank = 1
        elif "local" in key(whole) and not any("local" in key(column) for column in columns):
            rank = 4 if "zone" in key(whole) else 2  # a local zone beside the stamps' own, or "local time"
        else:
            rank = 2 if _OF_STAMPS.search(whole) else 3
        ranked.append((rank, found._replace(where=remark.place, is_exact=found.is_exact and rank < 3)))
    ranked = [(rank, found) for rank, found in ranked if found.zones]
    if not ranked:
        return StatedZone()
    top, best = min(ranked, key=lambda pair: pair[0])
    for rank, other in ranked:
        if rank in (top, 1) and other.zones != best.zones:
            if not offsets(best.zones[0]) & offsets(other.zones[0]):
                best = best._replace(rival=f"{other.where or 'the header'} says {other.zones[0]}")
            elif rank == top:
                best = best._replace(zones=tuple(dict.fromkeys(best.zones + other.zones)))
    return best
