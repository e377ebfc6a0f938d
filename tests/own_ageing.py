"""Ageing models such as a plug-in might have, and the optimum for them by a search over schedules.

The search shares nothing with gridstow's solves. It is for a stiff feeder and cells that do not fade.
"""

from abc import abstractmethod

import numpy as np
from attrs import evolve, frozen

from gridstow import Ageing, Duty, Economics, Range, Site
from gridstow_components.lfp import LFP
from gridstow_components.pcs import FourQuadrantPCS
from gridstow_components.tariffs import SeriesTariff
from studies import for_a_life

PRICE = np.array([0.05, 0.04, 0.03, 0.06, 0.12, 0.10, 0.07, 0.08, 0.15, 0.35, 0.30, 0.10])
EFFICIENCY, MOST_KW, MOST_KWH, PER_KW, YEARS = 0.95, 300, 2000, 100, 20


@frozen(kw_only=True)
class DayByDay(Ageing):
    end_of_life_fade: float = 0.0
    stress: float = 1.0

    @abstractmethod
    def by_use(self, duty):
        """For each day, the share of a life that it uses up."""

    def of_each_day(self, duty):
        return 1 / 20 + 365 * self.stress * self.by_use(duty)

    def wear_per_year(self, duty):
        return float(duty.weights @ self.of_each_day(duty)) / 365


def cycles(duty):
    return np.abs(np.diff(duty.soc)).sum(axis=1) / 2


def depth(duty):
    return np.ptp(duty.soc, axis=1)


def middle(duty):
    return (duty.soc[:, 1:] + duty.soc[:, :-1]) / 2


class CRate(DayByDay):
    def by_use(self, duty):
        return (duty.c_rate**2).sum(axis=1) * duty.step_hours / 500


class FastCharging(DayByDay):
    def by_use(self, duty):
        return cycles(duty) / 8000 + (-duty.c_rate - 0.1).clip(min=0).sum(axis=1) * duty.step_hours / 1000


class Throughput(DayByDay):
    def by_use(self, duty):
        return cycles(duty) / 3000


class MeanCharge(DayByDay):
    def by_use(self, duty):
        return cycles(duty) / 10_000 + middle(duty).mean(axis=1) ** 2 / 1500


class TimeWhenFull(DayByDay):
    def by_use(self, duty):
        return cycles(duty) / 10_000 + (middle(duty) ** 4).mean(axis=1) / 1000


class Depth(DayByDay):
    def by_use(self, duty):
        return cycles(duty) / 10_000 + depth(duty) ** 3 / 2500


class DepthTimesRate(DayByDay):
    def by_use(self, duty):
        return cycles(duty) * (0.3 + depth(duty)) * np.exp(3 * np.abs(duty.c_rate).max(axis=1)) / 8000


class HeatInSteps(DayByDay):
    """The cells wear twice as fast for each 0.08 C."""

    def by_use(self, duty):
        rate = np.abs(duty.c_rate)
        return (rate * 2 ** np.floor(rate / 0.08).clip(max=4)).sum(axis=1) * duty.step_hours / 16_000


class DepthCliff(DayByDay):
    def by_use(self, duty):
        return cycles(duty) * np.where(depth(duty) > 0.62, 6, 1) / 8000


class ChargeCliff(DayByDay):
    def by_use(self, duty):
        return cycles(duty) / 8000 + (middle(duty) > 0.73).mean(axis=1) / 800


class HotAfternoon(DayByDay):
    """The cells wear four times as fast from noon to 20:00."""

    def by_use(self, duty):
        hour = (np.arange(duty.c_rate.shape[1]) + 0.5) * duty.step_hours
        return np.abs(duty.c_rate) @ np.where((hour > 12) & (hour < 20), 4, 1) * duty.step_hours / 12_000


SMOOTH = [CRate, FastCharging, Throughput, MeanCharge, TimeWhenFull, Depth]
RUGGED = [DepthTimesRate, HeatInSteps, DepthCliff, ChargeCliff, HotAfternoon]


def study_of(models, accounting, days=(PRICE,), per_kwh=300, rate=0.0):
    """A site for each ageing model."""
    cells = {"charge_efficiency": EFFICIENCY, "discharge_efficiency": EFFICIENCY, "soc_limits": (0, 1)}
    free = ("self_discharge_per_day", "maintenance_per_kw_year", "disposal_per_kw", "recovery_rate")
    sites = [
        Site(
            name=name,
            bus="end",
            battery=LFP(ageing=ageing, cost_per_kwh=per_kwh, **cells, **dict.fromkeys(free, 0)),
            pcs=FourQuadrantPCS(efficiency=1, cost_per_kw=PER_KW, life_years=YEARS, reactive=False),
            power_kw=Range(0, MOST_KW),
            energy_kwh=Range(0, MOST_KWH),
        )
        for name, ageing in zip("ABC", models, strict=False)
    ]
    study = for_a_life(days, weights=[365 / len(days)] * len(days), ohm=0.01)
    economics = Economics(accounting=accounting, discount_rate=rate, project_years=YEARS)
    return evolve(study, sites=sites, economics=economics, tariff=SeriesTariff(loss_price=0))


def optimum(study, generations=2500, size=120):
    """The least net cost that differential evolution finds. The sites do not interact."""
    return sum(min(_evolved(study, site, generations, size, seed) for seed in (0, 1)) for site in study.sites)


def _evolved(study, site, generations, size, seed):
    price, hours, economics = study.timeline.profiles["price"], study.timeline.step_hours, study.economics
    lives = np.geomspace(0.05, YEARS, 600) if economics.is_lifetime else np.arange(1, YEARS + 1)
    per_kwh = np.array([site.yearly_cost(economics, life, 0, 1) for life in lives.tolist()])
    per_kw = site.yearly_cost(economics, YEARS, 1, 0)

    def net_cost(x):
        """x holds the state of charge at midnight, and then after all but the last step of each day."""
        midnight = np.broadcast_to(x[:, :1, None], (len(x), len(price), 1))
        soc = np.concatenate([midnight, x[:, 1:].reshape(len(x), len(price), -1), midnight], axis=2)
        fall = -np.diff(soc) / hours
        c_rate = np.where(fall > 0, fall * EFFICIENCY, fall / EFFICIENCY)
        duty = Duty(*(own.reshape(-1, own.shape[2]) for own in (soc, c_rate)), np.zeros(0), hours)
        life = 1 / site.battery.ageing.of_each_day(duty).reshape(len(x), -1).mean(axis=1)
        life = life if economics.is_lifetime else np.floor(life + 0.5)
        fastest = np.abs(c_rate).max(axis=(1, 2))
        income = 365 * hours * (c_rate * price).sum(axis=2).mean(axis=1)
        # All is in proportion to the capacity, so a schedule that pays is built as large as it may be.
        energy_kwh = np.minimum(MOST_KWH, MOST_KW / fastest.clip(1e-9))
        return energy_kwh * (np.interp(life, lives, per_kwh) + per_kw * fastest - income)

    rng = np.random.default_rng(seed)
    x = rng.random((size, 1 + price.size - len(price)))
    cost = net_cost(x)
    for _ in range(generations):
        first, second = rng.integers(size, size=(2, size))
        good = np.argsort(cost)[rng.integers(size // 5, size=size)]
        moved = x + rng.uniform(0.4, 1, (size, 1)) * (x[good] - x + x[first] - x[second])
        trial = np.where(rng.random(x.shape) < rng.uniform(0.6, 1.1, (size, 1)), moved, x).clip(0, 1)
        is_better = (tried := net_cost(trial)) <= cost
        x[is_better], cost[is_better] = trial[is_better], tried[is_better]
    return min(float(cost.min()), 0.0)
