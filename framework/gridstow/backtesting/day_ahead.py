"""Each day's schedule, optimised at its midnight on what is known by then."""

from __future__ import annotations

from contextlib import suppress
from functools import cached_property
from typing import NamedTuple

import numpy as np
from attrs import evolve

from gridstow.backtesting.fleet import Fleet
from gridstow.errors import InputError, SolverError
from gridstow.evaluation.operated import OperatedDays
from gridstow.formulation.matrices.injections import PowerRows
from gridstow.formulation.matrices.model import MatrixModel
from gridstow.grid.powerflow import Collapse
from gridstow.model.timeline import Timeline
from gridstow.operation.accuracy import ROUND
from gridstow.operation.blocks import Block, members
from gridstow.operation.integers.directions import cheapest_infeasible, solve_with_integers
from gridstow.operation.scp.own_lines import scp_for
from gridstow.solvers.problem import AT_MOST, Rows
from gridstow.study.controller import Backtest, DaySchedule

_SHORTFALL = 5  # times the dearest cost of a day, for ending it with less than the design's energy


class Ahead(NamedTuple):
    schedule: DaySchedule
    imbalance: np.ndarray  # (leg, step)
    peaks_kw: np.ndarray  # that it expects, for each of the meter's `peak_steps`
    bids: np.ndarray  # the values of that day's variables of the services


def price_profiles(matrices: MatrixModel) -> set[str]:
    """The names of the profiles that the tariff or a service reads, and that no load or plant follows."""
    study, read = matrices.study, set(matrices.services.prices)
    study.tariff.prices(study.timeline.noting(read), np.zeros(matrices.meter.hours.shape))
    return read - {unit.profile for _, unit in study.network.units}


def service_columns(matrices: MatrixModel) -> dict[int, np.ndarray]:
    """By day. They are in the same order in the models of the forecast and of the truth."""
    return members(matrices.columns.periods, np.flatnonzero(matrices.variables.of_kinds("service")))


def expected(matrices: MatrixModel, settings: Backtest) -> Timeline:
    """Each day as it looks at its midnight. The first stays as it begins, and a lone day repeats."""
    time, forecast = matrices.study.timeline, settings.forecast
    known = price_profiles(matrices) if settings.published_prices else set()
    profiles = dict(time.profiles)
    for name in () if forecast.is_perfect else profiles.keys() - known:
        true = np.asarray(profiles[name], float)
        days = [forecast.today(true[:day].copy()) for day in range(1, time.periods)]
        days.insert(0, np.full(time.steps, true[0, 0]) if days else forecast.today(true.copy()))
        if any(np.shape(day) != (time.steps,) for day in days) or not np.isfinite(days).all():
            raise InputError(f"{type(forecast).__name__}.today must return a number for each step of a day.")
        profiles[name] = np.array(days, float)
    weights = np.full(time.periods, time.weights.mean())
    # Tomorrow's forecast is made from today, which is not known yet.
    return evolve(time, profiles=profiles, weights=weights, following={} if forecast.is_perfect else profiles)


class DayAhead:
    """`days` is the design's operation with foresight, in one state.

    Where a peak or a carried store ties the days together, a perfect forecast is of them all, so its
    schedules are those of `days`.
    """

    def __init__(self, days: OperatedDays, fleet: Fleet, settings: Backtest) -> None:
        self._operator, self._fleet, self._settings, self._x = (
            days.operator,
            fleet,
            settings,
            days.appraisal.run.x,
        )
        self._design, self._solved = days.appraisal.design, dict[tuple[int, bytes], Ahead]()
        spans_days = any(len(block.periods) > 1 and len(block.columns) for block in days.operator.blocks)
        self._knows_all = settings.forecast.is_perfect and spans_days

    @cached_property
    def matrices(self) -> MatrixModel:
        """Of the forecast. A store that carries its energy on has a column for each midnight."""
        true = self._operator.matrices
        if self._knows_all:
            return true
        sites = [evolve(site, cycle="year") for site in true.study.sites]
        study = evolve(true.study, timeline=expected(true, self._settings), sites=sites, futures=())
        return MatrixModel(study, true.operation, true.year, true.prices_wear)

    @cached_property
    def _layout(self) -> tuple[dict[int, np.ndarray], np.ndarray]:
        """The columns of each day, and those of the charged peaks in the order of `peak_steps`."""
        matrices = self.matrices
        free = np.setdiff1d(np.arange(matrices.columns.count), matrices.sizes.all)
        by_day = members(matrices.columns.periods, free)
        peaks = by_day.pop(-1, np.zeros(0, int))
        if len(peaks) != len(matrices.meter.peak_steps):
            raise InputError(
                f"{matrices.study.source}: a plug-in or a constraint has variables that span the days, so no "
                'day can be scheduled alone. Use the controller "rule_based", or the forecast "perfect".'
            )
        return by_day, peaks

    def of(self, day: int, stored: np.ndarray, peaks_kw: np.ndarray) -> Ahead:
        """From the energy at its midnight, and the peaks so far."""
        if self._knows_all:
            return self._read(self._x, day)._replace(peaks_kw=self._peaks_with_foresight)
        units = self._fleet.units
        start = stored.clip(units.floor_kwh, units.ceiling_kwh).round(3)
        if (key := (day, start.tobytes() + peaks_kw.round(3).tobytes())) not in self._solved:
            x, is_found = self._solve(day, start, peaks_kw)
            if not is_found and self.matrices.study.required_services:
                # The stores are too low for what is required, and the controller has to catch up.
                x, _ = self._solve(day, self._fleet.initial_kwh, peaks_kw)
            self._solved[key] = self._read(x, day)
        return self._solved[key]

    @cached_property
    def _peaks_with_foresight(self) -> np.ndarray:
        each = [self._read(self._x, day).peaks_kw for day in range(self.matrices.study.timeline.periods)]
        return np.max(each, axis=0)

    def _block(self, day: int) -> Block:
        """One day with the peaks that it may set, and without the rows that reach into another day."""
        matrices, (by_day, peaks) = self.matrices, self._layout
        is_charged = np.array([steps[day].any() for steps in matrices.meter.peak_steps], bool)
        own, program = by_day.get(day, np.zeros(0, int)), matrices.program
        columns, rows = np.sort(np.concatenate([own, peaks[is_charged]])), program.touching(own)
        is_other = np.ones(matrices.columns.count)
        is_other[columns] = is_other[matrices.sizes.all] = 0
        reaching = program.group[rows[abs(program.matrix[rows]) @ is_other > 0]]
        rows = rows[~np.isin(program.group[rows], reaching) & ~self._is_of_the_year[rows]]
        cells = [(number, day) for number in range(len(self._operator.limits))]
        pairs = np.flatnonzero(matrices.columns.periods[matrices.pairs.columns[0]] == day)
        return Block(matrices, self._operator.limits, cells, columns, pairs, matrices.sizes.all, rows)

    @cached_property
    def _is_of_the_year(self) -> np.ndarray:
        return self.matrices.program.rows_named("year-")

    def _solve(self, day: int, start: np.ndarray, peaks_kw: np.ndarray) -> tuple[np.ndarray, bool]:
        """An x that is zero outside the day, and whether a schedule was found. If not, the stores rest."""
        matrices, fleet, block = self.matrices, self._fleet, self._block(day)
        storage, scale, meter, count = (
            matrices.storage,
            matrices.scale_kw,
            matrices.meter,
            len(matrices.sites),
        )
        midnight, wanted = np.zeros((2, count))
        midnight[fleet.site_rows] = start[fleet.units.is_storage] / scale
        wanted[fleet.site_rows] = fleet.initial_kwh[fleet.units.is_storage] / scale
        short = len(block.columns) + np.arange(count)
        ends = np.column_stack([block.place(storage.stored[:, day, -1]), short])
        idle_peaks = np.array([max(meter.demand_kw[steps].max(initial=0), 0) for steps in meter.peak_steps])
        rows = [
            Rows.holding(block.place(storage.midnight[:, day]), midnight),
            Rows.dense(AT_MOST, ends, -np.ones(ends.shape), -wanted),
            Rows.dense(AT_MOST, short[:, None], -np.ones((count, 1)), np.zeros(count)),
            block.at_least(self._layout[1], (peaks_kw - idle_peaks) / scale),
        ]
        wear = block.wear_cost(matrices.objective.wear_prices(self._design)) + np.zeros(len(block.columns))
        cost = np.append(wear, np.full(count, _SHORTFALL * block.money))
        # What is left over is worth too little to be bought for it, but more than sun that is shed.
        price = max(meter.price[day].min() / 2, np.abs(meter.price[day]).mean() / 50)
        weight = matrices.objective.weights.arbitrage * matrices.study.timeline.weights[day]
        cost[ends[:, 0]] -= price * weight * scale * fleet.units.round_trip.min(initial=1)
        x = np.zeros(matrices.columns.count)
        x[matrices.sizes.all] = fixed = matrices.sizes.fixed(self._design)
        x[storage.stored[:, day]], x[storage.midnight[:, day]] = midnight[:, None], midnight
        with suppress(Collapse, SolverError):
            rows = [own for own in rows if len(own.rhs)]
            scp = scp_for(block)(block, fixed, self._operator.backend, ROUND, cost, rows)
            if len(cost) and (point := solve_with_integers(scp)) and np.isfinite(point.violation):
                point = cheapest_infeasible(scp, point) if point.violation else point
                x[block.columns] = point.x[: len(block.columns)]
                return x, True
        return x, False

    @cached_property
    def _service_columns(self) -> dict[int, np.ndarray]:
        return service_columns(self.matrices)

    def _read(self, x: np.ndarray, day: int) -> Ahead:
        matrices, fleet, time = self.matrices, self._fleet, self.matrices.study.timeline
        injections, meter, sites = matrices.injections, matrices.meter, len(fleet.sites)

        def powers(rows: PowerRows) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
            """The complex power that control adds, the known active power and the loss, as (device, step)."""
            first = (np.arange(len(rows.names)) * time.periods + day) * time.steps
            at = np.add.outer(first, np.arange(time.steps))
            p, q, lost = ((own.matrix[at.ravel()] @ x).reshape(at.shape) for own in rows[1:])
            return p + 1j * q, rows.p_kw.constant[at], lost

        of_sites, (added, known, lost) = (
            powers(injections.sites)[0][fleet.site_rows],
            powers(injections.devices),
        )
        offers = matrices.services.offers(x).values()
        called = sum(
            (own.called_share * (own.up_kw - own.down_kw)[fleet.site_rows, day] for own in offers), 0.0
        )
        rating = fleet.units.rating_kva[sites:, None]
        fed = np.where(added.real + lost < -1e-4 * rating, known + added.real + lost, rating)
        stored = np.zeros((len(fleet.units.names), time.steps + 1))
        columns = np.column_stack([matrices.storage.midnight[:, day], matrices.storage.stored[:, day]])
        stored[:sites] = x[columns[fleet.site_rows]] * matrices.scale_kw
        imbalance = np.zeros((len(fleet.unit_of), time.steps), complex)
        for unit, site in enumerate(fleet.sites):
            if site.name in injections.phases:
                imbalance[fleet.unit_of == unit] = (
                    powers(injections.phases[site.name])[0] - of_sites[unit] / 3
                )
        metered = meter.demand_kw[day] - of_sites.real.sum(axis=0) - added.real.sum(axis=0)
        peaks = np.array([metered[steps[day]].max(initial=0) for steps in meter.peak_steps])
        kva = np.vstack([of_sites - called, fed + 1j * added.imag])
        bids = x[self._service_columns.get(day, np.zeros(0, int))]
        return Ahead(DaySchedule(kva, stored), imbalance, peaks, bids)
