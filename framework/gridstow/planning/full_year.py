"""A study of many days: searched on typical ones, and run on all."""

from __future__ import annotations

import copy
import logging
from collections.abc import Mapping, Sequence
from functools import partial

from attrs import evolve

from gridstow.model.ageing import Hastened, longest_life
from gridstow.model.economics import Economics
from gridstow.model.timeline import Timeline
from gridstow.operation.accuracy import EXACT, UNBRANCHED, YEAR
from gridstow.operation.lifetime import appraised
from gridstow.operation.net_cost import Appraisal
from gridstow.operation.operator import Operator
from gridstow.planning.operated import OperatedDays, OperatedDesign, idle_flow, replayed
from gridstow.planning.typical_days import TypicalDays
from gridstow.search.crew import Crew
from gridstow.study.design import Design, Operation
from gridstow.study.site import Site
from gridstow.study.study import Study

_log = logging.getLogger("gridstow")
_EXTREMES = 3
_MOST_TIED_COLUMNS = 150_000
_MISSED = 2 * YEAR.violation


def _hastened(site: Site, factor: float, economics: Economics) -> Site:
    model = site.battery.ageing
    ageing = Hastened(
        model=model,
        factor=factor,
        calendar_life_years=longest_life(model) if economics.is_lifetime else model.calendar_life_years,
        end_of_life_fade=model.end_of_life_fade,
    )
    return evolve(site, battery=evolve(site.battery, ageing=ageing))


class Year:
    """A study that has no more days than it would be reduced to passes through unchanged."""

    def __init__(
        self, study: Study, operation: Operation, crew: Crew | None = None, prices_wear: bool = False
    ) -> None:
        self.study, self._operation, self.crew = study, operation, crew or Crew()
        self._new_operator = partial(Operator, prices_wear=prices_wear, delegate=self.crew)
        is_reduced = 0 < study.typical_days < study.timeline.periods - _EXTREMES
        self.whole = self._new_operator(study, operation)
        self._typical = None
        # Of typical days the money is only an estimate, which is not worth branching for.
        self.exact = UNBRANCHED if is_reduced else EXACT
        if is_reduced:
            self.idle = idle_flow(self.whole, _MISSED)
            self._typical = TypicalDays(self.whole.compiled, self.idle)

    def with_sites_of(self, study: Study, operation: Operation) -> Year:
        """For a study that differs in its sites and its search alone, on the same typical days."""
        twin = copy.copy(self)
        twin.study, twin._operation = study, operation
        twin.whole = self._new_operator(study, operation)
        return twin

    @property
    def is_tied(self) -> bool:
        """Whether more than a demand charge ties its days together, so that none can stand for another."""
        compiled = self.whole.compiled
        spans_days = any(len(block.periods) > 1 and len(block.columns) for block in self.whole.blocks)
        return spans_days and (
            any(compiled.carries) or bool(self.study.constraints) or not compiled.meter.peak_steps
        )

    @property
    def can_be_sized_whole(self) -> bool:
        """Whether it has typical days, but its sizes need not rest on them."""
        is_too_large = self.is_tied and self.whole.compiled.columns.count > _MOST_TIED_COLUMNS
        return self._typical is not None and bool(self.study.sites) and not is_too_large

    def operator(self, added_days: Sequence[str], wear: Mapping[str, float] | None = None) -> Operator:
        """For the typical, the extreme and the added days."""
        return self.on_days(self._typical.timeline(added_days), wear or {}) if self._typical else self.whole

    def on_days(self, timeline: Timeline, wear: Mapping[str, float]) -> Operator:
        """With some sites' wear multiplied."""
        sites = [
            _hastened(site, wear[site.name], self.study.economics) if site.name in wear else site
            for site in self.study.sites
        ]
        return self._new_operator(evolve(self.study, timeline=timeline, sites=sites), self._operation)

    def on_all_days(self, design: Design, is_quiet: bool = False) -> OperatedDays | None:
        """None where those are the days that are searched."""
        if self._typical is None:
            return None
        what = (
            "design"
            if any(not site.existing and site.power_kw.max for site in self.study.sites)
            else "feeder without new storage"
        )
        if not is_quiet:
            _log.info(f"Operating the {what} on all {self.study.timeline.periods} days.")
        return self.replayed(appraised(self.whole, design, YEAR))

    def replayed(self, on_all_days: Appraisal) -> OperatedDays:
        return replayed(self.whole, on_all_days, _MISSED, self.idle)

    def operate(self, design: Design, all_days: bool = True) -> OperatedDesign:
        operator = self.operator(design.added_days)
        searched = replayed(operator, appraised(operator, design, self.exact), EXACT.violation)
        return OperatedDesign(searched, self.on_all_days(design) if all_days else None)
