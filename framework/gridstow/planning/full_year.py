"""A study of many days: searched on typical ones, and run on all."""

from __future__ import annotations

import copy
import logging
from collections.abc import Mapping, Sequence
from functools import partial

from attrs import evolve
from tqdm import tqdm

from gridstow.model.ageing import Hastened, longest_life
from gridstow.model.economics import Economics
from gridstow.operation.accuracy import EXACT, YEAR
from gridstow.operation.lifetime import appraised
from gridstow.operation.operator import Operator
from gridstow.planning.operated import OperatedDays, OperatedDesign, idle_flow, replayed
from gridstow.planning.typical_days import TypicalDays
from gridstow.study.design import Design, Operation
from gridstow.study.site import Site
from gridstow.study.study import Study

_log = logging.getLogger("gridstow")
_EXTREMES = 3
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
        self, study: Study, operation: Operation, progress: bool = False, prices_wear: bool = False
    ) -> None:
        self.study, self._operation, self._progress = study, operation, progress
        self._new_operator = partial(Operator, prices_wear=prices_wear)
        is_reduced = 0 < study.typical_days < study.timeline.periods - _EXTREMES
        self._whole = self._new_operator(study, operation, remember=not is_reduced)
        self._typical = None
        if is_reduced:
            self._idle = idle_flow(self._whole, _MISSED)
            self._typical = TypicalDays(self._whole.compiled, self._idle)

    def with_sites_of(self, study: Study, operation: Operation) -> Year:
        """For a study that differs in its sites and its search alone, on the same typical days."""
        twin = copy.copy(self)
        twin.study, twin._operation = study, operation
        twin._whole = self._new_operator(study, operation, remember=self._typical is None)
        return twin

    def operator(self, added_days: Sequence[str], wear: Mapping[str, float] | None = None) -> Operator:
        """For the typical, the extreme and the added days, with some sites' wear multiplied."""
        if self._typical is None:
            return self._whole
        factors = wear or {}
        sites = [
            _hastened(site, factors[site.name], self.study.economics) if site.name in factors else site
            for site in self.study.sites
        ]
        timeline = self._typical.timeline(added_days)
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
        bar = partial(tqdm, unit=" solves", disable=not self._progress, mininterval=0.5, leave=False)
        return replayed(self._whole, appraised(self._whole, design, YEAR, bar), _MISSED, self._idle)

    def operate(self, design: Design, all_days: bool = True) -> OperatedDesign:
        operator = self.operator(design.added_days)
        searched = replayed(operator, appraised(operator, design, EXACT), EXACT.violation)
        return OperatedDesign(searched, self.on_all_days(design) if all_days else None)
