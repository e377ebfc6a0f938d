"""The figures of every day of a study."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
import plotly.graph_objects as go

from gridstow.results.record import PlanRecord
from gridstow.results.report import drawing as draw
from gridstow.results.report.margins import SIGNS, TOLERANCE, connection_limits, room, tightest_limits
from gridstow.results.report.sites import built, cases

_MOST_DOTTED = 31
_ROUNDING_KW = 0.1


def year(plan: PlanRecord) -> go.Figure:
    data, left = plan.data, room(plan.data)
    connection = connection_limits(plan)
    if "full_year" in plan.summary:
        days, highest, lowest = data.day.values, data.day_v_max.values, data.day_v_min.values
        loading, failing = data.day_loading.values, np.isin(days, plan.summary["full_year"]["failing_days"])
        peaks = {way: data[f"day_{way}_kw"].values for way in connection}
    else:
        days, loading = data.day_label.values, data.loading.values.max(axis=1, initial=0)
        highest, lowest = data.voltage.values.max(axis=(1, 3)), data.voltage.values.min(axis=(1, 3))
        failing = (left.values[:, 1].min(axis=(0, 1)) < -TOLERANCE) | (loading[1] > 1 + TOLERANCE)
        peaks = {way: (SIGNS[way] * data.supplied_kw.values).max(axis=2) for way in connection}
    if len(days) < 2:
        return draw.blank("The study has one day.")
    dated = pd.to_datetime(days, format="%Y-%m-%d", errors="coerce").notna().all()
    x = np.array([draw.literal(day) for day in days])
    pens = ({"color": draw.GREY, "width": 1}, {"color": draw.BLUE, "width": 1.6})
    axis: dict[str, Any] = {
        "title": "Day",
        "type": "date" if dated else "category",
        "hoverformat": "%-d %b %Y",
        "nticks": 7,
    }
    axis["range"] = (x[0], x[-1]) if dated and len(x) > _MOST_DOTTED else None

    upper, lower = tightest_limits(plan, left)
    past = np.array([highest[1] - upper, lower - lowest[1], loading[1] - 1]) > TOLERANCE
    # A bus with tighter limits than the ones drawn can fail on a day that crosses no line.
    too_much = {way: peaks[way][1] > kw + _ROUNDING_KW for way, kw in connection.items()}
    past[:2] |= ~np.any([*past, *too_much.values()], axis=0)
    too_high, too_low, overloaded = past & failing

    def panel(title: str, unit: str, values: np.ndarray, limit: float, missed: np.ndarray) -> draw.Panel:
        traces: list[dict[str, Any]] = [
            {"name": case, "x": x, "y": own, "line": pen, "hovertemplate": f"%{{y:.5~g}} {unit}"}
            | {"mode": "lines" if len(x) > _MOST_DOTTED else "lines+markers"}
            for case, own, pen in zip(cases(plan), values, pens, strict=True)
        ]
        traces.append(draw.level("Limit", (x[0], x[-1]), [limit]))
        if missed.any():
            cross = {"color": draw.VERMILION, "symbol": "x", "size": 7}
            traces.append(
                {"name": "Limit missed", "x": x[missed], "y": values[1, missed]}
                | {"mode": "markers", "marker": cross, "hoverinfo": "skip"}
            )
        return draw.Panel(traces, axis, {"title": unit}, f"<b>{title}</b>")

    panels = [
        panel("Highest voltage of the day", "p.u.", highest, upper, too_high),
        panel("Lowest voltage of the day", "p.u.", lowest, lower, too_low),
    ]
    if loading.any():
        panels.append(
            panel("Highest branch current of the day", "% of rating", 100 * loading, 100, overloaded)
        )
    panels += [
        panel(f"Highest {way} of the day", "kW", peaks[way], kw, too_much[way])
        for way, kw in connection.items()
    ]
    return draw.stacked(panels, 160, hovermode="x unified")


def stored(plan: PlanRecord) -> go.Figure:
    data = plan.data
    soc, days = (data.day_soc, data.day.values) if "day_soc" in data else (data.soc, data.day_label.values)
    sites = [own for own in built(plan) if own.get("cycle") == "year" and own["energy_kwh"]]
    if not sites or len(days) < 2:
        return draw.blank('No site has cycle = "year" over several days.')
    dated = pd.to_datetime(days, format="%Y-%m-%d", errors="coerce").notna().all()
    x, traces = np.array([draw.literal(day) for day in days]), []
    for site in sites:
        own = 100 * soc.sel(name=site["name"]).values
        edge = {"x": x, "mode": "lines", "hovertemplate": "%{y:.0f} %", "legendgroup": site["trace"]["name"]}
        traces.append(site["trace"] | edge | {"y": own.min(axis=1).round(1), "showlegend": False})
        traces.append(site["trace"] | edge | {"y": own.max(axis=1).round(1), "fill": "tonexty"})
    axis = {"title": "Day", "type": "date" if dated else "category", "hoverformat": "%-d %b %Y", "nticks": 7}
    panel = draw.Panel(traces, axis, {"title": "State of charge (%)", "range": [0, 103]})
    return draw.single(panel, 240, showlegend=True, hovermode="x unified")
