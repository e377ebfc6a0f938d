"""Load shapes as profiles of a day or of a year, and the curves that PV systems follow."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator
from hashlib import sha256
from itertools import chain, count
from typing import NamedTuple, cast

import numpy as np

from gridstow.errors import InputError
from gridstow.files.networks.network_file import Shape
from gridstow.files.networks.opendss.circuit import Circuit
from gridstow.files.networks.opendss.script import Object
from gridstow.files.networks.opendss.words import meant

STEADY = "steady"  # the profile of what follows no shape
_DAY, _YEAR = 1440, 525_600  # minutes
_UNEVEN_MINUTES = 15
_SHIFTED = (("generator", "duty"), ("pvsystem", "duty"), ("pvsystem", "yearly"))  # by dutystart
# Which of an element's shapes counts, by the script's mode.
_KINDS = {
    None: ("yearly", "daily", "duty"),
    "daily": ("daily", "yearly", "duty"),
    "dutycycle": ("duty", "daily", "yearly"),
}


class Followed(NamedTuple):
    """The shape that an element follows, by the names of its profiles."""

    active: str
    reactive: str | None
    is_actual: bool  # whether it is in kW and kvar, not in multiples of the element's own
    is_yearly: bool


class Shapes:
    """The engine's point k, at k intervals after midnight, is the step that ends there."""

    def __init__(self, circuit: Circuit) -> None:
        self._circuit = circuit
        self.found: dict[str, Shape] = {STEADY: Shape(np.ones(24), 60)}
        self.used: dict[str, Shape] = {}
        self._loaded: dict[tuple[str, float], tuple[str, str | None, bool]] = {}
        self._labels: dict[tuple[str, int, bytes], str] = {}
        self._numbers: dict[str, Iterator[int]] = defaultdict(lambda: count(2))
        stated = circuit.script.options.get("mode", "snapshot")
        self._mode = meant(stated, ["snapshot", "daily", "direct", "dutycycle", "yearly"])
        if self._mode is None:
            circuit.script.remark("each step is a plain power flow, whatever the mode", stated[:40])

    def use(self, *names: str | None) -> None:
        self.used |= {name: self.found[name] for name in names if name}

    def add(self, name: str, values: np.ndarray, minutes: int) -> str:
        """Under that name, or with a number after it if another shape has it."""
        key = name, minutes, sha256((values + 0.0).tobytes()).digest()
        if key not in self._labels:
            numbered = (f"{name}#{number}" for number in self._numbers[name])
            self._labels[key] = next(label for label in chain([name], numbered) if label not in self.found)
            self.found[self._labels[key]] = Shape(values, minutes)
        return self._labels[key]

    def scaled(self, name: str, base: float) -> str:
        """A profile in kW, kvar or kV as multiples of a base."""
        values, minutes = self.found[name]
        return name if base == 1 else self.add(f"{name}/{base:g}", values / base, minutes)

    def _chosen(self, circuit: Circuit, prefix: str) -> tuple[str, str] | None:
        """The kind and name of the active element's shape: that of the script's mode, or else the longest."""
        element = circuit.part.Name.lower()
        stated = circuit.script.stated[cast(Object, tuple(element.split(".", 1)))]
        # The engine copies a load's first daily shape to its yearly one.
        kinds = [own for own in _KINDS.get(self._mode, _KINDS[None]) if prefix + own in stated]
        kinds = ["yearly", *kinds] if self._mode == "yearly" else kinds
        names = {kind: name for kind in kinds if (name := circuit.text(prefix + kind)) not in ("", "none")}
        if not prefix and "duty" in names and self._is_transient(names["duty"]):
            circuit.script.remark("a duty shape of seconds is not used, as it does not fill a day", element)
            del names["duty"]
        chosen = next(iter(names.items()), None)
        for kind, name in names.items():
            if chosen and name != chosen[1]:
                circuit.script.remark(f"{prefix}{kind} is not used, as {prefix}{chosen[0]} is", element)
        # Without the shape of its mode, the engine goes by the daily one at most.
        if chosen and self._mode in ("daily", "yearly", "dutycycle") and not self._mode.startswith(chosen[0]):
            is_ignored = chosen[0] != "daily" or (self._mode == "yearly" and element.startswith("generator"))
            if is_ignored:
                circuit.script.remark(f"{prefix}{chosen[0]} is used, though mode is {self._mode}", element)
        return chosen

    def _is_transient(self, name: str) -> bool:
        shapes, element = self._circuit.api.LoadShapes, self._circuit.part.Name
        shapes.Name = name
        is_transient = 0 < shapes.SInterval < 60 and shapes.MinInterval * (shapes.Npts + 1) < _DAY
        self._circuit.select(element)
        return is_transient

    def of(self, circuit: Circuit) -> Followed | None:
        """What the active element follows."""
        if not (chosen := self._chosen(circuit, "")):
            return None
        kind, name = chosen
        is_shifted = (circuit.part.Name.lower().partition(".")[0], kind) in _SHIFTED
        key = name, circuit.value("dutystart") if is_shifted else 0.0
        if key not in self._loaded:
            self._loaded[key] = self._load(*key)
        return Followed(*self._loaded[key], kind == "yearly")

    def _load(self, name: str, start_hours: float) -> tuple[str, str | None, bool]:
        circuit = self._circuit
        shapes, element = circuit.api.LoadShapes, circuit.part.Name
        shapes.Name = name
        active, reactive = np.array(shapes.Pmult), np.array(shapes.Qmult)
        if not shapes.Npts or len(active) != shapes.Npts or not np.isfinite(active).all():
            raise InputError(f"{circuit.source}: loadshape.{name} has no values. Give it npts and mult.")
        interval, hours = 60 * shapes.HrInterval, None if shapes.HrInterval else np.array(shapes.TimeArray)
        self._note_interval(f"loadshape.{name}", interval)
        label = (f"loadshape.{name}" if name == STEADY else name) + f"+{start_hours:g}h" * bool(start_hours)
        has_q = len(reactive) == len(active) and "qmult" in circuit.script.stated.get(("loadshape", name), {})
        found = (
            self.add(label, *_evenly(active, interval, hours, 60 * start_hours)),
            self.add(f"{label}.q", *_evenly(reactive, interval, hours, 60 * start_hours)) if has_q else None,
            shapes.UseActual,
        )
        circuit.select(element)
        return found

    def _note_interval(self, name: str, minutes: float) -> None:
        if not minutes:
            what = f"with interval=0, the points at each hour are interpolated to {_UNEVEN_MINUTES} minutes"
            self._circuit.script.remark(what, name)
        elif minutes > 60:
            stated = self._circuit.script.stated.get(cast(Object, tuple(name.split(".", 1))), {})
            key = ["interval", *(own for own in stated if own.endswith("interval"))][-1]
            what = f"each point holds for the whole {key} before it, as when the engine takes steps that long"
            self._circuit.script.remark(what, name)

    def temperature(self, circuit: Circuit) -> Shape | None:
        """That which the active PV system follows."""
        if not (chosen := self._chosen(circuit, "t")):
            return None
        ask, element = circuit.script.engine.Text, circuit.part.Name

        def numbers(key: str) -> np.ndarray:
            ask.Command = f"? tshape.{chosen[1]}.{key}"
            return np.array(ask.Result.strip("[] ").replace(",", " ").split(), float)

        interval, values = 60 * numbers("interval")[0], numbers("temp")
        if not len(values):
            raise InputError(f"{circuit.source}: tshape.{chosen[1]} has no values. Give it npts and temp.")
        self._note_interval(f"tshape.{chosen[1]}", interval)
        shape = Shape(*_evenly(values, interval, None if interval else numbers("hour")))
        circuit.select(element)
        return shape

    def curve(self, name: str, x: float | np.ndarray) -> np.ndarray:
        """1 where there is none. It runs on straight beyond its ends, as in the engine."""
        if not name:
            return np.ones(np.shape(x))
        curves, element = self._circuit.api.XYCurves, self._circuit.part.Name
        curves.Name = name
        xs, ys = np.array(curves.Xarray), np.array(curves.Yarray)
        self._circuit.select(element)
        if len(xs) < 2:
            return np.full(np.shape(x), ys[0])
        at = np.clip(np.searchsorted(xs, x), 1, len(xs) - 1)
        return ys[at - 1] + (x - xs[at - 1]) * (ys[at] - ys[at - 1]) / (xs[at] - xs[at - 1])


def _evenly(
    values: np.ndarray, interval: float, hours: np.ndarray | None, start: float = 0.0
) -> tuple[np.ndarray, int]:
    """In steps of whole minutes that divide a day, repeated as the engine does to fill a day or a year.

    The points are `interval` minutes apart, or else at `hours`. Midnight is `start` minutes into them.
    """
    span = len(values) * interval if hours is None else 60 * hours[-1]
    whole = (
        _DAY
        if span < _DAY + 1 and abs(_DAY / max(span, 1e-9) - round(_DAY / max(span, 1e-9))) < 1e-3
        else _YEAR
    )
    whole = _DAY if abs(span - _DAY) <= interval or (hours is not None and span <= _DAY) else whole
    minutes = round(interval)
    if hours is not None:
        ends = np.arange(1, whole // _UNEVEN_MINUTES + 1) * _UNEVEN_MINUTES + start
        return np.interp(span - (span - ends) % span, 60 * hours, values), _UNEVEN_MINUTES
    values = np.roll(values, -round(start / interval))
    if minutes and abs(interval - minutes) < 1e-3 and not _DAY % minutes:
        return np.resize(values, whole // minutes), minutes
    # The mean of each new step, from the running sum.
    minutes = 60 if interval > 60 or whole == _YEAR else 1
    laps, into = np.divmod(np.arange(whole // minutes + 1) * minutes, span)
    sums = np.append(0, np.cumsum(values)) * interval
    return np.diff(
        laps * sums[-1] + np.interp(into, np.arange(len(sums)) * interval, sums)
    ) / minutes, minutes
