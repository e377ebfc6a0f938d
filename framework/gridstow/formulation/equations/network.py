"""The whole network as equations: its lines' own, and the balances, limits and costs (eqs. 33 to 39)."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr
from scipy import sparse

from gridstow.formulation.equations import mistakes
from gridstow.formulation.equations.devices import Component, Devices
from gridstow.formulation.limits import ConnectionLimits, limits_of
from gridstow.formulation.program import Columns
from gridstow.grid.feeder import BASE_KVA
from gridstow.model.components import Branches, Flows

# Where the model's own answer is reported, the solver's tolerance must not let it violate a rating.
_RATING_MARGIN = 1e-5


class NetworkEquations:
    """Adds the network to the devices' model.

    Nodes are numbered through all feeders, and a branch has the number of its receiving node.
    """

    def __init__(self, devices: Devices, has_penalty: bool, is_elastic: bool) -> None:
        """`is_elastic` adds the slack `restoration`, by which squared voltages may violate their limits."""
        self._devices, study, model = devices, devices.study, devices.model
        feeders, limits = study.topology.trees, limits_of(study)
        self.first = first = np.cumsum([0, *map(len, feeders)])
        buses = model.part("network", np.arange(first[-1]))

        def of_nodes(owners: Sequence[Any], field: str) -> xr.DataArray:
            return buses.by_name(np.concatenate([np.ravel(getattr(owner, field)) for owner in owners]))

        low, high = of_nodes(limits, "low"), of_nodes(limits, "high")
        low[first[:-1]] = high[first[:-1]] = [feeder.source_pu**2 for feeder in feeders]
        self.fed = fed = np.setdiff1d(np.arange(first[-1]), first)
        is_hard = buses.by_name(~np.isin(np.arange(first[-1]), fed) | (not is_elastic))
        v = buses.variable(
            "squared_voltage", low.where(is_hard, 0), high.where(is_hard, np.inf), per_unit=True
        )  # eq. 39
        if is_elastic:
            self.restoration = model.part("limits", np.arange(len(feeders))).variable("relief", per_unit=True)
            feeder = np.repeat(np.arange(len(feeders)), np.diff(first))
            restoration = self.restoration.isel(name=feeder).assign_coords(name=buses.names)
            buses.constrain("over_voltage", v - restoration <= high, where=~is_hard)
            buses.constrain("under_voltage", v + restoration >= low, where=~is_hard)
        parents = [feeder.parent + start for feeder, start in zip(feeders, first, strict=False)]
        self.parent = np.concatenate(parents)[fed]
        lines = model.part(type(study.line).__name__, fed, [study.line] * len(fed))
        impedance, shunt = (of_nodes(feeders, field).sel(name=fed) for field in ("impedance", "admittance"))
        v_fed, v_parent = v.sel(name=fed), v.isel(name=self.parent).assign_coords(name=fed)
        rating = of_nodes(feeders, "max_current").sel(name=fed) * (1 - _RATING_MARGIN * is_elastic)
        self.line = Component("line", lines)
        with mistakes.written_by(f"{type(study.line).__name__}.build", model):
            branches = Branches(impedance.real, impedance.imag, rating, v_parent, v_fed)
            flows = mistakes.flows(lines, study.line.build(lines, branches))

        def at_nodes(values: Any, nodes: Sequence[int] | np.ndarray) -> Any:
            where = xr.DataArray(nodes, [values.indexes["name"]], name="node")
            return values.groupby(where).sum().rename(node="name").reindex(name=fed).fillna(0)

        place = study.topology.place
        sides = (
            ("active", flows.p, impedance.real, shunt.real),
            ("reactive", flows.q, impedance.imag, -shunt.imag),
        )
        for side, (name, sent, series, drawn) in enumerate(sides):
            balance = sent - flows.squared_current * series - v_fed * drawn - at_nodes(1 * sent, self.parent)
            for feed in devices.feeds:
                nodes = [first[number] + node for number, node in map(place.__getitem__, feed.buses)]
                balance = balance + at_nodes(1 / BASE_KVA * feed.power[side], nodes)
            buses.constrain(f"{name}_balance", balance == 0)  # eq. 36
        self._add_circuits(flows, v)
        if connection := limits[0].connection:
            self._add_connection(connection, flows, is_elastic)

        hours = study.timeline.hours_per_year
        price = devices.billing.loss_price * hours * BASE_KVA
        self.costs = [
            ("losses", flows.squared_current * (impedance.real * price)),  # eq. 33
            ("losses", v * (of_nodes(feeders, "loss_conductance") * price)),
        ]
        if study.voltage.voltage_band and has_penalty:
            outside = buses.variable("outside_band", lower=0, per_unit=True)  # eq. 35
            buses.constrain("above_band", outside >= v - of_nodes(limits, "band_high"))
            buses.constrain("below_band", outside >= of_nodes(limits, "band_low") - v)
            self.costs.append(("voltage", outside * (of_nodes(limits, "band_weight") * hours)))
        self.voltage, self.flows = v, flows

    def _add_circuits(self, flows: Flows, v: Any) -> None:
        """Limit each parallel circuit's current. For a flow S, |I + c V|² = i + |c|² v - 2 Re(c S)."""
        feeders = zip(self._devices.study.topology.trees, self.first, strict=False)
        rows = [
            (first + line.node, first + feeder.parent[line.node], line.circulating, line.max_current)
            for feeder, first in feeders
            for line in feeder.circuits
        ]
        if not rows:
            return
        part = self._devices.model.part("parallel", np.arange(len(rows)))
        node, parent, circulating, rating = zip(*rows, strict=True)
        p, q, i, v = (
            variable.sel(name=list(at)).assign_coords(name=part.names)
            for variable, at in (*((flow, node) for flow in flows), (v, parent))
        )
        c = part.by_name(circulating)
        squared = i + v * abs(c) ** 2 - 2 * (p * c.real - q * c.imag)
        part.constrain("own_rating", squared <= part.by_name(rating) ** 2)

    def _add_connection(self, connection: ConnectionLimits, flows: Flows, is_elastic: bool) -> None:
        """Limit import and export. With such a limit there is one feeder, supplied through node 0."""
        study, part = self._devices.study, self._devices.model.part("connection", np.arange(1))
        (feeder,), place = study.topology.trees, study.topology.place
        supplied = flows.p.sel(name=self.fed[self.parent == 0]).sum("name")
        supplied = supplied + feeder.admittance[0].real * feeder.source_pu**2
        for feed in self._devices.feeds:
            if at_source := [at for at, bus in enumerate(feed.buses) if place[bus][1] == 0]:
                supplied = supplied - feed.power[0].isel(name=at_source).sum("name") / BASE_KVA
        restoration = self.restoration.sum() / (2 * connection.weight) if is_elastic else 0
        for name, sign, most in zip(("max_import", "max_export"), (1, -1), connection.most, strict=True):
            if np.isfinite(most):
                part.constrain(name, sign * supplied - restoration <= most)

    def cell_links(self, columns: Columns) -> sparse.csr_array:
        """Return a row for each (feeder, period), which marks the columns of its voltages."""
        voltage, periods = columns.of(self.voltage), self._devices.study.timeline.periods
        number = np.searchsorted(self.first, np.arange(self.first[-1]), side="right") - 1
        cell = np.broadcast_to((number[:, None] * periods + np.arange(periods))[..., None], voltage.shape)
        shape = ((len(self.first) - 1) * periods, columns.count)
        return sparse.csr_array((np.ones(cell.size), (cell.ravel(), voltage.ravel())), shape)
