"""A study's days in two sets: all of them, and the typical days on which a plan is shown and proven."""

from __future__ import annotations

import copy
import logging
from collections.abc import Mapping, Sequence
from functools import cached_property, partial

import numpy as np
from attrs import evolve

from gridstow.days.typical_days import TypicalDays
from gridstow.evaluation.appraisal import Appraisal
from gridstow.evaluation.operated import OperatedDays, OperatedDesign, idle_flow, replayed
from gridstow.evaluation.project import evaluate
from gridstow.evaluation.replay import Replay
from gridstow.execution.pool import WorkerPool
from gridstow.model.ageing import Hastened
from gridstow.model.timeline import Timeline
from gridstow.operation.accuracy import EXACT, UNBRANCHED, YEAR
from gridstow.operation.operator import Operator
from gridstow.study.design import Design, Operation
from gridstow.study.site import Site
from gridstow.study.study import Study
from gridstow.study.upgrade import UpgradeSet

_log = logging.getLogger("gridstow")
_EXTREMES = 3  # days that typical days always add: the highest and lowest voltage, and the highest loading
_MANY_STEPS = 8000  # a year of hours, whose model takes seconds to build
_VIOLATED = 2 * YEAR.violation


class Year:
    """`whole` is the operator of all days. A study with hardly more days than typical ones is not reduced.

    `idle` is the flow of all days with nothing controlled, on the network of this `study`.
    """

    def __init__(
        self, study: Study, operation: Operation, pool: WorkerPool | None = None, prices_wear: bool = False
    ) -> None:
        self.study, self._operation, self.pool = study, operation, pool or WorkerPool()
        self._unchanged: Year | None = None
        self._new_operator = partial(Operator, prices_wear=prices_wear, executor=self.pool)
        if study.timeline.periods * study.timeline.steps >= _MANY_STEPS:
            _log.info(f"Building the model of {study.timeline.periods} days.")
        self.whole = self._new_operator(study, operation)
        self.is_reduced = 0 < study.typical_days < study.timeline.periods - _EXTREMES
        # Of typical days the money is only an estimate, which is not worth branching for.
        self.exact = UNBRANCHED._replace(solver=YEAR.solver) if self.is_reduced else EXACT
        if self.is_reduced:
            self._typical = TypicalDays(self.whole.matrices, self.idle)

    @cached_property
    def idle(self) -> Replay:
        return idle_flow(self.whole, _VIOLATED)

    def idle_in(self, year: float) -> Replay:
        """The same flow in a later year of the project."""
        if year == 1:
            return self.idle
        grown = self.whole.matrices.injections.grown(self.study.economics.growth(year))
        return idle_flow(self.whole, YEAR.violation, grown)

    @property
    def unchanged(self) -> Year:
        return self._unchanged or self

    def upgraded(self, upgrades: UpgradeSet) -> Year:
        """For storage alone on the network with these upgrades, on the same typical days."""
        if upgrades == self.study.built_upgrades:
            return self
        twin = copy.copy(self.unchanged)
        if upgrades:
            twin.whole, twin._unchanged = self.whole.upgraded(upgrades), self.unchanged
            twin.study = twin.whole.study
            vars(twin).pop("idle", None)
        return twin

    def with_sites_of(self, study: Study, operation: Operation) -> Year:
        """For a study that differs in its options and its search alone, on the same typical days."""
        twin = copy.copy(self.unchanged)
        twin.study, twin._operation, twin.whole = study, operation, self._new_operator(study, operation)
        return twin

    @property
    def is_tied(self) -> bool:
        """Whether more than a demand charge ties the days together, so that none can stand for another."""
        matrices = self.whole.matrices
        spans_days = any(len(block.periods) > 1 and len(block.columns) for block in self.whole.blocks)
        by_peaks = matrices.meter.peak_steps and not (any(matrices.storage.carries) or self.study.constraints)
        return spans_days and not by_peaks

    @property
    def typical_day_of_each(self) -> np.ndarray:
        """By day, in a study that is reduced."""
        return self._typical.stands_for()

    def operator(self, added_days: Sequence[str], wear: Mapping[str, float] | None = None) -> Operator:
        """For the typical, the extreme and the added days."""
        return self.on_days(self._typical.timeline(added_days), wear or {}) if self.is_reduced else self.whole

    def on_days(self, timeline: Timeline, wear: Mapping[str, float]) -> Operator:
        """For some of the days. `wear` multiplies that of some sites, by name, to match the whole year's."""
        sites = [self._hastened(site, wear.get(site.name)) for site in self.study.sites]
        study = evolve(self.unchanged.study, timeline=timeline, sites=sites)
        return self._new_operator(study, self._operation).upgraded(self.study.built_upgrades)

    def _hastened(self, site: Site, factor: float | None) -> Site:
        if factor is None:
            return site
        model, fade = site.battery.ageing, site.battery.ageing.end_of_life_fade
        life = self.study.economics.rules.calendar_life(model)
        ageing = Hastened(model=model, factor=factor, calendar_life_years=life, end_of_life_fade=fade)
        return evolve(site, battery=evolve(site.battery, ageing=ageing))

    def evaluate(self, design: Design, is_failing: bool = False) -> Appraisal:
        """On all days. `is_failing` says that the design is known to violate a limit."""
        has_new = any(not site.existing and site.power_kw.max for site in self.study.sites)
        what = "design" if has_new or design.upgrades else "feeder without new storage"
        _log.info(f"Operating the {what} on all {self.study.timeline.periods} days.")
        return evaluate(self.whole, design, YEAR.for_failing() if is_failing else YEAR)

    def on_all_days(self, design: Design, is_failing: bool = False) -> OperatedDays | None:
        """With its exact flow. None where the study is not reduced."""
        return self.replayed(self.evaluate(design, is_failing)) if self.is_reduced else None

    def replayed(self, on_all_days: Appraisal) -> OperatedDays:
        return replayed(self.whole, on_all_days, _VIOLATED, self.unchanged.idle)

    def operate(self, design: Design, all_days: bool = True, is_failing: bool = False) -> OperatedDesign:
        """On the typical days and those that the design adds, and on all days too if asked."""
        operator, exact = (
            self.operator(design.added_days),
            self.exact.for_failing() if is_failing else self.exact,
        )
        searched = replayed(operator, evaluate(operator, design, exact), EXACT.violation)
        return OperatedDesign(searched, self.on_all_days(design, is_failing) if all_days else None)
