"""From the clock of a file to UTC, through the hours that it skips and repeats."""

from __future__ import annotations

import datetime as dt

import numpy as np
import pandas as pd
from attrs import frozen

from gridstow.errors import InputError
from gridstow.files.series.dates import DAY
from gridstow.files.series.row_times import RowTimes
from gridstow.files.series.zones import find_zone, offsets, shown, standard_east, to_utc

SET_TIMEZONE = "If the clocks changed then, set `timezone` to the file's, such as Europe/Berlin."


def may_be_clock_change(clock: int) -> bool:
    """Whether a moment is in a night of the months in which clocks change."""
    return int(shown(clock)[5:7]) in (3, 4, 9, 10, 11) and not 4 * 3600 < clock % DAY < 23 * 3600


@frozen(eq=False)
class Clock:
    """The start of each row's interval by the file's clock, beside the stamp that it was `written` with."""

    stamps: RowTimes
    starts: np.ndarray
    written: np.ndarray
    step: int
    filled: np.ndarray
    registers: np.ndarray

    def in_utc(self, timezone: str | None, notes: list[str]) -> tuple[np.ndarray, str | None]:
        """The starts in UTC, or as they are if there is no zone; and the zone in which to show them."""
        stated, source = self.stamps.zone, self.stamps.place(0).split(", ")[0]
        if self.stamps.east is not None:
            return self.starts - self.stamps.east, timezone or (
                stated.zones[0] if len(stated.zones) == 1 else None
            )
        said = f"{stated.where or 'The header'} says {' or '.join(stated.zones)}"
        if stated.rival and stated.where and not timezone:
            raise InputError(f"{said}, but {stated.rival}. Set `timezone` to that of the stamps.")
        holds = not timezone or (stated.is_exact and not (stated.rival and stated.where))
        names = list(dict.fromkeys([*(stated.zones if holds else ()), *filter(None, [timezone])]))
        if not names:
            return self.starts, None
        # Of several clocks, the stamps keep to the one that leaves them the fewest breaks.
        tried = {name: self._through(find_zone(name)) for name in names}
        name = min(names, key=lambda name: self._breaks(*tried[name])) if len(names) > 1 else names[0]
        moments, skipped = tried[name]
        if (skipped & self.filled).any():
            row = int((skipped & self.filled).argmax())
            raise InputError(
                f"{self.stamps.place(row)}: clocks in {name} skip {shown(self.starts[row])}, "
                "yet it has a value. If the file's clock never changes, set its `timezone` to UTC or an "
                "offset such as UTC+01:00."
            )
        agrees = any(offsets(name) == offsets(zone) for zone in stated.zones)
        if stated.zones and not agrees:
            notes.append(f"{said}, but the stamps of {source} are read in {name} because of `timezone`.")
        elif stated.rival:
            notes.append(f"{said}, but {stated.rival}. The stamps are read in {name}.")
        elif stated.where or (len(stated.zones) > 1 and not timezone):
            notes.append(f"{said}, so the stamps are read in {name}.")
        return moments, timezone or name

    def _breaks(self, moments: np.ndarray, skipped: np.ndarray) -> int:
        gaps = np.diff(np.sort(moments[self.filled]))
        return int((skipped & self.filled).sum() + (gaps != self.step).sum() + (gaps > self.step).sum())

    def _through(self, zone: dt.tzinfo) -> tuple[np.ndarray, np.ndarray]:
        """The starts in UTC if the clock is that zone's, and which of them it skips."""
        starts, step, midnight = self.starts, self.step, self.stamps.midnight
        if not self.stamps.has_year:
            return starts - standard_east(zone), np.zeros(len(starts), dtype=bool)
        # Some exports label an interval's end by the clock before a change, others by the clock after it.
        moments, skipped = self._localised(starts, zone)
        if (starts != self.written).any():
            ends, missed = self._localised(self.written, zone)
            moments, skipped = min(
                (moments, skipped), (ends - step, missed), key=lambda way: self._breaks(*way)
            )
        if midnight is not None:
            # A day of 23 or 25 numbered hours counts the time elapsed, which the clock does not show.
            elapsed = starts - midnight
            dawn, dusk = (_day_start(midnight + days * DAY, zone) for days in (0, 1))
            last = pd.Series(elapsed * self.filled).groupby(midnight).transform("max").to_numpy()
            counted = last + step == dusk - dawn
            moments, skipped = np.where(counted, dawn + elapsed, moments), skipped & ~counted
        return moments, skipped

    def _localised(self, clock: np.ndarray, zone: dt.tzinfo) -> tuple[np.ndarray, np.ndarray]:
        newest_first = np.sign(np.diff(clock)).sum() < -len(np.unique(clock)) / 2
        seen = pd.Series(clock).groupby([clock, self.registers]).cumcount(ascending=not newest_first)
        return to_utc(clock, zone, seen.to_numpy() % 2 == 0)


def _day_start(midnight: np.ndarray, zone: dt.tzinfo) -> np.ndarray:
    """A minute before midnight exists even where clocks skip midnight itself."""
    return to_utc(midnight - 60, zone, np.zeros(len(midnight), dtype=bool))[0] + 60
