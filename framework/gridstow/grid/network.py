"""A network as its file describes it, in physical units. Everything in it is in service."""

from __future__ import annotations

import math
from typing import Literal

from attrs import field, frozen

from gridstow.fields import frozen_tuple


@frozen(kw_only=True)
class Bus:
    """A bus. Limits left at None come from the study; `slack_pu` makes it a source held at that voltage."""

    name: str
    base_kv: float
    slack_pu: float | None = None
    v_min: float | None = None
    v_max: float | None = None
    shunt_kw: float = 0.0  # drawn at 1 p.u.; counts as load, not as loss
    shunt_kvar: float = 0.0  # drawn at 1 p.u., so a capacitor is negative
    position: tuple[float, float] | None = None
    label: str = ""  # the file's own name for it, which may be blank or doubled


@frozen(kw_only=True)
class Branch:
    """A line, transformer or closed switch: an ideal transformer at `from_bus`, then a pi section.

    The pi section's ohms, siemens and amperes are those seen at the base voltage of `to_bus`.
    `ratio` is the per-unit voltage of `from_bus` over that of the pi section's near end.
    """

    name: str
    from_bus: str
    to_bus: str
    r_ohm: float
    x_ohm: float
    from_siemens: complex = 0j  # shunt admittance g + jb: b > 0 is line charging, and g counts as loss
    to_siemens: complex = 0j
    ratio: float = 1.0
    shift_degrees: float = 0.0  # moves no power in a tree, but branches in parallel must agree on it
    max_current_a: float = math.inf
    open_end: Literal["from", "to"] | None = None  # energised from the other end alone


@frozen(kw_only=True)
class Injection:
    """A load (power drawn is positive) or a generator (power fed in is positive).

    Its power is `p_kw` times its profile, and `q_kvar` times `q_profile` or else the same profile.
    With `p_kw` None the profile is the power itself.
    """

    name: str
    bus: str
    p_kw: float | None
    q_kvar: float = 0.0
    profile: str | None = None
    q_profile: str | None = None
    origin: str = field(default="", eq=False)  # file and row, for messages


@frozen(kw_only=True)
class Network:
    """Buses, branches and what is connected to them. Names are unique within each kind."""

    buses: tuple[Bus, ...] = field(converter=frozen_tuple)
    branches: tuple[Branch, ...] = field(converter=frozen_tuple)
    loads: tuple[Injection, ...] = field(default=(), converter=frozen_tuple)
    pv: tuple[Injection, ...] = field(default=(), converter=frozen_tuple)
    generators: tuple[Injection, ...] = field(
        default=(), converter=frozen_tuple
    )  # other plant, existing storage
    notes: tuple[str, ...] = field(default=(), converter=frozen_tuple)  # what was left out or simplified
    source: str = field(default="the network", eq=False)  # the file's name, for messages
