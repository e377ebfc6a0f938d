"""Asks every component of a study for its equations. The network's come later, in one of two ways."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator, Sequence
from functools import partial
from typing import Any, NamedTuple

import linopy
import numpy as np
import xarray as xr

from gridstow.grid.network import Injection
from gridstow.model.components import PV, Load, Power, Terminals
from gridstow.model.economics import Growth
from gridstow.model.equations import Model, Part
from gridstow.operation.billing import Billing
from gridstow.operation.injections import profiled
from gridstow.operation.sizes import add_sizes
from gridstow.operation.wear import add_wear
from gridstow.study.site import Site
from gridstow.study.study import Study


class Feed(NamedTuple):
    """The power that the instances of one class feed into their buses."""

    kind: str
    names: Sequence[str]
    buses: Sequence[str]
    power: Power


class Devices:
    """The linopy model of all that is connected to the network."""

    def __init__(self, study: Study, sites: Sequence[Site], growth: Growth, prices_wear: bool) -> None:
        self.study = study
        self.model = Model(study.timeline)
        self.feeds: list[Feed] = []
        self.wear: dict[str, linopy.LinearExpression] = {}
        network, time = study.network, study.timeline
        loads, pv, generators = (
            profiled(units, time, study.source) for units in (network.loads, network.pv, network.generators)
        )
        loads, pv = loads * growth.load, pv * growth.pv
        demand = loads.p_kw.sum("name") - pv.p_kw.sum("name") - generators.p_kw.sum("name")
        self.billing = Billing(study, self.model, demand.values)
        self._add_loads(network.loads, Power(loads.p_kw, loads.q_kvar))
        self._add_pv(network.pv, Power(pv.p_kw, pv.q_kvar), growth.pv)
        self._feed("generator", network.generators, Power(generators.p_kw, generators.q_kvar))
        self.is_only_storage = not (self.model.equations or self.model.costs)
        if sites:
            self.sizes, self.built = add_sizes(self.model, study)
            self.terminals = self._add_batteries(sites)
            self._add_converters(sites)
            if prices_wear:
                self.wear = add_wear(self.model, sites, self.sizes, self.terminals)
        self.billing.add_meter([(feed.kind, feed.power) for feed in self.feeds])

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
            self._feed("load", units, self.billing.priced(part, partial(_fed_by_loads, cls, demand)))

    def _add_pv(self, plants: Sequence[Injection], available: Power, growth: float) -> None:
        behaviour = [self.study.pv_plants.get(plant.name, self.study.pv) for plant in plants]
        for cls, part, units in self._classes(plants, behaviour):
            own = _select(available, part)
            stated = part.by_name([growth * (unit.p_kw or 0) for unit in units])
            rated = np.maximum(own.p_kw.max(["period", "step"]), stated)
            self._feed("pv", units, self.billing.priced(part, partial(_fed_by_plants, cls, own, rated)))

    def _add_batteries(self, sites: Sequence[Site]) -> Terminals:
        classes = self._classes(sites, [site.battery for site in sites])
        built = [cls.build(part, _select(self.sizes, part)) for cls, part, _ in classes]
        names = [site.name for site in sites]
        joined = (xr.concat([own.data for own in same], "name") for same in zip(*built, strict=True))
        return Terminals(*(linopy.Variable(data.sel(name=names), self.model.linopy, "") for data in joined))

    def _add_converters(self, sites: Sequence[Site]) -> None:
        for cls, part, units in self._classes(sites, [site.pcs for site in sites]):
            power = cls.build(part, _select(self.sizes, part), _select(self.terminals, part))
            self._feed("storage", units, power)


def _fed_by_loads(cls: type[Load], demand: Power, part: Part, price: xr.DataArray) -> Power:
    drawn = cls.build(part, demand, price)
    return Power(-drawn.p_kw, -drawn.q_kvar)


def _fed_by_plants(
    cls: type[PV], available: Power, rated_kw: xr.DataArray, part: Part, price: xr.DataArray
) -> Power:
    return cls.build(part, available, rated_kw, price)


def _select(arrays: Any, part: Part) -> Any:
    return type(arrays)(*(array.sel(name=part.names) for array in arrays))
