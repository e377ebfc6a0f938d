"""Measures the error of the wear surrogate, and closes or reports the optimality gap that it leaves."""

import numpy as np

from gridstow import Appraisal, SiteAppraisal, Sizer, WearSurrogate
from gridstow_strategies.joint.pattern_search import pattern_searched

_MAX_GAP = 0.02  # of the net cost: the gap to the optimum past which the docs promise a note
# A net cost near zero is a difference of large sums, so it counts as at least this share of life-cycle cost.
_LEAST_SCALE = 0.25


def wear_ratio(
    surrogate: WearSurrogate, site: SiteAppraisal, wear_per_year: float | None = None
) -> float | None:
    """The ratio of the ageing model's wear, or `wear_per_year`, to the surrogate's on a site's schedule.

    It is None without cells, or where wear is so slow that the calendar alone sets the life.
    """
    if not site.sizes.energy_kwh:
        return None
    wear = site.life.wear_per_year if wear_per_year is None else wear_per_year
    modelled = surrogate.wear_per_year(site.schedule.duty(site.sizes.energy_kwh))
    is_informative = max(modelled, wear) * site.life.calendar_years > 0.5 and modelled > 0
    return float(np.clip(wear / modelled, 0.2, 5)) if is_informative else None


def closed_or_noted(sizer: Sizer, best: Appraisal, least: float | None) -> Appraisal:
    """Improve `best` by pattern search if it is well above `least`, and add a note if a wide gap remains.

    `least` is the least net cost of the convex model, with the surrogate scaled to underestimate wear.
    """
    if least is None or not best.score.feasible:
        return best
    allowed = _MAX_GAP * max(abs(least), _LEAST_SCALE * best.life_cycle_cost, 1)
    if best.net_cost > least + allowed / 2:
        best = pattern_searched(sizer, best, least + allowed / 4)
    if best.net_cost > least + allowed:
        sizer.doubts.append(_note(sizer, best.net_cost - least))
    return best


def _note(sizer: Sizer, gap: float) -> str:
    study = sizer.study
    names = dict.fromkeys(surrogate.model_name for surrogate in sizer.surrogates if surrogate.depends_on_use)
    return (
        f"joint may not be within {100 * _MAX_GAP:g} % of the optimum: another design or dispatch "
        f"could cost up to about {gap:,.0f} {study.currency} a year less. The dispatch weighs wear by a "
        f"convex surrogate, which cannot follow {' and '.join(names)} all the way. Keep the cells clear of "
        "its steps and cliffs with soc_limits and min_duration_hours, or try other soc_min, soc_max and "
        "wear_price_per_kwh in design.csv with `gridstow dispatch`."
    )
