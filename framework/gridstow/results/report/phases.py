"""Figures of a multi-phase feeder's day: each phase's voltage, and where taps and capacitors stand."""

from __future__ import annotations

from typing import Any

import numpy as np
import plotly.graph_objects as go

from gridstow.results.record import PlanRecord
from gridstow.results.report import drawing as draw
from gridstow.results.report.day import CLOCK, DAY, curve
from gridstow.results.report.margins import room, tightest_limits
from gridstow.results.report.sites import cases

_COLOURS = (draw.BLUE, draw.ORANGE, draw.GREEN, draw.PURPLE, draw.SKY, draw.GREY)
_MOST_ROWS = 24


def phases(plan: PlanRecord, period: int) -> go.Figure:
    data = plan.data
    if "bus_phase" not in data:
        return draw.blank("The network is balanced.")
    limited = ~data.is_source.values | data.is_source.values.all()
    volts, phase = data.voltage.values[:, limited, period], data.bus_phase.values[limited]
    limits = tightest_limits(plan, room(data.isel(period=[period])))
    low, high = np.nanmin([volts.min(), *limits]), np.nanmax([volts.max(), *limits])
    y = {"title": "Voltage (p.u.)", "range": [low - 0.06 * (high - low), high + 0.06 * (high - low)]}
    panels = []
    for case, title in enumerate(cases(plan)):
        traces = [draw.level("Limits", DAY, limits)]
        for name, colour in zip(sorted(set(phase), key=lambda own: (len(own), own)), _COLOURS, strict=False):
            label = f"Phase{'s' * ('-' in name)} {name}"
            for word, extreme, dash in (("highest", np.max, "solid"), ("lowest", np.min, "dot")):
                values = extreme(volts[case, phase == name], axis=0)
                hover = f"{label}, {word}: %{{y:.4f}} p.u.<extra></extra>"
                line = {"color": colour, "width": 1.8, "dash": dash}
                traces.append(curve(values, len(values), hover) | {"name": label, "line": line})
        panels.append(draw.Panel(traces, CLOCK, y | {"matches": "y" if case else None}, f"<b>{title}</b>"))
    return draw.side_by_side(panels, 300, hovermode="x unified")


def taps(plan: PlanRecord, period: int) -> go.Figure:
    data, panels = plan.data.isel(period=period), []
    if "tap" not in data and "capacitor_steps" not in data:
        return draw.blank("No tap or capacitor moves.")
    rows = []
    for array, dim in (("tap", "regulator"), ("capacitor_steps", "capacitor")):
        if array in data:
            rows += [(array, name, data[array].sel({dim: name}).values) for name in data[dim].values]
    rows = sorted(
        sorted(rows, key=lambda row: -np.ptp(row[2]))[:_MOST_ROWS], key=lambda row: (row[0] != "tap", row[1])
    )
    reach = max(int(np.abs(own).max()) for _, _, own in rows) or 1
    step_ms = 86_400_000 / data.sizes["step"]
    for case, title in enumerate(cases(plan)):
        traces: list[dict[str, Any]] = []
        for array, word in (("tap", "tap"), ("capacitor_steps", "steps on")):
            z = [own[case] if kind == array else np.full(own.shape[1], np.nan) for kind, _, own in rows]
            colours: dict[str, Any] = (
                {"coloraxis": "coloraxis"} if array == "tap" else {"showscale": False, "zmin": 0, "zmax": 1}
            )
            if array != "tap":
                colours["colorscale"] = [[0, "#f3f5f7"], [1, draw.GREEN]]
            names = np.repeat([[draw.literal(name)] for _, name, _ in rows], data.sizes["step"], axis=1)
            if array in data:
                traces.append(
                    {"type": "heatmap", "z": np.array(z, float), "ygap": 2}
                    | {
                        "x": np.datetime64(DAY[0], "ms")
                        + (np.arange(data.sizes["step"] + 1) * step_ms).astype("timedelta64[ms]")
                    }
                    | {
                        "text": names,
                        "hoverongaps": False,
                        "hovertemplate": f"%{{text}}: {word} %{{z}}<extra></extra>",
                    }
                    | colours
                )
        y = draw.rows_axis([name for _, name, _ in rows])
        panels.append(draw.Panel(traces, CLOCK | {"showgrid": False}, y, f"<b>{title}</b>"))
    scale = {
        "colorscale": [[0, draw.BLUE], [0.5, "#f3f5f7"], [1, draw.ORANGE]],
        "cmin": -reach,
        "cmax": reach,
        "colorbar": {"title": {"text": "Tap"}, "thickness": 9, "outlinewidth": 0},
    }
    return draw.side_by_side(panels, max(24 * len(rows) + 40, 110), coloraxis=scale)
