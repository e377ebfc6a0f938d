"""Figures of the services: the income by source, and a day's offers."""

from __future__ import annotations

from typing import Any

import numpy as np
import plotly.graph_objects as go

from gridstow.results.record import PlanRecord
from gridstow.results.report import drawing as draw
from gridstow.results.report.day import CLOCK, stairs
from gridstow.results.report.words import whole
from gridstow.results.services import source_name


def income(plan: PlanRecord) -> go.Figure:
    rows = [
        row
        for row in plan.summary.get("income", ())
        if round(row["income"]) or round(row["without_limits"] or 0)
    ]
    if not rows:
        return draw.blank("Nothing is earned." if "income" in plan.summary else "This result has no service.")
    traces: list[dict[str, Any]] = []
    for at, (key, name, colour) in enumerate(
        (("income", "As run", draw.BLUE), ("without_limits", "With no limits", draw.GREY))
    ):
        if None not in (money := [row[key] for row in rows]):
            traces.append(
                {"type": "bar", "orientation": "h", "name": name, "marker": {"color": colour}, "x": money}
                | {"y": np.arange(len(rows)) + 0.4 * (at - 0.5), "width": 0.38, "hoverinfo": "skip"}
                | {"text": list(map(whole, money)), "textposition": "outside", "cliponaxis": False}
            )
    ends = np.array([0, *(money for trace in traces for money in trace["x"])])
    spare = 0.2 * np.ptp(ends)
    x = {
        "title": f"Income, {draw.literal(plan.summary['currency'])} a year",
        "range": [ends.min() - spare * (ends.min() < 0), ends.max() + spare],
    }
    y = draw.rows_axis([source_name(plan.summary, row["source"]) for row in rows])
    return draw.single(draw.Panel(traces, x, y), 48 * len(rows), barmode="overlay")


def offers(plan: PlanRecord, period: int) -> go.Figure:
    if "service" not in plan.data.dims:
        return draw.blank("This result has no service.")
    day, reserve, backup = plan.data.isel(period=period), list[dict[str, Any]](), list[dict[str, Any]]()
    for at, row in enumerate(plan.summary["services"]):
        own, style = day.isel(service=at), {"name": draw.literal(row["name"]), "line": draw.pen(at)}
        for way in row["directions"]:
            kw = own[f"offer_{way}_kw"].values.sum(axis=0)
            reserve.append(stairs(kw if way == "up" else -kw, "kW", style))
        if row["mean_needed_kwh"]:
            backup.append(stairs(own.offer_kept_kwh.values.sum(axis=0), "kWh", style))
            needed = {"name": "Needed", "line": {"color": draw.GREY, "width": 1.2, "dash": "dot"}}
            backup.append(stairs(own.service_needed_kwh.values, "kWh", needed))
    volts = []
    for way, dash in zip(day.call.values if "call" in day.dims else (), ("dash", "dot"), strict=False):
        limited = day.called_voltage.sel(call=way).values[~day.is_source.values]
        extreme = limited.max(axis=0, initial=0) if way == "up" else limited.min(axis=0, initial=np.inf)
        name = "Highest, called up" if way == "up" else "Lowest, called down"
        style = {"name": name, "line": {"color": draw.INK, "width": 1.4, "dash": dash}}
        volts.append(stairs(extreme, "p.u.", style, ".4f"))
    rows = (
        ("<b>Reserve</b> of all sites, up above zero", "kW", reserve),
        ("<b>Voltage on a full call</b>", "p.u.", volts),
        ("<b>Energy in hand</b> for an outage", "kWh", backup),
    )
    panels = [draw.Panel(traces, CLOCK, {"title": unit}, title) for title, unit, traces in rows if traces]
    return draw.stacked(panels, 150, hovermode="x unified") if panels else draw.blank("Nothing is offered.")
