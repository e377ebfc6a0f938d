"""Puts all that is controlled on the tariff's meter, and sees that no energy is paid for twice."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import xarray as xr
from linopy import LinearExpression, Variable, merge

from gridstow.errors import InputError
from gridstow.formulation.equations.mistakes import written_by
from gridstow.formulation.equations.own_energy import pays_for_own_energy
from gridstow.model.components import Power
from gridstow.model.equations import Model, Part
from gridstow.study.study import Study

ENERGY_ACCOUNT = "arbitrage"
SHED_ACCOUNT = "curtailment"  # of what local controls shed, as of what a dispatch does


class Billing:
    """The tariff's part of the model. `price` is the marginal price per kWh when nothing is controlled."""

    def __init__(self, study: Study, model: Model, profiled_kw: np.ndarray) -> None:
        self.study, self._model = study, model
        time, tariff = study.timeline, study.tariff
        try:
            if (prices := tariff.prices(time, profiled_kw)) is None:
                raise InputError(f"{type(tariff).__name__}.prices returns nothing. End it with `return`.")
            self.price = time.labelled(prices)
            self.idle_loss_price = time.labelled(tariff.loss_prices(time, self.price.values))
            self.peak_steps = tariff.peak_steps(time)
        except InputError as error:
            raise InputError(f"{study.source}, [tariff]: {error}") from None

    def priced(self, part: Part, build: Callable[[Part, xr.DataArray], Power]) -> Power:
        """Build a class of loads or plants and return its power. Energy it pays for is not billed again."""
        model = self._model
        costs, repriced = len(model.costs), len(model.repriced)
        fed = build(part, self.price)
        if model.costs[costs:] and not model.repriced[repriced:] and not isinstance(fed.p_kw, xr.DataArray):
            pays = part.by_name(pays_for_own_energy(build, part, self.price).astype(float))
            moved = 1 * fed.p_kw
            credit = pays * self.price * part.timeline.hours_per_year
            part.cost(ENERGY_ACCOUNT, (moved - moved.const) * credit)
        return fed

    def add_meter(self, part: Part, feeds: Sequence[tuple[str, Power]]) -> None:
        """Sum all the (kind, power) feeds on the meter, and have the tariff add `costs` and `variables`."""
        model, time, tariff = self._model, self.study.timeline, self.study.tariff
        demand, controlled = time.labelled(0.0), []
        for kind, power in feeds:
            fed = power.p_kw.sum("name")
            if isinstance(fed, xr.DataArray):
                demand = demand - fed
            elif kind == "storage":
                controlled.append(fed)
            else:
                demand = demand - fed.const
                controlled.append(fed - fed.const)
        self._storage_kw: list[Any] = [power.p_kw for kind, power in feeds if kind == "storage"]
        self.demand_kw = demand.transpose("period", "step")
        self.controlled_kw = sum(controlled[1:], controlled[0]) if controlled else None
        self._take_off_repriced()
        self.loss_price = time.labelled(tariff.loss_prices(time, self._price_under_control()))
        costs, variables, equations = len(model.costs), set(model.linopy.variables), model.equations
        if self.controlled_kw is not None:
            with written_by(f"{type(tariff).__name__}.build", model):
                tariff.build(part, self.controlled_kw, self.demand_kw, self.price)
        self.costs = model.costs[costs:]
        self.variables = [var for name, var in model.linopy.variables.items() if name not in variables]
        self.is_a_price = model.equations == equations  # whether the tariff adds nothing but costs

    def named_powers(self) -> dict[str, LinearExpression]:
        """Return the expressions for a user's constraints, in kW: each site's power, and the meter's."""
        powers = {} if self.controlled_kw is None else {"metered_kw": -self.controlled_kw + self.demand_kw}
        if self._storage_kw:
            fed = [1 * kw for kw in self._storage_kw]
            powers["storage_kw"] = merge(fed, dim="name", cls=LinearExpression)
        return powers

    def _take_off_repriced(self) -> None:
        """Credit back the tariff's price for energy that components reprice, and set `tie_breaks`."""
        self.tie_breaks: list[LinearExpression] = []
        time, hours = self.study.timeline, self.study.timeline.hours_per_year
        for drawn_kw, cost in self._model.repriced:
            exported = self.study.tariff.prices(time, np.minimum(self.demand_kw.values, -1e-9))
            # Any more than this would pay a plant for being shed while the storage exports in its place.
            booked = np.minimum(np.maximum(cost, time.labelled(exported)), self.price)
            self._model.costs.append((ENERGY_ACCOUNT, -drawn_kw * (booked * hours)))
            # Without a tie-break, energy that is worth nothing would be shed for no reason.
            self.tie_breaks.append(drawn_kw * ((cost == 0) * hours * (float(abs(self.price).max()) or 1)))

    def _price_under_control(self) -> np.ndarray:
        """Return the marginal price once plants curtail what they would pay to export."""
        price = self.price.values
        sheddable = [
            drawn_kw.upper.where(cost == self.price, 0).sum("name").transpose("period", "step").values
            for drawn_kw, cost in self._model.repriced
            if isinstance(drawn_kw, Variable) and drawn_kw.ndim == 3
        ]
        if not sheddable:
            return price
        shed = self.study.tariff.prices(self.study.timeline, self.demand_kw.values + sum(sheddable))
        return np.where(price < 0, np.minimum(shed, 0), price)
