"""Steps through all days, and shows the controller only what is known at each step."""

from __future__ import annotations

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from gridstow import progress
from gridstow.backtesting.correction import TOLERANCE, Corrector, Step
from gridstow.backtesting.day_ahead import Ahead, DayAhead
from gridstow.backtesting.fleet import Fleet
from gridstow.backtesting.offers import Book, Settled
from gridstow.errors import InputError
from gridstow.evaluation.operated import OperatedDays
from gridstow.evaluation.replay import Replay, replay
from gridstow.grid.powerflow import Collapse
from gridstow.study.controller import Backtest, DaySchedule, Margin, Moment


class Run(NamedTuple):
    """What the units did, as (unit, period, step), with its exact flow."""

    kva: np.ndarray
    loss_kw: np.ndarray
    stored_kwh: np.ndarray  # from midnight, so with one more step
    needed_kva: np.ndarray  # (unit,): the least rating that would have done
    flow: Replay
    services: dict[str, Settled]


class _Now(Moment):
    def __init__(self, trial: Trial, peaks_kw: np.ndarray) -> None:
        self._trial, self._fleet, self._peaks_kw = trial, trial.fleet, peaks_kw
        self.units, self.step_hours = trial.fleet.units, trial.fleet.hours

    def begin(self, day: int, step: int, stored: np.ndarray) -> None:
        if not step:
            self._midnight = stored, self._peaks_kw.copy()
            self._ahead: Ahead | None = None
            self.prices = self._trial.day_ahead.matrices.meter.price[day].copy()
        self.day, self.step, self._stored, self.stored_kwh = day, step, stored, stored.copy()
        self.demand_kw = float(self._trial.meter.demand_kw[day, step])

    @property
    def imbalance(self) -> np.ndarray:
        """Converters set their phases apart as today's schedule does, if there is one."""
        return self._ahead.imbalance[:, self.step] if self._ahead else 0j * self._fleet.share

    def ahead(self) -> Ahead:
        return self._trial.day_ahead.of(self.day, *self._midnight)

    def schedule(self) -> DaySchedule:
        self._ahead = self._ahead or self.ahead()
        return self._ahead.schedule

    def power_to_reach(self, stored_kwh: np.ndarray, command: np.ndarray) -> np.ndarray:
        fleet = self._fleet
        p_kw = fleet.gross_to_reach(self._stored, stored_kwh) - fleet.loss_kw(command, self.imbalance)
        return np.where(self.units.is_storage, p_kw, command.real)

    def corrected(self, command: np.ndarray) -> np.ndarray:
        peaks = np.maximum(self._peaks_kw, self._ahead.peaks_kw) if self._ahead else self._peaks_kw
        most_kw = peaks[self._trial.is_charged[:, self.day, self.step]].min(initial=np.inf)
        least_fed_kw = self.demand_kw - most_kw - self._fleet.promised.fed_kw.sum()
        step = Step((self.day, self.step), self._stored, self.imbalance, least_fed_kw)
        return self._trial.corrector.corrected(step, self.checked(command))

    def checked(self, command: np.ndarray) -> np.ndarray:
        if np.shape(command) != self._stored.shape or not np.isfinite(command).all():
            raise InputError(
                f"{type(self._trial.settings.controller).__name__} must command a number for each of the "
                f"{len(self._stored)} units, but gives {str(command)[:60]}."
            )
        return np.asarray(command, complex)


class Trial:
    """A design in one state, whose operation with foresight is `days`, ready to be run without."""

    def __init__(self, days: OperatedDays, settings: Backtest) -> None:
        self.days, self.settings, self.meter = days, settings, days.operator.matrices.meter
        self.fleet = Fleet(days.operator.matrices, days.appraisal.run.x)
        self.day_ahead = DayAhead(days, self.fleet, settings)
        self.corrector = Corrector(days.operator, self.fleet)
        self.is_charged = np.array(self.meter.peak_steps, bool).reshape(-1, *self.meter.hours.shape)

    def run(self, margins: Mapping[str, Margin], stage: str = "Backtest") -> Run:
        operator, fleet, (periods, steps) = self.days.operator, self.fleet, self.meter.hours.shape
        fleet.keep(margins, operator.study.source)
        count, peaks_kw = len(fleet.units.names), np.zeros(len(self.is_charged))
        kva, loss_kw = np.zeros((count, periods, steps), complex), np.zeros((count, periods, steps))
        stored, level, needed = np.zeros((count, periods, steps + 1)), fleet.initial_kwh, np.zeros(count)
        controls = [np.zeros((len(matrix), periods, steps)) for matrix in fleet.to_controls]
        decide, now = self.settings.controller.start(), _Now(self, peaks_kw)
        book = Book(self.days, fleet) if operator.study.services else None
        for day in progress.bar(stage, "days", range(periods)):
            stored[:, day, 0] = level
            for step in range(steps):
                now.begin(day, step, level)
                if book:
                    if not step:
                        book.bid(day, now.ahead().bids)
                    fleet.promised = book.promised(step)
                asked = now.checked(decide(now))
                command, imbalance = fleet.cut_back((day, step), level, asked, now.imbalance, margin=True)
                kva[:, day, step] = command + fleet.promised.fed_kw
                if book:
                    book.note((day, step), command, imbalance)
                loss_kw[:, day, step] = lost = fleet.loss_kw(command, imbalance)
                stored[:, day, step + 1] = level = fleet.stored_after(level, command.real + lost)
                np.maximum.at(needed, fleet.unit_of, np.abs(fleet.legs(command, imbalance)) / fleet.share)
                fed = fleet.fed((day, step), command, imbalance)
                for own, u in zip(controls, fleet.controls(fed), strict=True):
                    own[:, day, step] = u
                metered_kw = self.meter.demand_kw[day, step] - fed.real.sum()
                np.maximum(peaks_kw, metered_kw, out=peaks_kw, where=self.is_charged[:, day, step])
        needed = np.maximum(needed, np.abs(kva.real).max(axis=(1, 2)) / fleet.active_share)
        dispatch = self.days.dispatch._replace(controls=tuple(controls), calls={})
        try:
            flow = replay(operator, dispatch, TOLERANCE)
        except Collapse as error:
            raise InputError(
                f"{operator.study.source}: under {type(self.settings.controller).__name__}, {error} "
                "Have it pass its commands through `corrected`."
            ) from None
        return Run(kva, loss_kw, stored, needed, flow, book.settled(dispatch, stored) if book else {})

    def margins_that_hold(self) -> dict[str, Margin] | None:
        """What the controller uses if it has ample margins. None if it breaks a limit even then."""
        units, sites = self.fleet.units, self.fleet.sites
        if not sites:
            return None
        power = 20 * max(units.rating_kva.max(), np.abs(self.meter.demand_kw).max())
        ample = Margin(power_kw=power, room_kwh=24 * power, charge_kwh=24 * power)
        run = self.run(dict.fromkeys((site.name for site in sites), ample), "Backtest with margins")
        if run.flow.failing:
            return None
        highest, lowest = run.stored_kwh.max(axis=(1, 2)), run.stored_kwh.min(axis=(1, 2))
        used = np.array(
            [run.needed_kva - units.rating_kva, highest - units.ceiling_kwh, units.floor_kwh - lowest]
        )
        # Rounded up with 1 % to spare, since a run with just these margins is not quite the same.
        used = np.ceil(10.1 * used * (used > 1e-5 * units.rating_kva)) / 10 + 0.0
        return {
            site.name: Margin(power_kw=power_kw, room_kwh=room, charge_kwh=charge)
            for site, (power_kw, room, charge) in zip(sites, used.T.tolist(), strict=False)
            if power_kw or room or charge
        }
