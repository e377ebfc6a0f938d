"""A site's yearly cost, with or without the fixed charge that it pays for having any cells at all."""

from collections.abc import Callable
from functools import partial

from gridstow import Appraisal, Site, Sizer, Study

_FEW_CELLS = 10  # cells that cost this many times the fixed charge would not be given up to save it


def cost_of_having_cells(study: Study, site: Site, life_years: float, power_kw: float) -> float:
    """The jump in a site's yearly cost from no cells to very few, such as their disposal, priced per kW."""
    if site.energy_kwh.min or site.min_duration_hours or not site.energy_kwh.max:
        return 0.0
    none, few, more = (
        site.yearly_cost(study.economics, life_years, power_kw, kwh) for kwh in (0.0, 1e-9, 2e-9)
    )
    step = 2 * few - more - none
    return step if step > 1e-6 * abs(none) + 0.01 else 0.0


def may_do_without_cells(sizer: Sizer, best: Appraisal, i: int, life_years: float) -> bool:
    """Whether to try site `i` as a converter alone. Where solves are slow, only if it has few cells."""
    study, site, sizes = sizer.study, sizer.study.sites[i], best.design.sites[i]
    cost = partial(site.yearly_cost, study.economics, life_years, sizes.power_kw)
    few = _FEW_CELLS * cost_of_having_cells(study, site, life_years, sizes.power_kw)
    if sizer.is_slow:
        return cost(sizes.energy_kwh) - cost(0.0) < few
    return True


def site_cost(study: Study, site: Site, life_years: float, with_step: bool) -> Callable[..., float]:
    """The yearly cost as a function of kW, kWh and own sizes. `with_step` includes `cost_of_having_cells`."""
    whole = partial(site.yearly_cost, study.economics, life_years)
    if with_step:
        return whole
    return lambda kw, kwh, **own: (
        whole(kw, kwh, **own) - (kwh > 0) * cost_of_having_cells(study, site, life_years, kw)
    )
