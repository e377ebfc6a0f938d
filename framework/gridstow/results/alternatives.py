"""How storage fares against upgrades, and what the feeder bears: in the terminal and on the page alike."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from gridstow.results.services import is_required

_KINDS = {"load": "load", "pv": "PV"}


def storage_verdict(summary: Mapping[str, Any]) -> str:
    """Says whether new storage wins, by how much, and else at what price it would."""
    cases, currency = summary.get("cases", {}), summary["currency"]
    is_compared = "storage_alone" in cases or (
        summary.get("alternatives", {}).get("candidates") and _has_new_sites(summary)
    )
    if not (is_compared and "search" in summary and cases["plan"]["holds"]):
        return ""
    plan, alone = cases["plan"], cases.get("storage_alone")
    without = cases.get("without_new_storage", cases["nothing"])

    def more(case: Mapping[str, Any], other: Mapping[str, Any]) -> str:
        return f"{abs(round(case['net_cost'] - other['net_cost'])):,} {currency} a year"

    has_storage = bool(plan["power_kw"] or plan["energy_kwh"])
    if not without["holds"]:
        if has_storage and is_required(summary):
            return "A service needs storage."
        return "Storage is needed: no upgrades were found that hold the limits without it."
    if has_storage and plan["net_cost"] < without["net_cost"]:
        return f"Storage wins: the plan costs {more(plan, without)} less than the best without it."
    if has_storage and is_required(summary):
        return f"A service needs storage. The plan costs {more(plan, without)} more than the best without it."
    if has_storage:
        why = f"The study requires it, and it costs {more(plan, without)} more than the best plan without it."
    elif not alone:
        why = ""
    elif not alone["holds"]:
        why = "Alone, it does not hold the limits."
    elif alone["power_kw"] or alone["energy_kwh"]:
        why = f"Alone, it costs {more(alone, without)} more than the best plan without it."
    else:
        why = "It earns less than it costs."
    return " ".join(filter(None, ("Storage loses.", why, _break_even(summary))))


def _has_new_sites(summary: Mapping[str, Any]) -> bool:
    return any(not site.get("existing") for site in summary["storage"])


def _break_even(summary: Mapping[str, Any]) -> str:
    if not (found := summary.get("alternatives", {}).get("break_even")):
        return ""
    if found["share"] is None:
        return f"It would not win even at {100 * found['least_share_tried']:.0f} % of its prices."
    cells = (
        f", with cells at {found['cost_per_kwh']:,.0f} {summary['currency']}/kWh"
        if found["cost_per_kwh"]
        else ""
    )
    return f"Sized anew, it would win at about {100 * found['share']:.0f} % of its prices{cells}."


def hosting_rows(summary: Mapping[str, Any]) -> list[list[str]]:
    """A header and a row for load and for PV, or nothing if the hosting capacity was not worked out."""
    hosting = summary.get("hosting", {})

    def borne(factor: float, peak_kw: float) -> str:
        change = f"{round(100 * (factor - 1)):+,} % ({round((factor - 1) * peak_kw):+,} kW)"
        return f"over {change}" if factor >= hosting["most"] else change

    rows = [
        [f"More {label}", *(borne(own[case], own["peak_kw"]) for case in ("before", "after"))]
        for kind, label in _KINDS.items()
        if (own := hosting.get(kind))
    ]
    return [["The feeder bears", "Doing nothing", "As planned"], *rows] if rows else []
