"""A study's one meter: its bill in the optimisation model, and the same bill computed from the powers."""

from __future__ import annotations

import copy
from collections.abc import Mapping
from functools import cached_property

import numpy as np

from gridstow.errors import GridstowError
from gridstow.formulation.equations.billing import ENERGY_ACCOUNT, Billing
from gridstow.formulation.program import Columns, Program
from gridstow.model.components import Tariff
from gridstow.solvers.problem import Backend, Problem

# The audit allows this share of the total size of the bill's terms, since a solve is only so accurate.
_TOLERANCE = 1e-6
_SLICES = 64  # midpoints in `cost_of`, so that a jump in the price is misplaced by at most 1/128 of the power


class WrongBill(GridstowError):
    """The bill in the model differs from the bill computed from the final powers."""


def states_its_bill(tariff: Tariff) -> bool:
    """Whether `yearly_bill` was written for this tariff's `build`, and not for one that it overrides."""
    bill, build = (
        next(cls for cls in type(tariff).__mro__ if name in vars(cls)) for name in ("yearly_bill", "build")
    )
    return issubclass(bill, build)


def _valued(accounts: Mapping[str, tuple[np.ndarray, float]], x: np.ndarray) -> dict[str, float]:
    return {name: float(rates @ x + constant) for name, (rates, constant) in accounts.items()}


class Meter:
    """Bills a dispatch. Powers are (period, step) in kW, with imports positive. Money is per year.

    `price` is the marginal price per kWh. A kWh of losses costs `loss_price`, or `idle_loss_price` if nothing
    is controlled. `hours` are the hours of a year that each step stands for.
    """

    def __init__(self, billing: Billing, columns: Columns, program: Program, pairs: np.ndarray) -> None:
        self._study = billing.study
        self._program = program
        self.hours = billing.study.timeline.hours_per_year.values
        self.price, self.loss_price = billing.price.values, billing.loss_price.values
        self.idle_loss_price = billing.idle_loss_price.values
        self.is_checked = states_its_bill(billing.study.tariff)
        self.demand_kw = billing.demand_kw.values
        self._accounts = columns.accounts(billing.costs)
        at = np.concatenate([np.zeros(0, int), *(columns.of(each).ravel() for each in billing.variables)])
        # The variables that only measure the bill, such as an import or a peak.
        self._measuring = np.setdiff1d(at[at >= 0], [*pairs.ravel(), *np.flatnonzero(program.integer)])
        # A measuring variable is only as tight as the operation had reason to make it, so where there are
        # any, the bill is counted from the powers.
        self._controlled = None
        if self.is_checked and self._measuring.size and billing.controlled_kw is not None:
            self._controlled = columns.lower(billing.controlled_kw)
        # A tariff that ties the days together without saying how is taken to charge for the year's peak.
        ties_days = not self.is_checked and any("period" not in each.dims for each in billing.variables)
        self.peak_steps = billing.peak_steps or [np.ones(self.demand_kw.shape, bool)] * ties_days

    def on(self, demand_kw: np.ndarray) -> Meter:
        """Return a copy for another demand. The equations of the tariff must not depend on the demand."""
        twin = copy.copy(self)
        twin.demand_kw = demand_kw
        vars(twin).pop("idle_bill", None)
        return twin

    def bill(self, metered_kw: np.ndarray) -> dict[str, float] | None:
        """Return the whole yearly bill by item, or None if the tariff's `yearly_bill` does not apply."""
        study = self._study
        return study.tariff.yearly_bill(study.timeline, metered_kw, self.price) if self.is_checked else None

    @cached_property
    def idle_bill(self) -> dict[str, float] | None:
        return self.bill(self.demand_kw)

    def _counted(self, metered_kw: np.ndarray) -> dict[str, float]:
        """Compute from the powers how the bill differs from that without control, by account."""
        before, after = self.idle_bill or {}, self.bill(metered_kw) or {}
        return {
            ENERGY_ACCOUNT if name == "energy" else name: after.get(name, 0.0) - before.get(name, 0.0)
            for name in before | after
        }

    def _modelled(self, x: np.ndarray) -> dict[str, float]:
        return _valued(self._accounts, x)

    def change(self, x: np.ndarray) -> dict[str, float]:
        """Return the change in the yearly bill that the dispatch x causes, by account."""
        if self._controlled:
            return self._counted(self.demand_kw - self._controlled(x).reshape(self.demand_kw.shape))
        return self._modelled(x)

    def accounts(self, x: np.ndarray) -> dict[str, float]:
        """Return every running cost by account: the bill's change, and the components' own costs."""
        accounts = _valued(self._program.accounts, x)
        if self._controlled:
            modelled, change = self._modelled(x), self.change(x)
            for name in modelled:
                accounts[name] += change.get(name, 0.0) - modelled[name]
        return accounts

    def tightened(self, x: np.ndarray, backend: Backend) -> np.ndarray:
        """Return x with the measuring variables, such as peaks, at the least cost that its powers allow."""
        cost = sum((rates for rates, _ in self._accounts.values()), np.zeros(len(x)))[self._measuring]
        if not cost.any():
            return x
        others = np.setdiff1d(np.arange(len(x)), self._measuring)
        rows = self._program.restricted(self._measuring, others).rows(x[others])
        solution = backend.solve(Problem(cost / np.abs(cost).max(), rows), 1e-9)
        x = x.copy()
        if solution is not None:
            x[self._measuring] = solution.x
        return x

    def audit(self, x: np.ndarray, metered_kw: np.ndarray, backend: Backend) -> None:
        """Raise unless the model's bill is that of `metered_kw`, which is read off the power flow."""
        counted = self._counted(metered_kw)
        scale = sum(np.abs(rates) @ (1 + np.abs(x)) for rates, _ in self._accounts.values())

        def wrong(modelled: dict[str, float]) -> list[str]:
            apart = {name: abs(modelled.get(name, 0) - counted.get(name, 0)) for name in modelled | counted}
            return [name for name in apart if not apart[name] <= 0.01 + _TOLERANCE * scale]

        if wrong(self._modelled(x)):
            modelled = self._modelled(self.tightened(x, backend))
            for name in wrong(modelled):
                raise WrongBill(
                    f"{self._study.source}: the model changes the bill's '{name}' by "
                    f"{modelled.get(name, 0):,.2f} a year, but the final powers change it by "
                    f"{counted.get(name, 0):,.2f}. Make `build` and `yearly_bill` of "
                    f"{type(self._study.tariff).__name__} agree, or tell its author."
                )

    def cost_of_shedding(self, shed_kw: np.ndarray, x: np.ndarray | None = None) -> float:
        """Return what the power that local controls shed adds to the yearly bill, beside the dispatch x."""
        metered_kw = self.demand_kw + shed_kw
        if self._controlled and x is not None:
            metered_kw -= self._controlled(x).reshape(shed_kw.shape)
        return self.cost_of(shed_kw, metered_kw) if shed_kw.any() else 0.0

    def cost_of(self, drawn_kw: np.ndarray, metered_kw: np.ndarray) -> float:
        """Return what `drawn_kw`, which is a part of `metered_kw`, adds to the yearly bill."""
        if self.is_checked:
            with_it, without = (sum(self._counted(kw).values()) for kw in (metered_kw, metered_kw - drawn_kw))
            return with_it - without
        time, shares = self._study.timeline, (np.arange(_SLICES) + 0.5) / _SLICES
        price = np.mean(
            [self._study.tariff.prices(time, metered_kw - at * drawn_kw) for at in shares], axis=0
        )
        return float((drawn_kw * price * self.hours).sum())
