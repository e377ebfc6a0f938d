"""What one site's cells do in a year, and the life that follows from it (eqs. 15 to 17)."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np
from attrs import evolve, frozen

from gridstow.formulation.equations.year_cycle import on_calendar
from gridstow.formulation.matrices.model import MatrixModel
from gridstow.model.ageing import Duty, Life
from gridstow.model.timeline import Timeline
from gridstow.study.site import Site
from gridstow.study.study import Study


@frozen(eq=False)
class Schedule:
    """One site's power and stored energy, whose wear can be evaluated for a battery of any capacity.

    A schedule for a whole life repeats the study's periods for each state of the cells, scaled up to new
    cells.

    Args:
        site: The site.
        study: The study that it belongs to.
        p_kw: The grid-side power before the loss of `loss_coefficients` is subtracted, in kW, with the shape
            (period, step). Discharge is positive.
        stored_kwh: The stored energy in kWh from midnight on, with the shape (period, step + 1).
        shares: The fraction of the time that the cells spend in each state.
        carries: Whether energy is carried from day to day. Every day of the calendar is then a period.
    """

    site: Site
    study: Study
    p_kw: np.ndarray
    stored_kwh: np.ndarray
    shares: tuple[float, ...] = (1.0,)
    carries: bool = False

    @property
    def _days(self) -> Timeline:
        time = self.study.timeline
        return (time.stands_for or time) if self.carries else time

    def duty(self, energy_kwh: float, shift_kwh: float = 0.0) -> Duty:
        """Express the schedule as the state of charge and the C-rate of a battery.

        Args:
            energy_kwh: The battery's capacity in kWh.
            shift_kwh: Energy in kWh that is added to the stored energy at every step.

        Returns:
            The duty, for an ageing model.
        """
        time, per_kwh = self._days, 1 / energy_kwh if energy_kwh > 0 else 0
        soc, weights = (self.stored_kwh + shift_kwh) * per_kwh, np.outer(self.shares, time.weights).ravel()
        return Duty(soc, self.p_kw * per_kwh, weights, time.step_hours, self.carries)

    def life(self, energy_kwh: float, shift_kwh: float = 0.0) -> Life:
        """Calculate the life of a battery on this schedule, with the site's ageing model.

        The wear of each state's year is calculated separately, and averaged by `shares`.

        Args:
            energy_kwh: The battery's capacity in kWh.
            shift_kwh: Energy in kWh that is added to the stored energy at every step.

        Returns:
            The life of its cells.
        """
        ageing, rules, days = self.site.battery.ageing, self.study.economics.rules, self._days
        duty = self.duty(energy_kwh, shift_kwh)
        spans = (slice(start, start + days.periods) for start in range(0, len(duty.soc), days.periods))
        years = (
            evolve(duty, soc=duty.soc[span], c_rate=duty.c_rate[span], weights=days.weights) for span in spans
        )
        lives = [ageing.life(year, rules.default_life(ageing)) for year in years]
        wear = float(np.dot(self.shares, [life.wear_per_year for life in lives]))
        return evolve(lives[0], wear_per_year=wear, is_rounded=lives[0].is_rounded and rules.rounds_life)

    def scaled(self, share: float) -> Schedule:
        """The part of it that falls to a share of the cells."""
        return evolve(self, p_kw=share * self.p_kw, stored_kwh=share * self.stored_kwh)

    @classmethod
    def over_a_life(cls, states: Iterable[tuple[Schedule, float, float]]) -> Schedule:
        """Joins the states' schedules, each given with its cells' age and its share of the time."""
        schedules, ages, shares = zip(*states, strict=True)
        first = schedules[0]
        pairs = [(schedule, first.site.health(age)) for schedule, age in zip(schedules, ages, strict=True)]
        p_kw = np.concatenate([schedule.p_kw / health for schedule, health in pairs])
        stored_kwh = np.concatenate([schedule.stored_kwh / health for schedule, health in pairs])
        return cls(first.site, first.study, p_kw, stored_kwh, shares, first.carries)


def schedules(matrices: MatrixModel, x: np.ndarray) -> list[Schedule]:
    """Returns the schedule of each site in the solution vector x."""
    dispatch, time, found = matrices.dispatch(x), matrices.study.timeline, []
    for i, (site, carries) in enumerate(zip(matrices.sites, matrices.storage.carries, strict=True)):
        p_kw = dispatch.sites.p_kw[i] + dispatch.sites.converter_loss_kw[i]
        stored_kwh = dispatch.stored_kwh[i]
        if carries and time.stands_for:
            initial_kwh = x[matrices.sizes["initial_kwh"][i]] * matrices.scale_kw
            stored_kwh = on_calendar(time, stored_kwh, initial_kwh, 1 - site.battery.self_discharge_per_day)
            p_kw = p_kw[list(time.sequence)]
        found.append(Schedule(site, matrices.study, p_kw, stored_kwh, carries=carries))
    return found
