"""A battery on a stiff feeder as one mixed-integer program for scipy, which shares nothing with gridstow.

`stiff_study` is the same case for gridstow. All cases are made up.
"""

import numpy as np
from attrs import evolve
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, milp

from gridstow import Economics, Range, Solver
from gridstow_components.fixed_life import FixedLife
from gridstow_components.lfp import LFP
from gridstow_components.pcs import FourQuadrantPCS
from gridstow_components.tariffs import SeriesTariff
from studies import for_a_life

PRICE = np.array([0.05, 0.04, 0.03, 0.06, 0.12, 0.10, 0.07, 0.08, 0.15, 0.35, 0.30, 0.10])
LOAD = 500 * np.array([0.4, 0.4, 0.4, 0.5, 0.7, 0.7, 0.6, 0.6, 0.8, 1, 1, 0.6])
EFFICIENCY, MOST_KW, PER_KW, PER_KWH, YEARS = 0.95, 300, 100, 300, 20
CELLS = {
    "charge_efficiency": EFFICIENCY,
    "discharge_efficiency": EFFICIENCY,
    "soc_limits": (0, 1),
    "cost_per_kwh": PER_KWH,
    "ageing": FixedLife(life_years=YEARS, end_of_life_fade=0),
    **dict.fromkeys(("self_discharge_per_day", "maintenance_per_kw_year", "disposal_per_kw"), 0),
}


def stiff_study(battery=None, accounting="paper", days=(PRICE,), most_kwh=2000, site=(), terms=(), **fields):
    site = {
        "battery": battery or LFP(**CELLS),
        "pcs": FourQuadrantPCS(efficiency=1, cost_per_kw=PER_KW, life_years=YEARS, reactive=False),
        "power_kw": Range(0, MOST_KW),
        "energy_kwh": Range(0, most_kwh),
        **dict(site),
    }
    usual = {"ohm": 0.01, "load": LOAD, "solver": Solver(), "tariff": SeriesTariff(loss_price=0)}
    study = for_a_life(days, weights=[365 / len(days)] * len(days), site=site, **usual | fields)
    economics = Economics(accounting=accounting, discount_rate=0, project_years=YEARS, **dict(terms))
    return evolve(study, economics=economics)


class PlainModel:
    """Columns are arrays of numbers. A row is a list of (factor, columns), between two limits."""

    def __init__(self, days=(PRICE,), most_kwh=2000, sizes=None):
        """`sizes` fixes the power, the capacity and the state of charge at midnight."""
        price = np.array(days)
        self.shape, self.hours = price.shape, 24 / price.shape[1]
        self._lower, self._upper, self._whole, self._rows, self._costs = [], [], [], [], []
        self.power, self.energy, start = (self.columns(top, ()) for top in (MOST_KW, most_kwh, most_kwh))
        self.charge, self.discharge, stored = (self.columns(np.inf) for _ in range(3))
        before = np.column_stack([np.full(len(price), start), stored[:, :-1]])
        gain = [(self.hours * EFFICIENCY, self.charge), (-self.hours / EFFICIENCY, self.discharge)]
        self.row([(1, before), *gain, (-1, stored)], 0, 0)
        self.row([(1, stored[:, -1]), (-1, start)], 0, 0)
        self.row([(1, stored), (-1, self.energy)])
        self.row([(1, self.charge), (1, self.discharge), (-1, self.power)])
        charges = self.columns(1, whole=True)
        self.row([(1, self.charge), (-MOST_KW, charges)])
        self.row([(1, self.discharge), (MOST_KW, charges)], high=MOST_KW)
        self.yearly = 365 / len(price)
        worth = self.yearly * self.hours * price
        for rate, columns in ((worth, self.charge), (-worth, self.discharge)):
            self.cost(rate, columns)
        self.cost(PER_KW / YEARS, self.power)
        self.cost(PER_KWH / YEARS, self.energy)
        if sizes:
            values = (*sizes[:2], sizes[1] * sizes[2])
            for column, value in zip((self.power, self.energy, start), values, strict=True):
                self.row([(1, column)], value, value)

    def columns(self, top, shape=None, whole=False):
        shape = self.shape if shape is None else shape
        first, count = len(self._lower), int(np.prod(shape))
        self._lower += [0] * count
        self._upper += [top] * count
        self._whole += [whole] * count
        return first + np.arange(count).reshape(shape)

    def row(self, terms, low=-np.inf, high=0):
        self._rows.append((terms, low, high))

    def cost(self, rate, columns):
        self._costs.append((rate, columns))

    def least_net_cost(self):
        """None where there is no solution."""
        width, constraints = len(self._lower), []
        for terms, low, high in self._rows:
            columns = np.broadcast_arrays(*(own for _, own in terms))
            rows, shape = np.arange(columns[0].size), (columns[0].size, width)
            matrix = sum(
                sparse.csr_array((np.full(len(rows), float(factor)), (rows, own.ravel())), shape)
                for (factor, _), own in zip(terms, columns, strict=True)
            )
            constraints.append(LinearConstraint(matrix, low, high))
        cost = np.zeros(width)
        for rate, columns in self._costs:
            np.add.at(cost, columns, rate)
        bounds, options = Bounds(self._lower, self._upper), {"mip_rel_gap": 1e-6}
        return milp(
            cost, constraints=constraints, integrality=self._whole, bounds=bounds, options=options
        ).fun
