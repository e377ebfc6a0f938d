"""What a result says of its cells' lives."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

# Shares of the life-cycle cost that ageing 10 % faster may add: anywhere, and right on a rounding edge.
_CLIFF, _STEP = 0.08, 0.02
_ON_THE_EDGE = 1.02


def life(site: Mapping[str, Any]) -> str:
    """The years that are paid for."""
    return f"{site['life_years']:.1f}".removesuffix(".0")


def rounding_warning(summary: Mapping[str, Any]) -> str:
    """A sentence, where a plan owes much to the paper's rounding of life to whole years."""
    annual, cells = summary["annual"], [site for site in summary["storage"] if site["energy_kwh"]]
    if "lifetime" in summary or not cells or summary["status"] not in ("optimal", "feasible"):
        return ""
    added = annual["net_cost_if_ageing_10_percent_faster"] - annual["net_cost"]
    room = min(site["life_years_unrounded"] / (site["life_years"] - 0.5) for site in cells)
    if added <= (_STEP if room < _ON_THE_EDGE else _CLIFF) * annual["life_cycle_cost"]:
        return ""
    return (
        "The cells' life is near a rounding edge: if they age 10 % faster, a year costs "
        f"{round(added):,} {summary['currency']} more."
    )


ROUNDING_CURE = 'Set economics.accounting = "lifetime" for a cost without that step.'


def first_failure(summary: Mapping[str, Any], subject: str) -> str:
    """A sentence on when the feeder first fails if nothing is done."""
    terms = summary["assumptions"]
    subject += f" in the future '{summary['shown_future']}'" if "shown_future" in summary else ""
    if "lifetime" not in summary:
        return ""
    if (year := summary["lifetime"]["first_failing_year_without_storage"]) is None:
        return f"{subject}, the limits hold in all {terms['project_years']} years." * (
            terms["project_years"] > 1
        )
    return f"{subject}, the feeder first fails in year {year}."
