"""Sizes too small to buy, which a continuous optimum leaves where storage just breaks even."""

from __future__ import annotations

from collections.abc import Callable

from attrs import evolve

from gridstow import Appraisal, Design, Range, Site, SiteDesign, Sizer

_SMALL = 0.01  # of the most that the site may have; under 1 kW or 1 kWh is small anywhere
# What it may cost to do without, as a share of the life-cycle cost or of the cost of the losses.
_WORTH = 0.001


def without_dust(sizer: Sizer, best: Appraisal, size: Callable[[Sizer], Appraisal | None]) -> Appraisal:
    """Dust stays only where the limits need it, or where it earns too much to lose. `size` plans afresh."""
    study = sizer.study
    swept = list(map(_swept, study.sites, best.design.sites))
    if tuple(swept) == best.design.sites:
        return best
    design, found = evolve(best.design, sites=swept), None
    if sizer.score(design).feasible:
        found = sizer.assess(design)
    elif _is_worth_a_new_plan(sizer, best, design):
        sites = list(map(_barred, study.sites, best.design.sites, swept))
        if again := size(sizer.for_study(evolve(study, sites=sites))):
            found = sizer.assess(
                evolve(again.design, sites=list(map(_swept, study.sites, again.design.sites)))
            )
    allowed = _WORTH * max(best.life_cycle_cost, abs(best.run.loss_cost))
    return found if found and found.score <= (0, best.net_cost + allowed) else best


def _is_worth_a_new_plan(sizer: Sizer, best: Appraisal, swept: Design) -> bool:
    """The other sites may be able to take over. Where solves are slow, that is tried only for a trifle."""
    if sizer.round and sizer.round.is_slow and sizer.study.capital(swept) < (1 - _WORTH) * best.capital:
        return False
    return any(own.built for own in swept.sites)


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


def _barred(site: Site, sizes: SiteDesign, swept: SiteDesign) -> Site:
    if swept == sizes and (sizes.built or not site.may_stay_empty):
        return site
    return evolve(site, energy_kwh=0) if swept.built else site.barred()
