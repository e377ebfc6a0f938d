"""The one lower bound of a search that is worth showing, as a gap."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, NamedTuple

# A bound further below the plan than this share of its life-cycle cost rules out nothing of interest.
_TELLING = 0.1
_ROUNDING = 1e-3


class Gap(NamedTuple):
    net_cost: float | None  # of the bound; None where no design is feasible
    sentence: str


def telling_gap(summary: Mapping[str, Any]) -> Gap | None:
    """Of the first bound that tells something: strategies state the one that assumes least first."""
    feasible = summary["status"] in ("optimal", "feasible")
    for bound in summary.get("search", {}).get("lower_bounds", []):
        is_typical = bound.get("days", "typical" if "full_year" in summary else "all") == "typical"
        annual = (summary.get("estimate", summary) if is_typical else summary)["annual"]
        size = max(annual["life_cycle_cost"], 10)
        days = f"On the {summary['assumptions']['days']} typical days" if is_typical else "On all days"
        least, assuming = bound["net_cost"], f"assuming {bound['assumes']}."
        if least is None:
            if not feasible:
                return Gap(None, f"{days}, no design is feasible, {assuming}")
        elif feasible and -_ROUNDING * size <= (gap := annual["net_cost"] - least) <= _TELLING * size:
            more = f" by more than {round(gap):,} {summary['currency']} a year" if gap >= 0.5 else ""
            if more and annual["life_cycle_cost"]:
                more += f" ({100 * gap / annual['life_cycle_cost']:.1f} % of the life-cycle cost)"
            return Gap(least, f"{days}, no design is cheaper{more}, {assuming}")
    return None
