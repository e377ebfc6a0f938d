"""The local controls of a plan, for the tools that its network came from."""

from __future__ import annotations

import json
from collections.abc import Mapping
from typing import Any

import numpy as np

from gridstow import plugins
from gridstow.results.record import PlanRecord

_MODES = {
    ("volt_var",): "mode=voltvar",
    ("volt_watt",): "mode=voltwatt",
    ("volt_var", "volt_watt"): "combimode=vv_vw",
}
_TIGHT = "varchangetolerance=1e-5 activepchangetolerance=1e-5 voltagechangetolerance=1e-6"


def inverter_table(plan: PlanRecord) -> dict[str, str]:
    """The file that lists each inverter with its control, and the points of any curve."""
    rows = [row | {"curves": _curves(row["control"])} for row in plan.summary.get("inverters", ())]
    return {"inverters.json": json.dumps(rows, indent=2) + "\n"} if rows else {}


def _parts(control: Mapping[str, Any]) -> list[Mapping[str, Any]]:
    return (
        [own for part in control["parts"] for own in _parts(part)]
        if control["type"] == "combined"
        else [control]
    )


def _curves(control: Mapping[str, Any]) -> dict[str, list[list[float]]]:
    """The points of each built-in curve by its type, also where it is named by a standard."""
    found = {}
    for part in _parts(control):
        if part["type"] in ("volt_var", "volt_watt", "power_factor"):
            given = {key: part[key] for key in ("standard", "points") if part.get(key)}
            found[part["type"]] = plugins.load("controls", part["type"])(**given).curve.T.tolist()
    return found


def inv_control(name: str, systems: list[str], control: Mapping[str, Any]) -> tuple[str, list[str]] | None:
    """The settings of some PV systems, and the commands that make them follow a control.

    None if OpenDSS has no mode that does just the same.
    """
    parts = {part["type"]: part for part in _parts(control)}
    var, watt = parts.get("volt_var", {}), parts.get("volt_watt", {})
    if (
        (mode := _MODES.get(tuple(sorted(parts)))) is None
        or var.get("least_power")
        or len(parts) < len(_parts(control))
    ):
        return None
    if (
        var
        and (max(var["reactive_limits"][0], -var["reactive_limits"][1]) > -1)
        and var["share_of"] == "available"
    ):
        return None
    lines, settings = [], [mode, "voltage_curvex_ref=rated", _TIGHT]
    for kind, points in _curves(control).items():
        x, y = np.transpose(points)
        if kind == "volt_var":
            x = np.union1d(
                x,
                np.arange(x[0], x[-1], 0.001) if max(abs(y)) > min(map(abs, var["reactive_limits"])) else [],
            )
            y = np.interp(x, *np.transpose(points)).clip(*var["reactive_limits"])
        # The engine's curves run straight on beyond their ends.
        x, y = np.r_[x[0] - 0.1, x, x[-1] + 0.1], np.r_[y[0], y, y[-1]]
        arrays = (" ".join(f"{value:.10g}" for value in own) for own in (x, y))
        lines.append("New XYCurve.{}_{} npts={} xarray=[{}] yarray=[{}]".format(name, kind, len(x), *arrays))
    if var:
        reference = "varaval" if var["share_of"] == "available" else "varmax"
        settings.append(f"vvc_curve1={name}_volt_var refreactivepower={reference} deltaq_factor=0.1")
    if watt:
        axis = "pavailablepu" if watt["share_of"] == "available" else "kvaratingpu"
        settings.append(f"voltwatt_curve={name}_volt_watt voltwattyaxis={axis} deltap_factor=0.1")
    members = " ".join(f"pvsystem.{system}" for system in systems)
    lines.append(f"New InvControl.{name} derlist=[{members}] {' '.join(settings)}")
    return f"wattpriority={'yes' if var.get('priority') == 'active' else 'no'}", lines
