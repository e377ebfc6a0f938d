"""The engine's solved circuit, read element by element."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from gridstow.errors import InputError
from gridstow.files.networks.opendss.engine import complaint, engine_error
from gridstow.files.networks.opendss.properties import OPTIONS, PROPERTIES, PROTECTION
from gridstow.files.networks.opendss.script import Script, switched_by
from gridstow.grid.wiring import GROUND

MAX_NODES = 200_000


class Circuit:
    """Nodes are numbered as the engine lists them, and `part` is its active element."""

    def __init__(self, script: Script) -> None:
        self.script, self.source, self.api = script, script.source, script.engine.ActiveCircuit
        self.part = self.api.ActiveCktElement
        try:
            self._settle()
        except engine_error() as error:
            raise InputError(f"{self.source}: OpenDSS cannot solve it: {complaint(error)}") from None
        self.nodes = [
            (bus, int(phase)) for bus, phase in (name.rsplit(".", 1) for name in self.api.AllNodeNames)
        ]
        self.number = {node: number for number, node in enumerate(self.nodes)}
        in_matrix = (name.lower().rsplit(".", 1) for name in self.api.YNodeOrder)
        self._by_reference = np.array([GROUND, *(self.number[bus, int(phase)] for bus, phase in in_matrix)])
        # The engine may give a dead bus no base. Any will do there.
        self.base_kv = {bus: kv or 1.0 for bus, kv in self._base_kv().items()}
        self.base_volts = np.array([1e3 * self.base_kv[bus] for bus, _ in self.nodes])
        self._account_for_the_rest()

    def _account_for_the_rest(self) -> None:
        """Note each option and property that is not modelled, and how another engine can be rid of it."""
        script = self.script
        for option in OPTIONS.others(script.options):
            script.remark("these options are not used", option)
            if option in OPTIONS.defaults:
                script.undoing[f"Set {option}={OPTIONS.defaults[option]}"] = None
        for (kind, name), stated in script.stated.items():
            if kind in (*PROTECTION, "swtcontrol"):
                self._hold_switch(f"{kind}.{name}", switched_by(stated))
            if kind in PROPERTIES and (others := PROPERTIES[kind].others(stated)):
                if kind in ("loadshape", "energymeter") or (
                    self.select(f"{kind}.{name}") and self.part.Enabled
                ):
                    script.remark.unknown(f"{kind}.{name}", PROPERTIES[kind], stated)
                defaults = PROPERTIES[kind].defaults
                script.undoing |= {
                    f"Edit {kind}.{name} {own}={defaults[own]}": None for own in others if own in defaults
                }

    def _hold_switch(self, control: str, switched: tuple[str, str] | None) -> None:
        """A change of mode puts a switch into its normal state, and a run may trip it."""
        self.script.undoing[f"Disable {control}"] = None
        if switched and self.select(switched[0]):
            for terminal, phase in np.ndindex(self.part.NumTerminals, self.part.NumPhases):
                verb = "Open" if self.part.IsOpen(terminal + 1, phase + 1) else "Close"
                self.script.undoing[f"{verb} {self.part.Name} {terminal + 1} {phase + 1}"] = None

    def _settle(self) -> None:
        script = self.script
        script.tell("makebuslist")
        if self.api.NumNodes > MAX_NODES:
            raise InputError(f"{self.source} has over {MAX_NODES:,} nodes. Split it into its feeders.")
        if not all(self._base_kv().values()):
            if "voltagebases" not in script.options:
                script.remark(
                    "voltage bases are not set, and are taken from the windings", self._guessed_bases()
                )
            script.tell("calcvoltagebases")
        script.tell("set tolerance=1e-9")
        script.solve()

    def _base_kv(self) -> dict[str, float]:
        """Between a phase and the ground."""
        found = {}
        for number, name in enumerate(self.api.AllBusNames):
            self.api.SetActiveBusi(number)
            found[name] = self.api.ActiveBus.kVBase
        return found

    def _guessed_bases(self) -> str:
        levels = {float(self.text("basekv")) for _ in self.each("vsource")}
        for _ in self.each("transformer"):
            single = self.part.NumPhases == 1
            pairs = zip(self.numbers("kvs"), self.words("conns"), strict=True)
            levels |= {kv * (math.sqrt(3) if single and conn == "wye" else 1) for kv, conn in pairs}
        # A winding of 7.2 kV to the ground is on the level of 12.47 kV, not on one of its own.
        kept: list[float] = []
        for level in sorted(levels, key=lambda kv: len(repr(kv))):
            kept += [level] * all(abs(level / other - 1) > 0.02 for other in kept)
        text = ", ".join(f"{level:.6g}" for level in sorted(kept, reverse=True))
        self.script.tell(f"set voltagebases=[{text}]")
        return f"{text} kV"

    def each(self, kind: str) -> Iterator[str]:
        """Makes each element of a class that is in service the active one in turn, and gives its name."""
        for own, name in list(self.script.stated):
            if own == kind and self.select(f"{kind}.{name}") and self.part.Enabled:
                yield name

    def select(self, name: str) -> bool:
        return self.api.SetActiveElement(name) >= 0

    def text(self, name: str) -> str:
        return self.part.Properties(name).Val.strip().lower()

    def value(self, name: str) -> float:
        try:
            number = float(self.text(name) or 0)
        except ValueError:
            number = math.nan
        if math.isnan(number):
            raise self.fault(f"has no number for {name}. Check its properties, such as pf")
        return number

    def fault(self, what: str) -> InputError:
        """An error at the line that makes the active element."""
        kind, name = self.part.Name.lower().split(".", 1)
        return InputError(f"{self.script.places.get((kind, name), self.source)}: {kind}.{name} {what}.")

    def number_in(self, text: str) -> float:
        """A number as a script may write it, which can be a sum."""
        parser = self.script.engine.Parser
        parser.CmdString = f"({text})"
        parser.NextParam  # noqa: B018 (reading it moves on)
        return parser.DblValue

    def flag(self, name: str) -> bool:
        return self.text(name)[:1] in ("y", "t")

    def words(self, name: str) -> list[str]:
        return self.text(name).strip("[]()").replace(",", " ").split()

    def numbers(self, name: str) -> list[float]:
        return [float(word) for word in self.words(name)]

    @property
    def open_terminals(self) -> list[bool]:
        """Whether each terminal of the active element has an open conductor."""
        return [self.part.IsOpen(terminal + 1, 0) for terminal in range(self.part.NumTerminals)]

    @property
    def buses(self) -> list[str]:
        """Of the active element's terminals."""
        return [name.partition(".")[0].lower() for name in self.part.BusNames]

    @property
    def conductors(self) -> np.ndarray:
        """(terminal, conductor): the node of each."""
        return self._by_reference[self.part.NodeRef].reshape(self.part.NumTerminals, -1)

    @property
    def siemens(self) -> np.ndarray:
        values = phasors(self.part.Yprim)
        return values.reshape(math.isqrt(len(values)), -1).T

    def at(self, bus: str, count: int) -> list[int]:
        """The nodes of so many conductors at a bus that is written as the engine writes it."""
        name, *phases = bus.split(".")
        numbers = [*map(int, phases), *range(len(phases) + 1, count + 1)][:count]
        if missing := [phase for phase in numbers if phase and (name, phase) not in self.number]:
            raise InputError(
                f"{self.source}: {self.part.Name} looks at {name}.{missing[0]}, which is not there."
            )
        return [self.number[name, phase] if phase else GROUND for phase in numbers]


def phasors(values: Any) -> np.ndarray:
    values = np.ascontiguousarray(values)
    return values.ravel() if np.iscomplexobj(values) else values.view(complex)
