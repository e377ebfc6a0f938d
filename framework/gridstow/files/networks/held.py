"""A generator that holds its voltage, as the network files give one."""

import math

from attrs import evolve

from gridstow import plugins
from gridstow.errors import InputError
from gridstow.grid.network import Injection

_LEAST_KVA = 1000.0  # its limits are shares of a rating, which means nothing else for such a generator


def holding(
    generator: Injection, pu: float, limits_kvar: tuple[float, float], holds_limits: bool
) -> Injection:
    """A limit that is not finite is none."""
    rating = max(abs(generator.p_kw or 0), _LEAST_KVA)
    least, most = (kvar / rating if math.isfinite(kvar) else None for kvar in limits_kvar)
    try:
        control = plugins.load("controls", "held_voltage")(
            pu=pu, least_reactive=least, most_reactive=most, holds_limits=holds_limits, is_inverter=False
        )
    except InputError as error:
        raise InputError(f"{generator.origin}: {generator.name} holds its voltage, but {error}") from None
    return evolve(generator, control=control, inverter_kva=rating)
