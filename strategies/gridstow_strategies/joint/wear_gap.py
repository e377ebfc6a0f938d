"""The gap between an ageing model and its convex surrogate: its size, a search that closes it, and a note."""

from __future__ import annotations

import numpy as np

from gridstow import Appraisal, SiteAppraisal, Sizer, WearSurrogate
from gridstow_strategies.joint.pattern_search import pattern_searched

_PROMISED = 0.02  # of the net cost
# A net cost near zero is the difference of large sums, so it counts as this share of the life-cycle cost.
_LEAST_SCALE = 0.25


def wear_ratio(
    surrogate: WearSurrogate, site: SiteAppraisal, wear_per_year: float | None = None
) -> float | None:
    """The ageing model's wear, or the one given, over the surrogate's on a site's schedule.

    None where that tells nothing: without cells, or so far inside the calendar life that wear does not count.
    """
    if not site.sizes.energy_kwh:
        return None
    wear = site.life.wear_per_year if wear_per_year is None else wear_per_year
    modelled = surrogate.wear_per_year(site.schedule.duty(site.sizes.energy_kwh))
    tells = max(modelled, wear) * site.life.calendar_years > 0.5 and modelled > 0
    return float(np.clip(wear / modelled, 0.2, 5)) if tells else None


def closed_or_noted(sizer: Sizer, best: Appraisal, least: float | None) -> Appraisal:
    """`least` is the convex model's optimum, with the surrogate scaled down to lie under the ageing model."""
    if least is None or not best.score.feasible or (sizer.round and sizer.round.is_draft):
        return best
    allowed = _PROMISED * max(abs(least), _LEAST_SCALE * best.life_cycle_cost, 1)
    if best.net_cost > least + allowed / 2:
        best = pattern_searched(sizer, best, least + allowed / 4)
    if best.net_cost > least + allowed:
        sizer.doubts.append(_note(sizer, best.net_cost - least))
    return best


def _note(sizer: Sizer, gap: float) -> str:
    study = sizer.study
    names = dict.fromkeys(surrogate.model_name for surrogate in sizer.surrogates if surrogate.depends_on_use)
    return (
        f"joint may not be within {100 * _PROMISED:g} % of the optimum: another design or dispatch "
        f"could cost up to about {gap:,.0f} {study.currency} a year less. The dispatch weighs wear by a "
        f"convex surrogate, which cannot follow {' and '.join(names)} all the way. Keep the cells clear of "
        "its steps and cliffs with soc_limits and min_duration_hours, or try other soc_min, soc_max and "
        "wear_price_per_kwh in design.csv with `gridstow dispatch`."
    )
