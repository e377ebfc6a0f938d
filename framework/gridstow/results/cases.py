"""Doing nothing, the best without new storage, storage alone and the plan, side by side."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

NOTHING, PLAN = "Doing nothing", "The plan"
_MONEY = {
    "Bill at the meter": ("bill", 1),
    "Change in the bill": ("bill_saving", -1),
    "Change in losses": ("loss_saving", -1),
    "Costs off the bill": ("costs_off_the_bill", 1),
    "Income from services": ("service_income", -1),
    "Life-cycle cost": ("life_cycle_cost", 1),
    "Net cost": ("net_cost", 1),
}


def baseline_name(summary: Mapping[str, Any]) -> str:
    if summary.get("cases", {}).get("without_new_storage", {}).get("upgrades"):
        return (
            "The best without storage"
            if summary["cases"]["without_new_storage"]["holds"]
            else "Its upgrades alone"
        )
    has_existing = any(site.get("existing") for site in summary["storage"])
    return "Existing storage alone" if has_existing else "Control without storage"


def side_by_side(summary: Mapping[str, Any]) -> list[list[str]]:
    """A header and rows of text.

    Unless upgrades were compared, a case that reads like one before it is left out, and one alone is none.
    """
    cases = summary.get("cases", {})
    is_compared = "storage_alone" in cases
    names = {
        "nothing": NOTHING,
        "without_new_storage": baseline_name(summary),
        "storage_alone": "Storage alone",
    }
    names["plan"] = "The best mix" if is_compared and cases["plan"]["holds"] else PLAN
    days = summary.get("full_year", summary["assumptions"])["days"]
    limited = [way for way in ("import", "export") if f"max_{way}_kw" in summary["assumptions"]]
    columns: dict[str, dict[str, str]] = {}
    for key, case in cases.items():
        cells = _cells(case, summary["currency"], days, limited)
        if is_compared or summary.get("upgrades"):
            cells = _purchases(case, summary["currency"]) | cells
        if is_compared or cells not in columns.values():
            columns[names[key]] = cells
    if len(columns) < 2:
        return []
    rows = [[label, *(own[label] for own in columns.values())] for label in columns[NOTHING]]
    return [["", *columns], *(row for row in rows if set(row[1:]) - {"0", ""} or row[0].startswith("Net"))]


def _purchases(case: Mapping[str, Any], currency: str) -> dict[str, str]:
    return {
        "Upgrades": f"{len(case['upgrades']):,}",
        "New storage, kW": f"{round(case['power_kw']):,}",
        "New storage, kWh": f"{round(case['energy_kwh']):,}",
        f"Capital, {currency}": f"{round(case['capital']):,}",
    }


def _cells(case: Mapping[str, Any], currency: str, days: int, limited: list[str]) -> dict[str, str]:
    cells = {
        "Limits": "hold" if case["holds"] else "missed",
        f"Days out of limits, of {days:,}": f"{case['failing_days']:,}",
        "Lowest voltage, p.u.": f"{case['v_min']:.4f}",
        "Highest voltage, p.u.": f"{case['v_max']:.4f}",
        "Highest loading, %": f"{100 * case['max_loading']:.1f}" if case["max_loading"] else "",
        **{f"Highest {way}, kW": f"{case[f'peak_{way}_kw']:,.1f}" for way in limited},
    }
    for label, (key, sign) in _MONEY.items():
        cells[f"{label}, {currency}/year"] = (
            "" if (money := case.get(key, 0)) is None else f"{round(sign * money):,}"
        )
    return cells
