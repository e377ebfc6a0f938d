"""The curves of the grid codes: volt-var, volt-watt, and a power factor that follows the power."""

from typing import Literal

import numpy as np
from attrs import field, frozen

from gridstow import InputError, InverterControl
from gridstow.fields import frozen_tuple, interval, number, one_of

Points = tuple[tuple[float, float], ...]

_VDE = (0.93, 0.97, 1.03, 1.07)
_VOLT_VAR: dict[str, Points] = {
    "ieee_1547": ((0.92, 0.44), (0.98, 0), (1.02, 0), (1.08, -0.44)),
    "vde_4105": tuple(zip(_VDE, (0.33, 0, 0, -0.33), strict=True)),
    "vde_4105_large": tuple(zip(_VDE, (0.48, 0, 0, -0.48), strict=True)),
    "as_4777": ((207 / 230, 0.44), (220 / 230, 0), (240 / 230, 0), (258 / 230, -0.6)),
}
_VOLT_WATT: dict[str, Points] = {
    "ieee_1547": ((1.06, 1), (1.10, 0)),
    "as_4777": ((253 / 230, 1), (260 / 230, 0.2)),
}
_POWER_FACTOR: dict[str, Points] = {
    "vde_4105": ((0.5, 1), (1, -0.95)),
    "vde_4105_large": ((0.5, 1), (1, -0.9)),
}
_NARROWEST = 1e-4  # p.u. between two points; a step would leave the flow with no solution


def _pairs(points: Points) -> Points:
    return tuple((float(x), float(y)) for x, y in points)


def _chosen(standards: dict[str, Points], standard: str | None, points: Points) -> np.ndarray:
    """(x or y, point). Without a name or points, it is the first standard's."""
    if standard and points:
        raise InputError("there is both a standard and points. Give one of them.")
    curve = np.array(points or standards[standard or next(iter(standards))], float).T
    if not np.isfinite(curve).all() or (np.diff(curve[0]) < _NARROWEST * 0.999).any():
        raise InputError(f"the points' first values must rise, each by at least {_NARROWEST:g}. Sort them.")
    return curve


def _by_voltage(curve: np.ndarray, most: float) -> None:
    if curve[0].min() < 0 or curve[0].max() > 2:
        raise InputError("the points' voltages must be in p.u., from 0 to 2. Divide them by the rated one.")
    if np.abs(curve[1]).max() > most:
        raise InputError("the points' powers must be shares of the rating. Write 0.44 for 44 %.")


def within_rating(asked: np.ndarray, q: np.ndarray, priority: str) -> np.ndarray:
    """The asked active power with this reactive power. Where the two do not fit, the other one gives way."""
    p, rating = asked.real, np.maximum(np.abs(asked.real), 1)
    if priority == "active":
        room = np.sqrt(rating**2 - p**2)
        return p + 1j * q.clip(-room, room)
    room = np.sqrt((rating**2 - (q := q.clip(-1, 1)) ** 2).clip(min=0))
    return p.clip(-room, room) + 1j * q


@frozen(kw_only=True)
class VoltVar(InverterControl):
    """An inverter whose reactive power follows its voltage.

    Its registered name is `volt_var`. The curve is straight between its points, and level beyond them.

    Args:
        standard: `"ieee_1547"` for category B of IEEE 1547-2018, which is the default; `"vde_4105"` or
            `"vde_4105_large"` for VDE-AR-N 4105 with 33 % or 48 %; or `"as_4777"` for Australia A of
            AS/NZS 4777.2.
        points: In place of a standard, pairs of a voltage in p.u. and the reactive power that is fed in at
            it.
        share_of: What that power is a share of: the `"rating"`, or what is `"available"` beside the active
            power.
        reactive_limits: The least and the most reactive power, as shares of the rating.
        priority: Which power is kept if both do not fit in the rating, `"reactive"` or `"active"`.
        least_power: The share of the rating below which the active power switches the curve off. It fades in
            over a further 0.1 % of the rating. With 0, it acts by night too.
    """

    standard: Literal["ieee_1547", "vde_4105", "vde_4105_large", "as_4777"] | None = one_of(None, *_VOLT_VAR)
    points: Points = field(default=(), converter=_pairs)
    share_of: Literal["rating", "available"] = one_of("rating", "available")
    reactive_limits: tuple[float, float] = interval((-1.0, 1.0), within=(-10, 10))
    priority: Literal["reactive", "active"] = one_of("reactive", "active")
    least_power: float = number(0.0, at_least=0, at_most=1)
    curve: np.ndarray = field(init=False, eq=False, repr=False)

    def __attrs_post_init__(self) -> None:
        object.__setattr__(self, "curve", _chosen(_VOLT_VAR, self.standard, self.points))
        _by_voltage(self.curve, 1)

    def power(self, voltage: np.ndarray, asked: np.ndarray, reactive: np.ndarray) -> np.ndarray:
        q = np.interp(voltage, self.curve[0], self.curve[1])
        if self.share_of == "available":
            q = q * np.sqrt((1 - asked.real**2).clip(min=0))
        if self.least_power:
            q = q * ((np.abs(asked.real) - self.least_power) / 1e-3).clip(0, 1)
        return within_rating(asked, q.clip(*self.reactive_limits), self.priority)


@frozen(kw_only=True)
class VoltWatt(InverterControl):
    """An inverter that caps its active power as its voltage rises.

    Its registered name is `volt_watt`. The energy that it sheds is on the bill.

    Args:
        standard: `"ieee_1547"` for IEEE 1547-2018, which is the default, or `"as_4777"` for Australia A of
            AS/NZS 4777.2.
        points: In place of a standard, pairs of a voltage in p.u. and the most active power at it.
        share_of: What that power is a share of: the `"rating"`, or the power that is `"available"`.
    """

    standard: Literal["ieee_1547", "as_4777"] | None = one_of(None, *_VOLT_WATT)
    points: Points = field(default=(), converter=_pairs)
    share_of: Literal["rating", "available"] = one_of("rating", "available")
    curve: np.ndarray = field(init=False, eq=False, repr=False)

    def __attrs_post_init__(self) -> None:
        object.__setattr__(self, "curve", _chosen(_VOLT_WATT, self.standard, self.points))
        _by_voltage(self.curve, 2)

    def power(self, voltage: np.ndarray, asked: np.ndarray, reactive: np.ndarray) -> np.ndarray:
        base = asked.real if self.share_of == "available" else np.maximum(asked.real, 1)
        most = np.interp(voltage, self.curve[0], self.curve[1]).clip(min=0) * base
        return np.minimum(asked.real, most.clip(min=0)) + 1j * asked.imag


@frozen(kw_only=True)
class PowerFactor(InverterControl):
    """An inverter whose power factor follows its active power.

    Its registered name is `power_factor`. One point gives a fixed power factor.

    Args:
        standard: `"vde_4105"`, the default, or `"vde_4105_large"`, for the curves of VDE-AR-N 4105. They run
            from 1 at half the power to 0.95 or 0.9 at full power, absorbing.
        points: In place of a standard, pairs of an active power and the power factor at it. The power is a
            share of the plant's, which is the rating over `inverter_ratio`. A negative factor absorbs.
        priority: Which power is kept if both do not fit in the rating, `"reactive"` or `"active"`.
    """

    standard: Literal["vde_4105", "vde_4105_large"] | None = one_of(None, *_POWER_FACTOR)
    points: Points = field(default=(), converter=_pairs)
    priority: Literal["reactive", "active"] = one_of("reactive", "active")
    curve: np.ndarray = field(init=False, eq=False, repr=False)

    def __attrs_post_init__(self) -> None:
        object.__setattr__(self, "curve", _chosen(_POWER_FACTOR, self.standard, self.points))
        if not ((np.abs(self.curve[1]) >= 0.1) & (np.abs(self.curve[1]) <= 1)).all():
            raise InputError("each power factor must be from 0.1 to 1 in size, and negative to absorb.")

    def power(self, voltage: np.ndarray, asked: np.ndarray, reactive: np.ndarray) -> np.ndarray:
        shares, factors = self.curve
        fed = asked.real.clip(min=0)
        short = np.interp(fed * (self.inverter_ratio or 1), shares, np.sign(factors) - factors)
        return within_rating(
            asked, fed * np.sign(short) * np.tan(np.arccos(1 - np.abs(short))), self.priority
        )


@frozen(kw_only=True)
class Combined(InverterControl):
    """Several controls of one inverter, each of which acts on what the one before it gives.

    Its registered name is `combined`. In a study, a list of controls means the same.

    Args:
        parts: The controls in their order, such as a volt-watt curve and then a volt-var curve.
    """

    parts: tuple[InverterControl, ...] = field(converter=frozen_tuple)

    def __attrs_post_init__(self) -> None:
        if not self.parts:
            raise InputError("the list of controls is empty. Name one, or leave the key out.")
        ratios = {part.inverter_ratio for part in (self, *self.parts)} - {None}
        if len(ratios) > 1:
            raise InputError("the controls of one inverter differ in inverter_ratio. Give it once.")
        object.__setattr__(self, "inverter_ratio", next(iter(ratios), None))

    def power(self, voltage: np.ndarray, asked: np.ndarray, reactive: np.ndarray) -> np.ndarray:
        for part in self.parts:
            asked = part.power(voltage, asked, reactive)
        return asked

    def doubt(self, reactive: np.ndarray) -> str | None:
        return next(filter(None, (part.doubt(reactive) for part in self.parts)), None)
