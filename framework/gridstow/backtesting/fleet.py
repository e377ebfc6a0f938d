"""The sites and plants that a controller commands: what they can do in a step, and what that stores."""

from __future__ import annotations

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from gridstow.errors import InputError, listed, suggestion
from gridstow.formulation.dispatch import Dispatch
from gridstow.formulation.matrices.model import MatrixModel
from gridstow.grid.feeder import BASE_KVA
from gridstow.model.converter_loss import coefficients_of
from gridstow.model.service import CALLS
from gridstow.study.controller import Margin, Units

_STRAY = 2e-3  # of a capacity, by which one step of a battery's own model may differ from `stored_after`
_ROUNDS = 4  # of settling a converter's loss, each of which leaves a few per cent of the error


class Range(NamedTuple):
    """The active power in kW that each unit may feed in during one step, beside its rating."""

    least: np.ndarray
    most: np.ndarray


class Promised(NamedTuple):
    """What the day's offers take of each unit in one step. Arrays are (up or down, unit)."""

    offered_kw: np.ndarray
    called_kw: np.ndarray  # the mean share of that
    clear_kwh: np.ndarray  # of the floor and of the ceiling, at the end of the step

    @property
    def fed_kw(self) -> np.ndarray:
        return self.called_kw[0] - self.called_kw[1]


class Fleet:
    """The units of a solution x, with the sizes that it has. Arrays are (unit,) unless they say otherwise.

    A unit has one leg, or three if it sets its phases apart. Each leg then has a third of the unit's power
    plus its own `imbalance`, which is (leg,) and sums to zero over the unit. A command leaves out what is
    called of the reserve that is `promised` for the present step.
    """

    def __init__(self, matrices: MatrixModel, x: np.ndarray) -> None:
        study, injections = matrices.study, matrices.injections
        self.hours, devices, shape = study.timeline.step_hours, injections.devices, matrices.meter.hours.shape
        if loads := [
            name for name, is_pv in zip(devices.names, injections.is_plant, strict=True) if not is_pv
        ]:
            raise InputError(
                f"{study.source}: a backtest cannot run loads that a plug-in moves, such as {listed(loads)}. "
                'Give them the type "constant_power".'
            )
        self.site_rows = np.flatnonzero(x[matrices.sizes["power_kw"]] > 1e-9)
        self.sites = sites = [matrices.sites[row] for row in self.site_rows]
        plants = len(devices.names)

        def of_sites(values: object, of_plants: float = 0.0) -> np.ndarray:
            return np.concatenate([np.asarray(values, float), np.full(plants, of_plants)])

        def size(name: str) -> np.ndarray:
            return of_sites(x[matrices.sizes[name][self.site_rows]] * matrices.scale_kw)

        self.energy_kwh, self.initial_kwh, rating = size("energy_kwh"), size("initial_kwh"), size("power_kw")
        self._charging = of_sites([s.pcs.efficiency * s.battery.charge_efficiency for s in sites], 1)
        self._discharging = of_sites([s.pcs.efficiency * s.battery.discharge_efficiency for s in sites], 1)
        self._kept = (1 - of_sites([s.battery.self_discharge_per_day for s in sites])) ** (self.hours / 24)
        self.active_share = of_sites([site.active_share for site in sites], 1)
        self.most_kvar = of_sites([np.inf if site.pcs.reactive else 0 for site in sites])
        # What the plants have and the least that they may feed in, as (unit, period, step).
        self.available_kw, self._least_kw = np.zeros((2, len(rating), *shape))
        self.available_kw[len(sites) :] = devices.p_kw.constant.reshape(plants, *shape)
        by_name, growth = (
            {plant.name: plant for plant in study.network.pv},
            study.economics.growth(matrices.year),
        )
        models = [study.pv_plants.get(name, study.pv) for name in devices.names]
        for at, (name, model) in enumerate(zip(devices.names, models, strict=True), len(sites)):
            rated = max(self.available_kw[at].max(), growth.pv * (by_name[name].p_kw or 0))
            if (reach := model.control_range(self.available_kw[at], rated)) is None:
                raise InputError(
                    f"{study.source}: a backtest cannot run the plant '{name}'. Give {type(model).__name__} "
                    "the method `control_range`."
                )
            self._least_kw[at], self.most_kvar[at], rating[at] = reach
        converters = [*(site.pcs for site in sites), *models]
        self._k = np.array([*map(coefficients_of, converters)], float).reshape(-1, 3).T
        self.units = Units(
            (*(site.name for site in sites), *devices.names),
            np.arange(len(rating)) < len(sites),
            rating.clip(min=1e-9),
            size("floor_kwh"),
            size("ceiling_kwh"),
            self._charging * self._discharging,
        )
        self.margin = np.zeros((3, len(rating)))  # in the order of the fields of `Margin`
        self.promised = Promised(*np.zeros((3, 2, len(rating))))
        up, down = (of_sites([site.call_efficiencies[way] for site in sites], 1) for way in CALLS)
        self._stored_per_call = self.hours * np.array([-1 / up, down])  # kWh for each kW of a step
        self._connect(matrices, x, [by_name[name].bus for name in devices.names])
        self._check(matrices, matrices.dispatch(x))

    def _connect(self, matrices: MatrixModel, x: np.ndarray, plant_buses: list[str]) -> None:
        """Finds the legs, and the matrices from their P and Q to each feeder's controls."""
        topology, injections, legs = matrices.study.topology, matrices.injections, []
        buses = [*(site.bus for site in self.sites), *plant_buses]
        for unit, (name, bus) in enumerate(zip(self.units.names, buses, strict=True)):
            is_site = unit < len(self.sites)
            feeder, port = topology.port("storage" if is_site else "pv", name, bus)
            ports = topology.phase_ports(bus) if is_site and name in injections.phases else None
            legs += [(unit, feeder, own) for own in ports or [port]]
        self.unit_of, feeder_of, port_of = np.array(legs, int).reshape(-1, 3).T
        self.share = 1 / np.bincount(self.unit_of)[self.unit_of]
        self.to_controls = []  # (control, leg), complex, so that a control is the real part of its product
        for number, (nodes, directions, _) in enumerate(injections.controls):
            is_there = (nodes[:, None] == port_of) & (feeder_of == number)
            self.to_controls.append(is_there * directions.conj()[:, None] / BASE_KVA)
        sizes_alone = np.zeros(len(x))
        sizes_alone[matrices.sizes.all] = x[matrices.sizes.all]
        # The controls that no leg sets, which are the ratings of converters with a local control.
        pairs = zip(matrices.dispatch(sizes_alone).controls, self.to_controls, strict=True)
        self._held = [own[:, 0, 0] * ~matrix.any(axis=1) for own, matrix in pairs]

    def _check(self, matrices: MatrixModel, dispatch: Dispatch) -> None:
        sites = dispatch.sites
        gross_kw = (sites.p_kw + sites.converter_loss_kw - dispatch.called_kw)[self.site_rows]
        called = np.array([dispatch.offered_kw(way, is_called=True)[self.site_rows] for way in CALLS])
        stored = dispatch.stored_kwh[self.site_rows]
        for at, site in enumerate(self.sites):
            rates = np.where(gross_kw[at] > 0, 1 / self._discharging[at], self._charging[at])
            stray = (
                stored[at, :, :-1] * self._kept[at] - gross_kw[at] * rates * self.hours - stored[at, :, 1:]
            )
            stray += np.tensordot(self._stored_per_call[:, at], called[:, at], 1)
            is_solved = stored[at, :, 1:].any(axis=1)  # a day with no dispatch at all is left at zero
            if np.abs(stray[is_solved]).max(initial=0) > _STRAY * max(
                self.energy_kwh[at], self.units.rating_kva[at]
            ):
                raise InputError(
                    f"{matrices.study.source}: a backtest follows a store by its efficiencies and its "
                    f"self-discharge, but that of site '{site.name}' follows other equations. Give it a "
                    "technology and a converter that do not."
                )

    def keep(self, margins: Mapping[str, Margin], source: str) -> None:
        """Gives the sites these margins, and the others none."""
        names = [site.name for site in self.sites]
        self.margin = np.zeros(self.margin.shape)
        for name, own in margins.items():
            if name not in names:
                cure = suggestion(name, names) if names else "Leave it out."
                raise InputError(f"{source}, [backtest.margins]: the design builds no site '{name}'. {cure}")
            self.margin[:, names.index(name)] = own.power_kw, own.room_kwh, own.charge_kwh

    def legs(self, command: np.ndarray, imbalance: np.ndarray) -> np.ndarray:
        return command[self.unit_of] * self.share + imbalance

    def loss_kw(self, command: np.ndarray, imbalance: np.ndarray) -> np.ndarray:
        """Of the converters. A plant's profile includes its loss at unity power factor."""
        if not self._k.any():
            return np.zeros(len(command))
        legs, rating = self.legs(command, imbalance), self.units.rating_kva[self.unit_of] * self.share
        k0, k1, k2 = self._k[:, self.unit_of]

        def lost(kva: np.ndarray) -> np.ndarray:
            return np.bincount(self.unit_of, k0 * rating + k1 * np.abs(kva) + k2 * np.abs(kva) ** 2 / rating)

        return lost(legs) - lost(legs.real) * ~self.units.is_storage

    def _left_alone(self, stored: np.ndarray) -> np.ndarray:
        """The energy after a step with no command."""
        return stored * self._kept + (self._stored_per_call * self.promised.called_kw).sum(axis=0)

    def stored_after(self, stored: np.ndarray, gross_kw: np.ndarray) -> np.ndarray:
        """`gross_kw` is what is fed in plus the converter's loss."""
        rates = np.where(gross_kw > 0, 1 / self._discharging, self._charging)
        return (self._left_alone(stored) - gross_kw * rates * self.hours) * self.units.is_storage

    def gross_to_reach(self, stored: np.ndarray, wanted: np.ndarray) -> np.ndarray:
        drop = (self._left_alone(stored) - wanted) / self.hours
        return drop * np.where(drop > 0, self._discharging, 1 / self._charging)

    def active_range(
        self, when: tuple[int, int], stored: np.ndarray, loss: np.ndarray, margin: bool
    ) -> Range:
        """What the stores and the sun allow. A store that has left its window need not return at once.

        Without the `margin`, it also leaves room for what is promised, as far as it can.
        """
        units, (power, room, charge) = self.units, self.margin * margin
        most_kw = self.active_share * (units.rating_kva + power)
        ends = np.maximum(units.ceiling_kwh + room, stored), np.minimum(units.floor_kwh - charge, stored)
        least, most = ((self.gross_to_reach(stored, end) - loss).clip(-most_kw, most_kw) for end in ends)
        if not margin and self.promised.clear_kwh.any():
            (up, down), _, (below, above) = self.promised
            ends = units.ceiling_kwh - above, units.floor_kwh + below
            inner = (
                (self.gross_to_reach(stored, end) - loss).clip(down - most_kw, most_kw - up) for end in ends
            )
            least, most = [own.clip(least, most) for own in inner]
        return Range(
            np.where(units.is_storage, least, self._least_kw[:, *when]),
            np.where(units.is_storage, most, self.available_kw[:, *when]),
        )

    def cut_back(
        self,
        when: tuple[int, int],
        stored: np.ndarray,
        command: np.ndarray,
        imbalance: np.ndarray,
        margin: bool,
    ) -> tuple[np.ndarray, np.ndarray]:
        """The command and the imbalance within the units' limits. Active power goes before the rest."""
        rating, asked, given = self.units.rating_kva + self.margin[0] * margin, command, imbalance
        for _ in range(_ROUNDS if self._k.any() else 1):
            p = asked.real.clip(*self.active_range(when, stored, self.loss_kw(command, imbalance), margin))
            up, down = self.promised.offered_kw * (not margin)
            reach = np.maximum(p + up, down - p)
            room = np.minimum(np.sqrt((rating**2 - reach**2).clip(min=0)), self.most_kvar)
            command, imbalance = p + 1j * asked.imag.clip(-room, room), given
            if given.any():
                even, most = self.legs(command, 0 * given), rating[self.unit_of] * self.share
                along, size = (even * given.conj()).real, (np.abs(given) ** 2).clip(min=1e-18)
                fits = (np.sqrt(along**2 + size * (most**2 - np.abs(even) ** 2).clip(min=0)) - along) / size
                kept = np.ones(len(command))
                np.minimum.at(kept, self.unit_of, fits)
                imbalance = given * kept[self.unit_of]
        return command, imbalance

    def fed(self, when: tuple[int, int], command: np.ndarray, imbalance: np.ndarray) -> np.ndarray:
        """What each leg adds to the power that is fed in if nothing is controlled."""
        lost = self.loss_kw(command, imbalance) * ~self.units.is_storage
        return self.legs(command + self.promised.fed_kw - self.available_kw[:, *when] - lost, imbalance)

    def room_kw(self, command: np.ndarray, imbalance: np.ndarray) -> np.ndarray:
        """(up or down, unit): the most that the converters could add to a command."""
        legs = self.legs(command, imbalance)
        rating = (self.units.rating_kva + self.margin[0]) * self.active_share
        reach = np.sqrt(((rating[self.unit_of] * self.share) ** 2 - legs.imag**2).clip(min=0))
        room = np.full((2, len(command)), np.inf)
        for own, sign in zip(room, CALLS.values(), strict=True):
            np.minimum.at(own, self.unit_of, (reach - sign * legs.real) / self.share)
        return room

    def controls(self, fed: np.ndarray) -> list[np.ndarray]:
        """Each feeder's `Controls`, per unit."""
        return [(matrix @ fed).real + held for matrix, held in zip(self.to_controls, self._held, strict=True)]
