"""Fills the templates, and puts everything that the page needs inside it."""

from __future__ import annotations

from functools import cache

import plotly.graph_objects as go
from jinja2 import Environment, PackageLoader, StrictUndefined
from markupsafe import Markup
from plotly.offline import get_plotlyjs

from gridstow.errors import named
from gridstow.results import ageing, alternatives, backtest, caveats, services, stages
from gridstow.results.bound import telling_gap
from gridstow.results.cases import baseline_name, side_by_side
from gridstow.results.record import ComparisonRecord, PlanRecord
from gridstow.results.report import answer, words
from gridstow.results.report.drawing import MOST_MARKERS
from gridstow.results.report.margins import telling_days
from gridstow.results.report.money import running_costs
from gridstow.results.report.plots import ComparisonPlots, Plots
from gridstow.results.report.search import searched
from gridstow.results.report.sites import cases, total_new


def plan_page(plan: PlanRecord) -> str:
    """Render the report of a plan.

    Args:
        plan: The `Plan`.

    Returns:
        The HTML of a self-contained page that works offline.
    """
    labels = plan.data.day_label.values
    days = {period: f"{labels[period]}: {reason}" for period, reason in telling_days(plan).items()}
    template = _environment().get_template("plan.html")
    return template.render(
        plan=plan, summary=plan.summary, days=days, feasible_designs=len(searched(plan)[1])
    )


def comparison_page(comparison: ComparisonRecord) -> str:
    """Render the report of a comparison.

    Args:
        comparison: The `Comparison`.

    Returns:
        The HTML of a self-contained page that works offline.
    """
    return (
        _environment().get_template("comparison.html").render(comparison=comparison, plans=comparison.plans)
    )


def _embedded(figure: go.Figure) -> Markup:
    # Plotly writes < and / as escapes, so no name can end the script element that holds this.
    return Markup(figure.to_json(validate=False))


@cache
def _environment() -> Environment:
    environment = Environment(
        loader=PackageLoader("gridstow.results.report", "."),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    for function in (
        words.whole,
        words.size,
        words.percent,
        words.counted,
        words.titled,
        words.joined,
        total_new,
        ageing.life,
    ):
        environment.filters[function.__name__] = function
    environment.filters.update(embedded=_embedded, named=named)
    environment.globals.update(
        ageing=ageing,
        alternatives=alternatives,
        backtest=backtest,
        caveats=caveats,
        services=services,
        stages=stages,
        answer=answer,
        baseline_name=baseline_name,
        cases=cases,
        side_by_side=side_by_side,
        telling_gap=telling_gap,
        plots=Plots,
        comparison_plots=ComparisonPlots,
        running_costs=running_costs,
        telling_days=telling_days,
        most_markers=MOST_MARKERS,
        plotly=Markup(get_plotlyjs()),
    )
    return environment
