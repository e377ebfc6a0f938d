"""The figure of a backtest's worst day."""

from __future__ import annotations

from typing import Any

import numpy as np
import plotly.graph_objects as go

from gridstow.results.record import PlanRecord
from gridstow.results.report.drawing import BLUE, GREY, ORANGE, Panel, blank, level, literal, stacked

_LINES = {"without control": (GREY, "dot"), "with foresight": (BLUE, "dash"), "backtest": (ORANGE, "solid")}


def worst_day(plan: PlanRecord) -> go.Figure:
    if not (own := plan.summary.get("backtest")):
        return blank("This result has no backtest.")
    data = plan.data
    hours = np.arange(data.sizes["step"] + 1) * 24 / data.sizes["step"]

    def trace(case: str, values: np.ndarray, text: str, shape: str = "hv") -> dict[str, Any]:
        x, y = (hours, np.append(values, values[-1])) if shape == "hv" else (hours[1:], values)
        line = {"color": _LINES[case][0], "dash": _LINES[case][1], "shape": shape}
        return {"name": case, "x": x, "y": y, "mode": "lines", "line": line, "hovertext": literal(text)}

    def cases(name: str, text: str) -> list[dict[str, Any]]:
        return [trace(case, data[name].sel(backtest_case=case).values, text) for case in _LINES]

    voltages = [*cases("worst_day_v_max", "highest"), *cases("worst_day_v_min", "lowest")]
    if limits := [each["limit"] for each in own["violations"] if each["unit"] == "p.u."]:
        voltages.append(level("limit", (0, 24), limits))
    tried = data.backtest_soc.values[:, data.backtest_day.values.tolist().index(own["worst_day"])]
    charges = [
        trace(case, values[unit], name, "linear")
        for unit, name in enumerate(data.backtest_unit.values)
        for case, values in (("with foresight", data.worst_day_planned_soc.values), ("backtest", tried))
        if np.isfinite(tried[unit]).all()
    ]
    drawn = {"Import, kW": cases("worst_day_metered_kw", "meter"), "Voltage, p.u.": voltages}
    x = {"title": {"text": "Hour of the day"}, "range": [0, 24], "dtick": 3}
    panels = (drawn | {"State of charge": charges}).items()
    return stacked([Panel(traces, x, {}, title) for title, traces in panels if traces], 170)
