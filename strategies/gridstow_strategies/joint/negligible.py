"""Sizes too small to buy, which a continuous optimum leaves where storage just breaks even."""

from __future__ import annotations

from attrs import evolve

from gridstow import Appraisal, Range, Site, SiteDesign, Sizer

_SMALL = 0.01  # of the most that the site may have; under 1 kW or 1 kWh is small anywhere
# What it may cost to do without, as a share of the life-cycle cost or of the cost of the losses.
_WORTH = 0.001


def without_negligible_sizes(sizer: Sizer, best: Appraisal) -> Appraisal:
    """They stay only where the limits need them, or where they earn too much to lose."""
    design = evolve(best.design, sites=map(_swept, sizer.study.sites, best.design.sites))
    if design == best.design or not sizer.score(design).feasible:
        return best
    found, allowed = sizer.assess(design), _WORTH * max(best.life_cycle_cost, abs(best.run.loss_cost))
    return found if found.score <= (0, best.net_cost + allowed) else best


def _is_small(size: float, allowed: Range) -> bool:
    return size < max(_SMALL * allowed.max, 1) and not allowed.step


def _swept(site: Site, sizes: SiteDesign) -> SiteDesign:
    if site.existing or not sizes.built:
        return sizes
    if site.may_stay_empty and _is_small(sizes.power_kw, site.power_kw):
        return site.empty
    needs_cells = site.energy_kwh.min or site.min_duration_hours or site.own_ranges or not site.pcs.reactive
    if sizes.energy_kwh and not needs_cells and _is_small(sizes.energy_kwh, site.energy_kwh):
        return evolve(site.empty, power_kw=sizes.power_kw)
    return sizes
