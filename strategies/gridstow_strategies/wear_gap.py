"""How far the ageing model may have left a design from the optimum, and the note that says so."""

from __future__ import annotations

from gridstow import Appraisal, Sizer
from gridstow.errors import listed
from gridstow.operation.wear import model_of
from gridstow_strategies.pattern_search import pattern_searched
from gridstow_strategies.surrogate import surrogates

_PROMISED = 0.02  # of the net cost
# A net cost near zero is the difference of large sums, so it counts as this share of the life-cycle cost.
_LEAST_STAKE = 0.25


def closed_or_noted(sizer: Sizer, best: Appraisal, least: float | None) -> Appraisal:
    """`least` is the convex model's optimum, with the surrogate scaled down to lie under the ageing model."""
    if least is None or not best.score.feasible or (sizer.round and sizer.round.is_draft):
        return best
    allowed = _PROMISED * max(abs(least), _LEAST_STAKE * best.life_cycle_cost, 1)
    if best.net_cost > least + allowed / 2:
        best = pattern_searched(sizer, best, least + allowed / 4)
    if best.net_cost > least + allowed:
        sizer.doubts.append(_note(sizer, best.net_cost - least))
    return best


def _note(sizer: Sizer, gap: float) -> str:
    study = sizer.study
    pairs = zip(study.sites, surrogates(study), strict=True)
    names = dict.fromkeys(type(model_of(site.battery)).__name__ for site, own in pairs if own.depends_on_use)
    return (
        f"joint may not be within {100 * _PROMISED:g} % of the optimum: another design or dispatch "
        f"could cost up to about {gap:,.0f} {study.currency} a year less. The dispatch weighs wear by a "
        f"convex surrogate, which cannot follow {listed(list(names))} all the way. Keep the cells clear of "
        "its steps and cliffs with soc_limits and min_duration_hours, or try other soc_min, soc_max and "
        "wear_price_per_kwh in design.csv with `gridstow dispatch`."
    )
