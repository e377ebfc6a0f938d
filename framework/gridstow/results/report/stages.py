"""The figures of a plan in stages or for several futures."""

from __future__ import annotations

from typing import Any

import plotly.graph_objects as go

from gridstow.results.record import PlanRecord
from gridstow.results.report import drawing as draw
from gridstow.results.report.words import whole
from gridstow.results.stages import is_staged, purchases

_KINDS = {"storage": ("Storage", draw.GREEN), "upgrade": ("Upgrade", draw.PURPLE)}


def timeline(plan: PlanRecord) -> go.Figure:
    summary, rows = plan.summary, purchases(plan.summary)
    if not (rows and is_staged(summary)):
        return draw.blank("Nothing is bought." if not rows else "Everything is bought at the start.")
    end, currency = summary["assumptions"]["project_years"], summary["currency"]

    def label(row: dict[str, Any]) -> str:
        return (f"If {row['future']}: " if row["future"] else "") + row["description"]

    traces = []
    for kind, (name, colour) in _KINDS.items():
        if own := {at: row for at, row in enumerate(rows) if row["kind"] == kind}:
            prices = [
                draw.literal(f"year {row['year']}: {whole(row['cost'])} {currency}") for row in own.values()
            ]
            traces.append(
                {"type": "bar", "orientation": "h", "name": name, "marker": {"color": colour}, "width": 0.55}
                | {"y": list(own), "base": [row["year"] for row in own.values()]}
                | {"x": [end - row["year"] for row in own.values()], "hoverinfo": "text", "hovertext": prices}
                | {"text": prices, "textposition": "auto", "insidetextanchor": "start", "cliponaxis": False}
            )
    line = {"color": draw.GREY, "dash": "dot", "width": 1}
    marks = [
        {"type": "line", "x0": year, "x1": year, "yref": "y domain", "y0": 0, "y1": 1, "line": line}
        for year in summary["assumptions"].get("build_years", ())[1:]
    ]
    x = {"title": "Years from the start", "range": [0, end], "tickformat": "d", "showgrid": False}
    panel = draw.Panel(traces, x, draw.rows_axis(list(map(label, rows))), shapes=marks)
    return draw.single(panel, 30 + 52 * len(rows), barmode="overlay")


def futures(plan: PlanRecord) -> go.Figure:
    if "shown_future" not in plan.summary:
        return draw.blank("The study has one future.")
    rows, currency = plan.summary["futures"], draw.literal(plan.summary["currency"])
    sides = [("net_cost", "This plan", draw.BLUE)]
    if all(row["best_net_cost"] is not None for row in rows):
        sides.append(("best_net_cost", "The best plan for it alone", draw.PALE))

    def text(row: dict[str, Any], key: str) -> str:
        regret = f", regret {whole(row['regret'])}" if key == "net_cost" and row["regret"] is not None else ""
        return whole(row[key]) + regret + ", limits missed" * (key == "net_cost" and not row["holds"])

    traces = [
        {"type": "bar", "orientation": "h", "name": name, "marker": {"color": colour}, "width": 0.38}
        | {
            "x": [row[key] for row in rows],
            "y": [at + 0.4 * (side - (len(sides) - 1) / 2) for at in range(len(rows))],
        }
        | {"text": [text(row, key) for row in rows], "textposition": "auto", "hoverinfo": "skip"}
        for side, (key, name, colour) in enumerate(sides)
    ]
    y = draw.rows_axis([f"{row['name']} ({100 * row['weight']:.0f} %)" for row in rows])
    panel = draw.Panel(traces, {"title": f"Net cost, {currency} a year"}, y)
    return draw.single(panel, 30 + 52 * len(rows), barmode="overlay")
