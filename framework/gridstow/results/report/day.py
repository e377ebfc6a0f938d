"""Figures of one day: the voltages, and what the storage does."""

from __future__ import annotations

from typing import Any

import numpy as np
import plotly.graph_objects as go

from gridstow.errors import named
from gridstow.results.record import PlanRecord
from gridstow.results.report import drawing as draw
from gridstow.results.report.margins import (
    SIGNS,
    connection_limits,
    room,
    rows_of,
    tightest_buses,
    tightest_limits,
)
from gridstow.results.report.sites import built, cases

_MOST_SITE_BUSES = 4
_DAY_MS = 86_400_000
# A date axis, because plotly then shows any step as a time of day when it is pointed at.
DAY = ("2000-01-01", "2000-01-02")
CLOCK = {
    "type": "date",
    "range": DAY,
    "title": "Time of day (h)",
    "hoverformat": "%H:%M",
    "tickvals": [*(f"{DAY[0]} {hour:02d}:00" for hour in range(0, 24, 6)), DAY[1]],
    "ticktext": [f"{hour:02d}:00" for hour in range(0, 25, 6)],
}


def curve(values: np.ndarray, steps: int, hover: str) -> dict[str, Any]:
    return {"x0": DAY[0], "dx": _DAY_MS / steps, "y": values, "mode": "lines", "hovertemplate": hover}


def stairs(values: Any, unit: str, style: dict[str, Any], digits: str = ",.0f") -> dict[str, Any]:
    """A value holds through its step, so the last is repeated at midnight."""
    held = curve(np.append(values, values[-1]), len(values), f"%{{y:{digits}}} {unit}")
    return held | style | {"line": style["line"] | {"shape": "hv"}}


def voltage(plan: PlanRecord, period: int) -> go.Figure:
    data, left = plan.data, room(plan.data.isel(period=[period]))
    volts, steps = data.voltage.values[:, :, period], data.sizes["step"]
    limits, band = tightest_limits(plan, left), plan.summary["assumptions"]["voltage_band"]
    lines: dict[str, dict[str, Any]] = {}
    least = left.min(("side", "case", "period")).values
    for site in built(plan)[:_MOST_SITE_BUSES]:
        # Of a site's phases, the one nearest to a limit.
        bus = str(data.bus.values[min(rows_of(data, site["bus"]), key=least.__getitem__)])
        name = draw.literal(f"{named('Bus', bus)} ({site['name']})")
        lines.setdefault(bus, site["trace"] | {"name": name})
    for bus, dash in zip(data.bus.values[tightest_buses(left)], ("solid", "dot"), strict=True):
        line = {"color": draw.INK, "width": 1.3, "dash": dash}
        lines.setdefault(bus, {"name": draw.literal(named("Bus", bus)), "line": line})
    limited = volts if data.is_source.all() else volts[:, ~data.is_source.values]
    low, high = np.nanmin([limited.min(), *limits]), np.nanmax([limited.max(), *limits])
    y = {"title": "Voltage (p.u.)", "range": [low - 0.06 * (high - low), high + 0.06 * (high - low)]}

    def line_of(values: np.ndarray, label: str = "") -> dict[str, Any]:
        return curve(values, steps, label + "%{y:.4f} p.u." + ("<extra></extra>" if label else ""))

    panels = []
    for case, title in enumerate(cases(plan)):
        edge = {"name": "All buses", "line": {"width": 0}, "fillcolor": "rgba(123,135,148,0.22)"}
        traces = [
            line_of(limited[case].min(axis=0), "Lowest: ") | edge | {"showlegend": False},
            line_of(limited[case].max(axis=0), "Highest: ")
            | edge
            | {"fill": "tonexty", "showlegend": not case},
            *(line_of(volts[case, data.indexes["bus"].get_loc(bus)]) | own for bus, own in lines.items()),
            draw.level("Limits", DAY, limits),
        ]
        if band:
            traces.append(
                draw.level("Preferred band", DAY, band)
                | {"line": {"color": draw.GREY, "dash": "dot", "width": 1}}
            )
        panels.append(draw.Panel(traces, CLOCK, y | {"matches": "y" if case else None}, f"<b>{title}</b>"))
    return draw.side_by_side(panels, 320, hovermode="x unified")


def _at_midnight(site: dict[str, Any], period: int) -> float:
    arrays = site["arrays"]
    return float(arrays.midnight_soc[period]) if "midnight_soc" in arrays else site["initial_soc"]


def operation(plan: PlanRecord, period: int, site: str | None) -> go.Figure:
    day, currency = plan.data.isel(period=period), draw.literal(plan.summary["currency"])
    sites = [own for own in built(plan) if site in (None, own["name"])]
    steps = day.sizes["step"]

    def powers(key: str, unit: str, among: list[dict[str, Any]]) -> list[dict[str, Any]]:
        return [stairs(own["arrays"][key].values[period], unit, own["trace"]) for own in among]

    def plain(name: str, colour: str, dash: str = "solid") -> dict[str, Any]:
        return {"name": name, "line": {"color": colour, "width": 1.5, "dash": dash}}

    shaded = {"showlegend": False, "fill": "tozeroy", "fillcolor": "rgba(123,135,148,0.15)"}
    price = stairs(day.price.values, f"{currency}/kWh", plain("Price", draw.GREY) | shaded, ".4~g")
    charges = [
        curve(100 * np.append(_at_midnight(own, period), own["arrays"].soc[period]), steps, "%{y:.0f} %")
        | own["trace"]
        for own in sites
        if own["energy_kwh"]
    ]
    devices = [
        stairs(day[key].values.sum(axis=0), unit, plain(f"Controlled plant, {unit}", draw.VERMILION, dash))
        for key, unit, dash in (("device_p_kw", "kW", "solid"), ("device_q_kvar", "kvar", "dot"))
        if day[key].any()
    ]
    supply = [
        stairs(values, "kW", plain(case, *line))
        for values, case, line in zip(
            day.supplied_kw.values, cases(plan), ((draw.GREY, "dot"), (draw.INK,)), strict=True
        )
    ]
    if limits := connection_limits(plan):
        supply.append(draw.level("Connection limit", DAY, [SIGNS[way] * kw for way, kw in limits.items()]))
    rows = (
        ("<b>Price</b>", {"title": f"{currency}/kWh"}, [price]),
        ("<b>Active power</b>, discharge above zero", {"title": "kW"}, powers("p_kw", "kW", sites)),
        (
            "<b>Reactive power</b>, fed in above zero",
            {"title": "kvar"},
            powers("q_kvar", "kvar", [own for own in sites if own["reactive"]]),
        ),
        ("<b>State of charge</b>", {"title": "%", "range": [0, 102], "dtick": 50}, charges),
        ("<b>Controlled plant</b>, such as solar, in all", {"title": "kW, kvar"}, devices),
        ("<b>Drawn from the grid</b>, export below zero", {"title": "kW"}, supply),
    )
    panels = [draw.Panel(traces, CLOCK, y, title) for title, y, traces in rows if traces]
    return draw.stacked(panels, 135, hovermode="x unified")
