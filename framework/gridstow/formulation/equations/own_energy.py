"""Finds the loads and plants whose own costs already include their energy at the tariff's price."""

from collections.abc import Callable

import numpy as np
import xarray as xr
from scipy import sparse

from gridstow.formulation.program import Columns
from gridstow.model.components import Power
from gridstow.model.equations import Model, Part

_NUDGE = 1e-7  # of the price, per kWh: small enough to cross no threshold, and far above rounding


def pays_for_own_energy(
    build: Callable[[Part, xr.DataArray], Power], part: Part, price: xr.DataArray
) -> np.ndarray:
    """Return each instance's `pays_for_own_energy`, inferred from its costs where that is None."""
    stated = [instance.pays_for_own_energy for instance in part.instances]
    shown = _shown_by_costs(build, part, price) if None in stated else stated
    return np.array([found if says is None else says for says, found in zip(stated, shown, strict=True)])


def _shown_by_costs(
    build: Callable[[Part, xr.DataArray], Power], part: Part, price: xr.DataArray
) -> list[bool]:
    """Whether, by instance, one cost equals its energy bill, or its costs follow the price as that does."""

    def lowered(price: xr.DataArray) -> tuple[list[np.ndarray], sparse.csr_array]:
        model = Model(part.timeline)
        fed = build(model.part("trial", part.names.to_numpy(), part.instances), price).p_kw
        columns = Columns(model, 1.0)
        rates = [columns.lower(money).matrix.sum(axis=0) for _, money in model.costs]
        return rates, columns.lower(fed).matrix

    costs, fed = lowered(price)
    # Both ways, since a nudge may cross a threshold of the component's own.
    nudged = ((np.sum(lowered(price + step)[0], axis=0), step) for step in (_NUDGE, -_NUDGE))
    gradients = [(cost - sum(costs)) / step for cost, step in nudged if np.shape(cost) == costs[0].shape]
    hours, found = part.timeline.hours_per_year.values.ravel(), []
    for first in range(0, fed.shape[0], hours.size):
        rows = fed[first : first + hours.size]
        energy, bill = -hours @ rows, -(hours * price.values.ravel()) @ rows
        pairs = (*((cost, bill) for cost in costs), *((grad, energy) for grad in gradients))
        at = np.unique(rows.indices)
        found.append(any(np.allclose(has[at], wanted[at], rtol=1e-4) for has, wanted in pairs))
    return found
