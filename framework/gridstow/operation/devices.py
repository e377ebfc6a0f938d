"""Asks every component of a study for its equations. The network's come later, in one of two ways."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any, NamedTuple

import linopy
import numpy as np
import xarray as xr
from linopy import LinearExpression

from gridstow.errors import InputError
from gridstow.grid.network import Injection
from gridstow.model.components import PV, Load, Power, Terminals
from gridstow.model.equations import Model, Part
from gridstow.operation.injections import profiled
from gridstow.operation.own_energy import pays_for_own_energy
from gridstow.operation.sizes import add_sizes
from gridstow.study.site import Site
from gridstow.study.study import Study

ENERGY_ACCOUNT = "arbitrage"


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
            profiled(units, time, study.source) for units in (network.loads, network.pv, network.generators)
        )
        demand = loads.p_kw.sum("name") - pv.p_kw.sum("name") - generators.p_kw.sum("name")
        self.price = self._prices(demand.values)
        self._add_loads(network.loads, Power(loads.p_kw, loads.q_kvar))
        self._add_pv(network.pv, Power(pv.p_kw, pv.q_kvar))
        self._feed("generator", network.generators, Power(generators.p_kw, generators.q_kvar))
        if sites:
            self.sizes, self.built = add_sizes(self.model, study)
            self.terminals = self._add_batteries(sites)
            self._add_converters(sites)
        self._add_repriced(demand.values)
        self._add_meter()

    def _prices(self, demand_kw: np.ndarray) -> xr.DataArray:
        study = self.study
        try:
            study.tariff.peak_steps(study.timeline)  # it may refuse the study too
            return study.timeline.labelled(study.tariff.prices(study.timeline, demand_kw))
        except InputError as error:
            raise InputError(f"{study.source}, [tariff]: {error}") from None

    def _add_repriced(self, demand_kw: np.ndarray) -> None:
        """Take off the bill what components have booked at a cost of their own."""
        self.tie_breaks: list[LinearExpression] = []
        if not self.model.repriced:
            return
        hours = self.study.timeline.hours_per_year
        exported = np.minimum(self._prices(np.minimum(demand_kw, -1e-9)), self.price)
        for drawn_kw, cost in self.model.repriced:
            # Any more than this would pay a plant for being shed while the storage exports in its place.
            booked = np.maximum(np.minimum(cost, self.price), exported)
            self.model.costs.append((ENERGY_ACCOUNT, -drawn_kw * (booked * hours)))
            # Or energy that is worth nothing would be shed for no reason.
            self.tie_breaks.append(drawn_kw * ((cost == 0) * hours * (float(abs(self.price).max()) or 1)))

    def _add_meter(self) -> None:
        """The tariff sees all feeds together. It adds the costs `billed` and the variables `billing`."""
        model, tariff = self.model, self.study.tariff
        demand, controlled = self.study.timeline.labelled(0.0), []
        for feed in self.feeds:
            fed = feed.power.p_kw.sum("name")
            if isinstance(fed, xr.DataArray):
                demand = demand - fed
            elif feed.kind == "storage":
                controlled.append(fed)
            else:
                demand = demand - fed.const
                controlled.append(fed - fed.const)
        self.demand_kw = demand.transpose("period", "step")
        self.controlled_kw = sum(controlled[1:], controlled[0]) if controlled else None
        costs, variables = len(model.costs), set(model.linopy.variables)
        if self.controlled_kw is not None:
            tariff.build(model.part(type(tariff).__name__), self.controlled_kw, self.demand_kw, self.price)
        self.billed = model.costs[costs:]
        self.billing = [own for name, own in model.linopy.variables.items() if name not in variables]

    def _build_priced(self, part: Part, build: Callable[[Part, xr.DataArray], Power]) -> Power:
        """What a class of loads or plants feeds in. Energy that it pays for itself is not billed again."""
        model = self.model
        costs, repriced = len(model.costs), len(model.repriced)
        fed = build(part, self.price)
        if model.costs[costs:] and not model.repriced[repriced:] and not isinstance(fed.p_kw, xr.DataArray):
            pays = part.by_name(pays_for_own_energy(build, part, self.price).astype(float))
            moved = 1 * fed.p_kw
            part.cost(
                ENERGY_ACCOUNT, (moved - moved.const) * (pays * self.price * part.timeline.hours_per_year)
            )
        return fed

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
            self._feed("load", units, self._build_priced(part, partial(_fed_by_loads, cls, demand)))

    def _add_pv(self, plants: Sequence[Injection], available: Power) -> None:
        behaviour = [self.study.pv_plants.get(plant.name, self.study.pv) for plant in plants]
        for cls, part, units in self._classes(plants, behaviour):
            own = _select(available, part)
            rated = np.maximum(own.p_kw.max(["period", "step"]), part.by_name([u.p_kw or 0 for u in units]))
            self._feed("pv", units, self._build_priced(part, partial(_fed_by_plants, cls, own, rated)))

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
