"""A study of many days: searched on typical ones, and checked on all."""

from __future__ import annotations

import logging
from collections.abc import Collection, Mapping, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
from attrs import evolve, frozen
from tqdm import tqdm

from gridstow.model.ageing import Ageing, Duty
from gridstow.operation.accuracy import YEAR
from gridstow.operation.net_cost import Appraisal, appraise
from gridstow.operation.operator import Operator
from gridstow.operation.replay import Replay, replay
from gridstow.planning.typical_days import TypicalDays
from gridstow.study.design import Design, Operation
from gridstow.study.site import Site
from gridstow.study.study import Study

_log = logging.getLogger("gridstow")
_EXTREMES = 3
_DAYS_ADDED_AT_ONCE = 3
_WEAR_MARGIN = 1.005  # the factor is measured on one design, and used for the next


class FullYearRun(NamedTuple):
    """A design operated on every day."""

    labels: tuple[str, ...]
    appraisal: Appraisal
    before: Replay
    after: Replay

    @property
    def failing(self) -> list[str]:
        """The days on which a limit is missed, worst first."""
        excess = self.after.excess.max(axis=0)
        return [
            self.labels[day] for day in np.argsort(-excess, kind="stable") if excess[day] > 2 * YEAR.violation
        ]

    @property
    def holds(self) -> bool:
        return not (self.failing or self.appraisal.run.obstacle)

    def cuts_a_life(self, estimate: Appraisal) -> bool:
        pairs = zip(self.appraisal.sites, estimate.sites, strict=True)
        return any(whole.life.years < typical.life.years for whole, typical in pairs)

    def wear_over(self, estimate: Appraisal) -> dict[str, float]:
        """For each site that wears faster than on the typical days, by what factor."""
        pairs = zip(self.appraisal.sites, estimate.sites, strict=True)
        return {
            whole.sizes.name: _WEAR_MARGIN * whole.life.wear_per_year / typical.life.wear_per_year
            for whole, typical in pairs
            if whole.life.wear_per_year > typical.life.wear_per_year > 0
        }

    def worst_days(self, besides: Collection[str]) -> list[str]:
        return [day for day in self.failing if day not in besides][:_DAYS_ADDED_AT_ONCE]


@frozen(kw_only=True)
class _Hastened(Ageing):
    """An ageing model in which use wears the cells `factor` times as fast."""

    model: Ageing
    factor: float

    def wear_per_year(self, duty: Duty) -> float:
        return self.model.wear_per_year(duty) * (self.factor if duty.c_rate.any() else 1)


def _hastened(site: Site, factor: float) -> Site:
    model = site.battery.ageing
    ageing = _Hastened(model=model, factor=factor, calendar_life_years=model.calendar_life_years)
    return evolve(site, battery=evolve(site.battery, ageing=ageing))


class Year:
    """A study that has no more days than it would be reduced to passes through unchanged."""

    def __init__(self, study: Study, operation: Operation) -> None:
        self._operation = operation
        self._whole = Operator(study, operation, remember=not _is_reduced(study))
        self._typical = None
        if _is_reduced(study):
            self._idle = replay(self._whole, np.zeros(self._whole.compiled.columns.count), YEAR.violation)
            self._typical = TypicalDays(
                study.timeline, study.typical_days, self._idle, self._whole.compiled.price
            )

    def operator(self, added_days: Sequence[str], wear: Mapping[str, float] | None = None) -> Operator:
        """For the typical, the extreme and the added days, with some sites' wear multiplied."""
        if self._typical is None:
            return self._whole
        study, factors = self._whole.study, wear or {}
        sites = [
            _hastened(site, factors[site.name]) if site.name in factors else site for site in study.sites
        ]
        return Operator(
            evolve(study, timeline=self._typical.timeline(added_days), sites=sites), self._operation
        )

    def check(self, design: Design, progress: bool = False) -> FullYearRun | None:
        if self._typical is None:
            return None
        whole = self._whole
        _log.info(f"Operating the design on all {whole.study.timeline.periods} days.")
        bar = partial(tqdm, unit=" solves", disable=not progress, mininterval=0.5, leave=False)
        run = whole.run(design, YEAR, bar)
        after = replay(whole, run.x, 2 * YEAR.violation)
        return FullYearRun(whole.study.timeline.labels, appraise(whole, design, run), self._idle, after)


def _is_reduced(study: Study) -> bool:
    return 0 < study.typical_days < study.timeline.periods - _EXTREMES
