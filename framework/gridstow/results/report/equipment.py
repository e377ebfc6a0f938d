"""Figures of how hard the equipment is used: the converters and the cells."""

from __future__ import annotations

from typing import Any

import numpy as np
import plotly.graph_objects as go

from gridstow.results.record import PlanRecord
from gridstow.results.report import drawing as draw
from gridstow.results.report.sites import built

_MOST_POINTS = 500
_CELLS_PER_RADIUS = 20


def pcs_circle(plan: PlanRecord) -> go.Figure:
    panels = []
    for site in built(plan):
        if not (rating := site["power_kw"]):
            continue
        points = np.column_stack([site["arrays"][key].values.ravel() for key in ("p_kw", "q_kvar")])
        if len(points) > _MOST_POINTS:
            # Points that would hide each other are drawn once.
            cells = np.round(points / rating * _CELLS_PER_RADIUS) @ [1, 4 * _CELLS_PER_RADIUS]
            points = points[np.unique(cells, return_index=True)[1]]
        marker = {
            "color": site["trace"]["line"]["color"],
            "size": 7 if len(points) < 100 else 4,
            "opacity": 0.75,
        }
        trace = {"x": points[:, 0], "y": points[:, 1], "mode": "markers", "marker": marker}
        axis = {"range": [-1.1 * rating, 1.1 * rating], "constrain": "domain", "showgrid": False}
        axis["tickvals"] = [-round(rating), 0, round(rating)]
        circle = {"type": "circle", "x0": -rating, "y0": -rating, "x1": rating, "y1": rating}
        panels.append(
            draw.Panel(
                [trace | {"hovertemplate": "%{x:,.0f} kW, %{y:,.0f} kvar<extra></extra>"}],
                axis | {"title": "Active power (kW)"},
                axis | {"title": "Reactive power (kvar)"},
                f"<b>{site['trace']['name']}</b>",
                shapes=[circle | {"line": {"color": draw.GREY, "width": 1.2}}],
                to_scale=True,
            )
        )
    if not panels:
        return draw.blank("No converter is built.")
    return draw.side_by_side(panels, 250 if len(panels) < 10 else 220, least_width=220).update_layout(
        grid_xgap=0.3
    )


def health(plan: PlanRecord) -> go.Figure:
    end, traces = plan.summary["assumptions"]["project_years"], []
    shown, sites = plan.summary.get("shown_future"), built(plan)
    for row in plan.summary.get("later_storage", ()):
        if row.get("future", shown) == shown:
            name = draw.literal(f"{row['name']}, added in year {row['year']}")
            sites.append(row | {"trace": {"name": name, "mode": "lines", "line": draw.pen(len(sites))}})
    for site in sites:
        if not site["energy_kwh"]:
            continue
        if "lifetime" in plan.summary:
            traces.append(site["trace"] | _capacity_left(site, end))
            continue
        wear, life = float(site["arrays"].wear_per_year), site["life_years"]
        # The NaN after each set of cells lifts the pen.
        ages = [
            (bought, age)
            for bought in np.arange(0, end, life)
            for age in (*np.arange(min(life, end - bought)), min(life, end - bought), np.nan)
        ]
        bought, age = np.transpose(ages)
        # A life is rounded to whole years, so cells can be spent a few months before they are replaced.
        left = 100 * np.maximum(1 - wear * age, 0)
        traces.append(
            site["trace"] | {"x": bought + age, "y": left, "hovertemplate": "Year %{x}: %{y:.0f} %"}
        )
    if not traces:
        return draw.blank("No cells are built.")
    x, y = (
        {"title": "Year of the project", "range": [0, end]},
        {"title": "State of health (%)", "range": [0, 103]},
    )
    if "lifetime" in plan.summary:
        lowest = min(np.nanmin(trace["y"]) for trace in traces)
        y = {"title": "Capacity left (%)", "range": [min(lowest - 5, 75), 101]}
    return draw.single(draw.Panel(traces, x, y), 230, showlegend=True)


def _capacity_left(site: dict[str, Any], end: int) -> dict[str, Any]:
    life = site["life_years"]
    bought = np.arange(site.get("year", 0), end - 1e-9, life)[:, None]
    age = np.minimum(life, end - bought) * [0, 1, np.nan]
    left = 100 * (1 - site["end_of_life_fade"] * age / life)
    return {"x": (bought + age).ravel(), "y": left.ravel(), "hovertemplate": "Year %{x:.1f}: %{y:.1f} %"}
