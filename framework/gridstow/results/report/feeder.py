"""Figures of where the network is stressed: its buses and its branches."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
import plotly.graph_objects as go

from gridstow.errors import named
from gridstow.results.record import PlanRecord
from gridstow.results.report import drawing as draw
from gridstow.results.report.margins import TOLERANCE, one_row_a_bus, room, rows_of
from gridstow.results.report.placement import Placement, place
from gridstow.results.report.sites import built, cases
from gridstow.results.report.words import counted

_MOST_BRANCHES = 6
_NEAR_TO_FAR = [[0, "#08306b"], [0.45, "#4292c6"], [1, "#deebf7"]]


def feeder(plan: PlanRecord) -> go.Figure:
    data = one_row_a_bus(plan.data)
    where, margins = place(data), room(data).min(("side", "period")).values
    sources = data.is_source.values
    size = float(np.clip(75 / math.sqrt(len(sources)), 3.5, 10))
    names = np.array(
        [
            draw.literal(named("Bus", bus) + (f" ({label})" if label and label != bus else ""))
            for bus, label in zip(data.bus.values, data.bus_label.values, strict=True)
        ]
    )

    def marks(name: str | None, buses: np.ndarray, **marker: Any) -> dict[str, Any]:
        x, y = where.buses[buses].T
        return {"name": name, "x": x, "y": y, "mode": "markers", "marker": marker, "hoverinfo": "skip"}

    panels, own_bus = [], plan.data.get("bus_name", plan.data.bus).values
    for case, margin in enumerate(margins):
        voltage = data.voltage.values[case]
        extremes = np.column_stack([voltage.min(axis=(1, 2)), voltage.max(axis=(1, 2))])
        # The tightest go last, so that they are drawn on top.
        ranked = _thinned(np.argsort(margin, kind="stable")[: (~sources).sum()])[::-1]
        inside, outside = ranked[margin[ranked] >= -TOLERANCE], ranked[margin[ranked] < -TOLERANCE]
        outline = {"size": size, "line": {"width": size / 16, "color": draw.GREY}}
        traces = [
            {"x": where.wires[:, 0], "y": where.wires[:, 1], "mode": "lines", "hoverinfo": "skip"}
            | {"line": {"color": "#9aa5b1", "width": size / 8}},
            marks("Solar", _thinned(np.flatnonzero(data.has_pv.values)), color="#F0E442", size=size * 1.8),
        ]
        for buses, name, marker in (
            (inside, None, {"color": margin[inside], "coloraxis": "coloraxis", **outline}),
            (outside, "Outside limits", {"color": draw.VERMILION, "symbol": "x", "size": size * 1.15}),
            (np.flatnonzero(sources), "Supply", {"color": draw.INK, "symbol": "square", "size": 11}),
        ):
            hover = "%{text}<br>%{customdata[0]:.4f} to %{customdata[1]:.4f} p.u.<extra></extra>"
            told = {"text": names[buses], "customdata": extremes[buses], "hovertemplate": hover}
            traces.append(marks(name, buses, **marker) | told | {"hoverinfo": None})
        sites = built(plan) if case else []
        hosts = data.indexes["bus"].get_indexer(
            [own_bus[rows_of(plan.data, site["bus"])[0]] for site in sites]
        )
        traces.append(
            marks("Storage", hosts, symbol="square-open", size=19, color=draw.GREEN, line_width=2.5)
        )
        upgrades = plan.first_upgrades if case else []
        traces += _upgrade_traces(
            upgrades, where, {bus: row for row, bus in enumerate(data.bus.values.tolist())}
        )
        missed = int((margin < -TOLERANCE).sum())
        state = f"{counted(missed, 'bus', 'buses')} outside limits" if missed else "all buses within limits"
        panels.append(
            draw.Panel(
                [trace for trace in traces if len(trace["x"])],
                {"visible": False, "matches": "x" if case else None},
                {"visible": False, "matches": "y" if case else None},
                f"<b>{cases(plan)[case]}</b>: {state}",
                labels=_site_labels(sites, where.buses[hosts]),
                to_scale=where.to_scale and not case,
            )
        )
    bar = {"orientation": "h", "y": 0, "yanchor": "top", "thickness": 9, "len": 280, "lenmode": "pixels"}
    scale = {
        "colorscale": _NEAR_TO_FAR,
        "cmin": 0,
        "cmax": margins[:, ~sources].max(initial=0.001),
        "colorbar": bar
        | {
            "outlinewidth": 0,
            "nticks": 5,
            "title": {"text": "Room to the nearest limit (p.u.)", "side": "bottom", "font": {"size": 12}},
        },
    }
    return draw.side_by_side(panels, 400, coloraxis=scale).update_layout(grid_xgap=0.06)


def _upgrade_traces(
    upgrades: list[dict[str, Any]], where: Placement, rows: dict[str, int]
) -> list[dict[str, Any]]:
    """A thick line along each branch that is upgraded, and a diamond on it or on the bus."""
    ends = [
        (each, where.path(at))
        for each in upgrades
        if (at := [rows[bus] for bus in each["buses"] if bus in rows])
    ]
    if not ends:
        return []
    x, y = np.concatenate([[*own, (np.nan, np.nan)] for _, own in ends]).T
    middles = np.array([own[-2:].mean(axis=0) for _, own in ends])
    diamonds = {
        "x": middles[:, 0],
        "y": middles[:, 1],
        "text": [draw.literal(each["description"]) for each, _ in ends],
    }
    marker = {"symbol": "diamond", "size": 12, "color": draw.PURPLE, "line": {"width": 1, "color": "white"}}
    return [
        {"x": x, "y": y, "mode": "lines", "hoverinfo": "skip", "line": {"color": draw.PURPLE, "width": 4}},
        diamonds
        | {"name": "Upgrade", "mode": "markers", "marker": marker, "hovertemplate": "%{text}<extra></extra>"},
    ]


def _thinned(buses: np.ndarray) -> np.ndarray:
    return buses[:: 1 + len(buses) // draw.MOST_MARKERS]


def _site_labels(sites: list[dict[str, Any]], points: np.ndarray) -> list[dict[str, Any]]:
    names: dict[tuple[float, float], list[str]] = {}
    for site, (x, y) in zip(sites, points.tolist(), strict=True):
        names.setdefault((x, y), []).append(site["name"])
    tag = {"yanchor": "bottom", "yshift": 10, "bgcolor": "rgba(255,255,255,0.85)", "borderpad": 0}
    return [
        {"x": x, "y": y, "text": f"<b>{draw.wrapped(', '.join(own))}</b>", **tag}
        for (x, y), own in names.items()
    ]


def loading(plan: PlanRecord) -> go.Figure:
    peaks = 100 * plan.data.loading.values.max(axis=2)
    if not peaks.any():
        return draw.blank("No branch has a rating.")
    worst = np.argsort(-peaks.max(axis=0), kind="stable")[: min(_MOST_BRANCHES, peaks.any(axis=0).sum())]
    traces = [
        {"type": "bar", "orientation": "h", "name": case, "x": own[worst], "marker": {"color": colour}}
        | {"hovertemplate": "%{x:.1f} %"}
        for case, own, colour in zip(cases(plan), peaks, (draw.PALE, draw.BLUE), strict=True)
    ]
    rating = draw.level("Rating", (-0.5, len(worst) - 0.5), [100])
    traces.append(rating | {"x": rating["y"], "y": rating["x"]})
    x = {"title": "Highest current (% of rating)", "range": [0, 1.05 * max(100, peaks.max())]}
    return draw.single(
        draw.Panel(traces, x, draw.rows_axis(plan.data.branch.values[worst])), 34 * len(worst) + 30
    )
