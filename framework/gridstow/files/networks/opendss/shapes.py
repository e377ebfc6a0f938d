"""Load shapes as profiles of a day or of a year, and the curves that PV systems follow."""

from __future__ import annotations

import numpy as np

from gridstow.errors import InputError
from gridstow.files.networks.network_file import Shape
from gridstow.files.networks.opendss.circuit import Circuit

STEADY = "steady"  # the profile of what follows no shape
_DAY, _YEAR = 1440, 525_600  # minutes
_UNEVEN_MINUTES = 15


class Shapes:
    """The engine's point k, at k intervals after midnight, is the step that ends there."""

    def __init__(self, circuit: Circuit) -> None:
        self._circuit = circuit
        self.found: dict[str, Shape] = {STEADY: Shape(np.ones(24), 60)}
        self.used: dict[str, Shape] = {}
        self._loaded: dict[str, tuple[np.ndarray, np.ndarray | None, int, bool]] = {}

    def use(self, *names: str | None) -> None:
        self.used |= {name: self.found[name] for name in names if name}

    def add(self, name: str, values: np.ndarray, minutes: int) -> str:
        self.found.setdefault(name, Shape(values, minutes))
        return name

    def of(self, circuit: Circuit, kw: float, kvar: float) -> tuple[str | None, str | None]:
        """The profiles of the active element's P and Q. Its yearly shape comes before its daily one."""
        name = circuit.text("yearly") or circuit.text("daily")
        if not name or name == "none":
            return None, None
        active, reactive, minutes, is_actual = self._loaded.get(name) or self._load(name)
        label = f"loadshape.{name}" if name == STEADY else name

        def scaled(label: str, values: np.ndarray, base: float) -> str:
            if not is_actual or base in (0, 1):
                return self.add(label, values, minutes)
            return self.add(f"{label}/{base:g}", values / base, minutes)

        return scaled(label, active, kw), None if reactive is None else scaled(f"{label}.q", reactive, kvar)

    def _load(self, name: str) -> tuple[np.ndarray, np.ndarray | None, int, bool]:
        shapes, element = self._circuit.api.LoadShapes, self._circuit.part.Name
        shapes.Name = name
        active, reactive = np.array(shapes.Pmult), np.array(shapes.Qmult)
        if not shapes.Npts or len(active) != shapes.Npts or not np.isfinite(active).all():
            raise InputError(
                f"{self._circuit.source}: loadshape.{name} has no values. Give it npts and mult."
            )
        hours = np.array(shapes.TimeArray) if not shapes.HrInterval else None
        values, minutes = _evenly(active, 60 * shapes.HrInterval, hours)
        has_q = len(reactive) == len(active) and "qmult" in self._circuit.script.stated.get(
            ("loadshape", name), {}
        )
        own = _evenly(reactive, 60 * shapes.HrInterval, hours)[0] if has_q else None
        self._loaded[name] = values, own, minutes, shapes.UseActual
        self._circuit.select(element)
        return self._loaded[name]

    def temperature(self, name: str, steps: int, minutes: int) -> np.ndarray:
        ask = self._circuit.script.engine.Text

        def numbers(key: str) -> np.ndarray:
            ask.Command = f"? tshape.{name}.{key}"
            return np.array(ask.Result.strip("[] ").replace(",", " ").split(), float)

        interval = 60 * numbers("interval")[0]
        values, own = _evenly(numbers("temp"), interval, None if interval else numbers("hour"))
        return values[np.arange(steps) * minutes // own % len(values)]

    def curve(self, name: str, x: float | np.ndarray) -> np.ndarray:
        """1 where there is none. It runs on straight beyond its ends, as in the engine."""
        if not name:
            return np.ones(np.shape(x))
        curves = self._circuit.api.XYCurves
        curves.Name = name
        xs, ys = np.array(curves.Xarray), np.array(curves.Yarray)
        if len(xs) < 2:
            return np.full(np.shape(x), ys[0])
        at = np.clip(np.searchsorted(xs, x), 1, len(xs) - 1)
        return ys[at - 1] + (x - xs[at - 1]) * (ys[at] - ys[at - 1]) / (xs[at] - xs[at - 1])


def _evenly(values: np.ndarray, interval: float, hours: np.ndarray | None) -> tuple[np.ndarray, int]:
    """In steps of whole minutes that divide a day, repeated as the engine does to fill a day or a year."""
    span = len(values) * interval if hours is None else 60 * hours[-1]
    whole = (
        _DAY
        if span < _DAY + 1 and abs(_DAY / max(span, 1e-9) - round(_DAY / max(span, 1e-9))) < 1e-3
        else _YEAR
    )
    whole = _DAY if abs(span - _DAY) <= interval or (hours is not None and span <= _DAY) else whole
    minutes = round(interval)
    if hours is not None:
        ends = np.arange(1, whole // _UNEVEN_MINUTES + 1) * _UNEVEN_MINUTES
        return np.interp(span - (span - ends) % span, 60 * hours, values), _UNEVEN_MINUTES
    if minutes and abs(interval - minutes) < 1e-3 and not _DAY % minutes:
        return np.resize(values, whole // minutes), minutes
    # The mean of each new step, from the running sum.
    minutes = 60 if interval > 60 or whole == _YEAR else 1
    laps, into = np.divmod(np.arange(whole // minutes + 1) * minutes, span)
    sums = np.append(0, np.cumsum(values)) * interval
    return np.diff(
        laps * sums[-1] + np.interp(into, np.arange(len(sums)) * interval, sums)
    ) / minutes, minutes
