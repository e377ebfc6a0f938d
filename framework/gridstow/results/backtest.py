"""A backtest in words and tables, for the terminal and the report."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import pandas as pd
import xarray as xr

from gridstow.errors import named
from gridstow.results.services import offers

_MARGINS = {
    "power_kw": "kW more power",
    "room_kwh": "kWh more room to charge",
    "charge_kwh": "kWh more charge",
}


def steps(data: xr.Dataset) -> pd.DataFrame:
    """The table of backtest.csv."""
    if "backtest_soc" not in data:
        return pd.DataFrame(columns=["time", "name", "p_kw", "q_kvar", "soc"]).set_index(["time", "name"])
    names = {f"backtest_{own}": own for own in ("time", "p_kw", "q_kvar", "soc")}
    table = data[list(names)].to_dataframe(["backtest_day", "step", "backtest_unit"]).reset_index()
    table = table.rename(columns=names | {"backtest_unit": "name"})
    return table.set_index(["time", "name"])[["p_kw", "q_kvar", "soc"]]


def offered(data: xr.Dataset) -> pd.DataFrame:
    """The table of backtest_offers.csv."""
    table = offers(data, "backtest_offer", ["backtest_day", "step"]).reset_index()
    if len(table):
        table = table.merge(data.backtest_time.to_series().rename("time").reset_index())
    return table.drop(columns=["backtest_day", "step"]).set_index(
        ["time"] * bool(len(table)) + ["service", "name"]
    )


def rows(summary: Mapping[str, Any]) -> list[list[str]]:
    if not (own := summary.get("backtest")):
        return []
    cases, money = (own, own["with_foresight"], own["without_control"]), f"{summary['currency']}/year"
    table = [["", "backtest", "with foresight", "without control"]]
    table.append([f"income, {money}", *(f"{round(case['income']):,}" for case in cases)])
    for name, service in own.get("services", {}).items():
        if round(earned := own["with_foresight"]["services"][name]["income"]) or round(service["income"]):
            table.append([f"  of which {name}", f"{round(service['income']):,}", f"{round(earned):,}", "0"])
    for item in own["bill"] or ():
        label = f"bill for {item.replace('_', ' ')}, {money}"
        table.append([label, *(f"{round(case['bill'].get(item, 0)):,}" for case in cases)])
    table.append(["highest import, kW", *(f"{case['peak_import_kw']:,.1f}" for case in cases)])
    table.append(["hours outside limits", *(f"{case['hours_outside_limits']:,g}" for case in cases)])
    worst = (next(iter(case["violations"]), None) for case in cases)
    table.append(["worst excess", *(f"{each['by']:.3g} {each['unit']}" if each else "-" for each in worst)])
    for name in own["life_years"]:
        lives = (f"{case['life_years'][name]:.1f}" for case in cases[:2])
        table.append([f"life of {name}, years", *lives, "-"])
    return table


def verdict(summary: Mapping[str, Any]) -> list[str]:
    """Sentences on the income, the limits, the margins and the services."""
    if not (own := summary.get("backtest")):
        return []
    lines = _on_the_operation(own)
    for name, service in own.get("services", {}).items():
        if service["hours_short"]:
            unpaid = round(service["offered_income"] - service["income"])
            lost = f", and {unpaid:,} {summary['currency']} a year are not paid" * bool(unpaid)
            lines.append(
                f"In {service['hours_short']:,g} hours, {name} could not be delivered in full{lost}."
            )
    return lines


def _on_the_operation(own: Mapping[str, Any]) -> list[str]:
    place = f"year {own['year']}" + (f" of the future {own['future']}" if own.get("future") else "")
    opening = f"In {place}, the controller {own['controller']} with the forecast {own['forecast']}"
    if own["income_share"] is None:
        lines = [f"{opening} has no income to keep, as the operation earns nothing even with foresight."]
    else:
        lines = [f"{opening} keeps {100 * own['income_share']:.1f} % of the income."]
    if not own["hours_outside_limits"]:
        return [*lines, f"It keeps the limits in all {own['hours']:,g} hours."]
    lines.append(
        f"It is outside the limits in {own['hours_outside_limits']:,g} of {own['hours']:,g} hours. "
        f"At worst, {own['violations'][0]['description']}."
    )
    if not own["margins_that_hold"]:
        return [*lines, "No margin at the design's sites would have held them under this controller."]
    for name, margin in own["margins_that_hold"].items():
        parts = ", ".join(f"{size:,g} {_MARGINS[key]}" for key, size in margin.items() if size)
        lines.append(f"To hold them, {named('site', name)} needs a margin that no schedule uses: {parts}.")
    return [*lines, "Try margins under [backtest.margins]. Their cost is not counted."]
