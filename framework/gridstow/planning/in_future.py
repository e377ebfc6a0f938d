"""One future on all its days: its own best plan, and the run of any design. A worker can do each."""

from __future__ import annotations

import logging
from functools import cached_property
from typing import Any

from attrs import evolve
from cachetools import LRUCache

from gridstow.days.year import Year
from gridstow.evaluation.operated import OperatedDays, OperatedDesign, replayed
from gridstow.evaluation.project import evaluate
from gridstow.execution.pool import WorkerPool
from gridstow.operation.accuracy import EXACT, ROUND, YEAR
from gridstow.planning.alternatives import Alternatives, Found
from gridstow.planning.baseline import Baseline
from gridstow.planning.summary.futures import figures_of
from gridstow.planning.summary.headroom import headroom
from gridstow.search.record import within_terms
from gridstow.staging.knowledge import (
    MANY_DAYS,
    Knowledge,
    Plain,
    Run,
    design_of,
    plain_design,
    plain_upgrades,
    shown_by,
)
from gridstow.staging.rounds import Outlook, Rounds
from gridstow.study.design import Design, Operation
from gridstow.study.study import Study

_log = logging.getLogger("gridstow")
_KEPT = 3  # designs, each with its dispatch in all states


class InFuture:
    """`study` is the future's own. Designs go in and out without `added_days`.

    `best_so_far` is its own plan with one stage, for use after Ctrl-C.
    """

    def __init__(self, study: Study, pool: WorkerPool, given: Design | None = None) -> None:
        self.study, self._pool, self._given = study, pool, given
        self._operation: Operation = given.operation if given else study.search.strategy.operation
        self._days: LRUCache[Design, OperatedDays] = LRUCache(_KEPT)
        self.best_so_far: Found | None = None

    @cached_property
    def year(self) -> Year:
        prices_wear = bool(self._given and self._given.prices_wear)
        return Year(self.study.storage_alone(), self._operation, self._pool, prices_wear)

    @cached_property
    def baseline(self) -> Baseline:
        return Baseline(self.year)

    @cached_property
    def alternatives(self) -> Alternatives:
        return Alternatives(self.study, self.year, self.baseline, self._operation)

    def on_all_days(self, design: Design) -> OperatedDays:
        """For a search, the run has its figures by day, and a design that breaks the budget fails."""
        if design not in self._days:
            year, is_given = self.year, self._given is not None
            if year.is_reduced:
                _log.info(
                    f"{self.study.source}: operating a design on all {year.study.timeline.periods} days."
                )
            accuracy = (YEAR if is_given else ROUND) if year.is_reduced else year.exact
            by_day = not is_given and year.study.timeline.periods > MANY_DAYS
            appraisal = evaluate(year.whole, design, accuracy, by_day=by_day)
            appraisal = appraisal if is_given else within_terms(self.study, appraisal)
            self._days[design] = (
                year.replayed(appraisal)
                if year.is_reduced
                else replayed(year.whole, appraisal, EXACT.violation)
            )
        return self._days[design]

    def operated(self, design: Design, added_days: tuple[str, ...]) -> OperatedDesign:
        """As a result shows it."""
        days = self.on_all_days(design := self.study.matched(design))
        design = evolve(design, added_days=added_days)
        days = days._replace(appraisal=evolve(days.appraisal, design=design))
        if not self.year.is_reduced:
            return OperatedDesign(days)
        shown = self.year.operate(design, False, not days.is_feasible)
        if days.is_feasible and self.year.is_tied and not shown.is_feasible:
            # All days of a cluster have to carry the same energy on, which can rule out what real days allow.
            return (
                self.operated(evolve(design, added_days=()), days.labels)
                if added_days != days.labels
                else shown
            )
        return shown._replace(year=days)

    def run(self, design: Plain) -> Run:
        days = self.on_all_days(self.study.matched(design_of(design), self.study.source))
        return shown_by(self.year, days) | figures_of(self.study, days)

    def headroom(self, design: Plain, lives: list[float], added_days: list[str]) -> dict[str, Any]:
        return headroom(
            self.year, self.year.operator(added_days), self.study.matched(design_of(design)), lives
        )

    def without_storage(self) -> list[Plain]:
        """What a search for upgrades alone sets out from: its `Knowledge`, and the likeliest sets."""
        return [Knowledge.of(self.year, (), None), list(map(plain_upgrades, self.alternatives.likely_sets))]

    def own_plan(self, with_baseline: bool) -> dict[str, Any]:
        """Its best plans with one stage and with the study's, and all that was learnt on the way.

        `runs` has these designs, each with its run on all days. The plan with one stage is the first.
        """
        study, years = self.study, self.study.economics.build_years
        operated, record = self.best_so_far = self.alternatives.best(seeks_break_even=False)
        if record.interrupted:
            raise KeyboardInterrupt
        single = evolve(operated.design, added_days=())
        self._days[single] = operated.widest._replace(
            appraisal=within_terms(study, evolve(operated.widest.appraisal, design=single))
        )
        known = Knowledge.of(self.year, operated.design.added_days, operated.widest.appraisal)
        seeds = list(dict.fromkeys([*self.alternatives.likely_sets, single.upgrades]))
        rounds = Rounds(
            [Outlook(study, lambda: self.year, 1.0, known, seeds)],
            lambda designs: [self.run(plain_design(designs[0]))],
        )
        best, baseline = rounds.check([single]), None
        if years[1:]:
            _log.info(f"{study.source}: searching for the years in which to buy.")
            best, baseline = rounds.settled(years, [best], with_baseline)
        (outlook,), (design,) = rounds.outlooks, best.designs
        final = design.standing(study.economics.project_years).upgrades
        seeds = list(dict.fromkeys([*outlook.seeds, design.upgrades, final]))
        kept = dict.fromkeys((single, design, *(baseline.designs if baseline else ())))
        return {
            "single": plain_design(single),
            "best": plain_design(design),
            "baseline": baseline and plain_design(baseline.designs[0]),
            "runs": [[plain_design(each), rounds.check([each]).runs[0]] for each in kept],
            "known": outlook.known,
            "seeds": list(map(plain_upgrades, seeds)),
            "costs": [each.mean("net_cost") if each.holds else None for each in rounds.checked.values()],
            "evaluations": record.evaluations + rounds.solves,
            "failures": [*record.failures, *rounds.failures],
            "doubts": list(record.doubts),
        }
