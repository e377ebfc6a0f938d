"""The step of a series, from stamps that may be a little early or late."""

from __future__ import annotations

import numpy as np
import pandas as pd

from gridstow.errors import InputError
from gridstow.files.series.dates import DAY
from gridstow.files.series.row_times import RowTimes

_USUAL_STEPS = 60 * np.array([1, 2, 5, 10, 15, 20, 30, 60, 120, 180, 240, 360, 720])
_JITTER = 1 / 4  # of a step


class Uneven(InputError):
    """Stamps that keep to no steps, which only a running total can do without."""


def find_step(stamps: RowTimes, filled: np.ndarray, notes: list[str]) -> tuple[np.ndarray, int]:
    """The clock in whole minutes and free of jitter, and the step in seconds."""
    exact = _distinct(stamps.clock[filled])
    if len(exact) < 2:
        raise InputError(f"{stamps.place(0)}: a series needs values at two times or more.")
    usual = float(np.median(np.diff(exact)))
    if usual < 45:
        raise Uneven(f"{stamps.place(0)}: steps are shorter than a minute. Export minutes or longer.")
    clock = (stamps.clock + 30) // 60 * 60
    gaps = np.diff(_distinct(clock[filled]))
    step = _commonest(gaps) if len(gaps) else 60
    if DAY % step or (gaps % step).any() or step < usual / 2:
        nominal = int(_USUAL_STEPS[np.abs(np.log(_USUAL_STEPS / usual)).argmin()])
        steady = _without_jitter(stamps.clock, exact, nominal)
        if steady is not None and (steady != clock).any():
            most = np.abs(steady - stamps.clock)[filled].max()
            notes.append(
                f"Stamps are up to {most} seconds off the steps of {nominal // 60} minutes, and are rounded."
            )
            return steady, nominal
    if step >= DAY:
        raise InputError(
            f"{stamps.place(1)}: stamps are {step / 60:g} minutes apart. "
            "A series needs a time of day, in steps that divide a day."
        )
    if DAY % step or (step == 60 < usual / 2 and len(gaps) + 1 < len(exact)):
        raise Uneven(
            f"{stamps.place(1)}: stamps are {gaps.min() / 60:g} to {gaps.max() / 60:g} minutes apart. "
            "Export equal steps that divide a day."
        )
    return clock, step


def step_for_uneven(stamps: RowTimes, filled: np.ndarray) -> int:
    """A quarter of an hour, or the first longer step that the readings can mostly fill."""
    usual = np.median(np.diff(_distinct(stamps.clock[filled])))
    return int(next((step for step in _USUAL_STEPS[4:] if step >= 0.8 * usual), _USUAL_STEPS[-1]))


def _distinct(clock: np.ndarray) -> np.ndarray:
    return np.sort(pd.unique(clock))  # many times quicker than np.unique on millions


def _commonest(gaps: np.ndarray) -> int:
    """The commonest distance between stamps, or a finer one that holds for a day or more."""
    lengths, counts = np.unique(gaps, return_counts=True)
    return int(min([lengths[counts.argmax()], *np.unique(gaps[lasting(gaps)])]))


def lasting(gaps: np.ndarray) -> np.ndarray:
    """Which distances belong to a run of equal ones that lasts about a day."""
    run = np.cumsum(np.diff(gaps, prepend=0) != 0)
    return (np.bincount(run)[run] + 1) * gaps >= DAY


def _without_jitter(clock: np.ndarray, distinct: np.ndarray, step: int) -> np.ndarray | None:
    """Each stamp on its step, if all are near one."""
    mean = np.angle(np.exp(2j * np.pi * (distinct % step) / step).mean()) / (2 * np.pi) * step
    for phase in (0, round(mean / 60) * 60):
        slots = (distinct - phase + step // 2) // step
        is_near = np.abs(distinct - phase - slots * step).max() <= _JITTER * step
        if is_near and np.sum(np.diff(slots) == 0) <= len(slots) // 50 + 3600 // step:  # a doubled hour
            return (clock - phase + step // 2) // step * step + phase
    return None
