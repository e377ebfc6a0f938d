"""Collects the equations of a study's components. The network is added later, projected or as equations."""

from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import partial
from typing import Any, NamedTuple

import linopy
import numpy as np
import xarray as xr

from gridstow.errors import InputError
from gridstow.formulation.equations import mistakes, year_cycle
from gridstow.formulation.equations.billing import Billing
from gridstow.formulation.equations.headroom import Headroom
from gridstow.formulation.equations.mistakes import written_by
from gridstow.formulation.equations.services import Services
from gridstow.formulation.equations.site_part import SitePart
from gridstow.formulation.equations.sizes import add_sizes, hold_switches
from gridstow.formulation.profiles import profiled
from gridstow.formulation.wear.equations import add_wear
from gridstow.grid.network import Injection
from gridstow.model.components import Power, Sizes, Terminals
from gridstow.model.converter_loss import full_loss_kw, has_losses
from gridstow.model.economics import Growth
from gridstow.model.equations import Model, Part
from gridstow.study.site import Site
from gridstow.study.study import Study


class Feed(NamedTuple):
    """The power that the instances of one class feed into their buses."""

    kind: str
    names: Sequence[str]
    buses: Sequence[str]
    power: Power
    phases: Sequence[Power] = ()  # for a converter that controls its three phases separately
    loss_kw: linopy.LinearExpression | None = None  # of their converters, which `power` is net of
    growth: float = 1.0  # of plants, and so of their inverters
    rating_kw: linopy.LinearExpression | None = None  # of storage, at each step, if any has a local control
    calls: Mapping[str, linopy.LinearExpression] = {}  # the kW that a full call of reserve adds, by direction


class Component(NamedTuple):
    """The instances of one class in the model."""

    kind: str  # "battery", "pcs", "load", "pv", "service", "tariff" or "line"
    part: Part

    @property
    def author(self) -> str:
        return f"{type(self.part.instances[0]).__name__}.build"


class Devices:
    """The linopy model of all that is connected to the network."""

    def __init__(self, study: Study, sites: Sequence[Site], growth: Growth, prices_wear: bool) -> None:
        self.study = study
        self.model = Model(study.timeline)
        self.feeds: list[Feed] = []
        self.components: list[Component] = []
        self.midnights: list[linopy.Variable] = []  # each day's initial energy, for cycle = "year"
        self.wear: dict[str, linopy.LinearExpression] = {}
        self.services: Services | None = None
        self.headroom: Headroom | None = None
        self._spans: list[year_cycle.DaySpan] = []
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
        self.is_only_storage = not (self.model.equations or self.model.costs or study.constraints)
        if sites:
            self.design = add_sizes(self.model, study)
            self.terminals = self._add_batteries(sites)
            self.scheduled = self._add_services(sites, growth) if study.services else self.terminals
            self._add_converters(sites)
            users = (comp.part for comp in self.components if getattr(comp.part, "uses_built", False))
            hold_switches(self.design, study, {name for part in users for name in part.names})
            if prices_wear:
                self.wear = add_wear(self.model, sites, self.design.sizes, self.terminals)
        tariff = Component("tariff", self.model.part(type(study.tariff).__name__, (), [study.tariff]))
        self.components.append(tariff)
        self.billing.add_meter(tariff.part, [(feed.kind, feed.power) for feed in self.feeds])
        if self.services:
            self.services.book()
        self.own_constraints = self._add_own_constraints()

    def _add_services(self, sites: Sequence[Site], growth: Growth) -> Terminals:
        """Returns the cells' terminals as the converters see them, without the energy that is called."""
        batteries = tuple(f"{part.label}-" for kind, part in self.components if kind == "battery")
        rules = {
            name: rule for name, rule in self.model.linopy.constraints.items() if name.startswith(batteries)
        }
        self.services = Services(self.study, self.model, self.design.sizes, growth.load)
        self.components += [Component("service", each.part) for each in self.services]
        self.headroom = Headroom(self.model, sites, self.design.sizes, self.services)
        scheduled = self.headroom.scheduled(self.terminals)
        self.headroom.fit_stores(self.terminals.stored_kwh, self.midnights, self._spans)
        self.headroom.fit_cells(rules, self.terminals, scheduled)
        return scheduled

    def _add_own_constraints(self) -> list[str]:
        """Call the study's `constraints` function, and return the names of the constraints that it adds."""
        model, add = self.model.linopy, self.study.constraints
        if add is None:
            return []
        known = list(model.constraints)
        for name, kw in self.billing.named_powers().items():
            model.add_expressions(kw, name=name)
        with written_by(f"the function {getattr(add, '__name__', 'for constraints')}", self.model):
            add(model, self.study.timeline)
        return [name for name in model.constraints if name not in known]

    def _feed(
        self, kind: str, units: Sequence[Injection | Site], power: Power, phases: Sequence[Power] = ()
    ) -> None:
        if units:
            names, buses = [unit.name for unit in units], [unit.bus for unit in units]
            loss_kw = self.components[-1].part.loss_kw if kind in ("pv", "storage") else None
            self.feeds.append(Feed(kind, names, buses, power, phases, loss_kw))

    def _add_loads(self, loads: Sequence[Injection], demand: Power) -> None:
        behaviour = [self.study.load_units.get(load.name, self.study.load) for load in loads]
        for units, instances in _by_class(loads, behaviour):
            part = self._part("load", units, instances)
            asked = demand if len(units) == len(loads) else _select(demand, part)
            self._feed("load", units, self._priced(partial(_fed_by_loads, asked)))

    def _add_pv(self, plants: Sequence[Injection], available: Power, growth: float) -> None:
        behaviour = [self.study.pv_plants.get(plant.name, self.study.pv) for plant in plants]
        for units, instances in _by_class(plants, behaviour):
            part = self._part("pv", units, instances)
            offered = _select(available, part)
            stated = part.by_name([growth * (unit.p_kw or 0) for unit in units])
            rated = np.maximum(offered.p_kw.max(["period", "step"]), stated)
            self._feed("pv", units, self._priced(partial(_fed_by_plants, offered, rated)))
            self.feeds[-1] = self.feeds[-1]._replace(growth=growth)

    def _part(self, kind: str, units: Sequence[Injection], instances: Sequence[Any]) -> Part:
        part = self.model.part(type(instances[0]).__name__, [unit.name for unit in units], instances)
        self.components.append(Component(kind, part))
        return part

    def _priced(self, build: Callable[[Part, xr.DataArray], Power]) -> Power:
        """Build the latest class of loads or plants, and return the power that it feeds in."""
        with written_by(self.components[-1].author, self.model):
            return self.billing.priced(self.components[-1].part, build)

    @contextmanager
    def _site_part(self, kind: str, sites: Sequence[Site], instances: Sequence[Any]) -> Iterator[SitePart]:
        names, design = [site.name for site in sites], self.design
        part = SitePart(self.model, names, instances, design.built, design.own)
        self.components.append(Component(kind, part))
        with written_by(self.components[-1].author, self.model):
            yield part

    def _add_batteries(self, sites: Sequence[Site]) -> Terminals:
        built = []
        for cycle in ("day", "year"):
            alike = [site for site in sites if site.cycle == cycle]
            for units, instances in _by_class(alike, [site.battery for site in alike]):
                with self._site_part("battery", units, instances) as part:
                    sizes = _select(self.design.sizes, part)
                    built.append(_cells(part, sizes) if cycle == "day" else self._carrying_cells(part, sizes))
        names = [site.name for site in sites]
        joined = (xr.concat([var.data for var in same], "name") for same in zip(*built, strict=True))
        return Terminals(*(linopy.Variable(data.sel(name=names), self.model.linopy, "") for data in joined))

    def _carrying_cells(self, part: Part, sizes: Sizes) -> Terminals:
        year = self.model.part(year_cycle.LABEL, part.names.to_numpy(), part.instances)
        midnight = year.variable("midnight_kwh", over=("name", "period"))
        known = len(self.model.linopy.constraints)
        cells = _cells(part, sizes._replace(initial_kwh=midnight))
        added = list(self.model.linopy.constraints)[known:]
        year_cycle.open_days(self.model, added, midnight, cells.stored_kwh)
        self._spans += filter(None, [year_cycle.link_days(year, sizes, midnight, cells.stored_kwh)])
        self.midnights.append(midnight)
        return cells

    def _add_converters(self, sites: Sequence[Site]) -> None:
        for units, instances in _by_class(sites, [site.pcs for site in sites]):
            with self._site_part("pcs", units, instances) as part:
                sizes = _select(self.design.sizes, part)
                fed = instances[0].build(part, sizes, _select(self.scheduled, part))
                whole, *phases = (part.if_built(mistakes.power(part, pq)) for pq in _with_phases(fed))
                if part.loss_kw is None and any(map(has_losses, instances)):
                    whole, *phases = _less_losses(part, sizes.power_kw, whole, phases)
                self._feed("storage", units, whole, phases)
                if any(site.control for site in units):
                    self._leave_room(part, units, sizes.power_kw)
                if self.headroom:
                    self.headroom.fit_converters(part, phases or [whole])
                    self.feeds[-1] = _with_calls(self.feeds[-1], self.headroom, part)

    def _leave_room(self, part: Part, sites: Sequence[Site], rating_kw: linopy.Variable) -> None:
        """Keeps the latest converters' active power low enough for the reactive power of their controls."""
        feed, has_control = self.feeds[-1], part.by_name([site.control is not None for site in sites])
        if feed.phases:
            raise InputError("a converter that sets its phases apart cannot follow a local control too.")
        room = rating_kw * part.by_name([site.active_share for site in sites])
        for name, sign in (("room_to_feed", 1), ("room_to_draw", -1)):
            part.constrain(name, sign * feed.power.p_kw <= room, where=has_control)
        self.feeds[-1] = feed._replace(rating_kw=rating_kw * part.timeline.labelled(1.0))


def _by_class(units: Sequence[Any], instances: Sequence[Any]) -> Iterator[tuple[list[Any], list[Any]]]:
    """Group the units by the class of their instances, and yield (units, instances) for each class."""
    members: dict[type, tuple[list[Any], list[Any]]] = defaultdict(lambda: ([], []))
    for unit, instance in zip(units, instances, strict=True):
        members[type(instance)][0].append(unit)
        members[type(instance)][1].append(instance)
    return iter(members.values())


def _with_calls(feed: Feed, headroom: Headroom, part: Part) -> Feed:
    """Return a storage feed with the mean of what is called in its power, and with the full calls."""
    if headroom.called:
        mean = headroom.mean_call(part.names)
        phases = [phase._replace(p_kw=mean / 3 + phase.p_kw) for phase in feed.phases]
        feed = feed._replace(power=feed.power._replace(p_kw=mean + feed.power.p_kw), phases=phases)
    return feed._replace(calls=headroom.full_calls(part.names))


def _with_phases(fed: Any) -> list[Any]:
    """Return a converter's total power, followed by that of each phase if it gives them."""
    if not (isinstance(fed, tuple) and any("phase" in getattr(side, "dims", ()) for side in fed)):
        return [fed]
    if not all(list(getattr(side, "indexes", {}).get("phase", ())) == [1, 2, 3] for side in fed):
        raise InputError("both p_kw and q_kvar need the dimension 'phase', with the labels 1, 2 and 3.")
    by_phase = [side if isinstance(side, xr.DataArray) else 1 * side for side in fed]
    whole = Power(*(side.sum("phase") for side in by_phase))
    return [whole, *(Power(*(side.sel(phase=phase, drop=True) for side in by_phase)) for phase in (1, 2, 3))]


def _less_losses(part: Part, rating_kva: linopy.Variable, whole: Power, phases: list[Power]) -> list[Power]:
    """Subtract the loss of `loss_coefficients`, and return the total power followed by each phase's."""
    if not phases:
        return [whole._replace(p_kw=whole.p_kw - full_loss_kw(part, *whole, rating_kva))]
    zero = 0 * whole.p_kw
    p, q = (
        linopy.merge([zero + leg for leg in legs], dim="phase").assign_coords(phase=[1, 2, 3])
        for legs in zip(*phases, strict=True)
    )
    return _with_phases(Power(p - full_loss_kw(part, p, q, rating_kva / 3), q))


def _cells(part: Part, sizes: Sizes) -> Terminals:
    return mistakes.terminals(part.instances[0].build(part, sizes))


def _fed_by_loads(demand: Power, part: Part, price: xr.DataArray) -> Power:
    drawn = mistakes.power(part, part.instances[0].build(part, demand, price))
    return Power(-drawn.p_kw, -drawn.q_kvar)


def _fed_by_plants(available: Power, rated_kw: xr.DataArray, part: Part, price: xr.DataArray) -> Power:
    return mistakes.power(part, part.instances[0].build(part, available, rated_kw, price))


def _select(arrays: Any, part: Part) -> Any:
    return type(arrays)(*(array.sel(name=part.names) for array in arrays))
