"""What all figures share: colours, panels, and text that plotly leaves alone."""

from __future__ import annotations

import math
import textwrap
from collections.abc import Sequence
from typing import Any

import plotly.graph_objects as go
from attrs import Factory, frozen

# Okabe and Ito's colours, which stay apart under colour blindness. Vermilion is kept for missed limits.
BLUE, ORANGE, GREEN, PURPLE, SKY, VERMILION = "#0072B2", "#E69F00", "#009E73", "#CC79A7", "#56B4E9", "#D55E00"
INK, GREY, PALE = "#1c2733", "#7b8794", "#cbd2d9"
MOST_MARKERS = 3000

_SERIES = (BLUE, ORANGE, GREEN, PURPLE, SKY)
_DASHES = ("solid", "dash", "dot", "dashdot")
_AXIS = {
    "automargin": True,
    "gridcolor": "#e9edf1",
    "zerolinecolor": PALE,
    "ticklabelstandoff": 5,
    "exponentformat": "none",
    "separatethousands": True,
    "title": {"standoff": 8, "font": {"size": 12}},
}
_TEMPLATE = {
    "layout": {
        "font": {"family": "'Segoe UI', Helvetica, Arial, sans-serif", "size": 12, "color": INK},
        "margin": {"l": 8, "r": 20, "t": 28, "b": 8},
        "legend": {"orientation": "h", "x": 0, "xref": "container", "y": 0, "yref": "container"},
        "hoverlabel": {"namelength": -1, "bgcolor": "white", "font": {"color": INK}},
        "annotationdefaults": {"showarrow": False, "align": "left"},
        "xaxis": _AXIS,
        "yaxis": _AXIS,
    }
}
_ENTITIES = str.maketrans({sign: f"&#{ord(sign)};" for sign in "&<>%$"})
_FRAME_HEIGHT = 70


def literal(text: object) -> str:
    """Plotly reads tags, entities, %{fields} and $TeX$ in every label."""
    return str(text).translate(_ENTITIES)


def wrapped(text: str, width: int = 20) -> str:
    """A literal label in a few short lines, which leave a narrow screen room for the plot."""
    return "<br>".join(map(literal, textwrap.wrap(text, width, max_lines=3, placeholder="…")))


def pen(number: int) -> dict[str, Any]:
    """The line of a site or a variant. Later ones are thinner, so that lines which coincide all show."""
    lap, colour = divmod(number, len(_SERIES))
    return {
        "color": _SERIES[colour],
        "dash": _DASHES[lap % len(_DASHES)],
        "width": max(2.8 - 0.7 * colour, 1.4),
    }


def rows_axis(labels: Sequence[str]) -> dict[str, Any]:
    """Rows 0, 1, 2 from the top. Names are only tick text, so none is taken for a number or a date."""
    return {
        "tickvals": list(range(len(labels))),
        "ticktext": [wrapped(label) for label in labels],
        "range": [len(labels) - 0.5, -0.5],
        "showgrid": False,
        "zeroline": False,
    }


@frozen
class Panel:
    """One pair of axes, with its traces."""

    traces: list[dict[str, Any]]
    x: dict[str, Any]
    y: dict[str, Any]
    title: str = ""
    shapes: list[dict[str, Any]] = Factory(list)
    labels: list[dict[str, Any]] = Factory(list)
    to_scale: bool = False


def side_by_side(panels: Sequence[Panel], height: int, least_width: int = 320, **layout: Any) -> go.Figure:
    """Panels of `height` pixels in rows. The page reads `meta` to put fewer in a row where it is narrow."""
    columns = min(len(panels), 900 // least_width)
    rows = math.ceil(len(panels) / columns)
    gap = 90 if panels[0].x.get("title") else 50
    grid = {"rows": rows, "columns": columns, "pattern": "independent", "xgap": 0.2, "ygap": gap / height}
    meta = {"panels": len(panels), "least_width": least_width, "panel_height": height}
    return _figure(panels, {"grid": grid, "meta": meta, "height": rows * height + _FRAME_HEIGHT, **layout})


def stacked(panels: Sequence[Panel], height: int, **layout: Any) -> go.Figure:
    """Panels of `height` pixels, one under the other on the x axis of the first."""
    grid = {"rows": len(panels), "columns": 1, "pattern": "coupled", "ygap": 40 / height}
    frame = {"grid": grid, "height": len(panels) * height + _FRAME_HEIGHT, "hoversubplots": "axis"}
    return _figure(panels, frame | layout, share_x=True)


def single(panel: Panel, height: int, **layout: Any) -> go.Figure:
    return _figure([panel], {"height": height + _FRAME_HEIGHT, **layout})


def blank(reason: str) -> go.Figure:
    """A figure with no traces, which the page leaves out."""
    return single(Panel([], {"visible": False}, {"visible": False}, reason), 0)


def _figure(panels: Sequence[Panel], layout: dict[str, Any], share_x: bool = False) -> go.Figure:
    traces, shapes, labels, listed = [], [], [], set()
    for number, panel in enumerate(panels, 1):
        own = str(number) if number > 1 else ""
        x, y = "x" if share_x else f"x{own}", f"y{own}"
        layout.setdefault(f"xaxis{x[1:]}", panel.x)
        layout[f"yaxis{own}"] = panel.y | ({"scaleanchor": x} if panel.to_scale else {})
        for trace in panel.traces:
            # A name stands in the legend once, and a click on it acts on every panel.
            name = trace.get("name")
            legend = {"legendgroup": name, "showlegend": name is not None and name not in listed}
            traces.append({"type": "scatter", "xaxis": x, "yaxis": y} | legend | trace)
            listed.add(name)
        shapes += [{"xref": x, "yref": y, "layer": "below"} | shape for shape in panel.shapes]
        labels += [{"xref": x, "yref": y} | label for label in panel.labels]
        if panel.title:
            corner = {"xref": f"{x} domain", "yref": f"{y} domain", "x": 0, "y": 1}
            labels.append(corner | {"xanchor": "left", "yanchor": "bottom", "text": panel.title})
    frame = {"template": _TEMPLATE, "shapes": shapes, "annotations": labels, "legend": {"tracegroupgap": 0}}
    return go.Figure(traces, frame | layout)


def level(name: str, span: Sequence[Any], values: Sequence[float], colour: str = VERMILION) -> dict[str, Any]:
    """A dashed line across `span` at each of `values`."""
    return {
        "name": name,
        "x": [end for _ in values for end in (*span, None)],
        "y": [end for value in values for end in (value, value, None)],
        "mode": "lines",
        "line": {"color": colour, "dash": "dash", "width": 1.5},
        "hoverinfo": "skip",
    }
