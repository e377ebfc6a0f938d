"""The feeder with no new storage, operated at its best: what an investment is measured against."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

from attrs import evolve

from gridstow import plugins
from gridstow.errors import SolverError
from gridstow.planning.best_design import best_design
from gridstow.planning.full_year import Year
from gridstow.planning.operated import OperatedDesign
from gridstow.search.run import Resources
from gridstow.study.design import SiteDesign
from gridstow.study.study import Search


class Reference(NamedTuple):
    """`operated` is None where there is nothing to control, so that the baseline is doing nothing."""

    operated: OperatedDesign | None = None
    failure: str | None = None  # why it is not known

    def beats(self, plan: OperatedDesign) -> bool:
        """Whether it holds the limits for less."""
        cost = plan.widest.appraisal.net_cost
        if self.operated:
            return self.operated.holds and self.operated.widest.appraisal.net_cost < cost
        return not self.failure and not plan.widest.before.failing and cost > 0


class Baseline:
    """Existing storage and controlled plant run by the same rule as in the plan, and on the same days."""

    def __init__(self, year: Year) -> None:
        self._year, study = year, year.study
        self._existing = [site for site in study.sites if site.existing]
        search = Search(strategy=plugins.load("strategies", "joint")()) if self._existing else Search()
        self._study = evolve(study, sites=self._existing, search=search)

    @cached_property
    def best_settings(self) -> Sequence[SiteDesign]:
        """The window and the charge at midnight that suit each existing site when nothing is added."""
        if not self._existing:
            return ()
        year = self._year.with_sites_of(self._study, self._study.search.strategy.operation)
        return best_design(year, Resources()).operated.design.sites

    def of(self, plan: OperatedDesign) -> Reference:
        """Where it cannot be solved the plan still stands, though its return does not."""
        try:
            return Reference(self._operated(plan))
        except (SolverError, KeyboardInterrupt) as error:
            return Reference(failure=str(error) or "it was interrupted.")

    def _operated(self, plan: OperatedDesign) -> OperatedDesign | None:
        if not plan.searched.operator.compiled.controls_more_than_new_storage:
            return None
        design, pairs = plan.design, list(zip(self._year.study.sites, plan.design.sites, strict=True))
        if not self._year.study.builds_new(design):
            return plan
        year = self._year.with_sites_of(self._study, design.operation)
        # The plan's own settings are tried too, so that new storage is never credited with finding them.
        settings = [tuple(sizes for site, sizes in pairs if site.existing), tuple(self.best_settings)]
        runs = [year.operate(evolve(design, sites=own), bool(plan.year)) for own in dict.fromkeys(settings)]
        return min(runs, key=lambda own: (not own.holds, own.widest.appraisal.net_cost))
