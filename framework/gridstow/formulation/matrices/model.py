"""A study as matrices and plain arrays. It is made once for each year; a design only fixes some columns."""

from __future__ import annotations

import copy
from collections.abc import Sequence

import numpy as np
from attrs import evolve

from gridstow.formulation.checks.conformity import Conformity
from gridstow.formulation.checks.loose_ends import check_open_days, check_variables
from gridstow.formulation.dispatch import Dispatch
from gridstow.formulation.equations.devices import Devices
from gridstow.formulation.equations.network import NetworkEquations
from gridstow.formulation.equations.sizes import LABEL
from gridstow.formulation.matrices.injections import Controls, Injections
from gridstow.formulation.matrices.meter import Meter
from gridstow.formulation.matrices.objective import CostVector
from gridstow.formulation.matrices.services import ServiceColumns
from gridstow.formulation.matrices.sizes import SizeColumns
from gridstow.formulation.matrices.storage import Pairs, StorageColumns
from gridstow.formulation.matrices.variables import Variables
from gridstow.formulation.program import Columns, Program
from gridstow.grid.feeder import BASE_KVA
from gridstow.model.economics import Growth
from gridstow.model.equations import strict_labels
from gridstow.study.design import Operation
from gridstow.study.study import Study


class MatrixModel:
    """The devices of a study in one `year` of the project, as the rows `program` over the variables x.

    Each of its parts serves one kind of reader:

    - `sizes`, `storage`, `pairs` and `variables` say which columns of x are what.
    - `services` has the offers of reserve and backup.
    - `injections` is what the power flow takes.
    - `objective` is what the solvers minimise, and `meter` what the tariff bills.
    - `devices` is the linopy model that it came from, and `conformity` checks an x against that.

    `network` has the network's equations if a plug-in's lines are not projectable, and is otherwise None.
    """

    def __init__(
        self, study: Study, operation: Operation, year: float = 1, prices_wear: bool = False
    ) -> None:
        self.study, self.operation, self.year, self.prices_wear = study, operation, year, prices_wear
        self.sites, self._shares_devices = study.sites_for(operation), False
        growth, weights = study.economics.growth(year), study.weights(operation)
        self._load_growth = growth.load
        powers = [site.power_kw.max for site in self.sites if site.power_kw.max > 0]
        self.scale_kw = float(np.median(powers)) / 2 if powers else BASE_KVA / 2  # the kW of one unit of x
        with strict_labels():
            self.devices = devices = Devices(study, self.sites, growth, prices_wear)
            self.network = None
            if not study.line.projectable:
                self.network = NetworkEquations(devices, weights.voltage > 0, is_elastic=True)
                devices.components.append(self.network.line)
            self.columns = columns = Columns(devices.model, self.scale_kw)
            self.program = program = Program.of(devices.model, columns)
            self.injections = Injections(study, devices.feeds, columns)
            check_variables(devices, columns, program)
            self.sizes, self.pairs = SizeColumns(devices, columns, program), Pairs.of(devices.model, columns)
            self.storage = StorageColumns(devices, columns, program, self.sizes)
            check_open_days(devices, columns, program, self.sizes.largest)
            self.services = ServiceColumns(devices, columns, self.sizes)
            self.variables = Variables(devices, columns, program)
            self.conformity = Conformity(devices.model, self.scale_kw, f"{LABEL}-")
            self.meter = Meter(devices.billing, columns, program, self.pairs.columns)
            self.objective = CostVector(devices, self.network, columns, program, weights, growth.price)

    def in_year(self, study: Study, year: float) -> MatrixModel:
        """Return the model of another year, for a study that differs from this one at most in its growth.

        Where growth changes only the uncontrolled power, the storage's equations are not built again.
        """
        devices, meter = self.devices, self.meter
        ignores_demand = devices.is_only_storage and devices.billing.is_a_price and meter.is_checked
        if self.sites and not self.network and ignores_demand:
            bare = MatrixModel(evolve(study, sites=(), services=()), self.operation, year)
            prices = [bare.meter.price, bare.meter.loss_price], [meter.price, meter.loss_price]
            if np.array_equal(*prices) and bool(bare.study.topology.mesh) == bool(study.topology.mesh):
                later = copy.copy(self)
                later.study, later.year, later._shares_devices = study, year, True
                later.injections = self.injections.beside(bare.injections)
                later.meter = meter.on(bare.meter.demand_kw)
                later.objective = self.objective.at_prices_of(bare.objective)
                later._grow_needs(study.economics.growth(year).load / self._load_growth)
                return later
        return MatrixModel(study, self.operation, year, self.prices_wear)

    def scaled(self, growth: Growth) -> MatrixModel | None:
        """Return a copy with more load or sun, if that changes no equation. Its money means nothing."""
        if self.network or self.study.constraints or not self.devices.is_only_storage:
            return None
        twin = copy.copy(self)
        twin.injections = copy.copy(self.injections)
        twin.injections.uncontrolled = self.injections.grown(growth)
        twin._grow_needs(growth.load)
        return twin

    def _grow_needs(self, factor: float) -> None:
        """Multiply what backups need, on a copy that shares its linopy model with another year."""
        self._load_growth *= factor
        if names := [rows.growing for rows in self.services if rows.growing]:
            program = self.program
            self.program = evolve(
                program, rhs=program.rhs * np.where(program.rows_named(among=names), factor, 1)
            )
            self.services = self.services.grown(factor)
            self.conformity = self.conformity.scaled(names, factor)

    def on_network_of(self, study: Study) -> MatrixModel:
        """Return the model of a study that differs from this one in the upgrades that are built.

        The devices' equations are kept, unless they hold the network's own or what is left of a budget.
        """
        if self.network or study.storage_budget != self.study.storage_budget:
            return MatrixModel(study, self.operation, self.year, self.prices_wear)
        twin = copy.copy(self)
        twin.study, twin._shares_devices, twin.injections = study, True, self.injections.on_network_of(study)
        return twin

    def with_own_devices(self) -> MatrixModel:
        """Return this model with a linopy model that no other year shares, so that rows can be added."""
        if not self._shares_devices:
            return self
        return MatrixModel(self.study, self.operation, self.year, self.prices_wear)

    @property
    def controls_more_than_new_storage(self) -> bool:
        """Whether anything is left to operate if no storage is bought."""
        is_paid = (self.program.is_priced & self.variables.of_kinds("line", "load", "pv")).any()
        return bool(self.injections.devices.names or is_paid or any(site.existing for site in self.sites))

    def dispatch(self, x: np.ndarray) -> Dispatch:
        """Decode a solution x into each device's powers. An x of zeros means that nothing is controlled."""
        injections, shape = self.injections, (self.study.timeline.periods, self.study.timeline.steps)
        stored = np.concatenate([self.storage.midnight[..., None], self.storage.stored], axis=2)
        devices = injections.devices.at(x, *shape)
        withheld_kw = -(injections.devices.p_kw.matrix @ x).reshape(-1, *shape) - devices.converter_loss_kw

        def decoded(by_feeder: Sequence[Controls]) -> tuple[np.ndarray, ...]:
            by_step = ((matrix @ x).reshape(*shape, len(nodes)) for nodes, _, matrix in by_feeder)
            return tuple(np.moveaxis(own, 2, 0) for own in by_step)

        return Dispatch(
            sites=injections.sites.at(x, *shape),
            stored_kwh=x[stored] * self.scale_kw,
            devices=devices,
            curtailed_kw=withheld_kw[injections.is_plant].sum(axis=0),
            phases={site: rows.at(x, *shape) for site, rows in injections.phases.items()},
            controls=decoded(injections.controls),
            offers=self.services.offers(x),
            calls={way: decoded(controls) for way, controls in injections.calls.items()},
        )
