"""The few steps that stand for a project when upgrades are compared: its hardest, and some for its losses."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np
from scipy.optimize import nnls

from gridstow.days.year import Year
from gridstow.evaluation.replay import Replay
from gridstow.model.accounting.rules import Horizon
from gridstow.operation.operator import Operator
from gridstow.reinforcement.probe import LimitRows, Probe, Probed, Step
from gridstow.study.study import Study
from gridstow.study.upgrade import UpgradeSet

_MOST_DAYS, _MOST_STEPS = 12, 40  # that are looked at in a year, and that are kept of them
_WHOLE_DAYS, _PARTS = 3, 24  # for storage, whose energy needs a day in its order
_LOSS_PATTERNS, _LOSS_YEARS = 24, 3
_POOL, _LOSS_BRANCHES = 800, 200  # the steps and the branches from which those patterns are taken


class Day(NamedTuple):
    """A hard day in parts, each stood for by its worst step."""

    period: int
    steps: np.ndarray  # their numbers in the sample
    hours: np.ndarray


class Sample:
    """`steps` begin with the `hard` ones, at which limits are checked. `loss_price` is by kW at each step.

    Limits are checked in the first and the last year, where they are tightest. `year` is the unchanged one.
    A `span` of years stands in for the project, and `known` are (period, step) at which a design has failed.
    """

    def __init__(self, year: Year, span: Horizon | None = None, known: Iterable[Sequence[int]] = ()) -> None:
        self._year, self._study, self.limits = year, year.study, LimitRows(year.study)
        economics = year.study.economics
        self._span = span = span or economics.rules.horizon
        self._hard: dict[Step, int] = {}
        self._for_losses = list(self._loss_steps(year.idle))
        self.days: list[Day] = []
        ends = span.ends if economics.load_growth or economics.pv_growth else [1]
        flows = {end: year.idle_in(end) for end in ends}
        self._add_days(flows)
        self._number(Step(end, *at) for at in known for end in ends)
        self.add((), flows)

    @property
    def hard(self) -> int:
        return len(self._hard)

    def add(self, upgrades: UpgradeSet, flows: dict[float, Replay]) -> bool:
        """Take in the hardest steps of some years' flows with these upgrades. Says whether any was new."""
        known = self.hard
        for year, flow in flows.items():
            steps = self._steps_of(year, _hard_days(flow))
            excess = Probe(self._year.whole, self.limits, steps).flow(upgrades).excess
            self._number(steps[at] for at in _hardest(excess, self.limits))
        self.steps = [*self._hard, *(step for step, _ in self._for_losses)]
        self.loss_price = np.pad([price for _, price in self._for_losses], (self.hard, 0))
        self.probe = Probe(self._year.whole, self.limits, self.steps)
        return self.hard > known

    def loss_cost(self, probed: Probed) -> float:
        return float(self.loss_price @ probed.losses_kw)

    def loss_bias(self, days: Operator) -> float:
        """Returns by how much a year some weighted days overstate what their upgrades save in losses."""
        whole = self._year.whole
        if days.unchanged is whole or not (days.study.built and whole.idle_cost):
            return 0.0
        before, after = (self.loss_cost(self.probe.flow(each)) for each in ((), days.study.built_upgrades))
        return (days.unchanged.idle_cost - days.idle_cost) * before / whole.idle_cost - (before - after)

    def _number(self, steps: Iterable[Step]) -> np.ndarray:
        return np.array([self._hard.setdefault(step, len(self._hard)) for step in steps])

    def _steps_of(self, year: float, periods: Iterable[int]) -> list[Step]:
        return [Step(year, period, step) for period in periods for step in range(self._study.timeline.steps)]

    def _add_days(self, flows: dict[float, Replay]) -> None:
        """Those with the longest violation of each kind; or, where there is none, the nearest to a limit."""
        ranked = []
        for year, flow in flows.items():
            ranked += [(daily.max(), year, int(daily.argmax())) for daily in flow.summed if daily.max() > 0]
            ranked.append((min(flow.excess.max(), 0), year, int(flow.excess.max(axis=0).argmax())))
        time = self._study.timeline
        for year, period in list(dict.fromkeys(day[1:] for day in sorted(ranked, reverse=True)))[
            :_WHOLE_DAYS
        ]:
            steps = self._steps_of(year, [period])
            worst = Probe(self._year.whole, self.limits, steps).flow(()).excess.max(axis=0)
            parts = np.array_split(np.arange(time.steps), min(time.steps, _PARTS))
            numbers = self._number(steps[part[worst[part].argmax()]] for part in parts)
            self.days.append(Day(period, numbers, time.step_hours * np.array([len(part) for part in parts])))

    def _loss_steps(self, idle: Replay) -> Iterator[tuple[Step, float]]:
        """Yields steps in a few of the project's years, each with the yearly cost of a kW lost there."""
        meter, economics = self._year.whole.matrices.meter, self._study.economics
        weights = _loss_weights(self._study, idle, (meter.idle_loss_price * meter.hours).ravel())
        years: dict[float, float] = defaultdict(float)
        share = economics.share_of(self._span)
        for state in economics.rules.sizing_states([], _LOSS_YEARS, self._span):
            years[state.year if economics.load_growth or economics.pv_growth else 1] += state.weight / share
        for at in np.flatnonzero(weights).tolist():
            period, step = divmod(at, self._study.timeline.steps)
            yield from ((Step(year, period, step), share * weights[at]) for year, share in years.items())


def _loss_weights(study: Study, idle: Replay, price: np.ndarray) -> np.ndarray:
    """Returns a price for each step, with few above 0, at which each branch's losses cost what they do.

    A branch's losses go with the square of the voltage across it. The main patterns of those are matched.
    """
    losses = idle.losses_kw.ravel()
    if len(losses) <= 2 * _LOSS_PATTERNS or not (total := price @ losses):
        return price * (len(losses) <= 2 * _LOSS_PATTERNS)
    order = np.argsort(losses, kind="stable")
    passed = np.cumsum(losses[order])
    pool = np.unique(order[np.searchsorted(passed, passed[-1] * (np.arange(_POOL) + 0.5) / _POOL)])
    voltage = idle.voltage.reshape(-1, len(losses))
    row = {bus: at for at, bus in enumerate(study.topology.buses)}
    ends = [
        (row[b.from_bus], row[b.to_bus])
        for b in study.network.branches
        if {b.from_bus, b.to_bus} <= row.keys()
    ]
    start, end = np.reshape(ends, (-1, 2)).astype(int).T
    largest = np.argsort(-np.abs(voltage[:, pool][start] - voltage[:, pool][end]).mean(axis=1))[
        :_LOSS_BRANCHES
    ]
    squares = (voltage[start[largest]] - voltage[end[largest]]) ** 2
    squares /= np.sqrt(squares[:, pool].mean(axis=1, keepdims=True) + 1e-18)  # so that small drops count too
    patterns = np.linalg.svd(squares[:, pool], full_matrices=False)[0][:, :_LOSS_PATTERNS].T @ squares
    figures = np.vstack(
        [patterns / (np.abs(patterns[:, pool]).max(initial=0) or 1), losses / losses[pool].max()]
    )
    weights = np.zeros(len(losses))
    weights[pool] = nnls(figures[:, pool], figures @ price * np.sign(total), maxiter=100 * len(pool))[0]
    return weights * total / (weights @ losses or 1)


def _hard_days(flow: Replay) -> list[int]:
    """The worst day of each kind of limit, and then those on which most buses and branches have theirs."""
    extremes = [flow.voltage.max(axis=2).argmax(axis=1), flow.voltage.min(axis=2).argmin(axis=1)]
    overloads = flow.loading[flow.loading.max(axis=1, initial=0) > 0.8].argmax(axis=1)
    votes = np.bincount(np.concatenate([*extremes, np.repeat(overloads, 10)]))
    days = [*flow.excess.argmax(axis=1), *np.argsort(-votes, kind="stable")[: np.count_nonzero(votes)]]
    return list(dict.fromkeys(map(int, days)))[:_MOST_DAYS]


def _hardest(excess: np.ndarray, limits: LimitRows) -> list[int]:
    """The worst step of each kind of limit, and then of each limit, from the tightest on."""
    kinds = np.split(excess, [len(limits.points), limits.first_branch, limits.count - 2, limits.count - 1])
    steps = [kind.max(axis=0).argmax() for kind in kinds if len(kind)]
    steps += excess.argmax(axis=1)[np.argsort(-excess.max(axis=1), kind="stable")].tolist()
    return list(dict.fromkeys(map(int, steps)))[:_MOST_STEPS]
