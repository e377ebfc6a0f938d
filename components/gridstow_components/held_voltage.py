"""A generator or an inverter that holds its own voltage."""

import numpy as np
from attrs import frozen

from gridstow import InputError, InverterControl
from gridstow.fields import number
from gridstow_components.curves import within_rating

_GAIN = 20.0  # of the rating for each p.u. of error. It sets only how the flow gets to the answer.


@frozen(kw_only=True)
class HeldVoltage(InverterControl):
    """A generator that gives whatever reactive power holds its voltage, or else stands at a reactive limit.

    Its registered name is `held_voltage`.

    Args:
        pu: The voltage that it holds, in p.u.
        least_reactive: The least reactive power, as a share of the rating. None means no limit.
        most_reactive: The most, likewise.
        holds_limits: Whether it stops at those limits. If not, a result only notes where it passes them.
        is_inverter: Whether it must also fit in its rating beside the active power.
    """

    pu: float = number(1.0, at_least=0.5, at_most=1.5)
    least_reactive: float | None = number(None)
    most_reactive: float | None = number(None)
    holds_limits: bool = True
    is_inverter: bool = True

    def __attrs_post_init__(self) -> None:
        if self._limits[0] > self._limits[1]:
            raise InputError("the least reactive power is above the most. Swap them.")

    @property
    def _limits(self) -> tuple[float, float]:
        low, high = self.least_reactive, self.most_reactive
        return -np.inf if low is None else low, np.inf if high is None else high

    def power(self, voltage: np.ndarray, asked: np.ndarray, reactive: np.ndarray) -> np.ndarray:
        q = reactive + _GAIN * (self.pu - voltage)
        q = q.clip(*self._limits) if self.holds_limits else q
        return within_rating(asked, q, "active") if self.is_inverter else asked.real + 1j * q

    def doubt(self, reactive: np.ndarray) -> str | None:
        low, high = self._limits
        if self.holds_limits or (reactive.min() >= low - 1e-6 and reactive.max() <= high + 1e-6):
            return None
        return (
            "These generators pass their reactive limits to hold their voltage, as in their own tool. "
            "To stop them at those limits, set network.reactive_limits = true."
        )
