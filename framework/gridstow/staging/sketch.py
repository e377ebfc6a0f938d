"""One future on a few of its days, and what each set of upgrades does for it in each span of years."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np
from attrs import evolve

from gridstow.days.year import Year
from gridstow.errors import InputError
from gridstow.operation.operator import Operator
from gridstow.reinforcement.probe import Probe
from gridstow.reinforcement.sample import Sample
from gridstow.staging.knowledge import Knowledge
from gridstow.study.design import Operation
from gridstow.study.matching import Offer
from gridstow.study.rivals import money_search, sizes_for_money, without_new_sites
from gridstow.study.study import Study
from gridstow.study.upgrade import UpgradeDesign, UpgradeSet

_HELD = 2e-8  # p.u., which the exact judge allows too
_MANY = 2000  # buses or phases times sites, from which a sizing takes many seconds


class Effect(NamedTuple):
    """Of a set of upgrades in one span, with nothing controlled."""

    loss_cost: float  # less that of the unchanged network, levelised over the whole project
    violation: np.ndarray  # p.u.: the worst of each limit, and then of each hard step

    @property
    def holds(self) -> bool:
        return bool(self.violation.max() <= _HELD)


class Sketch:
    """`study` is the future's own, with its upgrades. `spans` counts those of all futures together.

    `whole` gives its year of all days, whose model serves here too if it is the same.
    Storage is sized for money, unless the study's operation allows it less than that. The budget is left to
    the search, since it limits the first stage alone.
    """

    def __init__(
        self,
        study: Study,
        known: Knowledge,
        build_years: Sequence[int],
        spans: int,
        whole: Callable[[], Year],
    ) -> None:
        self.study, self.known, self.build_years = study, known, build_years
        self.operation: Operation = "support" if study.search.strategy.operation == "support" else "money"
        time, days = known.days(study.timeline, spans)
        self.few_days = evolve(
            study,
            timeline=time,
            typical_days=0,
            search=money_search(study),
            economics=evolve(study.economics, budget=None),
        )
        self._failed = [(days.index(day), step) for day, step in known.failed]
        self._effects: dict[UpgradeSet, list[Effect]] = {}
        self._own: dict[UpgradeDesign, UpgradeDesign] = {}
        self.is_proposed = False  # whether sets of upgrades have been proposed on these days
        self._years: dict[bool, Year] = {}
        is_whole = time is study.timeline and study.economics.budget is None and sizes_for_money(study)
        self._whole = whole if is_whole else None

    def goes_on_from(self, other: Sketch) -> Sketch:
        """Keeps the models of an earlier sketch, if that has the same days."""
        days, before = self.few_days.timeline, other.few_days.timeline
        if days.labels == before.labels and np.array_equal(days.weights, before.weights):
            self._years = other._years
        return self

    def year(self, may_build: bool) -> Year:
        """With the study's sites, or with just those that exist."""
        if may_build and self._whole:
            return self._whole()
        if may_build not in self._years:
            study = self.few_days.storage_alone()
            self._years[may_build] = Year(study if may_build else without_new_sites(study), self.operation)
        return self._years[may_build]

    def operator(self, may_build: bool) -> Operator:
        return self.year(may_build).whole

    @property
    def is_slow(self) -> bool:
        study = self.few_days
        is_large = len(study.topology.place) * len(study.sites) > _MANY
        return is_large or study.timeline.periods > 2 or self.operator(True).has_slow_flow

    def own(self, upgrades: UpgradeSet) -> UpgradeSet:
        """The same upgrades at this future's prices."""
        if unknown := [each for each in upgrades if each not in self._own]:
            self._own |= zip(unknown, Offer.of(self.study).looked_up(unknown), strict=True)
        return tuple(self._own[each] for each in upgrades)

    def cost(self, upgrades: UpgradeSet, year: int) -> float:
        """The life-cycle cost of buying them in that year."""
        economics = self.study.economics
        return sum(each.bought_in(year).life_cycle_cost(economics).total for each in self.own(upgrades))

    @cached_property
    def shares(self) -> list[float]:
        """What each span counts in an even yearly sum."""
        economics = self.study.economics
        return list(map(economics.share_of, economics.rules.horizon.spans(self.build_years)))

    @cached_property
    def samples(self) -> list[Sample]:
        spans = self.study.economics.rules.horizon.spans(self.build_years)
        return [Sample(self.year(True), span, self._failed) for span in spans]

    @cached_property
    def _probe(self) -> Probe:
        steps = [step for sample in self.samples for step in sample.steps]
        return Probe(self.operator(True), self.samples[0].limits, steps)

    def effects(self, upgrades: UpgradeSet) -> list[Effect]:
        """By span. Where the flow has no solution, all limits count as far passed."""
        if upgrades not in self._effects:
            self._effects[upgrades] = self._measured(self.own(upgrades))
        return self._effects[upgrades]

    @cached_property
    def _idle_losses_kw(self) -> np.ndarray:
        return self._probe.flow(()).losses_kw

    def _measured(self, upgrades: UpgradeSet) -> list[Effect]:
        try:
            probed = self._probe.flow(upgrades)
        except InputError:
            return [Effect(math.inf, np.full(1, math.inf)) for _ in self.samples]
        effects, added_kw = [], probed.losses_kw - self._idle_losses_kw
        ends = itertools.pairwise(np.cumsum([0, *(len(sample.steps) for sample in self.samples)]))
        for sample, share, (start, end) in zip(self.samples, self.shares, ends, strict=True):
            excess = probed.excess[:, start : start + sample.hard].clip(min=0)
            loss_cost = share * float(sample.loss_price @ added_kw[start:end])
            effects.append(Effect(loss_cost, np.concatenate([excess.max(axis=1), excess.max(axis=0)])))
        return effects
