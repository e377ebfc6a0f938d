"""What one site's cells do in a year, and the life that follows from it (eqs. 15 to 17)."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

import numpy as np
from attrs import evolve, frozen

from gridstow.formulation.equations.year_cycle import on_calendar
from gridstow.formulation.matrices.model import MatrixModel
from gridstow.model.ageing import Duty, Life
from gridstow.model.service import CALLS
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
        clear_kwh: The energy by which services keep the store clear of its floor and of its ceiling, with the
            shape (2, period, step + 1). None without services.
        turned_kw: The mean power that passes both in and out within a step, as reserve is called, with the
            shape (period, step). None if no share of it is.
    """

    site: Site
    study: Study
    p_kw: np.ndarray
    stored_kwh: np.ndarray
    shares: tuple[float, ...] = (1.0,)
    carries: bool = False
    clear_kwh: np.ndarray | None = None
    turned_kw: np.ndarray | None = None

    @property
    def span_kwh(self) -> tuple[float, float]:
        """The least and the most energy that the window must include, with all that services keep clear."""
        below, above = (0, 0) if self.clear_kwh is None else self.clear_kwh
        return float((self.stored_kwh - below).min()), float((self.stored_kwh + above).max())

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
            The duty, for an ageing model. With `turned_kw` it is in half steps, in and out.
        """
        time, per_kwh = self._days, 1 / energy_kwh if energy_kwh > 0 else 0
        soc, weights = (self.stored_kwh + shift_kwh) * per_kwh, np.outer(self.shares, time.weights).ravel()
        duty = Duty(soc, self.p_kw * per_kwh, weights, time.step_hours, self.carries)
        return duty if self.turned_kw is None else _in_half_steps(duty, self.turned_kw * per_kwh)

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
        return evolve(self, **{name: share * own for name, own in self._arrays.items()})

    @property
    def _arrays(self) -> dict[str, Any]:
        names = ("p_kw", "stored_kwh", "clear_kwh", "turned_kw")
        return {name: own for name in names if (own := getattr(self, name)) is not None}

    @classmethod
    def over_a_life(cls, states: Iterable[tuple[Schedule, float, float]]) -> Schedule:
        """Joins the states' schedules, each given with its cells' age and its share of the time."""
        schedules, ages, shares = zip(*states, strict=True)
        first = schedules[0]
        pairs = [(schedule, first.site.health(age)) for schedule, age in zip(schedules, ages, strict=True)]
        joined: dict[str, Any] = {
            name: np.concatenate([getattr(own, name) / health for own, health in pairs], axis=-2)
            for name in first._arrays
        }
        return evolve(first, shares=shares, **joined)


def _in_half_steps(duty: Duty, turned: np.ndarray) -> Duty:
    """Cycles `turned`, a C-rate, out and in within each step, towards half charge."""
    middle = (duty.soc[:, :-1] + duty.soc[:, 1:]) / 2
    out_first = np.where(middle > 0.5, turned, -turned)
    soc = np.repeat(duty.soc, 2, axis=1)[:, :-1]
    soc[:, 1::2] = (middle - out_first * duty.step_hours).clip(0, 1)
    c_rate = np.stack([duty.c_rate + 2 * out_first, duty.c_rate - 2 * out_first], axis=2)
    return evolve(duty, soc=soc, c_rate=c_rate.reshape(len(soc), -1), step_hours=duty.step_hours / 2)


def turned_kw(p_kw: np.ndarray, up_kw: np.ndarray, down_kw: np.ndarray) -> np.ndarray:
    """For `Schedule`, from a mean power that includes what is called up and down."""
    scheduled = p_kw - up_kw + down_kw
    return np.minimum(scheduled.clip(min=0) + up_kw, down_kw - scheduled.clip(max=0)).clip(min=0)


def schedules(matrices: MatrixModel, x: np.ndarray) -> list[Schedule]:
    """Returns the schedule of each site in the solution vector x."""
    dispatch, time, found = matrices.dispatch(x), matrices.study.timeline, []
    clear = matrices.services.kept_clear(x) if dispatch.offers else None
    is_called = any(offers.called_share for offers in dispatch.offers.values())
    called = [dispatch.offered_kw(way, is_called=True) for way in CALLS] if is_called else None
    for i, (site, carries) in enumerate(zip(matrices.sites, matrices.storage.carries, strict=True)):
        days = list(time.sequence) if carries and time.stands_for else slice(None)
        p_kw = dispatch.sites.p_kw[i] + dispatch.sites.converter_loss_kw[i]
        stored_kwh = dispatch.stored_kwh[i]
        if carries and time.stands_for:
            initial_kwh = x[matrices.sizes["initial_kwh"][i]] * matrices.scale_kw
            stored_kwh = on_calendar(time, stored_kwh, initial_kwh, 1 - site.battery.self_discharge_per_day)
        of_services = (
            None if clear is None else clear[:, i][:, days],
            turned_kw(p_kw, called[0][i], called[1][i])[days] if called else None,
        )
        found.append(Schedule(site, matrices.study, p_kw[days], stored_kwh, (1.0,), carries, *of_services))
    return found
