"""The columns of the batteries' variables in x, and the pairs of variables that exclude each other."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from gridstow.formulation.checks.loose_ends import batteries_linking_days
from gridstow.formulation.equations.devices import Devices
from gridstow.formulation.matrices.sizes import SizeColumns
from gridstow.formulation.program import Affine, Columns, Program
from gridstow.model.equations import Model


class StorageColumns:
    """The batteries' columns in x. `charge`, `discharge` and `stored` are (site, period, step).

    `midnight` is the energy at the start of each (site, period). `carries` marks the sites that link days.
    `scheduled` are the charge and the discharge without the share of reserve that is called.
    """

    def __init__(self, devices: Devices, columns: Columns, program: Program, sizes: SizeColumns) -> None:
        sites, time = devices.study.sites, devices.study.timeline
        variables = (*devices.terminals, *devices.scheduled[:2]) if sites else ()
        terminals = np.array([columns.of(variable) for variable in variables], int)
        terminals = terminals.reshape(5, len(sites), time.periods, time.steps)
        self.charge, self.discharge, self.stored, *self.scheduled = terminals
        self.midnight = np.repeat(sizes["initial_kwh"][:, None], time.periods, axis=1)
        self.carries = [site.cycle == "year" for site in sites]
        names = [site.name for site in sites]
        for i in map(names.index, batteries_linking_days(devices, columns, program)):
            self.midnight[i], self.carries[i] = np.roll(self.stored[i, :, -1], 1), True
        for midnight in devices.midnights:
            self.midnight[[names.index(name) for name in midnight.indexes["name"]]] = columns.of(midnight)


class Pairs(NamedTuple):
    """Variables of which at most one may be above zero, such as charging and discharging (eq. 2)."""

    columns: np.ndarray  # (side, pair)
    limit: Affine  # the most that either side can be

    @classmethod
    def of(cls, model: Model, columns: Columns) -> Pairs:
        pairs = model.exclusive.values()
        sides = [[columns.of(first).ravel(), columns.of(second).ravel()] for first, second, _ in pairs]
        limits = [columns.lower(limit) for _, _, limit in pairs]
        return cls(np.hstack([np.zeros((2, 0), int), *sides]), Affine.stack(limits, columns.count))
