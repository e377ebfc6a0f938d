"""Asks every component of a study for its equations. The network's come later, in one of two ways."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import linopy
import numpy as np
import xarray as xr

from gridstow.errors import InputError
from gridstow.grid.network import Injection
from gridstow.model.components import Power, Terminals
from gridstow.model.equations import Model, Part
from gridstow.model.timeline import UNSTATED, Timeline
from gridstow.operation.sizes import add_sizes
from gridstow.study.site import Site
from gridstow.study.study import Study

_HIGHEST_UNSTATED_FACTOR = 5.0


class Feed(NamedTuple):
    """The power that the instances of one class feed into their buses."""

    kind: str
    names: Sequence[str]
    buses: Sequence[str]
    power: Power


class Devices:
    """The linopy model of all that is connected to the network."""

    def __init__(self, study: Study, sites: Sequence[Site]) -> None:
        self.study = study
        self.model = Model(study.timeline)
        self.feeds: list[Feed] = []
        network, time = study.network, study.timeline
        loads, pv, generators = (
            _profiled(units, time, study.source) for units in (network.loads, network.pv, network.generators)
        )
        demand = loads.p_kw.sum("name") - pv.p_kw.sum("name") - generators.p_kw.sum("name")
        try:
            self.price = time.labelled(study.tariff.prices(time, demand.values))
        except InputError as error:
            raise InputError(f"{study.source}, [tariff]: {error}") from None
        self._add_loads(network.loads, Power(loads.p_kw, loads.q_kvar))
        self._add_pv(network.pv, Power(pv.p_kw, pv.q_kvar))
        self._feed("generator", network.generators, Power(generators.p_kw, generators.q_kvar))
        if sites:
            self.sizes, self.built = add_sizes(self.model, study)
            self.terminals = self._add_batteries(sites)
            storage = self._add_converters(sites)
            study.tariff.build(self.model.part(type(study.tariff).__name__), storage, demand, self.price)

    def _feed(self, kind: str, units: Sequence[Injection | Site], power: Power) -> None:
        if units:
            self.feeds.append(Feed(kind, [unit.name for unit in units], [unit.bus for unit in units], power))

    def _classes(
        self, units: Sequence[Any], instances: Sequence[Any]
    ) -> Iterator[tuple[Any, Part, list[Any]]]:
        """Each class among the instances, with its part of the model and the units that use it."""
        members = defaultdict(list)
        for unit, instance in zip(units, instances, strict=True):
            members[type(instance)].append((unit, instance))
        for cls, pairs in members.items():
            part = self.model.part(cls.__name__, [unit.name for unit, _ in pairs], [own for _, own in pairs])
            yield cls, part, [unit for unit, _ in pairs]

    def _add_loads(self, loads: Sequence[Injection], demand: Power) -> None:
        for cls, part, units in self._classes(loads, [self.study.load] * len(loads)):
            drawn = cls.build(part, demand, self.price)
            self._feed("load", units, Power(-drawn.p_kw, -drawn.q_kvar))

    def _add_pv(self, plants: Sequence[Injection], available: Power) -> None:
        behaviour = [self.study.pv_plants.get(plant.name, self.study.pv) for plant in plants]
        for cls, part, units in self._classes(plants, behaviour):
            own = _select(available, part)
            rated = np.maximum(own.p_kw.max(["period", "step"]), part.by_name([u.p_kw or 0 for u in units]))
            self._feed("pv", units, cls.build(part, own, rated, self.price))

    def _add_batteries(self, sites: Sequence[Site]) -> Terminals:
        classes = self._classes(sites, [site.battery for site in sites])
        built = [cls.build(part, _select(self.sizes, part)) for cls, part, _ in classes]
        names = [site.name for site in sites]
        joined = (xr.concat([own.data for own in same], "name") for same in zip(*built, strict=True))
        return Terminals(*(linopy.Variable(data.sel(name=names), self.model.linopy, "") for data in joined))

    def _add_converters(self, sites: Sequence[Site]) -> Any:
        """Returns the active power of all the sites together."""
        totals = []
        for cls, part, units in self._classes(sites, [site.pcs for site in sites]):
            power = cls.build(part, _select(self.sizes, part), _select(self.terminals, part))
            self._feed("storage", units, power)
            totals.append(power.p_kw.sum("name"))
        return sum(totals[1:], totals[0])


def _select(arrays: Any, part: Part) -> Any:
    return type(arrays)(*(array.sel(name=part.names) for array in arrays))


def _profiled(units: Sequence[Injection], time: Timeline, source: str) -> xr.Dataset:
    power = np.empty((2, len(units), time.periods, time.steps))
    for row, unit in enumerate(units):
        try:
            power[0, row], power[1, row] = _power(unit, time)
        except InputError as error:
            raise InputError(f"{unit.origin or source}: {unit.name}: {error}") from None
    coords = {"name": [unit.name for unit in units], **{index.name: index for index in time.coords}}
    return xr.Dataset({"p_kw": (list(coords), power[0]), "q_kvar": (list(coords), power[1])}, coords)


def _power(unit: Injection, time: Timeline) -> tuple[np.ndarray, np.ndarray]:
    shape = time.values(unit.profile or 1)
    unit_of = time.unit(unit.profile or 1)
    if unit_of == "per kWh":
        raise InputError(f"profile '{unit.profile}' is a price. Name a profile of power.")
    if unit.p_kw is not None and unit_of == "kW":
        raise InputError(
            f"profile '{unit.profile}' is in kW, and would be multiplied by p_kw. Leave p_kw blank to take "
            'it as it is, or give the series a per_kw (the rating it was measured for, or "peak").'
        )
    if unit.p_kw is not None and unit_of == UNSTATED and np.abs(shape).max() > _HIGHEST_UNSTATED_FACTOR:
        raise InputError(
            f"series '{unit.profile}' states no unit and reaches {np.abs(shape).max():g}, a lot for a factor "
            'on p_kw. Give it a unit, or per_kw = "peak".'
        )
    if unit.p_kw is None and unit_of != "kW":
        raise InputError(f"p_kw is blank, but profile '{unit.profile}' has no unit. Give one or the other.")
    reactive = unit.q_kvar * (time.values(unit.q_profile) if unit.q_profile else shape)
    return shape * (1 if unit.p_kw is None else unit.p_kw), reactive
