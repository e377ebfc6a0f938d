"""Figures of what a plan costs and earns."""

from __future__ import annotations

from typing import Any

import numpy as np
import plotly.graph_objects as go

from gridstow.results.record import PlanRecord
from gridstow.results.report import drawing as draw
from gridstow.results.report.words import titled, whole
from gridstow.results.services import source_name
from gridstow.results.stages import share_of


def running_costs(summary: dict[str, Any], annual: dict[str, Any] | None = None) -> dict[str, float]:
    """What leads from the life-cycle cost to the net cost. Income is negative. `annual` replaces its own."""
    annual = annual or summary["annual"]
    others = {source_name(summary, name): cost for name, cost in annual["other_costs"].items()}
    return {"Energy trading": -annual["arbitrage"], "Change in losses": -annual["loss_saving"], **others}


def costs(plan: PlanRecord) -> go.Figure:
    annual = plan.summary["annual"]
    summary = plan.summary
    sites = [*summary["storage"], *summary.get("later_storage", ())]

    def mean(bought: list[dict[str, Any]], key: str) -> float:
        return sum(row[key] * share_of(summary, row) for row in bought)

    rows = [(titled(part), mean(sites, part), "relative") for part in plan.data.part.values]
    if upgrades := summary.get("upgrades"):
        rows = [
            ("Upgrades", mean(upgrades, "life_cycle_cost"), "relative"),
            *rows * bool(mean(sites, "built")),
        ]
    rows.append(("Life-cycle cost", annual["life_cycle_cost"], "total"))
    rows += [(name, cost, "relative") for name, cost in running_costs(summary).items()]
    rows.append(("Net cost", annual["net_cost"], "total"))
    names, values, measures = zip(*rows, strict=True)
    if not any(map(round, values)):
        return draw.blank("Nothing is paid or earned.")
    levels = np.cumsum([0, *(value for _, value, measure in rows if measure == "relative")])
    spare = 0.03 * np.ptp(levels)
    trace = {
        "type": "waterfall",
        "orientation": "h",
        "x": values,
        "y": list(range(len(rows))),
        "measure": measures,
        "hoverinfo": "skip",
        "increasing": {"marker": {"color": draw.ORANGE}},
        "decreasing": {"marker": {"color": draw.BLUE}},
        "totals": {"marker": {"color": draw.INK}},
        "connector": {"line": {"color": draw.PALE, "width": 1}},
    }
    # The amounts stand in a column of their own, where no bar or label can run into them.
    column = {"xref": "x domain", "x": 1, "xanchor": "right", "xshift": 72}
    amounts = [
        column | {"y": row, "text": f"<b>{whole(value)}</b>" if measure == "total" else whole(value)}
        for row, (_, value, measure) in enumerate(rows)
    ]
    x = {
        "title": f"{draw.literal(plan.summary['currency'])} a year",
        "range": [levels.min() - spare, levels.max() + spare],
    }
    panel = draw.Panel([trace], x, draw.rows_axis(names), labels=amounts)
    return draw.single(panel, 28 * len(rows), margin={"r": 76})


def cash_flow(plan: PlanRecord) -> go.Figure:
    data, currency = plan.data, draw.literal(plan.summary["currency"])
    cash, years = data.cash_flow.values, data.year.values
    if plan.summary["investment"]["npv"] is None:
        return draw.blank("The feeder without new storage was not solved.")
    if not cash.round().any():
        return draw.blank("Nothing is paid or earned.")
    paid = dict(zip(data.part.values, data.payments.values, strict=True))
    bars = (
        ("Investment", -paid["investment"], draw.ORANGE),
        ("Replacement and disposal", -paid["replacement"] - paid["disposal"], draw.PURPLE),
        ("Maintenance", -paid["maintenance"], draw.GREY),
        ("Operating income", plan.years.income.to_numpy(), draw.BLUE),
        ("Recovery", -paid["recovery"], draw.SKY),
        ("Residual value", plan.years.residual_value.to_numpy(), draw.GREEN),
    )
    discounted = cash / (1 + plan.summary["assumptions"]["discount_rate"]) ** years
    traces: list[dict[str, Any]] = [
        {"type": "bar", "name": name, "y": values, "marker": {"color": colour}}
        for name, values, colour in bars
        if values.any()
    ]
    traces += [
        {"name": name, "y": values.cumsum(), "mode": "lines", "line": {"color": draw.INK, "dash": dash}}
        for name, values, dash in (("Balance", cash, "solid"), ("Balance, discounted", discounted, "dot"))
    ]
    traces = [trace | {"x": years, "hovertemplate": f"%{{y:,.0f}} {currency}"} for trace in traces]
    panel = draw.Panel(traces, {"title": "Year of the project", "zeroline": False}, {"title": currency})
    return draw.single(panel, 320, barmode="relative", hovermode="x unified")
