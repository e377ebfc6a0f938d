"""What an upgrade can do to a network.

An `Upgrade` returns some of these. gridstow applies them to balanced and three-phase networks alike, draws
them, and writes them for OpenDSS and pandapower.
"""

import math
from typing import ClassVar

from attrs import NOTHING, frozen

from gridstow.errors import InputError
from gridstow.fields import interval, number
from gridstow.inverter_control import InverterControl

__all__ = [
    "Change",
    "InverterSetting",
    "LineRegulator",
    "NewLine",
    "NewTransformer",
    "Shunt",
    "SourceSetting",
    "TapControl",
    "TapPosition",
]

_SANE_VOLTAGE = (0.5, 1.5)


@frozen(kw_only=True)
class Change:
    """The base class of a change to one branch or bus."""

    order: ClassVar[int]  # the lowest is applied first, so that a tap acts on the transformer that is new

    @property
    def place(self) -> tuple[str, str]:
        """Where the change is made, as `("branch", name)` or `("bus", name)`."""
        return ("branch", self.branch) if hasattr(self, "branch") else ("bus", self.bus)  # type: ignore[attr-defined]

    @property
    def claim(self) -> str | None:
        """What the change needs for itself alone, in words, or None. Equal claims exclude each other."""
        return None

    @property
    def is_controlled(self) -> bool:
        """Whether it adds a control that moves with the voltage."""
        return getattr(self, "band", None) is not None


@frozen(kw_only=True)
class _NewBranch(Change):
    order = 0

    branch: str
    in_parallel: bool = False

    @property
    def claim(self) -> str | None:
        return None if self.in_parallel else f"replace {self.branch}"


@frozen(kw_only=True)
class NewLine(_NewBranch):
    """A line of a given impedance and rating replaces a branch, or is laid beside it.

    Impedances are of the positive sequence. Ohms and amperes are referred to the branch's second bus.

    Args:
        branch: The name of the existing branch.
        in_parallel: Whether the existing branch stays in service beside the new line.
        r_ohm: The resistance of the whole length, in ohms.
        x_ohm: The reactance of the whole length, in ohms.
        max_current_a: The nameplate rating in A. None means no limit.
        b_us: The charging susceptance of the whole length, in µS. With None, a replacement keeps that of the
            old branch.
    """

    r_ohm: float = number(at_least=0)
    x_ohm: float = number()
    max_current_a: float | None = number(None, above=0)
    b_us: float | None = number(None, at_least=0)

    def __attrs_post_init__(self) -> None:
        if self.r_ohm == self.x_ohm == 0:
            raise InputError("r_ohm and x_ohm are both 0. Give the new branch its impedance.")

    @property
    def ohms(self) -> complex:
        """The complex series impedance, in ohms."""
        return complex(self.r_ohm, self.x_ohm)


@frozen(kw_only=True)
class NewTransformer(_NewBranch):
    """A transformer with the windings and taps of an existing one replaces it, or is put beside it.

    Args:
        branch: The name of the existing transformer.
        in_parallel: Whether the existing transformer stays in service beside the new one.
        rating_kva: The rated power in kVA.
        vk_percent: The short-circuit voltage in percent.
        vkr_percent: The real part of the short-circuit voltage, in percent.
        no_load_kw: The no-load loss in kW.
    """

    rating_kva: float = number(above=0)
    vk_percent: float = number(above=0)
    vkr_percent: float = number(at_least=0)
    no_load_kw: float = number(0.0, at_least=0)

    def __attrs_post_init__(self) -> None:
        if self.vkr_percent > self.vk_percent:
            raise InputError("vkr_percent is above vk_percent, of which it is the real part. Swap them.")

    @property
    def per_unit(self) -> complex:
        """The complex short-circuit impedance, in per unit of its own rating."""
        return complex(self.vkr_percent, math.sqrt(self.vk_percent**2 - self.vkr_percent**2)) / 100


@frozen(kw_only=True)
class SourceSetting(Change):
    """A source is held at another voltage.

    Args:
        bus: The name of the source's bus.
        pu: The voltage in p.u.
    """

    order = 1

    bus: str
    pu: float = number(at_least=_SANE_VOLTAGE[0], at_most=_SANE_VOLTAGE[1])

    @property
    def claim(self) -> str:
        return f"set the voltage of the source at {self.bus}"


@frozen(kw_only=True)
class _Taps(Change):
    order = 1

    branch: str
    step_percent: float | None = number(None, above=0, below=20)

    @property
    def claim(self) -> str:
        return f"set the taps of {self.branch}"


@frozen(kw_only=True)
class TapPosition(_Taps):
    """A transformer's off-load tap is moved to another position.

    Args:
        branch: The name of the transformer.
        step_percent: The size of a step, in percent of the first winding's turns. None uses the taps of the
            network file.
        position: One of the network file's positions. With `step_percent`, it is the number of steps by which
            the first winding's turns are raised from the file's, which lowers the second winding's voltage.
    """

    position: int


@frozen(kw_only=True)
class TapControl(_Taps):
    """A transformer's taps move under load, to keep the bus that it feeds inside a voltage band.

    Args:
        branch: The name of the transformer.
        step_percent: The size of a step, in percent. None uses the taps of the network file.
        band: The lowest and the highest voltage, in p.u.
        steps: With `step_percent`, the number of steps each way from the file's ratio.
    """

    band: tuple[float, float] = interval(NOTHING, within=_SANE_VOLTAGE)
    steps: int = number(8, at_least=1, at_most=50)


@frozen(kw_only=True)
class LineRegulator(_Taps):
    """A lossless step-voltage regulator at a line's far end keeps the bus there inside a voltage band.

    Args:
        branch: The name of the line.
        band: The lowest and the highest voltage, in p.u.
        steps: The number of steps each way from neutral.
        step_percent: The size of a step, in percent.
    """

    band: tuple[float, float] = interval(NOTHING, within=_SANE_VOLTAGE)
    steps: int = number(16, at_least=1, at_most=50)
    step_percent: float = number(0.625, above=0, below=20)


@frozen(kw_only=True)
class Shunt(Change):
    """A shunt capacitor or reactor is added at a bus.

    Args:
        name: The name of the new element.
        bus: The name of its bus.
        kvar: The reactive power that it feeds in at 1 p.u., in kvar. It is negative for a reactor.
        band: The voltages in p.u. below which a capacitor switches on and above which it switches off. With
            None it is always on.
    """

    order = 1

    name: str
    bus: str
    kvar: float = number()
    band: tuple[float, float] | None = interval(None, within=_SANE_VOLTAGE)

    def __attrs_post_init__(self) -> None:
        if not self.kvar or (self.band and self.kvar < 0):
            raise InputError(f"kvar is {self.kvar:g}. Give it a size, above 0 if it is switched.")


@frozen(kw_only=True)
class InverterSetting(Change):
    """The inverter of a PV plant follows a local control, in place of any that it had.

    Args:
        plant: The name of the plant.
        bus: The name of its bus.
        control: The control.
    """

    order = 1

    plant: str
    bus: str
    control: InverterControl

    @property
    def claim(self) -> str:
        return f"set the inverter of {self.plant}"

    @property
    def is_controlled(self) -> bool:
        return True
