"""The options that say how to read a series."""

from __future__ import annotations

import math
from collections.abc import Collection, Sequence
from typing import Literal, get_args, get_origin, get_type_hints

from attrs import fields, frozen

from gridstow.errors import InputError, suggestion
from gridstow.files.series.dates import FIRST_YEAR, LAST_YEAR
from gridstow.files.tables.table import TableOptions


def several(given: str | Sequence[str] | None) -> list[str]:
    """An option that may be one value or a list of them."""
    if given is None:
        return []
    return list(dict.fromkeys(map(str, given))) if isinstance(given, list | tuple) else [str(given)]


@frozen(kw_only=True)
class SeriesOptions:
    """What a series' file may leave open. Each is a key of the study and a flag of `inspect`."""

    column: str | list[str] | None = None
    time_column: str | None = None
    timezone: str | None = None
    unit: str | None = None
    stamps: Literal["start", "end"] | None = None
    date_order: Literal["dmy", "mdy", "ymd"] | None = None
    decimal: Literal[".", ","] | None = None
    encoding: str | None = None
    sheet: str | None = None
    where: dict[str, str | list[str]] | None = None
    running_total: bool | None = None
    gaps: Literal["refuse", "interpolate", "zero", "skip_days"] = "refuse"
    year: int | None = None
    per_kw: float | Literal["peak"] | None = None

    def __attrs_post_init__(self) -> None:
        hints = get_type_hints(SeriesOptions)
        for name in ("stamps", "date_order", "gaps"):
            choices = get_args(
                hints[name] if get_origin(hints[name]) is Literal else get_args(hints[name])[0]
            )
            if (value := getattr(self, name)) is not None and value not in choices:
                raise InputError(f"`{name}` cannot be '{value}'. {suggestion(str(value), choices)}")
        if self.year is not None and not FIRST_YEAR <= self.year <= LAST_YEAR:
            raise InputError(f"`year` cannot be {self.year}. Give one such as 2024.")
        rating = self.per_kw
        if rating not in (None, "peak") and not (isinstance(rating, int | float) and 0 < rating < math.inf):
            raise InputError(f"`per_kw` cannot be '{rating}'. Give a rating in kW above 0, or peak.")

    def refuse(self, names: Collection[str], why: str) -> None:
        """Raise if one of some options is set. `why` says what keeps it from acting, and the cure."""
        for own in fields(SeriesOptions):
            if own.name in names and getattr(self, own.name) != own.default:
                raise InputError(f"`{own.name}` has no effect: {why}")

    @property
    def table(self) -> TableOptions:
        return TableOptions(sheet=self.sheet, encoding=self.encoding, decimal=self.decimal)


EVERY_OPTION = frozenset(own.name for own in fields(SeriesOptions))
OF_A_FILE = frozenset(("time_column", "where", "date_order", "decimal", "encoding", "sheet"))
