"""Drops sizes too small to buy, which a continuous optimum leaves where storage just breaks even."""

from attrs import evolve

from gridstow import Appraisal, Range, Site, SiteDesign, Sizer

_NEGLIGIBLE = 0.01  # of a range's maximum, so that it scales with the site; under 1 kW or kWh is always small
# A rise in net cost under this share of the life-cycle cost, or of the loss cost, is too small to matter.
_MAX_COST_RISE = 0.001


def without_negligible_sizes(sizer: Sizer, best: Appraisal) -> Appraisal:
    """`best` with its negligible sizes set to zero, or unchanged if that is infeasible or costs too much."""
    design = evolve(best.design, sites=map(_trimmed, sizer.study.sites, best.design.sites))
    if design == best.design or not sizer.score(design).feasible:
        return best
    found, allowed = sizer.assess(design), _MAX_COST_RISE * max(best.life_cycle_cost, abs(best.run.loss_cost))
    return found if found.score <= (0, best.net_cost + allowed) else best


def _is_negligible(size: float, allowed: Range) -> bool:
    return size < max(_NEGLIGIBLE * allowed.max, 1) and not allowed.step


def _trimmed(site: Site, sizes: SiteDesign) -> SiteDesign:
    """Empty a site of negligible power, or leave only the converter of one with negligible capacity."""
    if site.existing or not sizes.built:
        return sizes
    if site.may_stay_empty and _is_negligible(sizes.power_kw, site.power_kw):
        return site.empty
    needs_cells = site.energy_kwh.min or site.min_duration_hours or site.own_ranges or not site.pcs.reactive
    if sizes.energy_kwh and not needs_cells and _is_negligible(sizes.energy_kwh, site.energy_kwh):
        return evolve(site.empty, power_kw=sizes.power_kw)
    return sizes
