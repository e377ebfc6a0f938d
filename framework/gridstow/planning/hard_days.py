"""The days that set the sizes, or a charged peak. No other day can stand for one of them."""

from __future__ import annotations

import numpy as np

from gridstow.operation.compiled import Compiled
from gridstow.operation.replay import Replay
from gridstow.operation.run import MISS, SLOPES, TIE, Run

# The shares of a peak that storage might shave it to.
_SHAVED = (0.9, 0.7, 0.4)
_SETS_A_PEAK = 0.02  # the least share of the peak's price that a day bears
_ADDED, _ADDED_IF_SLOW = 12, 5
_ONE_SUSPECT_IN = 5


def stresses(compiled: Compiled, idle: Replay) -> np.ndarray:
    """(kind, day): how far and for how long each day passes a limit if nothing is done, near each site."""
    study, kinds = compiled.study, [*idle.excess]
    buses = np.array(study.topology.buses)
    low, high = study.voltage_limits.T
    for sign, limit, daily in ((1, high, idle.excess[0]), (-1, low, idle.excess[1])):
        for site in study.sites if daily.max() > 0 else ():
            at = np.flatnonzero(np.isin(buses, [site.bus, site.bus.split(".")[0].lower()]))
            excess = np.fmax.reduce(sign * (idle.voltage[at] - limit[at, None, None]), initial=0)
            kinds += [excess.max(axis=1), excess.sum(axis=1)]
    return np.array([own for own in kinds if own.max() > 0]).reshape(-1, study.timeline.periods)


def peak_days(compiled: Compiled, idle: Replay) -> list[int]:
    """Those with the most demand, and with the most energy to shave, if nothing is done."""
    days = []
    for at in compiled.meter.peak_steps:
        demand = np.where(at, idle.metered_kw, -np.inf)
        days.append(demand.max(axis=1).argmax())
        if demand.max() > 0:
            days += [_energy_over(demand, share * demand.max()).argmax() for share in _SHAVED]
    return list(map(int, days))


def _energy_over(demand_kw: np.ndarray, level_kw: float) -> np.ndarray:
    return (demand_kw - level_kw).clip(min=0).sum(axis=1)


class HardDays:
    """A round sizes on the `days`. The `suspects` are the likeliest to fail a design that holds on them."""

    def __init__(self, compiled: Compiled, idle: Replay, is_slow: bool) -> None:
        self._compiled, self._idle, self._is_slow = compiled, idle, is_slow
        stress = stresses(compiled, idle)
        self.days: list[int] = list(
            dict.fromkeys([*stress.argmax(axis=1).tolist(), *peak_days(compiled, idle)])
        )
        ranks = np.where(stress > 0, np.argsort(np.argsort(-stress, kind="stable")), np.inf).min(
            axis=0, initial=np.inf
        )
        self.suspects = set(_highest(1 / (1 + ranks), compiled.study.timeline.periods // _ONE_SUSPECT_IN))

    def by_day(self, run: Run) -> np.ndarray:
        """`run.by_day`, with a miss too on the days that break a rule of a plug-in or of the user."""
        periods, width = len(self._idle.metered_kw), SLOPES + len(self._compiled.design_columns)
        by_day = np.zeros((periods, width)) if run.by_day is None else run.by_day.copy()
        if not by_day[:, MISS].any():
            # The busiest are the likeliest to.
            by_day[list(run.missed), MISS] = 1 + np.abs(self._idle.metered_kw[list(run.missed)]).sum(axis=1)
        return by_day

    def learn(self, by_day: np.ndarray) -> bool:
        """Take in the days that a design fails on or sets a peak on. True if it fails on a new one."""
        missed = by_day[:, MISS].copy()
        self.suspects |= {*np.flatnonzero(missed).tolist(), *self.days}
        missed[self.days] = 0
        failing = _highest(missed, _ADDED_IF_SLOW if self._is_slow else _ADDED)
        peaks, setting = self._compiled.meter.peak_steps, []
        for at in peaks:
            borne = by_day[:, TIE] * at.any(axis=1)
            setting += _highest(borne, max(2, _ADDED // len(peaks)), _SETS_A_PEAK * borne.sum())
        self.days = list(dict.fromkeys([*self.days, *failing, *setting]))
        return bool(failing)


def _highest(figure: np.ndarray, count: int, over: float = 0.0) -> list[int]:
    return [day for day in np.argsort(-figure, kind="stable")[:count].tolist() if figure[day] > over]
