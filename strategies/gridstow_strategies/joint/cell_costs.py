"""A site's cost as a linear model can have it, although merely having cells costs a step."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial

from gridstow import Site, Study


def cost_of_having_cells(study: Study, site: Site, life_years: float, power_kw: float) -> float:
    """What a site saves with no cells rather than very few, such as their disposal by the kW."""
    if site.energy_kwh.min or site.min_duration_hours or not site.energy_kwh.max:
        return 0.0
    none, few, more = (
        site.yearly_cost(study.economics, life_years, power_kw, kwh) for kwh in (0.0, 1e-9, 2e-9)
    )
    step = 2 * few - more - none
    return step if step > 1e-6 * abs(none) + 0.01 else 0.0


def site_cost(study: Study, site: Site, life_years: float, with_step: bool) -> Callable[..., float]:
    """A year's cost by the sizes."""
    whole = partial(site.yearly_cost, study.economics, life_years)
    if with_step:
        return whole
    return lambda kw, kwh, **own: (
        whole(kw, kwh, **own) - (kwh > 0) * cost_of_having_cells(study, site, life_years, kw)
    )
