"""A study: everything that a plan depends on, checked and frozen."""

from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from functools import cached_property
from typing import Any, Literal, NamedTuple

import numpy as np
from attrs import Factory, evolve, field, frozen

from gridstow import plugins
from gridstow.errors import InputError, listed, suggestion
from gridstow.fields import check_interval, frozen_tuple, interval, number, one_of
from gridstow.grid.network import Bus, Network
from gridstow.grid.topology import Topology
from gridstow.grid.upgraded import changed
from gridstow.model.components import PV, Line, Load, Tariff
from gridstow.model.economics import Economics
from gridstow.model.objective import Objective, Weights
from gridstow.model.service import Service
from gridstow.model.timeline import Timeline
from gridstow.study import offers
from gridstow.study.catalogue import Catalogue
from gridstow.study.controller import Backtest
from gridstow.study.design import Design, Operation
from gridstow.study.future import Future, check_futures
from gridstow.study.matching import Offer
from gridstow.study.option import Choice, Option
from gridstow.study.services import check_services
from gridstow.study.site import Site
from gridstow.study.strategy import Strategy
from gridstow.study.upgrade import Upgrade, UpgradeSet, changes_of

_SANE_VOLTAGE = (0.0, 2.0)
_USUAL_LIMITS = (0.95, 1.05)
_MAX_SIZE = 250_000_000


@frozen(kw_only=True)
class VoltageRules:
    """The hard voltage limits, and a softer band inside which there is no penalty.

    Each pair is (low, high) in p.u. Neither limits nor band apply to a source.

    Args:
        voltage_limits: The limits of all buses. Where the network file has limits too, the tighter ones hold.
            Where neither has any, they are 0.95 and 1.05.
        voltage_band: The band. The distance of the squared voltage outside it is penalised for each hour
            (eq. 35). None means no penalty.
        bus_limits: The limits of single buses by name, which override all others.
        use_file_limits: Whether the network file's limits count.
    """

    voltage_limits: tuple[float, float] | None = interval(None, within=_SANE_VOLTAGE)
    voltage_band: tuple[float, float] | None = interval(None, within=_SANE_VOLTAGE)
    bus_limits: Mapping[str, tuple[float, float]] = Factory(dict)
    use_file_limits: bool = True

    def __attrs_post_init__(self) -> None:
        for bus, limits in self.bus_limits.items():
            check_interval(f"bus_limits.{bus}", limits, _SANE_VOLTAGE)

    def limits(self, bus: Bus) -> tuple[float, float]:
        """Work out the limits that hold at a bus.

        Args:
            bus: The bus.

        Returns:
            The lowest and the highest voltage, in p.u.
        """
        if bus.name in self.bus_limits:
            return self.bus_limits[bus.name]
        stated: list[tuple[float | None, float | None]] = [self.voltage_limits or (None, None)]
        if self.use_file_limits:
            stated.append((bus.v_min, bus.v_max))
        return (
            max((low for low, _ in stated if low is not None), default=_USUAL_LIMITS[0]),
            min((high for _, high in stated if high is not None), default=_USUAL_LIMITS[1]),
        )


@frozen(kw_only=True)
class Search:
    """The settings of the search for the best design.

    Args:
        strategy: A strategy, or its registered name. The default is `"ga_sa"`.
        seed: The seed of the strategy's random numbers.
        max_evaluations: The most distinct designs that one search may try. None means no limit.
        max_sites: The most new sites that a design may build. None means no limit.
    """

    strategy: Strategy = plugins.part_field("strategies", "ga_sa")
    seed: int = number(1, at_least=0)
    max_evaluations: int | None = number(None, at_least=1)
    max_sites: int | None = number(None, at_least=0)


@frozen(kw_only=True)
class Solver:
    """The settings of the optimisation solvers.

    Args:
        backend: `"clarabel"` for the interior-point solvers, or `"highs"`.
        formulation: `"projected"` eliminates the network by linearising about the exact power flow. `"cone"`
            solves the second-order cone model of the whole network, which must be balanced and radial.
        proof_limit: The most buses times steps for which a result is solved again in the cone model, to bound
            its optimality gap. 0 skips that.
        time_limit_seconds: The time limit of one call of a solver, in seconds.
    """

    backend: Literal["clarabel", "highs"] = one_of("clarabel", "highs")
    formulation: Literal["projected", "cone"] = one_of("projected", "cone")
    proof_limit: int = number(100_000, at_least=0)
    time_limit_seconds: float = number(600.0, above=0)


class StudyFile(NamedTuple):
    """The file that a study was read from, and the keys that were set on top of it."""

    path: str
    overrides: Any


class Built(NamedTuple):
    """The upgrades that a study's network has been given, and that network without them."""

    upgrades: UpgradeSet
    unchanged: Network


def _effect(upgrade: Upgrade, network: Network) -> tuple[Any, ...]:
    return upgrade.optional, upgrade.settings, upgrade.least.changes(network)


@frozen(kw_only=True, eq=False, slots=False)
class Study:
    """Everything that a plan depends on, checked and frozen.

    `read_study` and `make_study` build one from a file or from tables, and `attrs.evolve` makes a variant.
    The tariff, PV, load and line models may be given by their registered names.

    Args:
        name: The title of the report.
        currency: The label of all money. Nothing is converted.
        network: The network with its loads and generators.
        timeline: The days and their profiles.
        tariff: The tariff at the network's meter.
        sites: The places where storage may stand.
        pv: The model of every PV plant that `pv_plants` does not name, by default `"unity"`.
        pv_plants: The models of single PV plants, by the plant's name.
        load: The model of every load that `load_units` does not name, by default `"constant_power"`.
        load_units: The models of single loads, by the load's name.
        line: The model of the branches, by default `"distflow"`.
        voltage: The voltage limits and the band.
        economics: The financial terms.
        objective: The weights of `"weighted"` operation.
        search: The strategy and its limits.
        solver: The settings of the solvers.
        typical_days: The number of clusters of days to search on. 0 keeps all days.
        constraints: A function `constraints(model, timeline)` that adds variables and linear constraints to
            each linopy model that is built.
        source: The file's name, for messages.
        upgrades: The network upgrades on offer.
        catalogue: The standard equipment for upgrades, and whether to propose upgrades from it.
        built: The upgrades that `network` already includes. gridstow sets it during a search; leave it out.
        futures: The ways in which the study may turn out. Without any, it turns out as it is given.
        file: The file that it was read from, for `export`. `read_study` sets it; leave it out.
        backtest: The settings of a backtest.
        services: What the storage provides besides energy, such as reserve.

    Raises:
        InputError: If the arguments do not fit together, as when a site's bus is not in the network.
    """

    name: str = "study"
    currency: str = "USD"
    network: Network
    timeline: Timeline
    tariff: Tariff = plugins.part_field("tariffs")
    sites: tuple[Site, ...] = field(default=(), converter=frozen_tuple)
    pv: PV = plugins.part_field("pv", "unity")
    pv_plants: Mapping[str, PV] = Factory(dict)
    load: Load = plugins.part_field("loads", "constant_power")
    load_units: Mapping[str, Load] = Factory(dict)
    line: Line = plugins.part_field("lines", "distflow")
    voltage: VoltageRules = VoltageRules()
    economics: Economics = Economics()
    objective: Objective = Objective()
    search: Search = Factory(Search)
    solver: Solver = Solver()
    typical_days: int = number(0, at_least=0)
    constraints: Callable[[Any, Timeline], Any] | None = None
    source: str = field(default="the study", eq=False)
    upgrades: tuple[Upgrade, ...] = field(default=(), converter=frozen_tuple)
    catalogue: Catalogue = Catalogue()
    built: Built | None = field(default=None, eq=False, repr=False)
    futures: tuple[Future, ...] = field(default=(), converter=frozen_tuple)
    file: StudyFile | None = field(default=None, eq=False, repr=False)
    backtest: Backtest = field(factory=Backtest, eq=False)
    services: tuple[Service, ...] = field(default=(), converter=frozen_tuple)

    def __attrs_post_init__(self) -> None:
        if self.size > _MAX_SIZE:
            raise self._error(
                f"{self.size:,} buses times steps are over the limit of {_MAX_SIZE:,}. "
                "Set a longer time.step_minutes, or plan the feeders one at a time."
            )
        uses = [(f"site {site.name} is on", site.bus) for site in self.sites]
        for use, bus in (*uses, *(("bus_limits names", bus) for bus in self.voltage.bus_limits)):
            if objection := self.topology.objection(bus):
                if "not supply" in objection and any(bus == known.name for known in self.network.buses):
                    objection = (
                        objection.rsplit("supply. ", 1)[0]
                        + "supply. It is on an island: put a branch to it in service."
                    )
                raise self._error(f"{use} {objection}")
        for bus in self.voltage.bus_limits.keys() - set(self.topology.buses):
            raise self._error(
                f"bus_limits hold for all phases of a bus. Write '{bus}' as '{bus.split('.')[0].lower()}'."
            )
        if self.topology.mesh and (self.solver.formulation == "cone" or not self.line.projectable):
            raise self._error(
                "the cone model and a line's own equations are those of a balanced tree with no local "
                "control, which this network is not. Leave solver.formulation and network.line out."
            )
        for site in (site for site in self.sites if site.control):
            at = self.network.bus(site.bus.partition(".")[0].lower() if self.network.wiring else site.bus)
            if objection := site.objection_to_control(self.voltage.limits(at)):
                raise self._error(objection)
        for name, count in Counter(site.name for site in self.sites).items():
            if count > 1:
                raise self._error(f"{count} sites are named '{name}'. Give each its own name.")
        named = (("PV plant", self.pv_plants, self.network.pv), ("load", self.load_units, self.network.loads))
        for kind, given, units in named:
            names = [unit.name for unit in units]
            for name in given.keys() - names:
                raise self._error(f"there is no {kind} '{name}'. {suggestion(name, names)}")
        required = [site.name for site in self.sites if site.is_required]
        if self.search.max_sites is not None and len(required) > self.search.max_sites:
            raise self._error(
                f"max_sites is {self.search.max_sites}, but {listed(required)} must be built. "
                "Mark sites optional = true, or raise it."
            )
        weights = (self.timeline.stands_for or self.timeline).weights
        if any(site.cycle == "year" for site in self.sites) and np.ptp(weights) > 1e-9 * weights.max():
            raise self._error(
                'cycle = "year" needs the days in their order, but these have different weights. '
                "Give dated series, or leave the weights out."
            )
        if self.upgrades:
            self._fit_upgrades()
        try:
            check_services(self.services, self.sites)
            check_futures(self.futures)
        except InputError as error:
            raise self._error(str(error)) from None
        for name, other in self.in_futures.items():
            for upgrade, own in zip(self.upgrades, other.upgrades, strict=True):
                if _effect(upgrade, self.network) != _effect(own, self.network):
                    raise self._error(
                        f"future '{name}' changes what the upgrade '{upgrade.name}' is, but one first stage "
                        "must serve all futures. Change only its cost, life and maintenance."
                    )

    @cached_property
    def in_futures(self) -> dict[str, "Study"]:
        """The study of each future alone, by the future's name."""
        return {future.name: future.applied_to(self) for future in self.futures}

    def _fit_upgrades(self) -> None:
        try:
            object.__setattr__(self, "upgrades", offers.checked(self.upgrades, self.network, self.catalogue))
        except InputError as error:
            raise self._error(str(error)) from None
        for upgrade in self.upgrades:
            if not self.can_model(upgrade):
                raise self._error(
                    f"upgrade '{upgrade.name}' has a control, which the cone model and a line's own "
                    "equations cannot hold. Leave solver.formulation and network.line out."
                )

    def can_model(self, upgrade: Upgrade) -> bool:
        needs_a_tree = self.solver.formulation == "cone" or not self.line.projectable
        return not (
            needs_a_tree and any(change.is_controlled for change in upgrade.least.changes(self.network))
        )

    def _error(self, message: str) -> InputError:
        return InputError(f"{self.source}: {message}")

    @cached_property
    def topology(self) -> Topology:
        """The network as the power flow sees it. Its `mesh` is None for a balanced tree with no control."""
        return self.topology_of(self.network)

    def topology_of(self, network: Network) -> Topology:
        """That of another network, with this study's sites."""
        converters = [site.inverter for site in self.sites if site.inverter]
        return Topology.of(network, [site.bus for site in self.sites], self.timeline.steps, converters)

    @property
    def voltage_limits(self) -> np.ndarray:
        """(bus, end) in the order of the topology's `place`, and NaN at a source, which has none."""
        buses = {bus.name: bus for bus in self.network.buses}
        rows = zip(self.topology.buses, self.topology.is_source, strict=True)
        return np.array([(np.nan,) * 2 if held else self.voltage.limits(buses[name]) for name, held in rows])

    @property
    def size(self) -> int:
        """Buses times steps."""
        return len(self.topology.place) * self.timeline.periods * self.timeline.steps

    @property
    def notes(self) -> tuple[str, ...]:
        """Sentences on what was left out or simplified in reading the study."""
        notes, dates = [*self.network.notes, *self.topology.notes, *self.timeline.notes], self.timeline.dates
        notes += self.tariff.notes_on(self.timeline.stands_for or self.timeline)
        has_gaps = dates is not None and (dates[-1] - dates[0]).days + 1 != len(dates)
        if has_gaps and any(site.cycle == "year" for site in self.sites):
            notes.append(
                "Some dates are missing. Stored energy is carried from each day to the next that is there."
            )
        return tuple(notes)

    def weights(self, operation: Operation) -> Weights:
        if operation == "weighted":
            return self.objective.weights
        return Weights(losses=1, arbitrage=1 if operation == "money" else 0, voltage=0, other=1)

    def sites_for(self, operation: Operation) -> tuple[Site, ...]:
        """As they are dispatched. A site with a local control has no reactive power left to command."""
        return tuple(
            evolve(site, pcs=evolve(site.pcs, reactive=False))
            if site.control or operation == "support"
            else site
            for site in self.sites
        )

    @property
    def options(self) -> tuple[Option, ...]:
        """All that can be bought."""
        return (*self.sites, *self.upgrades)

    @property
    def required_services(self) -> list[str]:
        return [service.name for service in self.services if service.is_required]

    @property
    def offers_upgrades(self) -> bool:
        return bool(self.upgrades) or self.catalogue.automatic

    @property
    def built_upgrades(self) -> UpgradeSet:
        return self.built.upgrades if self.built else ()

    @property
    def unchanged_network(self) -> Network:
        return self.built.unchanged if self.built else self.network

    def upgraded(self, upgrades: UpgradeSet) -> "Study":
        """The study of storage alone, on the network with these upgrades. Each of its designs has them."""
        unchanged = self.unchanged_network
        network = changed(unchanged, changes_of(upgrades, unchanged))
        return evolve(
            self, network=network, upgrades=(), catalogue=Catalogue(), built=Built(upgrades, unchanged)
        )

    def storage_alone(self) -> "Study":
        """The same study with no upgrades on offer."""
        return evolve(self, upgrades=(), catalogue=Catalogue()) if self.offers_upgrades else self

    @property
    def storage_budget(self) -> float | None:
        """What the upgrades that are built leave of the budget."""
        spent, budget = sum(each.installation.capital for each in self.built_upgrades), self.economics.budget
        return None if budget is None else max(budget - spent, 0.0)

    def choices(self, design: Design) -> list[tuple[Option, Choice]]:
        """Each site, and each upgrade that a design builds, with what it buys of them."""
        return [
            *zip(self.sites, design.sites, strict=True),
            *((each.option, each) for each in design.upgrades),
        ]

    def design_of(self, choices: Sequence[Any]) -> Design:
        """The design with one choice for each of the `options`, operated as the study's strategy does."""
        sites, upgrades = choices[: len(self.sites)], choices[len(self.sites) :]
        return Design(sites, self.search.strategy.operation, upgrades=(*self.built_upgrades, *upgrades))

    def builds_new(self, design: Design) -> bool:
        """Whether it has any new storage, at any time."""
        return any(stage.sites for stage in design.later) or any(
            sizes.built and not site.existing for site, sizes in zip(self.sites, design.sites, strict=True)
        )

    def capital(self, design: Design) -> float:
        """Calculate what a design spends at the start.

        Args:
            design: A design with its sites in the study's order, as `matched` returns it.

        Returns:
            The cost of its new storage and upgrades, in the study's currency.
        """
        return sum(option.capital_of(choice.bought) for option, choice in self.choices(design))

    def matched(self, design: Design, source: str = "the design") -> Design:
        """Check a design against the study, and complete it.

        Args:
            design: The design. It may leave out optional and existing sites, and compulsory upgrades that
                have no setting to choose.
            source: The design's name in error messages.

        Returns:
            The design with every site in the study's order, and with its upgrades looked up.

        Raises:
            InputError: If a name is unknown, a required site is missing, a site or an upgrade cannot take the
                values given, two upgrades exclude each other, or a stage lies outside the project.
        """
        try:
            return Offer.of(self).matched(design)
        except InputError as error:
            raise InputError(f"{source}: {error}") from None
