"""The operating objective (eq. 31) as a cost for each column, in money a year."""

from __future__ import annotations

import copy

import numpy as np
from scipy import sparse

from gridstow.formulation.equations.devices import Devices
from gridstow.formulation.equations.network import NetworkEquations
from gridstow.formulation.program import Affine, Columns, Program
from gridstow.model.objective import Weights
from gridstow.study.design import Design

# Every account gets at least this share of the largest weight, so that variables which measure it are tight.
_TIE_BREAK = 1e-4


class CostVector:
    """The objective: `cost` for the devices, and `network_cost` for a network modelled in equations.

    `wear @ x` is each site's wear in a year, times its capacity. A design's wear prices add it to the cost.
    Money is in first-year prices, so the voltage weight and wear prices are divided by `price_level`.
    """

    def __init__(
        self,
        devices: Devices,
        network: NetworkEquations | None,
        columns: Columns,
        program: Program,
        weights: Weights,
        price_level: float,
    ) -> None:
        self.weights, self.price_level = weights._replace(voltage=weights.voltage / price_level), price_level
        sites, no_wear = devices.study.sites, Affine(sparse.csr_array((1, columns.count)), np.zeros(1))
        wear = {name: columns.lower(expression) for name, expression in devices.wear.items()}
        self.wear = Affine.stack([wear.get(site.name, no_wear) for site in sites], columns.count).matrix
        self._wear_by_column = self.wear.tocsc()
        ties = (columns.lower(term).matrix.sum(axis=0) for term in devices.billing.tie_breaks)
        least_prices = [_TIE_BREAK * max(self.weights) * max(site.battery.cost_per_kwh, 1) for site in sites]
        self.tie_break = _TIE_BREAK * self.weights.other * sum(ties, np.zeros(columns.count))
        self.tie_break += np.array(least_prices) @ self.wear
        self.cost, self.network_cost = self.of_devices(program), self.of_network(network, columns)

    def of_devices(self, program: Program) -> np.ndarray:
        """Return each column's cost: the weighted sum of a program's accounts, plus the tie-breaks."""
        cost = np.pad(self.tie_break, (0, program.matrix.shape[1] - len(self.tie_break)))
        for account, (rates, _) in program.accounts.items():
            cost += rates * max(self.weights.of(account), _TIE_BREAK * max(self.weights))
        return cost

    def of_network(self, network: NetworkEquations | None, columns: Columns) -> np.ndarray:
        """Return each column's cost from the weighted losses and voltage penalty."""
        accounts = columns.accounts(network.costs if network else []).items()
        costs = (rates * getattr(self.weights, name) for name, (rates, _) in accounts)
        return sum(costs, np.zeros(columns.count))

    def wear_of(self, columns: np.ndarray) -> np.ndarray:
        """Return `wear` for some columns, as a dense (site, column) array."""
        return self._wear_by_column[:, columns].toarray()

    def wear_prices(self, design: Design) -> np.ndarray:
        """Return each site's wear price per kWh of capacity, weighted as in the objective."""
        prices = np.array([site.wear_price_per_kwh for site in design.sites])
        return prices * (self.weights.other / self.price_level)

    def at_prices_of(self, other: CostVector) -> CostVector:
        """Return a copy with the weights and price level of `other`, which is for another year."""
        later = copy.copy(self)
        later.weights, later.price_level = other.weights, other.price_level
        return later
