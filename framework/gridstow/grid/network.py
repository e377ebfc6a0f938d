"""A network as its file describes it, in physical units. Everything in it is in service."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Callable, Collection, Iterable, Mapping
from functools import cached_property
from typing import Literal, NamedTuple

from attrs import evolve, field, frozen

from gridstow.changes import Shunt
from gridstow.errors import InputError, suggestion
from gridstow.fields import frozen_tuple, number, one_of
from gridstow.grid.wiring import Wiring
from gridstow.inverter_control import InverterControl

CONNECTION_KEYS = ("max_import_kw", "max_export_kw")


@frozen(kw_only=True)
class Bus:
    """A bus of the network.

    Args:
        name: Its unique name.
        base_kv: The nominal line-to-line voltage, in kV.
        slack_pu: The voltage in p.u. at which it is held as a source. None for any other bus.
        v_min: Its lower voltage limit in p.u. None leaves that to the study's `VoltageRules`.
        v_max: Its upper voltage limit in p.u., likewise.
        shunt_kw: The active power that its shunt draws at 1 p.u., in kW. It counts as load, not as loss.
        shunt_kvar: The reactive power that its shunt draws at 1 p.u., in kvar. A capacitor's is negative.
        position: Its coordinates (x, y), for the report's map.
        label: The network file's own name for it, which may be blank or not unique.
        slack_degrees: A source's voltage angle in degrees. It matters only where a mesh joins several
            sources.
        is_internal: Whether it lies inside a device, as a transformer's star point does. It then has no
            limits, and is in no result.
    """

    name: str
    base_kv: float
    slack_pu: float | None = None
    v_min: float | None = None
    v_max: float | None = None
    shunt_kw: float = 0.0
    shunt_kvar: float = 0.0
    position: tuple[float, float] | None = None
    label: str = ""
    slack_degrees: float = field(default=0.0, eq=False)
    is_internal: bool = False


@frozen(kw_only=True)
class Branch:
    """A line, a transformer or a closed switch, modelled as an ideal transformer and then a pi section.

    The ideal transformer is at `from_bus`. Ohms, siemens and amperes are referred to the base voltage of
    `to_bus`.

    Args:
        name: Its unique name.
        from_bus: The name of its first bus.
        to_bus: The name of its second bus.
        r_ohm: The series resistance in ohms.
        x_ohm: The series reactance in ohms.
        from_siemens: The shunt admittance g + jb at the first end, in siemens. Line charging has b > 0, and g
            counts as loss.
        to_siemens: The shunt admittance at the second end, likewise.
        ratio: The per-unit voltage of `from_bus` over that of the pi section's first end.
        shift_degrees: The phase shift in degrees. It moves no power in a radial network, but branches in
            parallel must agree on it.
        max_current_a: The current limit in A, by default none.
        open_end: `"from"` or `"to"` if that end is open, so that it is energised from the other alone.
        length_km: The length in km, if known. Only upgrades use it.
        has_windings: Whether its file calls it a transformer. Only upgrades use it.
        loading_limit: `max_current_a` as a fraction of the nameplate rating. Only upgrades use it.
    """

    name: str
    from_bus: str
    to_bus: str
    r_ohm: float
    x_ohm: float
    from_siemens: complex = 0j
    to_siemens: complex = 0j
    ratio: float = 1.0
    shift_degrees: float = 0.0
    max_current_a: float = math.inf
    open_end: Literal["from", "to"] | None = one_of(None, "from", "to")
    length_km: float | None = field(default=None, eq=False)
    has_windings: bool = field(default=False, eq=False)
    loading_limit: float = field(default=1.0, eq=False)

    @property
    def ohms(self) -> complex:
        """The complex series impedance, in ohms."""
        return complex(self.r_ohm, self.x_ohm)

    @property
    def is_link(self) -> bool:
        """Whether it joins its two buses into one node, as a closed switch does."""
        return self.r_ohm == self.x_ohm == 0 and self.ratio == 1 and self.open_end is None


@frozen(kw_only=True)
class TapChanger:
    """Keeps a bus inside a band in p.u. `positions` are its transformer at each tap, from the `lowest`."""

    branch: str
    positions: tuple[Branch, ...] = field(converter=frozen_tuple)
    lowest: int
    position: int
    bus: str
    band: tuple[float, float]
    rise_per_tap: float  # of that bus, in per unit
    is_marked: bool = field(default=False, eq=False)  # whether its file says that it moves under load
    has_own_band: bool = field(default=False, eq=False)


@frozen(kw_only=True)
class Injection:
    """A load, whose power is positive when drawn, or a generator, whose power is positive when fed in.

    Args:
        name: Its name, which is unique within its kind.
        bus: The name of its bus.
        p_kw: The active power in kW, which is multiplied by `profile`. With None, the profile is the power
            itself and must be in kW.
        q_kvar: The reactive power in kvar, which is multiplied by `q_profile`.
        profile: The name of a profile of the `Timeline`. None means constant power.
        q_profile: The name of the reactive power's profile. None means the same as `profile`.
        origin: The file and the row that it was read from, for messages.
        control: The local control of a PV plant or a generator, or None.
        inverter_kva: The rating that this control goes by, in kVA. None means the size of `p_kw`.
    """

    name: str
    bus: str
    p_kw: float | None
    q_kvar: float = 0.0
    profile: str | None = None
    q_profile: str | None = None
    origin: str = field(default="", eq=False)
    control: InverterControl | None = None
    inverter_kva: float | None = field(default=None, eq=False)


class Origin(NamedTuple):
    """The tool that a plan can be handed back to, and the file that the network was read from, if any."""

    tool: Literal["opendss", "pandapower"]
    file: str = ""


@frozen(kw_only=True)
class Network:
    """The buses, branches, loads and generators that are in service, in physical units.

    Names are unique within each kind. A network built by hand needs no more than the first five arguments;
    the file readers fill in the rest.

    Args:
        buses: The buses, of which at least one is a source.
        branches: The lines, transformers and switches. In a multi-phase network they give only the topology.
        loads: The loads.
        pv: The PV plants.
        generators: Other generators, and storage that follows a fixed profile.
        notes: Sentences on what was left out or simplified in reading.
        source: The file's name, for messages.
        wiring: The phase-by-phase model of a multi-phase network, or None for a balanced one.
        tap_changers: The tap changers of a balanced network that move under load.
        still_tap_changers: Those that stay at their position.
        meshed: Whether loops are intended.
        origin: The tool and the file that the network came from, which `export` needs.
        max_import_kw: The limit on the active power drawn from all sources together, losses included, in kW.
            None means no limit.
        max_export_kw: The same limit on the power fed back, in kW.
        stated_limits: What the file gives for those two limits, in kW by name. They are not enforced.
        capacitors: The switched capacitors of a balanced network.
    """

    buses: tuple[Bus, ...] = field(converter=frozen_tuple)
    branches: tuple[Branch, ...] = field(converter=frozen_tuple)
    loads: tuple[Injection, ...] = field(default=(), converter=frozen_tuple)
    pv: tuple[Injection, ...] = field(default=(), converter=frozen_tuple)
    generators: tuple[Injection, ...] = field(default=(), converter=frozen_tuple)
    notes: tuple[str, ...] = field(default=(), converter=frozen_tuple)
    source: str = field(default="the network", eq=False)
    wiring: Wiring | None = None
    tap_changers: tuple[TapChanger, ...] = field(default=(), converter=frozen_tuple)
    still_tap_changers: tuple[TapChanger, ...] = field(default=(), converter=frozen_tuple, eq=False)
    meshed: bool = field(default=False, eq=False)
    origin: Origin | None = field(default=None, eq=False)
    max_import_kw: float | None = number(None, at_least=0)
    max_export_kw: float | None = number(None, at_least=0)
    stated_limits: Mapping[str, float] = field(factory=dict, eq=False)
    capacitors: tuple[Shunt, ...] = field(default=(), converter=frozen_tuple)

    @cached_property
    def _named(self) -> tuple[dict[str, Bus], dict[str, Branch]]:
        return {bus.name: bus for bus in self.buses}, {branch.name: branch for branch in self.branches}

    def bus(self, name: str) -> Bus:
        """Look up a bus.

        Args:
            name: The bus's name.

        Returns:
            The bus.

        Raises:
            KeyError: If there is none of that name.
        """
        return self._named[0][name]

    def branch(self, name: str) -> Branch:
        """Look up a branch.

        Args:
            name: The branch's name.

        Returns:
            The branch.

        Raises:
            KeyError: If there is none of that name.
        """
        return self._named[1][name]

    def closed_branch(self, name: str) -> Branch:
        """Look up a branch that carries power.

        Args:
            name: The branch's name.

        Returns:
            The branch.

        Raises:
            InputError: If there is none of that name, or it is open or not supplied.
        """
        branches = self._named[1]
        if name not in branches:
            raise InputError(f"there is no branch '{name}'. {suggestion(name, branches)}")
        if branches[name].open_end or branches[name].from_bus not in self.hops:
            raise InputError(f"{name} is open or not supplied, and carries no power. Name another branch.")
        return branches[name]

    @cached_property
    def sources(self) -> dict[str, float]:
        """The voltage in p.u. of each source, by the name of its bus."""
        return {bus.name: bus.slack_pu for bus in self.buses if bus.slack_pu is not None}

    @cached_property
    def hops(self) -> dict[str, int]:
        """The number of branches between each supplied bus and its nearest source, by the bus's name."""
        return hops_from(self.sources, ((b.from_bus, b.to_bus) for b in self.branches if not b.open_end))

    def fed_end(self, branch: Branch) -> str:
        """Find the downstream end of a branch.

        Args:
            branch: A closed branch that is supplied.

        Returns:
            The name of the bus that is further from a source, or of `to_bus` if neither is.
        """
        return max(branch.to_bus, branch.from_bus, key=self.hops.__getitem__)

    def is_transformer(self, branch: Branch) -> bool:
        """Tell whether a branch is a transformer.

        Args:
            branch: A branch of this network.

        Returns:
            True if its file calls it one or, in a balanced network, if its buses differ in base voltage or
            its ratio is not 1.
        """
        start, end = self.bus(branch.from_bus), self.bus(branch.to_bus)
        return branch.has_windings or (
            not self.wiring and (start.base_kv != end.base_kv or branch.ratio != 1)
        )

    def taps_of(self, branch: str) -> TapChanger | None:
        """Look up the taps that the file gives a transformer of a balanced network, moving or not.

        Args:
            branch: The transformer's name.

        Returns:
            Its tap changer, or None. That has the present `position`, the `lowest` one, the `Branch` at each
            of its `positions`, and `rise_per_tap` in p.u.
        """
        return next((t for t in (*self.tap_changers, *self.still_tap_changers) if t.branch == branch), None)

    @property
    def connection_limits(self) -> dict[str, float]:
        """Those of `max_import_kw` and `max_export_kw` that are set."""
        return {key: kw for key in CONNECTION_KEYS if (kw := getattr(self, key)) is not None}

    @property
    def units(self) -> list[tuple[str, Injection]]:
        """Every load and generator, as pairs of `"load"`, `"pv"` or `"generator"` and the `Injection`."""
        kinds = (("load", self.loads), ("pv", self.pv), ("generator", self.generators))
        return [(kind, unit) for kind, units in kinds for unit in units]

    def with_taps_acting(self, names: Collection[str] | None, band: tuple[float, float] | None) -> Network:
        """With no `names`: those that the file marks as moving under load, or all if it marks none."""
        still = self.still_tap_changers
        if names is None:
            names = [own.branch for own in still if own.is_marked] or [own.branch for own in still]
        acting = [evolve(own, band=band or own.band) for own in still if own.branch in names]
        return evolve(
            self, tap_changers=acting, still_tap_changers=[own for own in still if own.branch not in names]
        )

    def unrated(self, is_meant: Callable[[str], bool]) -> Network:
        """With no limit on the current of the branches of some names."""

        def freed(branch: Branch) -> Branch:
            return evolve(branch, max_current_a=math.inf) if is_meant(branch.name) else branch

        changers = [
            [evolve(own, positions=map(freed, own.positions)) for own in some]
            for some in (self.tap_changers, self.still_tap_changers)
        ]
        return evolve(
            self,
            branches=map(freed, self.branches),
            tap_changers=changers[0],
            still_tap_changers=changers[1],
            wiring=self.wiring and self.wiring.unrated(is_meant),
        )


def hops_from(starts: Iterable[str], links: Iterable[tuple[str, str]]) -> dict[str, int]:
    """The buses that links join to some others, nearest first, each with the number of links between."""
    beside = defaultdict(list)
    for start, end in links:
        beside[start].append(end)
        beside[end].append(start)
    hops = dict.fromkeys(starts, 0)
    reached = list(hops)
    for bus in reached:
        onward = {other: hops[bus] + 1 for other in beside[bus] if other not in hops}
        hops |= onward
        reached += onward
    return hops
