"""What a reader must know before trusting a result's money, in the terminal and on the page alike."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from gridstow.results.record import PlanRecord

_NAMES = {"load": "the day's load", "pv": "the day's sun", "tariff": "the prices"}


def made_up_warning(summary: Mapping[str, Any]) -> str:
    names = [_NAMES[own] for own in summary.get("made_up", ())]
    if not names:
        return ""
    what = " and ".join(filter(None, (", ".join(names[:-1]), names[-1])))
    return (
        f"MADE-UP DATA: this study still has {what} that gridstow init made up. "
        "Put in your own before you rely on these sizes or this money."
    )


def made_up_warnings(plans: Mapping[str, PlanRecord]) -> list[str]:
    """Of some variants, each wording once."""
    return list(dict.fromkeys(filter(None, (made_up_warning(plan.summary) for plan in plans.values()))))


def converter_losses(summary: Mapping[str, Any]) -> str:
    lost = summary.get("converter_losses", {})
    if round(lost.get("kwh_per_year", 0)) == 0:
        return ""
    return (
        f"Converters lose {lost['kwh_per_year']:,.0f} kWh a year. That is on the bill at "
        f"{round(lost['cost_per_year']):,} {summary['currency']} and is part of the net cost."
    )
