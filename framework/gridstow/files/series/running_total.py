"""A meter's running total as the energy of each step."""

from __future__ import annotations

import itertools

import numpy as np
import pandas as pd

from gridstow.files.series.dates import DAY, Place
from gridstow.files.series.time_axis import TimeAxis

_FEWEST_RISES = 6
_LEAP = 50  # times the highest rate that the meter otherwise shows
_STILL = 0.01  # a register that never falls may rise seldom, if by no more than this share of its count
_HIGHEST_FACTOR = 5.0  # with no unit and below this, values are taken for a factor or a price


def is_running_total(readings: np.ndarray, step: int, has_unit: bool) -> bool:
    """Whether readings rise every day and fall only as a meter does: seldom, or back towards zero."""
    times = np.flatnonzero(~np.isnan(readings))
    if len(times) < 3 or not (has_unit or np.nanmax(readings) > _HIGHEST_FACTOR):
        return False
    first, last = readings[times[[0, -1]]]
    if has_unit and (np.diff(readings[times]) >= 0).all() and 0 < last - first < _STILL * first:
        return True
    sound = _sound(times, readings[times])
    times, counts = times[sound], readings[times][sound]
    change, days = np.diff(counts), np.ptp(times) * step / DAY
    rates = (change / np.diff(times))[change > 0]
    resets = (change < 0) & (counts[1:] < counts[:-1] / 2)
    slips = np.sum(change < 0) - resets.sum()
    if len(rates) < max(_FEWEST_RISES, days, 5 * resets.sum(), 50 * slips) or resets.sum() > days + 1:
        return False
    # A straight ramp from near zero counts rows or hours.
    is_ramp = np.ptp(rates) <= 1e-6 * rates.max() and counts[0] < rates.max() * DAY / step
    return bool(counts.min() >= 0 and not is_ramp)


def differenced(
    registers: np.ndarray, rows: np.ndarray, axis: TimeAxis, gaps: str, place: Place, notes: list[str]
) -> np.ndarray:
    """The energy of each register and interval. `rows` are those of the readings."""
    # A row that is spread over several intervals is still one reading.
    readings = np.where(np.diff(rows, prepend=-1) == 0, np.nan, registers)
    present = (~np.isnan(readings)).sum(axis=0)
    if len(readings) > 1 and np.mean(present > 1) < 0.1:  # a register stands still while another counts
        still = pd.DataFrame(readings.T).ffill().bfill().to_numpy().T
        readings = np.where(present > 0, still, np.nan)
        rows = np.where(rows >= 0, rows, rows.max(axis=0))
    longest = {"interpolate": np.inf, "skip_days": 1.5}.get(gaps, DAY / axis.step)
    return np.array([_energy(*own, axis, longest, place, notes) for own in zip(readings, rows, strict=True)])


def _energy(
    readings: np.ndarray, rows: np.ndarray, axis: TimeAxis, longest: float, place: Place, notes: list[str]
) -> np.ndarray:
    slots = np.flatnonzero(~np.isnan(readings))
    if len(slots) < 2:
        return np.full(len(readings), np.nan)
    sound = _sound(slots, readings[slots])

    def tell(where: np.ndarray, what: str) -> None:
        if len(where):
            more = f" ({len(where)} places in all)" if len(where) > 1 else ""
            notes.append(f"{place(rows[where[0]])}{more}: {what}")

    tell(slots[~sound], "the reading is left out, as the meter goes on from where it was before.")
    slots = slots[sound]
    times = slots + axis.late[rows[slots]]
    spans = np.diff(times)
    energy, broken = _across_resets(readings[slots], spans)
    tell(
        slots[1:][broken],
        "the meter was reset or changed. The energy is its new count, or else that of the steps around it.",
    )
    tell(slots[1:][energy < 0], "the meter runs backwards, so the energy is negative.")
    missed = (np.diff(slots) > 1) & (energy != 0)
    spread = missed & (spans <= longest)
    hours = spans[spread].max(initial=0) * axis.step / 3600
    tell(slots[:-1][spread], f"a gap of up to {hours:.3g} hours follows, whose energy is spread evenly.")
    # A reading is taken at its stamp, or at the end of the interval that the stamp stands for.
    edges = np.arange(len(readings) + 1) - (not axis.marks_instants)
    steps = np.diff(np.interp(edges, times, np.append(0, np.cumsum(energy)), left=np.nan, right=np.nan))
    unknown = np.append(missed & ~spread, False)
    steps[unknown[np.searchsorted(times, edges[:-1] + 0.5) - 1]] = np.nan
    return steps.round(9)


def _highest_rate(change: np.ndarray, spans: np.ndarray) -> float:
    """Leaving out as many as could be leaps: one back after each fall, and two to a new meter."""
    rates = np.sort((change / spans)[change > 0])[::-1]
    return float(rates[min(int(np.sum(change < 0)) + 2, len(rates) // 2)]) if len(rates) else 0.0


def _breaks(counts: np.ndarray, spans: np.ndarray) -> tuple[np.ndarray, float]:
    """The changes that are no energy, and the highest usual rate."""
    change = np.diff(counts)
    highest = _highest_rate(change, spans)
    halves = (change < 0) & (counts[1:] < counts[:-1] / 2) & (counts[1:] >= 0)
    return (np.abs(change) > _LEAP * highest * spans) & (highest > 0) | halves, highest


def _sound(times: np.ndarray, counts: np.ndarray) -> np.ndarray:
    """All readings but those between a leap and the leap back, such as the zeros of a logger that failed."""
    spans = np.diff(times)
    broken, highest = _breaks(counts, spans)
    sound, leaps, last = np.ones(len(counts), dtype=bool), np.flatnonzero(broken), -1
    for away, back in itertools.pairwise(leaps):
        gained = counts[back + 1] - counts[away]
        opposite = (counts[away + 1] - counts[away]) * (counts[back + 1] - counts[back]) < 0
        if away != last and opposite and 0 <= gained <= _LEAP * highest * (times[back + 1] - times[away]):
            sound[away + 1 : back + 1], last = False, int(back)
    return sound


def _across_resets(counts: np.ndarray, spans: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The energy between readings, and where the meter's own difference is of no use."""
    energy = np.diff(counts)
    broken, highest = _breaks(counts, spans)
    if broken.any() and not broken.all():
        before, after, most = counts[:-1], counts[1:], 2 * highest * spans
        around = np.interp(np.arange(len(spans)), np.flatnonzero(~broken), (energy / spans)[~broken]) * spans
        dial = 10.0 ** np.ceil(np.log10(np.maximum(before, 1000)))
        rolled = np.where(dial - before <= most, dial - before, 0)  # a dial that is full starts again at zero
        counted = (after + rolled > 0) & (after <= most) & (energy < 0)
        energy = np.where(broken, np.where(counted, after + rolled, around), energy)
    return energy, broken
