"""Sets the ways to hold a feeder's limits against each other: upgrades, storage, and a mix of both."""

from __future__ import annotations

import logging
import time
from collections.abc import Iterator
from contextlib import suppress
from functools import cached_property, partial
from typing import NamedTuple

from attrs import evolve

from gridstow import plugins
from gridstow.days.rounds import best_design, selection_for
from gridstow.days.year import Year
from gridstow.errors import SolverError
from gridstow.evaluation.operated import OperatedDesign
from gridstow.evaluation.project import rough_score
from gridstow.planning.baseline import Baseline, BaselineResult, Compared
from gridstow.planning.summary.what_binds import is_out_of_reach, without_useless_sites
from gridstow.reinforcement.break_even import break_even, share_to_win
from gridstow.reinforcement.candidates import proposed
from gridstow.reinforcement.master import Terms
from gridstow.reinforcement.menu import Menu
from gridstow.reinforcement.mixes import MixSearch, Sized, Sizings
from gridstow.reinforcement.proposer import Proposer
from gridstow.reinforcement.pruning import pruned
from gridstow.reinforcement.sample import Sample
from gridstow.reinforcement.without_storage import rank, upgrades_alone, violation_prices, with_other_control
from gridstow.search.record import SearchRecord, together, within_terms
from gridstow.study.design import Design, Operation
from gridstow.study.rivals import money_search
from gridstow.study.sizing import SizingStrategy
from gridstow.study.study import Study
from gridstow.study.upgrade import UpgradeSet

_log = logging.getLogger("gridstow")


class Found(NamedTuple):
    operated: OperatedDesign
    record: SearchRecord


def best_storage(year: Year, baseline: Baseline) -> Found:
    """Returns the best design that the study's strategy finds, on the network that the year has."""
    operated, record = best_design(year)
    if not (operated.is_feasible or record.interrupted):
        operated = without_useless_sites(year, operated)
    has_rival = record.tried_nothing_new and year.study.builds_new(operated.design)
    if has_rival and operated.year and (reference := baseline.of(operated)).beats(operated):
        # Building nothing lost on the typical days, but wins on all.
        rival = year.operate(_with_no_new_storage(year.study, operated.design, reference.operated))
        if rival.is_feasible:  # it meets the limits, but may break a rule of a plug-in or of the user
            operated = rival
    return Found(operated, record)


def _with_no_new_storage(study: Study, design: Design, existing: OperatedDesign | None) -> Design:
    kept = {site.name: site for site in existing.design.sites} if existing else {}
    return evolve(design, sites=[kept.get(site.name, site.empty) for site in study.sites])


class Alternatives:
    """Of the user's `study`. `year` is that of its storage alone, on the unchanged network."""

    def __init__(self, study: Study, year: Year, baseline: Baseline, operation: Operation) -> None:
        self._study, self._year, self._baseline, self._operation = study, year, baseline, operation
        self._notes: list[str] = []
        self._sized: list[UpgradeSet] = []
        self._menu = Menu(study, [])
        if study.offers_upgrades:
            self._sample = Sample(year)
            self._menu = Menu(study, proposed(study, self._sample, self._notes))
        self.compared = Compared(len(self._menu.upgrades), self._notes)

    @cached_property
    def _proposer(self) -> Proposer:
        _log.info(f"Comparing {len(self._menu.upgrades):,} upgrade{'s' * (len(self._menu.upgrades) > 1)}.")
        return Proposer(self._year, self._sample, self._menu)

    @cached_property
    def _without_storage(self) -> OperatedDesign:
        whole, judge = self._year.whole, partial(self._baseline.with_upgrades, operation=self._operation)
        if whole.matrices.controls_more_than_new_storage:
            return with_other_control(self._proposer, judge, self._year.is_reduced or whole.has_slow_flow)
        return upgrades_alone(self._proposer, judge)

    def baseline_of(self, plan: OperatedDesign) -> BaselineResult:
        """The best plan without new storage. Where none is feasible, that with the plan's own upgrades."""
        own = self._baseline.of(plan)
        if self._menu.upgrades and self._study.builds_new(plan.design):
            with suppress(SolverError, KeyboardInterrupt):
                best = self._without_storage
                if best.is_feasible and not (own.operated and rank(own.operated) <= rank(best)):
                    return BaselineResult(self._baseline.on_days_of(plan, best))
        return own

    @property
    def likely_sets(self) -> list[UpgradeSet]:
        """The sets of upgrades that `best` found worth a look."""
        return [self._without_storage.design.upgrades, *self._sized] if self._menu.upgrades else []

    def best(self, seeks_break_even: bool = True) -> Found:
        """Returns the plan, and completes `compared`. After Ctrl-C that is the best so far."""
        if not self._menu.upgrades:
            return best_storage(self._year, self._baseline)
        started, bare = time.perf_counter(), self._without_storage
        required = tuple(each for each in bare.design.upgrades if not each.option.optional)
        alone = self._hopeless(required) or best_storage(self._year.upgraded(required), self._baseline)
        found = [alone]
        sizings = Sizings(alone.record, self._year.pool, self._sample)
        is_interrupted = alone.record.interrupted
        if any(not site.existing for site in self._study.sites):
            self.compared = self.compared._replace(storage_alone=alone.operated)
            try:
                for mix in () if is_interrupted else self._mixes(required, sizings):
                    found.append(mix)
                    if mix.record.interrupted:
                        raise KeyboardInterrupt
                    found[-1] = mix._replace(operated=pruned(self._year, self._menu, mix.operated))
                self._sized = sizings.ranked[:3]
                may_lose = bare.is_feasible and not self._study.required_services
                if may_lose and seeks_break_even and not is_interrupted:
                    self._find_break_even([each.operated for each in found], sizings)
            except KeyboardInterrupt:
                is_interrupted = True
        operated, record = min(found, key=lambda each: rank(each.operated))
        if all(site.existing or site.may_stay_empty for site in self._study.sites) and rank(bare) < rank(
            operated
        ):
            operated = min(operated, self._as_a_plan(bare), key=rank)
        if not isinstance(self._study.search.strategy, SizingStrategy):
            record = found[-1].record  # whose scores, and so whose front, are of upgrades too
        record = together(
            record, [*(each.record for each in found if each.record is not record), *sizings.records]
        )
        # A bound on the net cost holds for one set of upgrades alone.
        seconds = time.perf_counter() - started
        return Found(operated, evolve(record, seconds=seconds, interrupted=is_interrupted, sizer=None))

    def _hopeless(self, required: UpgradeSet) -> Found | None:
        """Storage alone with all sites empty, if upgrades hold a limit that no site can reach.

        A search would spend most of the plan's time on the least violation, which nobody would build.
        """
        year = self._year.upgraded(required)
        if (
            year.whole.matrices.controls_more_than_new_storage
            or self._study.required_services
            or not all(site.may_stay_empty for site in self._study.sites)
            or not self._without_storage.is_feasible
            or self._proposer.estimate(required, Terms(1.0))  # which tries all sites together
        ):
            return None
        design = Design([site.empty for site in self._study.sites], self._operation, (), required)
        if not is_out_of_reach(operated := year.operate(design, is_failing=True)):
            return None
        selection = selection_for(year)
        record = SearchRecord(
            plugins.name_of("strategies", self._study.search.strategy),
            evaluations=1,
            scores={design: operated.widest.appraisal.score},
            is_for_all_days=selection.is_for_all_days,
            days=selection.choose(),
        )
        return Found(operated, record)

    def _as_a_plan(self, bare: OperatedDesign) -> OperatedDesign:
        """A design of the baseline's study, which lacks the new sites, as one of the user's."""
        operated = self._year.operate(_with_no_new_storage(self._study, bare.design, bare))
        appraisal = within_terms(self._study, operated.searched.appraisal)
        return operated._replace(searched=operated.searched._replace(appraisal=appraisal))

    def _mixes(self, required: UpgradeSet, sizings: Sizings) -> Iterator[Found]:
        """Yields the best designs that may have both storage and upgrades, each checked on all days."""
        _log.info("Searching storage and upgrades together.")
        study, year, proposer = self._study, self._year, self._proposer
        if not isinstance(study.search.strategy, SizingStrategy):
            with_upgrades = evolve(study.storage_alone(), upgrades=self._menu.upgrades)
            yield Found(*best_design(year.with_sites_of(with_upgrades, self._operation)))
            return
        bare = self._without_storage.design.upgrades
        has_control = year.whole.matrices.injections.devices.names
        for upgrades in (required, bare):
            sizings.on(upgrades)
        prices = violation_prices(proposer, proposer.cheapest_without_storage or bare) if has_control else []
        MixSearch(proposer, sizings, prices).run()
        for design in sizings.finalists:
            if design.upgrades != required and (design.upgrades != bare or study.builds_new(design)):
                yield best_storage(year.upgraded(design.upgrades), self._baseline)

    def _find_break_even(self, found: list[OperatedDesign], sizings: Sizings) -> None:
        """Unless storage wins as it is."""
        bare, menu = self._without_storage, self._menu
        if any(self._study.builds_new(each.design) and rank(each) < rank(bare) for each in found):
            return
        with suppress(SolverError):
            design = _with_no_new_storage(self._study, bare.design, bare)
            rival = sizings.corrected(design, rough_score(sizings.operator, design))
            checked = {each.design.upgrades for each in found}
            known = [
                share_to_win(menu, sized, rival)
                for upgrades, sized in sizings.found.items()
                if upgrades not in checked
            ]
            known += (
                share_to_win(menu, _on_all_days(each), _on_all_days(bare))
                for each in found
                if each.is_feasible
            )
            share = break_even(self._proposer, sizings, rival, known, money_search(self._study))
            self.compared = self.compared._replace(break_even=share, sought_break_even=True)


def _on_all_days(operated: OperatedDesign) -> Sized:
    return Sized(operated.design, operated.widest.appraisal.score)
