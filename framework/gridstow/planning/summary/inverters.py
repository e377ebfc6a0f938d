"""What the inverters' local controls do in a plan, as a result states it."""

from collections import defaultdict
from collections.abc import Iterator
from typing import Any

import attrs
import numpy as np

from gridstow import plugins
from gridstow.errors import listed
from gridstow.evaluation.operated import OperatedDays
from gridstow.evaluation.replay import Replay
from gridstow.grid.mesh.inverters import Inverter
from gridstow.inverter_control import InverterControl


def described(control: InverterControl) -> dict[str, Any]:
    """As a study would write it."""

    def plain(value: Any) -> Any:
        if isinstance(value, InverterControl):
            return described(value)
        return [plain(own) for own in value] if isinstance(value, tuple | list) else value

    fields = (field.name for field in attrs.fields(type(control)) if field.init)
    values = {name: plain(getattr(control, name)) for name in fields}
    known = {name: own for name, own in values.items() if isinstance(own, str | int | float | list | dict)}
    return {"type": plugins.name_of("controls", control), **known}


def _rating_kva(days: OperatedDays, inverter: Inverter) -> float:
    kind, name, _ = inverter.unit
    if inverter.rating_kva is None:
        return next(sizes.power_kw for sizes in days.appraisal.design.sites if sizes.name == name)
    return inverter.rating_kva * (
        days.operator.study.economics.growth(days.operator.year).pv if kind == "pv" else 1
    )


def _settled(days: OperatedDays) -> Iterator[tuple[Inverter, float, np.ndarray]]:
    """Each inverter that is there in one state, with its rating and its reactive power in kvar."""
    injections, periods = days.operator.matrices.injections, np.arange(len(days.labels))
    inverters = days.operator.study.topology.inverters
    known = {unit: kva.imag for unit, kva in injections.of_units(periods)} if inverters else {}
    for inverter, change in zip(inverters, days.after.changes_kva, strict=True):
        if rating := _rating_kva(days, inverter):
            yield inverter, rating, known[inverter.unit] + change.imag


def inverter_rows(days: OperatedDays) -> list[dict[str, Any]]:
    """Returns a row for each inverter with a local control, in the first state."""
    first, rows = days.states[0], []
    hours, inverters = first.operator.matrices.meter.hours, first.operator.study.topology.inverters
    shed = {own.unit: -change.real for own, change in zip(inverters, first.after.changes_kva, strict=True)}
    for inverter, rating, kvar in _settled(first):
        row: dict[str, Any] = dict(zip(("kind", "name", "bus"), inverter.unit, strict=True))
        row |= {"control": described(inverter.control), "rating_kva": float(rating)}
        row |= {"least_kvar": float(kvar.min()), "most_kvar": float(kvar.max())}
        rows.append(row | {"shed_kwh_per_year": float((shed[inverter.unit] * hours).sum()) + 0.0})
    return rows


def on_inverters(days: OperatedDays) -> Iterator[str]:
    """Yields notes on what the controls doubt, and on the energy that they shed."""
    doubts: dict[str, dict[str, None]] = defaultdict(dict)
    for state in days.states:
        for inverter, rating, kvar in _settled(state):
            if doubt := inverter.control.doubt(kvar / rating):
                doubts[doubt][inverter.unit[1]] = None
    yield from (f"{doubt} They are: {listed(names)}." for doubt, names in doubts.items())

    def shed_kwh(state: OperatedDays, flow: Replay) -> float:
        return float((flow.shed_kw * state.operator.matrices.meter.hours).sum())

    after = days.levelised(lambda state: shed_kwh(state, state.after), in_money=False)
    before = days.levelised(lambda state: shed_kwh(state, state.before), in_money=False)
    shed = f"The inverters' local controls shed or lose {round(after):,} kWh a year"
    if round(after) != round(before):
        yield f"{shed}, against {round(before):,} if nothing is done. The bill has it as curtailment."
    elif round(after):
        yield f"{shed}, as they do if nothing is done."
