"""Figures that set the variants of a comparison side by side."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import plotly.graph_objects as go

from gridstow.results.record import PlanRecord
from gridstow.results.report import drawing as draw
from gridstow.results.report.money import running_costs
from gridstow.results.report.search import best_so_far, searched
from gridstow.results.report.sites import total_new
from gridstow.results.report.words import whole

_ROW_HEIGHT = 52


def _rows(plans: Mapping[str, PlanRecord]) -> dict[str, Any]:
    axis = draw.rows_axis(list(plans))
    flags = ("" if plan.feasible else "<br><b>not feasible</b>" for plan in plans.values())
    return axis | {"ticktext": [text + flag for text, flag in zip(axis["ticktext"], flags, strict=True)]}


def _yearly(plans: Mapping[str, PlanRecord]) -> str:
    currencies = {plan.summary["currency"] for plan in plans.values()}
    return f"{draw.literal(currencies.pop()) if len(currencies) == 1 else 'Own currency'} a year"


def _bars(plans: Mapping[str, PlanRecord], values: list[float], colour: str) -> dict[str, Any]:
    marker = {"color": colour, "opacity": [1 if plan.feasible else 0.35 for plan in plans.values()]}
    return {"type": "bar", "orientation": "h", "x": values, "marker": marker, "hovertemplate": "%{x:,.0f}"}


def costs(plans: Mapping[str, PlanRecord]) -> go.Figure:
    accounts = [
        {
            "Life-cycle cost": plan.summary["annual"]["life_cycle_cost"],
            **running_costs(plan.summary),
        }
        for plan in plans.values()
    ]
    colours = (draw.ORANGE, draw.BLUE, draw.SKY, draw.PURPLE, draw.GREEN, draw.GREY)
    traces = [
        _bars(plans, [own.get(name, 0) for own in accounts], colours[number % len(colours)])
        | {"name": draw.literal(name)}
        for number, name in enumerate(dict.fromkeys(name for own in accounts for name in own))
    ]
    diamond = {"symbol": "diamond", "size": 13, "color": draw.INK, "line": {"color": "white", "width": 1.5}}
    traces.append(
        {"name": "Net cost", "x": [plan.net_cost for plan in plans.values()], "y": list(range(len(plans)))}
        | {"mode": "markers", "marker": diamond, "hovertemplate": "%{x:,.0f}"}
    )
    panel = draw.Panel(traces, {"title": _yearly(plans)}, _rows(plans))
    return draw.single(panel, _ROW_HEIGHT * len(plans) + 40, barmode="relative", bargap=0.4)


def sizes(plans: Mapping[str, PlanRecord]) -> go.Figure:
    panels = []
    for key, title in (("power_kw", "Power (kW)"), ("energy_kwh", "Energy (kWh)")):
        values = [total_new(plan, key) for plan in plans.values()]
        told = {"text": [whole(value) for value in values], "hovertemplate": None, "hoverinfo": "skip"}
        panels.append(draw.Panel([_bars(plans, values, draw.BLUE) | told], {"title": title}, _rows(plans)))
    figure = draw.side_by_side(panels, _ROW_HEIGHT * len(plans) + 60, bargap=0.4)
    return figure.update_layout(grid_xgap=0.45)


def convergence(plans: Mapping[str, PlanRecord]) -> go.Figure:
    traces = [
        best_so_far(plan)
        | {"name": draw.wrapped(name, 40), "mode": "lines+markers", "marker": {"size": 5}}
        | {"line": draw.pen(number) | {"shape": "hv"}}
        for number, (name, plan) in enumerate(plans.items())
        if len(searched(plan)[1])
    ]
    if not traces:
        return draw.blank("No search found a feasible design.")
    x = {"title": "Designs solved (log scale)", "type": "log", "dtick": 1}
    return draw.single(
        draw.Panel(traces, x, {"title": f"Best net cost ({_yearly(plans)})"}), 320, showlegend=True
    )
