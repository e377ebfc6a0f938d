"""The feeder with no new storage, operated at its best: what an investment is measured against."""

import math
from functools import cache, cached_property
from typing import NamedTuple

from attrs import evolve

from gridstow import plugins
from gridstow.days.rounds import best_design
from gridstow.days.year import Year
from gridstow.errors import SolverError
from gridstow.evaluation.operated import OperatedDesign
from gridstow.study.design import Operation, SiteDesign
from gridstow.study.sizing import SizingStrategy
from gridstow.study.study import Search, Study


class BaselineResult(NamedTuple):
    """The baseline's result. `operated` is None if it failed, or if there is nothing to control."""

    operated: OperatedDesign | None = None
    failure: str | None = None  # why the baseline could not be solved

    def beats(self, plan: OperatedDesign) -> bool:
        """Whether the baseline is feasible, and the plan either costs more or is infeasible."""
        cost = plan.widest.appraisal.net_cost if plan.is_feasible else math.inf
        if self.operated:
            return self.operated.is_feasible and self.operated.widest.appraisal.net_cost < cost
        return not self.failure and not plan.widest.failing_idle and cost > 0


def _strategy_for_settings() -> SizingStrategy:
    """Returns the built-in sizing strategy that minimises money, whichever strategy the plan uses."""
    kinds = plugins.built_in("strategies")
    return next(kind() for kind in kinds if issubclass(kind, SizingStrategy) and kind.operation == "money")


class Baseline:
    """Operates existing storage and controlled plant alone, by the plan's rule and on the plan's days."""

    def __init__(self, year: Year) -> None:
        self._year = year
        self._year_for = cache(lambda operation: year.with_sites_of(self._study, operation))

    @cached_property
    def _study(self) -> Study:
        study = self._year.study
        search = Search(strategy=_strategy_for_settings())
        sites = [site for site in study.sites if site.existing]
        if study.constraints:
            # The user's function may name the variables of any site.
            loose = {"optional": True, "min_duration_hours": None, "max_duration_hours": None}
            sites = [site if site.existing else evolve(site, **loose).barred() for site in study.sites]  # type: ignore[arg-type]
        return evolve(study, sites=sites, search=search)

    @cached_property
    def searched(self) -> OperatedDesign:
        """The baseline with the best SOC window and midnight charge for each existing site."""
        return best_design(self._year_for(self._study.search.strategy.operation))[0]

    def settings(self, operation: Operation) -> tuple[SiteDesign, ...]:
        """Returns the sites of `searched`, without their wear prices if those were for another operation."""
        found = self.searched.design
        if operation == found.operation:
            return found.sites
        return tuple(evolve(site, wear_price_per_kwh=0.0) for site in found.sites)

    def of(self, plan: OperatedDesign) -> BaselineResult:
        """Returns a plan's baseline. A failure is recorded, not raised: only the plan's returns need it."""
        try:
            return BaselineResult(self._operated(plan))
        except (SolverError, KeyboardInterrupt) as error:
            return BaselineResult(failure=str(error) or "it was interrupted.")

    def _operated(self, plan: OperatedDesign) -> OperatedDesign | None:
        if not plan.searched.operator.matrices.controls_more_than_new_storage:
            return None
        design, study = plan.design, self._year.study
        if not study.builds_new(design):
            return plan
        year, all_days = self._year_for(design.operation), plan.year is not None
        # The plan's own settings are tried too, so that new storage is never credited with finding them.
        given = {sizes.name: sizes for sizes in design.sites}
        planned = tuple(given[site.name] if site.existing else site.empty for site in self._study.sites)
        runs = [year.operate(evolve(design, sites=planned), all_days)]
        if study.constraints and not runs[0].widest.appraisal.run.is_complete:
            raise SolverError("the study's constraints cannot be met without it.")
        if any(site.existing for site in study.sites) and self.settings(design.operation) != planned:
            best = evolve(design, sites=self.settings(design.operation))
            if all_days and self.searched.year and self.searched.design.operation == design.operation:
                # The search has run these settings on all days already.
                runs.append(year.operate(best, all_days=False)._replace(year=self.searched.year))
            else:
                runs.append(year.operate(best, all_days))
        return min(runs, key=lambda run: (not run.is_feasible, run.widest.appraisal.net_cost))
