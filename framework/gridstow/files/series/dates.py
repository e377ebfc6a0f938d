"""Dates and times of day, as any locale spells them."""

from __future__ import annotations

import datetime as dt
import re
import unicodedata
from collections.abc import Callable, Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from gridstow.errors import InputError

Place = Callable[[int], str]
DAY = 86_400
FIRST_YEAR, LAST_YEAR = 1900, 2200

_ORDERS = ("dmy", "mdy", "ymd")
_MONTHS = (
    "jan jän ene gen sty",
    "feb fév fev lut",
    "mar mär mrz mrt maa",
    "apr avr abr kwi",
    "may mai mag mei maj",
    "jun juin giu cze",
    "jul juil lug lip",
    "aug aoû aou ago sie",
    "sep set wrz",
    "oct okt ott out paź",
    "nov lis",
    "dec dez déc dic gru",
)
_MONTH = {word: month for month, words in enumerate(_MONTHS, start=1) for word in words.split()}
ZONE_HOURS = {"Z": 0, "UTC": 0, "GMT": 0, "BST": 1, "CET": 1, "CEST": 2, "MEZ": 1, "MESZ": 2, "EET": 2}
ZONE_HOURS |= {"EEST": 3, "EST": -5, "EDT": -4, "CDT": -5, "CST": -6, "MST": -7, "MDT": -6, "PST": -8}
ZONE_HOURS |= {"PDT": -7, "AEST": 10, "AEDT": 11}
_RANGE_END = re.compile(r"\s+(?:[-–]|to|bis)\s+\d.*|–.*")
_COMPACT = re.compile(r"(\d{8})[:T _]?(\d\d)(\d\d)?(\d\d)?(Z|[+-]\d\d:?\d\d)?")
_CLOCK = re.compile(
    r"(?:(?P<date>.*?)[\sT_,]+)??(?P<hour>\d{1,3})"
    r"(?:[:h.](?P<minute>[0-5]\d)(?:[:.](?P<second>[0-5]\d(?:[.,]\d+)?))?|(?= ?[ap]\.?m|h\b))"
    r" ?(?:(?P<half>[ap])\.? ?m\.?|uhr|h)? ?\(?(?P<zone>[a-z]{1,4})?\)?"
    r" ?(?:(?P<sign>[+-])(?P<east>\d\d?)(?::?(?P<east_minutes>\d\d))?)?\*?",
    re.IGNORECASE,
)
_DATE_THEN_TIME = re.compile(r"(\d{1,4}([-/.])\d\d?\2\d{1,4})[ T](\d\d?:.*)", re.ASCII)
_DOTTED_DATE = re.compile(r"\d{1,4}\.\d\d?\.\d{1,4}\.?")


class Written(NamedTuple):
    """One stamp taken apart. Of a range, only the start is kept."""

    date: str
    seconds: float | None = None  # since midnight
    east: float | None = None  # seconds ahead of UTC
    is_range: bool = False


def split_stamp(cell: str) -> Written:
    whole = cell.strip() if cell.isascii() else unicodedata.normalize("NFKC", cell).strip()
    text = _RANGE_END.sub("", whole)
    is_range = text != whole
    if compact := _COMPACT.fullmatch(text):
        text = "{} {}:{}:{}".format(*compact.groups("00")) + (compact[5] or "")
    elif hours := re.fullmatch(r"(\d\d?(?::\d\d)?) ?[-–] ?\d\d?(:\d\d)?", whole):
        text, is_range = hours[1] if ":" in hours[1] else f"{hours[1]}:00", True
    found = None if _DOTTED_DATE.fullmatch(text) or len(text) > 80 else _CLOCK.fullmatch(text)
    if not found or (found["half"] and int(found["hour"]) > 12):
        return Written(text, is_range=is_range)
    hour = int(found["hour"])
    if found["half"]:
        hour = hour % 12 + 12 * (found["half"] in "pP")
    seconds = 3600 * hour + 60 * int(found["minute"] or 0) + float((found["second"] or "0").replace(",", "."))
    east = None
    if found["sign"]:
        east = int(found["sign"] + "1") * (3600 * int(found["east"]) + 60 * int(found["east_minutes"] or 0))
    elif found["zone"] and found["zone"].upper() in ZONE_HOURS:
        east = 3600 * ZONE_HOURS[found["zone"].upper()]
    return Written(found["date"] or "", seconds, east, is_range)


def split_stamps(cells: Sequence[str]) -> tuple[list[str], np.ndarray, np.ndarray]:
    """The dates, seconds and offsets of a column. Times of day recur, so each is taken apart once."""
    split = lru_cache(maxsize=100_000)(split_stamp)
    dates, seconds, east = [], [], []
    known: dict[str, str] = {}
    for cell in cells:
        found = _DATE_THEN_TIME.fullmatch(cell)
        if found and not (written := split(found[3])).date:
            date = found[1]
        else:
            written = split(cell)
            date = written.date
        dates.append(known.setdefault(date, date))
        seconds.append(written.seconds or 0)
        east.append(written.east)
    return dates, np.array(seconds), np.array(east, dtype=float)


def month_number(word: str) -> int | None:
    """That of a month's name, or of its first letters."""
    word = word.strip(" .").lower()
    return _MONTH.get(word[:4]) or _MONTH.get(word[:3]) if word.isalpha() and len(word) < 13 else None


def day_number(year: int, month: int, day: int) -> int | None:
    """Days since 1970, if there is such a date."""
    try:
        date = dt.date(year, month, day)
    except (ValueError, OverflowError):
        return None
    return (date - dt.date(1970, 1, 1)).days if FIRST_YEAR <= year <= LAST_YEAR else None


def nominal_year(has_leap_day: bool) -> int:
    """The year in which dates that have none are placed."""
    return 2020 if has_leap_day else 2019


def readings(date: str) -> dict[str, tuple[int | None, int, int]]:
    """The (year, month, day) that a text may mean, by each order in which it is a date at all."""
    if re.fullmatch(r"\d{8}", date):
        date = f"{date[:4]}-{date[4:6]}-{date[6:]}"
    parts = re.findall(r"\d+", date)
    if ":" in date or any(len(part) > 4 for part in parts):
        return {}
    months = [month for word in re.findall(r"[^\W\d_]+", date) if (month := month_number(word))]
    if months and len(parts) in (1, 2):  # the last such word, since a weekday such as mardi comes first
        parts.sort(key=lambda part: len(part) == 4)
        parts.insert(1, str(months[-1]))
        orders = dict.fromkeys(_ORDERS, "dmy")
    elif len(parts) == 3 and len(parts[0]) == 4:
        orders = dict.fromkeys(_ORDERS, "ymd")
    elif len(parts) in (2, 3):
        orders = {order: order for order in _ORDERS[: 3 if len(parts) == 3 else 2]}
    else:
        return {}
    found = {}
    for order, letters in orders.items():
        value = dict(zip(letters, map(int, parts), strict=False))
        year = value.get("y")
        if year is not None and year < 100:
            year += 2000 if year < 70 else 1900
        if day_number(year or nominal_year(True), value["m"], value["d"]) is not None:
            found[order] = (year, value["m"], value["d"])
    return found


def parse_dates(texts: Sequence[str], order: str | None, place: Place) -> tuple[np.ndarray, bool, list[str]]:
    """Days since 1970, whether the dates have a year, and a note where their order had to be inferred."""
    known = {text: readings(text) for text in dict.fromkeys(texts)}
    orders = [order] if order else list(_ORDERS)
    for text, found in known.items():
        left = [each for each in orders if each in found]
        if not left:
            cure = f" in the order {orders[0]}. Check `date_order`." if found else ". Write it as 2024-12-31."
            raise InputError(f"{place(texts.index(text))}: '{text[:40]}' is not a date{cure}")
        orders = left
    if "dmy" in orders and all(_DOTTED_DATE.fullmatch(text) for text in known):
        orders = ["dmy"]  # no locale puts the month first between points
    meanings: dict[tuple[int | None, ...], str] = {}
    for each in orders:
        dates = [found[each] for found in known.values()]
        stand_in = nominal_year(any(date[1:] == (2, 29) for date in dates))
        meanings.setdefault(tuple(day_number(y or stand_in, m, d) for y, m, d in dates), each)
    notes = []
    if len(meanings) > 1:
        row = texts.index(next(text for text, found in known.items() if len(set(found.values())) > 1))
        doubt = f"{place(row)}: '{texts[row]}' can be read as {' or '.join(meanings.values())}."
        meanings = {days: each for days, each in meanings.items() if _consecutive(np.array(days))}
        if len(meanings) != 1:
            raise InputError(f"{doubt} Set `date_order` to one of them.")
        notes.append(
            f"{doubt} Only {next(iter(meanings.values()))} gives consecutive days; see `date_order`."
        )
    days, order = next(iter(meanings.items()))
    numbered = dict(zip(known, days, strict=True))
    has_year = any(found[order][0] for found in known.values())
    return np.array([numbered[text] for text in texts], dtype=np.int64), has_year, notes


def _consecutive(days: np.ndarray) -> bool:
    steps = np.diff(np.unique(days))
    return len(steps) > 0 and bool((steps == 1).all())
