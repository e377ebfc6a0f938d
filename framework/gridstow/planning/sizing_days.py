"""A few days, weighted so that they answer to the sizes as the whole year does.

A run on all days gives each day's cost, its wear, and the slopes of its cost in the sizes. Days that are
alike in those are clustered, and the middle one of each cluster is kept. Its weight then moves from the
cluster's, as little as it must for every sum over the kept days to be the year's:

    minimise  |Σ w(d) figures(d) - Σ year's figures|² + ρ Σ (w(d) - cluster(d))² / cluster(d),    w > 0

So at that design the few days have the year's cost and gradient, and they bring their own curvature.
Before the first run, what the prices offer and the feeder needs on each day stands in for its figures.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from attrs import evolve

from gridstow.model.timeline import Timeline
from gridstow.operation.compiled import Compiled
from gridstow.operation.lifetime import LifeAppraisal
from gridstow.operation.net_cost import Appraisal, SiteAppraisal
from gridstow.operation.replay import Replay
from gridstow.operation.run import COST, MISS, SLOPES, TIE
from gridstow.planning.hard_days import HardDays

# The columns of the days that are kept, and the fewest and the most days that this may come to.
_COLUMNS, _FEWEST, _MOST = 12_000, 8, 24
_RIDGE = 1e-5
_LEAST_WEIGHT = 0.1  # of the cluster's
# What a figure counts, where 1 is an error of the whole life-cycle cost in a slope times its size.
_OF_PROXIES, _OF_DAYS, _OF_THE_RUN_BEFORE = 0.02, 10.0, 0.3
_HOURS, _USUAL_HOURS = (1, 2, 4, 8), 4
_ROUND_TRIP = 0.85
_ON_EDGE = 1e-3


class Chosen(NamedTuple):
    """What is left between the days and the year, at the latest design, is made up for."""

    timeline: Timeline
    wear: dict[str, float]  # by site: the year's over theirs
    missing_cost: float


class SizingDays:
    def __init__(self, compiled: Compiled, idle: Replay) -> None:
        self._compiled, self._idle, self._year = compiled, idle, compiled.study.timeline
        affordable = _COLUMNS * self._year.periods // max(compiled.columns.count, 1)
        self.is_slow = affordable < 2 * _FEWEST
        self._count = max(
            min(max(affordable, _FEWEST), _MOST), 0 if self.is_slow else compiled.study.typical_days
        )
        self.hard = HardDays(compiled, idle, self.is_slow)
        self._proxies = _OF_PROXIES * _relative(
            np.column_stack(list(self._proxy_figures())), self._year.weights
        )
        self._weights = self._year.weights  # as last chosen
        self._figures: list[np.ndarray] = []
        self._cost, self._wear = np.zeros(self._year.periods), dict[str, np.ndarray]()

    def _proxy_figures(self) -> Iterator[np.ndarray]:
        price, demand, steps = self._compiled.price, self._idle.metered_kw, self._year.steps
        ordered = np.sort(price, axis=1)
        spreads = _ROUND_TRIP * ordered[:, ::-1] - ordered
        for hours in _HOURS:
            yield spreads[:, : max(1, hours * steps // 24)].clip(min=0).sum(axis=1)
        # A day that starts empty earns from a rise, and one that starts full from a fall.
        for own in (price, price[:, ::-1]):
            yield (_ROUND_TRIP * own - np.minimum.accumulate(own, axis=1)).clip(min=0).max(axis=1)
        yield np.diff(price).clip(min=0).sum(axis=1)
        yield price.clip(max=0).sum(axis=1)
        for part in np.array_split(np.arange(steps), min(4, steps)):
            yield price[:, part].sum(axis=1)
        for own in (demand.clip(min=0), demand.clip(max=0)):
            yield own.sum(axis=1)
            yield (own * price).sum(axis=1)
        yield (self._idle.losses_kw * self._compiled.loss_price).sum(axis=1)
        yield self._idle.excess.max(axis=0).clip(min=0)

    def learn(self, year: Appraisal) -> float:
        """From a design's run on all days. Returns how far off the slopes of the last chosen days were."""
        states, shares = [year], np.ones(1)
        if isinstance(year, LifeAppraisal):
            states, shares = [own.appraisal for own in year.course.states], year.course.weights()
        runs = np.array([self.hard.by_day(own.run) for own in states])
        self.hard.learn(runs.max(axis=0))
        by_day, weights = np.tensordot(shares, runs, 1), self._year.weights
        whole = stake(year)
        money = np.column_stack(list(self._money_figures(year, by_day))) / (
            whole * weights[:, None].clip(1e-12)
        )
        worn = [own for own in year.sites if own.life.wear_per_year]
        self._cost = by_day[:, COST] / weights.clip(1e-12)
        self._wear = {own.sizes.name: _daily_wear(own, weights) for own in worn}
        figures = np.column_stack(
            [money, *(self._wear[own.sizes.name] * own.cost.total / whole for own in worn)]
        )
        # A day that fails has no duals, so it counts as a usual one.
        fails = runs[:, :, MISS].any(axis=0)
        figures[fails] = 0 if fails.all() else np.median(figures[~fails], axis=0)
        self._figures = [figures, *(_OF_THE_RUN_BEFORE * own for own in self._figures[:1])]
        return float(np.abs((weights - self._weights) @ figures[:, 1 : money.shape[1]]).max(initial=0))

    def widen(self) -> None:
        if not self.is_slow:
            self._count += self._count // 2

    def _money_figures(self, year: Appraisal, by_day: np.ndarray) -> Iterator[np.ndarray]:
        compiled = self._compiled
        yield by_day[:, COST]
        fixed = compiled.fixed(year.design)
        for i in range(len(year.sites)):
            at = np.searchsorted(compiled.design_columns, compiled.size_columns[:, i])
            power, _, initial, floor, ceiling = fixed[at]
            by_power, by_energy, by_initial, _, by_ceiling = by_day[:, SLOPES + at].T
            span = ceiling - floor
            yield power * by_power
            if span > 0:
                # Where the day starts on an edge of the window, only the two together have a slope.
                place = (initial - floor) / span
                # A site with few cells may come to have many.
                reach = max(span, _USUAL_HOURS * power)
                yield reach * (by_ceiling + place * by_initial + fixed[at[1]] / span * by_energy)
                yield span * by_initial * (_ON_EDGE < place < 1 - _ON_EDGE) / 2
            for own in np.searchsorted(compiled.design_columns, compiled.bought_columns(i)[2:]):
                yield fixed[own] * by_day[:, SLOPES + own]
        power = sum(own.power_kw for own in year.design.sites) / compiled.scale_kw
        for steps in compiled.meter.peak_steps:
            yield power * by_day[:, TIE] * steps.any(axis=1)

    def chosen(self) -> Chosen | None:
        """None where all days are hardly more, or are quick to size on."""
        year, count = self._year, self._count
        others = np.setdiff1d(np.arange(year.periods), self.hard.days)
        if len(others) <= 1.5 * count or self._compiled.columns.count <= _COLUMNS:
            return None
        figures = np.column_stack([self._proxies * (1 if self._figures else 1 / _OF_PROXIES), *self._figures])
        stands_for = np.arange(year.periods)
        stands_for[others] = others[_medoids(figures[others], count)]
        weights = np.bincount(stands_for, year.weights, year.periods)
        kept = np.unique(stands_for[others])
        figures = np.column_stack([figures, np.full(year.periods, _OF_DAYS / year.weights.sum())])
        weights[kept] = _calibrated(figures[kept], weights[kept], year.weights[others] @ figures[others])
        days, self._weights = np.unique(stands_for), weights
        timeline = evolve(
            year.select(days.tolist(), weights[days].tolist()),
            stands_for=evolve(year, profiles={}),
            sequence=np.searchsorted(days, stands_for).tolist(),
        )
        wear = {
            name: float(year.weights @ own / (weights @ own))
            for name, own in self._wear.items()
            if weights @ own
        }
        return Chosen(timeline, wear, float((year.weights - weights) @ self._cost))


def stake(year: Appraisal) -> float:
    """What errors are measured against: the life-cycle cost, unless there is hardly any."""
    return max(year.life_cycle_cost, 0.01 * abs(year.income), 1.0)


def _relative(figures: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """As shares of the year's sum. A figure of a few days alone counts for less."""
    size = np.sqrt(weights.sum() * weights @ figures**2)
    return figures[:, size > 0] / size[size > 0]


def _daily_wear(site: SiteAppraisal, weights: np.ndarray) -> np.ndarray:
    """What a day like each one adds to the year's wear, as a share of that."""
    schedule, ageing = site.schedule, site.schedule.site.battery.ageing
    duty = schedule.duty(site.sizes.energy_kwh)
    every_day = np.array([weights.sum()])
    wear = [
        ageing.wear_per_year(evolve(duty, soc=soc[None], c_rate=c_rate[None], weights=every_day))
        for soc, c_rate in zip(duty.soc, duty.c_rate, strict=True)
    ]
    daily = np.array(schedule.shares) @ np.reshape(wear, (len(schedule.shares), -1))
    return daily / (weights @ daily or 1)


def _medoids(figures: np.ndarray, count: int) -> np.ndarray:
    """For each row, the most central one of its cluster."""
    from scipy.cluster.hierarchy import fcluster, ward  # slow to import, and only a year needs it

    clusters = fcluster(ward(np.column_stack([figures, np.zeros(len(figures))])), count, "maxclust")
    medoids = np.zeros(len(figures), int)
    for members in (np.flatnonzero(clusters == own) for own in np.unique(clusters)):
        distance = np.square(figures[members] - figures[members].mean(axis=0)).sum(axis=1)
        medoids[members] = members[distance.argmin()]
    return medoids


def _calibrated(figures: np.ndarray, sizes: np.ndarray, totals: np.ndarray) -> np.ndarray:
    from scipy.optimize import nnls

    least, pull = _LEAST_WEIGHT * sizes, np.sqrt(_RIDGE / (sizes.clip(1e-9) * sizes.sum()))
    matrix = np.vstack([figures.T, np.diag(pull)])
    more, _ = nnls(matrix, np.concatenate([totals, pull * sizes]) - matrix @ least, maxiter=100 * len(sizes))
    return least + more
