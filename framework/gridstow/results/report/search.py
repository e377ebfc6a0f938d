"""Figures of how a search closed in on its answer, and of what it traded off."""

from __future__ import annotations

from typing import Any

import numpy as np
import plotly.graph_objects as go

from gridstow.results.bound import telling_gap
from gridstow.results.record import PlanRecord
from gridstow.results.report import drawing as draw

_HOVER = {"hovertemplate": "Design %{x:,}: %{y:,.0f}"}


def searched(plan: PlanRecord) -> tuple[np.ndarray, np.ndarray]:
    """The feasible designs: their places in the search, from 1, and their net costs."""
    costs = np.asarray(plan.data.get("searched_net_cost", []), float)
    feasible = np.flatnonzero(np.isfinite(costs))
    return feasible + 1, costs[feasible]


def best_so_far(plan: PlanRecord) -> dict[str, Any]:
    """A staircase with a corner at each improvement, up to the last design. It needs a feasible one."""
    places, costs = searched(plan)
    best = np.minimum.accumulate(costs)
    corners = np.diff(best, prepend=np.inf) < 0
    return _HOVER | {
        "x": np.append(places[corners], plan.data.sizes["evaluation"]),
        "y": np.append(best[corners], best[-1]),
        "mode": "lines",
    }


def convergence(plan: PlanRecord) -> go.Figure:
    places, costs = searched(plan)
    if len(costs) < 2:
        return draw.blank("Fewer than two feasible designs were solved.")
    some = slice(None, None, 1 + len(costs) // draw.MOST_MARKERS)
    marker = {"color": draw.GREY, "size": 4 if len(costs) > 100 else 8, "opacity": 0.45}
    traces = [
        {"name": "Feasible design", "x": places[some], "y": costs[some], "mode": "markers", "marker": marker}
        | _HOVER,
        best_so_far(plan) | {"name": "Best so far", "line": draw.pen(0) | {"shape": "hv"}},
    ]
    count = plan.data.sizes["evaluation"]
    if (gap := telling_gap(plan.summary)) and gap.net_cost is not None:
        traces.append(draw.level("Lower bound", (1, count), [gap.net_cost], draw.INK))
    x = {"title": "Designs solved", "dtick": 1 if count < 10 else None}
    y = {"title": f"Net cost ({draw.literal(plan.summary['currency'])} a year)"}
    return draw.single(draw.Panel(traces, x, y), 290)


def front(plan: PlanRecord) -> go.Figure:
    points = plan.front
    if not len(points):
        return draw.blank('There is no front. The strategy "nsga2" finds one among the feasible designs.')
    against, currency = plan.summary["front"]["against"], draw.literal(plan.summary["currency"])
    names = {"capital": f"Capital ({currency})", "voltage_penalty": "Voltage penalty a year (eq. 35)"}
    text = [f"Point {i}: {own.power_kw:,.0f} kW, {own.energy_kwh:,.0f} kWh" for i, own in points.iterrows()]
    common = {"hovertemplate": "%{text}<br>%{x:,.4~r}: %{y:,.0f}<extra></extra>"}
    x, y = points[against].to_numpy(), points.net_cost.to_numpy()
    traces = [
        {
            "name": "Front",
            "x": x,
            "y": y,
            "text": text,
            "mode": "lines+markers",
            "line": draw.pen(0) | {"shape": "hv"},
        }
        | common,
        {"name": "Least net cost", "x": x[-1:], "y": y[-1:], "text": text[-1:], "mode": "markers"}
        | {"marker": {"color": draw.ORANGE, "size": 12}}
        | common,
    ]
    axes = {"title": names.get(against, draw.literal(against))}, {"title": f"Net cost ({currency} a year)"}
    return draw.single(draw.Panel(traces, *axes), 320)
