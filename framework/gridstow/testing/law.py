"""The laws by name, with the failure and the warning that say which one is at stake."""

from __future__ import annotations

import warnings

import numpy as np
from numpy.typing import ArrayLike

LAWS = {
    "soc_window": "the state of charge keeps to its window",
    "soc_cyclic": "each day, or year, ends at the state of charge that it began with",
    "energy_balance": "the stored energy follows from the power, in one direction at a time",
    "pcs_rating": "P and Q keep inside the rating, and Q is 0 where `reactive` is false",
    "converter_loss": "a converter loses what its `loss_coefficients` give, and no more",
    "pv_output": "a plant feeds in between nothing and what its profile offers",
    "load_demand": "a load never feeds in",
    "load_energy": "a load draws the energy of its profile, unless it only sheds and pays for that",
    "idle": "with every variable at zero, loads and plants follow their profiles",
    "power_balance": "supplied = load − generation − storage + losses",
    "power_flow": "voltages and losses are those of the AC power flow",
    "cone_gap": "the cone gap is at most 1e-4, and so is the relaxation's where a false current cannot pay",
    "limits": "voltage and current limits hold in a dispatch that is called feasible",
    "verdict": "a dispatch that is called infeasible misses a limit, and so does doing nothing",
    "relaxation": "the cone model's bound is never above a true dispatch, and meets it on an easy case",
    "life_cycle_cost": "the life-cycle cost equals a year-by-year discounted cash flow",
    "purchase_price": "every size that is bought has a price above zero, and a life",
    "running_cost": "a running cost is money per year, however the year is cut into days and steps",
    "price_unit": "prices are per kWh and per kW",
    "bill": "the reported bill is that of the reported powers, with all that is controlled on the meter",
    "totals": "parts sum to their totals",
    "marginal_price": "a small battery earns what the tariff's prices say",
    "wear": "wear is finite, not negative, and no less in use than at rest",
    "same_duty": "wear does not depend on how a year is cut into days and steps",
    "changes": "an upgrade returns some changes, and they move a voltage or a loading",
    "unchanged": "doing nothing is the network without any upgrade",
    "own_inverter": "a local control gives a number for each inverter, from that inverter's values alone",
    "continuous": "a local control's power has no jump, at which the flow would have no solution",
    "settled": "in the exact flow, an inverter feeds in what its control gives at its voltage",
    "causal": "changing the future never changes the past",
    "offer": "an offer is never negative, and no site is paid without one",
    "deliverable": "a full call fits the converter, the store and the network, and a backup is in hand",
    "in_bounds": "points and sizes keep to their ranges",
    "on_steps": "points and sizes lie on their steps",
    "switches": "a group that is off rests at its minimum, and no more are on than allowed",
    "evaluation_budget": "a search scores no more distinct points than it may, or than it announced",
    "capital_budget": "a plan costs no more at the start than the budget",
    "repeatable": "the same input and seed give the same result",
    "global_random_state": "the global generators of `random` and NumPy are left alone",
    "repeats_cost": "`dispatch` of a plan's design repeats its cost",
    "exercised": "easy cases are solved, batteries cycle and searches find good points",
}
"""The statement of each law that the checks test, by the law's name."""


class BrokenLaw(AssertionError):
    """A check found that a component, an upgrade or a strategy breaks a law.

    Args:
        law: The law's name, which is a key of `LAWS`. It is kept as the attribute `law`.
        evidence: What was found, for the message.

    Attributes:
        case: The input that broke the law, if a check chose that input, or else None.
    """

    def __init__(self, law: str, evidence: str) -> None:
        super().__init__(f"{law} is broken ({LAWS[law]}): {evidence}.")
        self.law = law
        self.case: object = None


class DoubtfulPart(UserWarning):
    """A warning that a part does something which is usually a mistake. It starts with the law's name."""


def doubt(law: str, evidence: str) -> None:
    warnings.warn(f"{law} is in doubt ({LAWS[law]}): {evidence}.", DoubtfulPart, stacklevel=2)


def require(law: str, holds: object, evidence: str) -> None:
    if not holds:
        raise BrokenLaw(law, evidence)


def at_most(law: str, what: str, value: ArrayLike, limit: ArrayLike, tolerance: float) -> None:
    _within(law, what, value, limit, np.subtract(value, limit), tolerance, "over")


def at_least(law: str, what: str, value: ArrayLike, limit: ArrayLike, tolerance: float) -> None:
    _within(law, what, value, limit, np.subtract(limit, value), tolerance, "under")


def equal(law: str, what: str, value: ArrayLike, wanted: ArrayLike, tolerance: float) -> None:
    _within(law, what, value, wanted, np.abs(np.subtract(value, wanted)), tolerance, "not")


def _within(
    law: str, what: str, value: ArrayLike, other: ArrayLike, excess: np.ndarray, tolerance: float, word: str
) -> None:
    # Put this way round, a NaN fails.
    if not np.all(excess <= tolerance):
        worst = tuple(map(int, np.unravel_index(np.argmax(excess), excess.shape)))
        value, other = (np.broadcast_to(own, excess.shape)[worst] for own in (value, other))
        place = f" at {worst}" if worst else ""
        raise BrokenLaw(law, f"{what}{place} is {value:.8g}, {word} {other:.8g}")
