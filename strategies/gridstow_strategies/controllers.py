"""The controllers that run a design in a backtest."""

from collections.abc import Callable

import numpy as np
from attrs import frozen

from gridstow import Controller, Moment

_IDLE = 1e-3  # of a store's window, by which a step of a schedule must move it to count as charging


@frozen(kw_only=True)
class Predictive(Controller):
    """A controller that optimises each day on the forecast, and corrects each step against the limits.

    Its registered name is `predictive`. After a correction, a store makes up the difference in the next steps
    in which the schedule moves it that way, since those have the right prices.
    """

    def start(self) -> Callable[[Moment], np.ndarray]:
        return self._command

    def _command(self, now: Moment) -> np.ndarray:
        schedule, units = now.schedule(), now.units
        planned = schedule.kva[:, now.step]
        before, after = schedule.stored_kwh[:, now.step : now.step + 2].T
        least = _IDLE * (units.ceiling_kwh - units.floor_kwh)
        target = now.stored_kwh + after - before
        target = np.where(after > before + least, np.maximum(after, now.stored_kwh), target)
        target = np.where(after < before - least, np.minimum(after, now.stored_kwh), target)
        return now.corrected(now.power_to_reach(target, planned) + 1j * planned.imag)


@frozen(kw_only=True)
class RuleBased(Controller):
    """A controller that charges in the day's cheapest hours and discharges in its dearest, with no model.

    Its registered name is `rule_based`. It takes as many hours of each as fill the store, and trades only if
    their prices differ by more than the round trip loses. Each step is corrected against the limits.
    """

    def start(self) -> Callable[[Moment], np.ndarray]:
        return self._command

    def _command(self, now: Moment) -> np.ndarray:
        units, ranked, price = now.units, np.sort(now.prices), now.prices[now.step]
        steps = np.ceil((units.ceiling_kwh - units.floor_kwh) / (units.rating_kva * now.step_hours))
        steps = steps.clip(1, max(len(ranked) // 2, 1)).astype(int)
        cheap, dear = ranked[steps - 1], ranked[-steps]
        side = (dear * units.round_trip > cheap) * ((price >= dear).astype(int) - (price <= cheap))
        return now.corrected(np.where(units.is_storage, side, 1) * units.rating_kva + 0j)
