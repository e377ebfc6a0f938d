"""A pattern search against the ageing model itself, for models that the convex surrogate fits badly.

Site by site it tries a step in each direction, and halves the step once none gains. The first steps are long,
to get across the discontinuities that such a model may have.
"""

import math
from collections.abc import Iterator

import numpy as np
from attrs import evolve

from gridstow import Appraisal, Design, Site, SiteAppraisal, SiteDesign, Sizer
from gridstow_strategies.moves import moved

_EFFORT, _MOST_TRIALS = 20_000, 400  # caps on run time: trials times sites times time steps; trials per site
# Steps in a size's logarithm or in state of charge: from a third, to cross jumps, halved six times to 0.5 %.
_FIRST_STEP, _LAST_STEP = 0.32, 0.004
_PRICE_STRIDE = 3  # the wear price has no range and may be far off, so its first step is a factor of 2.6
_MIN_GAIN = 1e-4  # of the life-cycle cost; small, because the gains of many moves add up


def pattern_searched(sizer: Sizer, start: Appraisal, enough: float) -> Appraisal:
    """Improve `start` until its net cost is down to `enough`, no step gains, or the trials run out."""
    sites, time = sizer.study.sites, sizer.study.timeline
    most = min(_EFFORT // (len(sites) * time.periods * time.steps), _MOST_TRIALS * len(sites))
    best = evolve(start.design, sites=list(map(_in_the_window_used, start.sites)))
    costs: dict[Design, float] = {}

    def cost(design: Design) -> float:
        if design not in costs and len(costs) < most:
            score = sizer.score(design)
            costs[design] = score.cost if score.feasible else math.inf
        return costs.get(design, math.inf)

    step = _FIRST_STEP
    while step > _LAST_STEP and len(costs) < most and cost(best) > enough:
        before = best
        for i, site in enumerate(sites):
            for move in range(len(list(_moves(site, best.sites[i], step))) * bool(best.sites[i].energy_kwh)):
                sizes = list(_moves(site, best.sites[i], step))[move]
                design = evolve(best, sites=[*best.sites[:i], sizes, *best.sites[i + 1 :]])
                if cost(design) < cost(best) - _MIN_GAIN * start.life_cycle_cost:
                    best = design
        step /= 2 if best == before else 1
    if cost(best) >= start.net_cost - _MIN_GAIN * start.life_cycle_cost:
        return start
    return min(start, sizer.assess(best), key=lambda appraisal: appraisal.score)


def _in_the_window_used(site: SiteAppraisal) -> SiteDesign:
    """Narrow a site's window to the charge in use, so that a step inwards binds. Not on typical days."""
    if not site.sizes.energy_kwh or site.schedule.study.timeline.stands_for:
        return site.sizes
    soc = np.divide(site.schedule.span_kwh, site.sizes.energy_kwh)
    low, high = site.schedule.site.window(site.sizes)
    low = min(max(low, round(float(soc.min()), 5)), site.sizes.initial_soc)
    high = max(min(high, round(float(soc.max()), 5)), site.sizes.initial_soc)
    return evolve(site.sizes, soc_min=low, soc_max=high)


def _moves(site: Site, sizes: SiteDesign, length: float) -> Iterator[SiteDesign]:
    low, high = site.window(sizes)
    for step in (-length, length):
        factor = math.exp(step)
        yield moved(site, sizes, price=factor**_PRICE_STRIDE)
        yield moved(site, sizes, power=factor)
        yield moved(site, sizes, energy=factor)
        yield moved(site, sizes, power=factor, energy=factor)
        yield moved(site, sizes, top=step)
        yield moved(site, sizes, bottom=step)
        yield moved(site, sizes, top=step, bottom=step, initial=step)
        yield moved(site, sizes, initial=step)
        # The same energy, cycled less or more deeply.
        yield moved(site, sizes, energy=1 / factor, top=(factor - 1) * (high - low))
        yield moved(site, sizes, power=factor, top=(factor - 1) * (high - low))
