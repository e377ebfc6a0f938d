"""What moves a tap or switches a capacitor: the rule of each controller, on the volts and amperes it sees."""

from __future__ import annotations

from typing import Literal, NamedTuple

import numpy as np
from attrs import frozen

Phase = int | Literal["max", "min", "avg"]  # a number from 0, or how all phases are taken together
Pair = tuple[int, int]  # two nodes


class Reading(NamedTuple):
    """Of one controller, as (phase, step). Currents flow into the terminal that it watches."""

    volts: np.ndarray
    override_volts: np.ndarray
    amperes: np.ndarray
    kva: np.ndarray  # (step), into that terminal
    hour: np.ndarray  # (step)


@frozen(kw_only=True)
class LocalControl:
    """It sets the position of one element, and is named as its file names it."""

    name: str
    element: int
    first: int = 0  # the number of the element's lowest position
    start: int  # the position that the file leaves it in, from 0
    positions: int
    turn: tuple[float, ...]  # of those that want to move, the lowest goes first
    volts: tuple[Pair, ...]
    override_volts: tuple[Pair, ...] = ()
    watched: int  # the element whose currents it sees
    conductors: tuple[int, ...] = ()  # of the watched terminal, among that element's nodes
    phase: Phase = 0

    def moves(self, seen: Reading, position: np.ndarray, to_centre: bool) -> np.ndarray:
        """By how many positions it wants to move at each step."""
        raise NotImplementedError

    def urges(self, seen: Reading, position: np.ndarray) -> np.ndarray:
        """(2, step): how far its reading is past the setting at which it moves down, and up.

        Each is positive just where it wants to move, and is in the unit of that setting.
        """
        raise NotImplementedError


class Band(NamedTuple):
    """In the volts that a regulator sees. `drop` is its line-drop compensation, in ohms."""

    centre: float
    width: float
    drop: complex = 0j
    scalar_drop: float = 0.0

    def compensated(self, volts: np.ndarray, amperes: np.ndarray) -> np.ndarray:
        """The voltage that is held in the band."""
        return np.abs(volts + self.drop * amperes) - self.scalar_drop * np.abs(amperes)


@frozen(kw_only=True)
class Regulator(LocalControl):
    """Keeps a voltage inside a band by the taps of a transformer."""

    band: Band
    volts_per_tap: float  # negative where a higher tap lowers the voltage
    ratio_per_tap: float = 0.0
    highest_local_volts: float = np.inf
    on_reverse_flow: Literal["nothing", "other band", "turn round", "neutral"] = "nothing"
    reverse_band: Band = Band(0, 0)
    reverse_kw: float = 0.0

    def moves(self, seen: Reading, position: np.ndarray, to_centre: bool) -> np.ndarray:
        """Just into the band, as when the voltage drifts; or `to_centre`, as after a long time."""
        volts, amperes, local = self._sensed(seen)

        def taps(band: Band, over: float | np.ndarray = 1.0) -> np.ndarray:
            held = band.compensated(volts, amperes)
            short = np.where(local > self.highest_local_volts, -np.inf, band.centre - held / over)
            tap = abs(self.volts_per_tap)
            # A tap moves a loaded feeder by a little more than its own step.
            count = np.ceil((np.abs(short) - band.width / 2) / (1.2 * tap)).clip(min=0)
            if to_centre:
                count = np.where(count > 0, np.round(0.7 * np.abs(short) / tap).clip(min=1), 0)
            count = np.where(np.isinf(short), 1, count * (np.abs(short) > tap / 2))
            count *= (short < 0) | (local + tap <= self.highest_local_volts)
            return count * np.sign(short) * np.sign(self.volts_per_tap)

        wanted = taps(self.band)
        if self.on_reverse_flow != "nothing":
            number = position + self.first
            if self.on_reverse_flow == "turn round":
                backwards = -taps(self.reverse_band, 1 + number * self.ratio_per_tap)
            else:
                backwards = -number if self.on_reverse_flow == "neutral" else taps(self.reverse_band)
            wanted = np.where(seen.kva.real > self.reverse_kw, backwards, wanted)
        return (position + wanted.astype(int)).clip(0, self.positions - 1) - position

    def urges(self, seen: Reading, position: np.ndarray) -> np.ndarray:
        volts, amperes, local = self._sensed(seen)
        tap, headroom = abs(self.volts_per_tap), self.highest_local_volts - local

        def past(band: Band, over: float | np.ndarray = 1.0) -> np.ndarray:
            short, half = band.centre - band.compensated(volts, amperes) / over, max(band.width, tap) / 2
            both = np.array([np.maximum(-short - half, -headroom), np.minimum(short - half, headroom - tap)])
            return both if self.volts_per_tap > 0 else both[::-1]

        if self.on_reverse_flow == "nothing":
            return past(self.band)
        number = position + self.first
        if self.on_reverse_flow == "turn round":
            backwards = past(self.reverse_band, 1 + number * self.ratio_per_tap)[::-1]
        elif self.on_reverse_flow == "neutral":
            backwards = np.array([number, -number]) - 0.5
        else:
            backwards = past(self.reverse_band)
        return np.where(seen.kva.real > self.reverse_kw, backwards, past(self.band))

    def _sensed(self, seen: Reading) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The volts and amperes of the phase that it goes by, and the size of its own terminal's volts."""
        steps, size = np.arange(seen.volts.shape[1]), np.abs(seen.volts)
        phase = (
            self.phase if isinstance(self.phase, int) else (size if self.phase == "max" else -size).argmax(0)
        )
        volts = seen.volts[phase, steps]
        amperes = seen.amperes[phase, steps] if self.conductors else np.zeros(len(steps))
        return volts, amperes, np.abs(seen.override_volts[0] if self.override_volts else volts)


@frozen(kw_only=True)
class CapacitorControl(LocalControl):
    """Adds a step of a capacitor past `on`, and takes one off past `off`. Voltage may override that."""

    measure: Literal["current", "voltage", "kvar", "time", "power factor"]
    on: float
    off: float
    current_phase: Phase = 0
    least_kvar: float = 0.0  # that a control by power factor switches on for
    override: tuple[float, float] = (0.0, np.inf)

    def moves(self, seen: Reading, position: np.ndarray, to_centre: bool) -> np.ndarray:
        add, remove = (own > 0 for own in self._past_settings(seen))
        wanted = np.where((position > 0) & remove, -1, add.astype(int))
        if self.override_volts:
            volts, (low, high) = _of_phases(seen.override_volts, self.phase), self.override
            wanted = np.where(volts < low, np.maximum(wanted, position == 0), wanted)
            wanted = np.where(volts > high, -1, wanted)
        return (position + wanted).clip(0, self.positions - 1) - position

    def urges(self, seen: Reading, position: np.ndarray) -> np.ndarray:
        add, remove = self._past_settings(seen)
        if self.override_volts:
            volts, (low, high) = _of_phases(seen.override_volts, self.phase), self.override
            add = np.minimum(np.where(position == 0, np.maximum(add, low - volts), add), high - volts)
            remove = np.maximum(np.minimum(remove, volts - low), volts - high)
        return np.array([remove, add])

    def _past_settings(self, seen: Reading) -> tuple[np.ndarray, np.ndarray]:
        """How far the reading is past `on`, and past `off`."""
        if self.measure == "time":
            is_on = (seen.hour - self.on) % 24 < (self.off - self.on) % 24
            return is_on - 0.5, 0.5 - is_on
        if self.measure == "voltage":
            volts = _of_phases(seen.volts, self.phase)
            return self.on - volts, volts - self.off
        if self.measure == "power factor":
            # From 0 to 2, where a leading one is above 1.
            lagging = np.abs(np.cos(np.angle(seen.kva)))
            factor = np.where(seen.kva.imag < 0, 2 - lagging, lagging)
            return np.minimum(self.on - factor, seen.kva.imag - self.least_kvar), factor - self.off
        value = seen.kva.imag if self.measure == "kvar" else _of_phases(seen.amperes, self.current_phase)
        return value - self.on, self.off - value


def _of_phases(values: np.ndarray, phase: Phase) -> np.ndarray:
    size = np.abs(values)
    if isinstance(phase, int):
        return size[min(phase, len(size) - 1)]
    return size.max(axis=0) if phase == "max" else size.min(axis=0) if phase == "min" else size.mean(axis=0)
