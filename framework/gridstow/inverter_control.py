"""The local control of an inverter: a law from its own voltage and power to what it feeds in."""

from abc import ABC, abstractmethod
from typing import ClassVar

import numpy as np
from attrs import frozen

from gridstow.fields import number
from gridstow.plugins import Plugin


@frozen(kw_only=True)
class InverterControl(Plugin, ABC):
    """The base class of the laws by which an inverter or a generator follows its own voltage or power.

    A subclass implements `power`. The law settles inside the exact power flow, and nobody dispatches it.

    Args:
        inverter_ratio: A PV inverter's rating in kVA over its plant's power in kW. None takes the rating that
            the network's file gives, or else the plant's power. A storage converter has its own rating.
    """

    group: ClassVar[str] = "controls"

    inverter_ratio: float | None = number(None, above=0)

    @abstractmethod
    def power(self, voltage: np.ndarray, asked: np.ndarray, reactive: np.ndarray) -> np.ndarray:
        """Calculate what some inverters feed in.

        It must be continuous, and treat each entry by itself. Powers are shares of the inverter's rating, and
        are positive when fed in. All arrays have one shape.

        Args:
            voltage: The mean voltage of each inverter's phases, in p.u. of its rated voltage.
            asked: The complex power P + jQ that it would feed in without this control.
            reactive: The reactive power that it feeds in now. A law that integrates an error adds to it, and
                has settled when it gives it back unchanged.

        Returns:
            The complex power that it feeds in.
        """

    def doubt(self, reactive: np.ndarray) -> str | None:
        """Check the reactive power that one inverter has settled at in a plan.

        Args:
            reactive: Its values at all steps, as shares of its rating.

        Returns:
            A sentence on what the law has let pass, to which the result adds the inverters' names. By default
            there is none.
        """
        return None
