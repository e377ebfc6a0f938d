"""Time zones, and the way between a wall clock and UTC, on seconds since 1970."""

from __future__ import annotations

import datetime as dt
import re
import zoneinfo
from functools import cache

import numpy as np
import pandas as pd

from gridstow.errors import InputError, suggestion


def find_zone(name: str) -> dt.tzinfo:
    """A zone by its IANA name, or a fixed offset such as UTC+01:00."""
    name = name.strip()
    if fixed := re.fullmatch(r"(?:UTC|GMT)? ?([+-])([01]?\d)(?::?([0-5]\d))?", name, re.IGNORECASE):
        return dt.timezone(
            int(fixed[1] + "1") * dt.timedelta(hours=int(fixed[2]), minutes=int(fixed[3] or 0))
        )
    try:
        return zoneinfo.ZoneInfo(name)
    except (KeyError, ValueError, OSError):
        known = zone_names()
    if name.lower() in known:
        return zoneinfo.ZoneInfo(known[name.lower()])
    cities = [each for lower, each in known.items() if lower.endswith(f"/{name.lower()}")]
    hint = f"Did you mean '{cities[0]}'?" if cities else suggestion(name, known.values())
    if hint.startswith("Choose"):
        hint = "Write it as Europe/Berlin, UTC or UTC+01:00."
    raise InputError(f"there is no `timezone` '{name}'. {hint}")


@cache
def zone_names() -> dict[str, str]:
    """All IANA names, by their lower case."""
    return {each.lower(): each for each in sorted(zoneinfo.available_timezones())}


def to_clock(utc: np.ndarray, zone: dt.tzinfo) -> np.ndarray:
    return _index(utc).tz_localize("UTC").tz_convert(zone).tz_localize(None).to_numpy().astype(np.int64)


def to_utc(clock: np.ndarray, zone: dt.tzinfo, summer: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The moments, and which of them the clock skips. `summer` picks the first of a doubled hour."""
    moments = _index(clock).tz_localize(zone, ambiguous=summer, nonexistent="NaT")
    skipped = np.asarray(moments.isna())
    return np.where(skipped, clock, moments.tz_convert(None).to_numpy().astype(np.int64)), skipped


def standard_east(zone: dt.tzinfo) -> int:
    """The zone's offset in seconds outside summer time."""
    return min(offsets(zone))


def offsets(zone: dt.tzinfo | str) -> set[int]:
    """Its offsets in seconds, in winter and in summer."""
    zone = find_zone(zone) if isinstance(zone, str) else zone
    found = (zone.utcoffset(dt.datetime(2019, month, 1)) or dt.timedelta() for month in (1, 7))
    return {round(offset.total_seconds()) for offset in found}


def shown(seconds: int) -> str:
    return str(np.datetime64(int(seconds), "s")).replace("T", " ").removesuffix(":00")


def _index(seconds: np.ndarray) -> pd.DatetimeIndex:
    return pd.DatetimeIndex(seconds.astype("datetime64[s]"))
