"""The figures that lifetime accounting adds: the margin to the limits by year, and the tornado."""

from __future__ import annotations

from typing import Any

import numpy as np
import plotly.graph_objects as go

from gridstow.results.record import PlanRecord
from gridstow.results.report import drawing as draw
from gridstow.results.report.sites import cases
from gridstow.results.report.words import titled, whole

_NEEDS_LIFETIME = 'This figure needs economics.accounting = "lifetime".'
_NAMES = {"feeder_growth": "Load and PV growth"}
_RATES = ("price_growth", "feeder_growth", "discount_rate")


def margin(plan: PlanRecord) -> go.Figure:
    if "lifetime" not in plan.summary:
        return draw.blank(_NEEDS_LIFETIME)
    data = plan.data.isel(year=slice(1, None))
    years, first = data.year.values, plan.summary["lifetime"]["first_failing_year_without_storage"]
    x = {"title": "Year of the project", "range": [0.5, years[-1] + 0.5], "tickformat": "d"}
    pens = ({"color": draw.GREY, "width": 1.4}, {"color": draw.BLUE, "width": 2})

    def panel(title: str, unit: str, values: np.ndarray, limit: float) -> draw.Panel:
        traces: list[dict[str, Any]] = [
            {"name": case, "x": years, "y": own.round(6), "mode": "lines+markers", "line": pen}
            | {"marker": {"size": 4}, "hovertemplate": f"%{{y:.4~g}} {unit}"}
            for case, own, pen in zip(cases(plan), values, pens, strict=True)
        ]
        traces.append(draw.level("Limit", x["range"], [limit]))
        return draw.Panel(traces, x, {"title": unit}, f"<b>{title}</b>")

    panels = [panel("Room to the nearest voltage limit", "p.u.", data.year_voltage_margin.values, 0)]
    if data.year_loading.any():
        panels.append(panel("Highest branch current", "% of rating", 100 * data.year_loading.values, 100))
    if first and first > 1:
        line = {"color": draw.GREY, "dash": "dot", "width": 1}
        panels[0].shapes.append(
            {"type": "line", "x0": first, "x1": first, "yref": "y domain", "y0": 0, "y1": 1, "line": line}
        )
        panels[0].labels.append(
            {
                "x": first,
                "yref": "y domain",
                "y": 1,
                "yanchor": "top",
                "text": f" First fails in year {first} ",
            }
            | {"xanchor": "left" if first < 0.7 * years[-1] else "right"}
        )
    return draw.stacked(panels, 190, hovermode="x unified")


def tornado(plan: PlanRecord) -> go.Figure:
    if "lifetime" not in plan.summary:
        return draw.blank(_NEEDS_LIFETIME)
    base, currency = plan.net_cost, draw.literal(plan.summary["currency"])

    def swings(row: dict[str, Any]) -> list[float]:
        return [0.0 if cost is None else cost - base for cost in row["net_cost"]]

    rows = sorted(plan.summary["lifetime"]["sensitivity"], key=lambda row: -np.ptp([0, *swings(row)]))
    reach = max((abs(swing) for row in rows for swing in swings(row)), default=0)
    if reach < 0.5:
        return draw.blank(
            "The net cost does not depend on the assumptions." if rows else "Nothing was varied."
        )
    traces = []
    for side, (name, colour) in enumerate((("Lower", draw.BLUE), ("Higher", draw.ORANGE))):
        traces.append(
            {"type": "bar", "orientation": "h", "name": name, "base": base, "marker": {"color": colour}}
            | {
                "x": [swings(row)[side] for row in rows],
                "y": [i + 0.4 * (side - 0.5) for i in range(len(rows))],
            }
            | {"text": [_outcome(row, side) for row in rows], "textposition": "outside", "cliponaxis": False}
            | {"width": 0.38, "constraintext": "none", "hoverinfo": "skip"}
        )
    x = {
        "title": f"Net cost, {currency} a year",
        "range": [base - 1.9 * reach, base + 1.9 * reach],
        "zeroline": False,
    }
    line = {"type": "line", "x0": base, "x1": base, "y0": -0.5, "y1": len(rows) - 0.5, "line": {"width": 1}}
    y = draw.rows_axis([_NAMES.get(row["of"]) or titled(row["of"]) for row in rows])
    return draw.single(draw.Panel(traces, x, y, shapes=[line]), 48 * len(rows), barmode="overlay")


def _outcome(row: dict[str, Any], side: int) -> str:
    change, cost = f"{100 * row['change'][side]:+.3g}".replace("-", "−"), row["net_cost"][side]
    change += (" point" + "s" * (change[1:] != "1")) if row["of"] in _RATES else " %"
    outcome = [*([] if cost is None else [whole(cost)]), *([] if row["holds"][side] else ["limits missed"])]
    return draw.literal(f"{change}: {', '.join(outcome)}")
