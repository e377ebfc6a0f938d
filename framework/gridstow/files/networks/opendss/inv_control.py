"""A script's InvControl elements, as the local controls of its PV systems."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
from attrs import evolve

from gridstow import plugins
from gridstow.errors import InputError
from gridstow.files.networks.known import Known
from gridstow.files.networks.opendss.circuit import Circuit
from gridstow.files.networks.opendss.devices import Device
from gridstow.files.networks.opendss.script import INV_CONTROL
from gridstow.inverter_control import InverterControl

_MODES = ("voltvar", "voltwatt", "dynamicreaccurr", "wattpf", "wattvar", "avr", "gfm")
_COMBINED = ("vv_vw", "vv_drc")
_MODELLED = ("voltvar", "voltwatt", "wattpf", "vv_vw")
_PROPERTIES = Known(
    "enabled like mode combimode derlist pvsystemlist vvc_curve1 voltwatt_curve wattpf_curve voltwattyaxis "
    "refreactivepower vv_refreactivepower",
    # How the engine iterates, and the settings of the modes that are left out as a whole.
    "basefreq deltaq_factor deltap_factor voltagechangetolerance varchangetolerance activepchangetolerance "
    "eventlog controlmodel avgwindowlen lpftau risefalllimit dbvmin dbvmax argralowv argrahiv "
    "dynreacavgwindowlen wattvar_curve vsetpoint voltwattch_curve",
    {
        "hysteresis_offset": 0,
        "voltage_curvex_ref": "rated",
        "monvoltagecalc": "avg",
        "rateofchangemode": "inactive",
    },
)
_VOLTAGES = (0.0, 2.0)  # p.u., up to which a curve runs straight on beyond its ends, as in the engine


def with_inv_controls(circuit: Circuit, devices: list[Device]) -> list[Device]:
    """Gives each PV system the control that lists it. One that lists nothing has them all."""
    script, plants = (
        circuit.script,
        {unit.name: at for at, (kind, unit, _) in enumerate(devices) if kind == "pv"},
    )
    devices, is_off = list(devices), script.options.get("controlmode", "").lower().startswith("o")
    for name, stated in script.inv_controls.items():
        label, mode = f"{INV_CONTROL}.{name}", _mode(stated)
        script.undoing[f"Disable {label}"] = None
        if is_off or stated.get("enabled", "y")[:1] not in ("y", "t"):
            continue
        if mode not in _MODELLED:
            script.remark(f"the mode {mode} is not modelled, so these are left out", label)
            continue
        script.remark.unknown(label, _PROPERTIES, stated)
        for system in _systems(circuit, label, stated, plants):
            kind, unit, connection = devices[plants[system]]
            circuit.select(f"pvsystem.{system}")
            try:
                control = _control(circuit, mode, stated)
            except InputError as error:
                raise InputError(f"{script.places[INV_CONTROL, name]}: {label}: {error}") from None
            if unit.control:
                script.remark("these have two controls, of which the later is kept", f"pvsystem.{system}")
            devices[plants[system]] = kind, evolve(unit, control=control), connection
    return devices


def _among(text: str, words: tuple[str, ...]) -> str:
    """A word may be abbreviated."""
    return text if text in words else next((word for word in words if word.startswith(text)), text[:40])


def _mode(stated: Mapping[str, str]) -> str:
    key = next((key for key in reversed(list(stated)) if key in ("mode", "combimode")), None)
    return "none" if key is None else _among(stated[key], _MODES if key == "mode" else _COMBINED)


def _systems(
    circuit: Circuit, label: str, stated: Mapping[str, str], plants: Mapping[str, int]
) -> Iterator[str]:
    names = stated.get("derlist", stated.get("pvsystemlist", "")).replace(",", " ").split()
    everything = [f"{kind}.{name}" for kind, name in circuit.script.stated if kind in ("pvsystem", "storage")]
    for element in [name if "." in name else f"pvsystem.{name}" for name in names] or everything:
        kind, _, name = element.partition(".")
        if element not in everything:
            place = circuit.script.places[INV_CONTROL, label.partition(".")[2]]
            raise InputError(f"{place}: {label} lists {element[:60]}, which is not there. Correct the name.")
        if kind == "storage":
            circuit.script.remark("these keep their power, though an InvControl lists them", element)
        elif name in plants:
            yield name


def _points(circuit: Circuit, stated: Mapping[str, str], key: str, ends: tuple[float, float]) -> np.ndarray:
    """(x or y, point) of the curve that a property names, up to some ends of x."""
    curves, element = circuit.api.XYCurves, circuit.part.Name
    if ("xycurve", stated.get(key)) not in circuit.script.stated:
        raise InputError(f"its mode needs a {key}. Name an XYCurve that the script defines.")
    curves.Name = stated[key]
    x, y = np.array(curves.Xarray), np.array(curves.Yarray)
    circuit.select(element)
    if (np.diff(x) <= 0).any():
        raise InputError(f"the x values of xycurve.{stated[key]} do not rise. Sort them.")
    if len(x) > 1:
        first, last = (
            y[at] + (end - x[at]) * (y[at + 1] - y[at]) / (x[at + 1] - x[at])
            for at, end in zip((0, -2), ends, strict=True)
        )
        inside = (x > ends[0] + 1e-3) & (x < ends[1] - 1e-3)
        first, last = (
            own if beyond else np.interp(end, x, y)
            for own, beyond, end in ((first, x[0] > ends[0], ends[0]), (last, x[-1] < ends[1], ends[1]))
        )
        x, y = np.r_[ends[0], x[inside], ends[1]], np.r_[first, y[inside], last]
    return np.array([x, y])


def _cut(curve: np.ndarray, *levels: float) -> np.ndarray:
    """The same curve with a point wherever it passes a level, and level beyond the lowest and the highest."""
    x, y = curve
    with np.errstate(all="ignore"):
        shares = np.subtract.outer(levels, y[:-1]) / np.diff(y)
    passes = np.sort((x[:-1] + shares * np.diff(x))[(shares > 0) & (shares < 1)])
    passes = passes[np.abs(np.subtract.outer(passes, x)).min(axis=1) >= 1e-4]
    at = np.union1d(x, passes[np.diff(passes, prepend=-1) >= 1e-4])
    return np.array([at, np.interp(at, x, y).clip(min(levels), max(levels))])


def _control(circuit: Circuit, mode: str, stated: Mapping[str, str]) -> InverterControl:
    """Of the active PV system. Powers become shares of its rating."""
    rating, panel = circuit.value("kva"), circuit.value("pmpp")
    priority, parts = "active" if circuit.flag("wattpriority") else "reactive", []

    def made(name: str, curve: np.ndarray, **fields: Any) -> InverterControl:
        return plugins.load("controls", name)(points=curve.T.round(12).tolist(), **fields)

    if mode == "wattpf":
        curve = _points(circuit, stated, "wattpf_curve", (0.0, 1.0))
        if np.ptp(np.sign(curve[1])):
            raise InputError("its power factor passes through 0 where it changes sign. Write -1 for 1 there.")
        shares = curve[0] * panel / rating
        return made("power_factor", np.array([shares, curve[1].clip(-1, 1)]), priority=priority)
    if mode in ("voltwatt", "vv_vw"):
        axis = _among(
            stated.get("voltwattyaxis", "pmpppu"), ("pmpppu", "pavailablepu", "pctpmpppu", "kvaratingpu")
        )
        base = {"pmpppu": panel, "pctpmpppu": panel * circuit.value("%pmpp") / 100}.get(axis, rating)
        curve = _cut(_points(circuit, stated, "voltwatt_curve", _VOLTAGES) * [[1], [base / rating]], 0, 1)
        parts.append(made("volt_watt", curve, share_of="available" if axis == "pavailablepu" else "rating"))
    if mode in ("voltvar", "vv_vw"):
        is_available = not stated.get("refreactivepower", stated.get("vv_refreactivepower", "")).startswith(
            "varm"
        )
        feeds, absorbs = (min(circuit.value(key) / rating, 10) for key in ("kvarmax", "kvarmaxabs"))
        x, y = _cut(_points(circuit, stated, "vvc_curve1", _VOLTAGES), -1, 0, 1)
        if not is_available:
            x, y = _cut(np.array([x, y * np.where(y > 0, feeds, absorbs)]), -1, 1)
        silent = [
            circuit.value("%pminnovars") / 100 * panel / rating,
            1e-6 * circuit.flag("varfollowinverter"),
        ]
        fields = {"share_of": "available" if is_available else "rating", "least_power": min(max(silent), 1)}
        limits = (-absorbs - 1e-12, feeds)
        parts.append(made("volt_var", np.array([x, y]), priority=priority, reactive_limits=limits, **fields))
        if circuit.value("%pminkvarmax") > 0:
            circuit.script.remark("%pminkvarmax does not limit the curve of these", circuit.part.Name.lower())
    return parts[0] if len(parts) == 1 else plugins.load("controls", "combined")(parts=parts)
