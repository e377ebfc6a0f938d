"""The feeder with no new storage, operated at its best: what an investment is measured against."""

import math
from functools import cache, cached_property
from typing import NamedTuple

from attrs import evolve

from gridstow.days.rounds import best_design
from gridstow.days.year import Year
from gridstow.errors import SolverError
from gridstow.evaluation.operated import OperatedDesign
from gridstow.study.design import Design, Operation, SiteDesign
from gridstow.study.rivals import without_new_sites
from gridstow.study.study import Study
from gridstow.study.upgrade import UpgradeSet


class BaselineResult(NamedTuple):
    """The baseline's result. `operated` is None if it failed, or if it is doing nothing."""

    operated: OperatedDesign | None = None
    failure: str | None = None  # why the baseline could not be solved

    def beats(self, plan: OperatedDesign) -> bool:
        """Whether the baseline is feasible, and the plan either costs more or is infeasible."""
        cost = plan.widest.appraisal.net_cost if plan.is_feasible else math.inf
        if self.operated:
            return self.operated.is_feasible and self.operated.widest.appraisal.net_cost < cost
        return not self.failure and not plan.widest.failing_idle and cost > 0


class Compared(NamedTuple):
    """What a plan was set against, besides its baseline."""

    candidates: int
    notes: list[str]
    storage_alone: OperatedDesign | None = None
    break_even: float | None = None  # the share of its prices at which storage wins, where it loses
    sought_break_even: bool = False


class Baseline:
    """Operates existing storage and controlled plant alone, by the plan's rule and on the plan's days."""

    def __init__(self, year: Year) -> None:
        self._year = year
        self._year_for = cache(lambda operation: year.with_sites_of(self._study, operation))
        self._searched = cache(lambda upgrades: best_design(self._year_for("money").upgraded(upgrades))[0])
        self._of: dict[Design, BaselineResult] = {}

    @cached_property
    def _study(self) -> Study:
        return without_new_sites(self._year.study)

    def settings(self, operation: Operation, upgrades: UpgradeSet = ()) -> tuple[SiteDesign, ...]:
        """Returns the sites with the best SOC window and midnight charge for each that exists.

        They have no wear prices if those were for another operation.
        """
        if not any(site.existing for site in self._study.sites):
            return tuple(site.empty for site in self._study.sites)
        found = self._searched(upgrades).design
        if operation == found.operation:
            return found.sites
        return tuple(evolve(site, wear_price_per_kwh=0.0) for site in found.sites)

    def of(self, plan: OperatedDesign) -> BaselineResult:
        """Returns a plan's baseline. A failure is recorded, not raised: only the plan's returns need it."""
        if plan.design not in self._of:
            try:
                self._of[plan.design] = BaselineResult(self._operated(plan))
            except (SolverError, KeyboardInterrupt) as error:
                return BaselineResult(failure=str(error) or "it was interrupted.")
        return self._of[plan.design]

    def with_upgrades(self, upgrades: UpgradeSet, operation: Operation) -> OperatedDesign:
        """Returns the feeder with these upgrades and no new storage, on all days."""
        if operation == "money" and any(site.existing for site in self._study.sites):
            return self._searched(upgrades)
        return self._year_for(operation).operate(
            Design(self.settings(operation, upgrades), operation, (), upgrades)
        )

    def on_days_of(self, plan: OperatedDesign, baseline: OperatedDesign) -> OperatedDesign:
        """Returns a result of `with_upgrades` on a plan's days, so that the two compare step by step."""
        if baseline.searched.labels != plan.searched.labels:
            design = evolve(baseline.design, added_days=plan.design.added_days)
            baseline = self._year_for(design.operation).operate(design, False)._replace(year=baseline.year)
        return baseline if plan.year else baseline._replace(year=None)

    def _operated(self, plan: OperatedDesign) -> OperatedDesign | None:
        design, study = plan.design, self._year.study
        if not (design.upgrades or plan.searched.operator.matrices.controls_more_than_new_storage):
            return None
        if not study.builds_new(design):
            return plan
        year, all_days = self._year_for(design.operation), plan.year is not None
        # The plan's own settings are tried too, so that new storage is never credited with finding them.
        given = {sizes.name: sizes for sizes in design.sites}
        planned = tuple(given[site.name] if site.existing else site.empty for site in self._study.sites)
        runs = [year.operate(evolve(design, sites=planned), all_days)]
        if study.constraints and not runs[0].widest.appraisal.run.is_complete:
            raise SolverError("the study's constraints cannot be met without it.")
        if (settings := self.settings(design.operation, design.upgrades)) != planned:
            best, searched = evolve(design, sites=settings), self._searched(design.upgrades)
            if all_days and searched.year and searched.design.operation == design.operation:
                # The search has run these settings on all days already.
                runs.append(year.operate(best, all_days=False)._replace(year=searched.year))
            else:
                runs.append(year.operate(best, all_days))
        return min(runs, key=lambda run: (not run.is_feasible, run.widest.appraisal.net_cost))
