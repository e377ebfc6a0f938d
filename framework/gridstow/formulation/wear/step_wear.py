"""The wear that depends on each step's C-rate and state of charge, found by regression on sample days.

    wear = mean over the steps of  charging_rate(SOC gained an hour) + discharging_rate(lost) + dwell(SOC)

Each term is a sum of hinges with weights of at least 0, and so is convex. The day's depth, throughput and
mean charge are regressors too, so that what they explain is not put down to the steps.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy.linalg import orth
from scipy.optimize import nnls

from gridstow.formulation.wear.planes import Planes
from gridstow.model.ageing import Ageing, Duty
from gridstow.study.site import Site

_SAMPLES, _DAYS = 500, 365.0  # several sample days for each regressor; the days of a year
# Rate knots, in SOC an hour, grow geometrically, so that slow and fast rates are resolved to the same 12 %.
_SLOWEST, _RATE_RATIO = 0.015, 1.12
_KNOTS = 12  # intervals between the SOC limits; few, since each knot can add a row to every step
# A term adds rows to every step, so it stays only if the relative error without it is this many times as
# large, and is not negligible.
_EXPLAINS, _NEGLIGIBLE = 1.2, 0.003


class Probe(NamedTuple):
    """Runs an ageing model on synthetic days, each a state of charge from midnight to midnight."""

    limits: tuple[float, float]
    efficiencies: tuple[float, float] = (1.0, 1.0)  # from the grid into the cells, and back
    steps: int = 24
    most_c_rate: float = np.inf

    @classmethod
    def at(cls, site: Site, step_hours: float) -> Probe:
        battery, converter = site.battery, site.pcs.efficiency
        hours = max(site.min_duration_hours or 0, site.energy_kwh.min / (site.power_kw.max or 1), 1e-3)
        return cls(
            battery.soc_limits,
            (converter * battery.charge_efficiency, converter * battery.discharge_efficiency),
            24 if step_hours >= 1 else 48 if step_hours >= 0.5 else 96,
            1 / (hours * site.health(1)),
        )

    def duty(self, soc: np.ndarray) -> Duty:
        """Return the duty of a year that repeats one day, whose `soc` has steps + 1 values."""
        hours, (into, out) = 24 / (len(soc) - 1), self.efficiencies
        fall = -np.diff(soc) / hours
        return Duty(soc[None], np.where(fall > 0, fall * out, fall / into)[None], np.array([_DAYS]), hours)

    def wear(self, ageing: Ageing, soc: np.ndarray) -> float:
        return ageing.life(self.duty(soc), ageing.longest_life_years).wear_per_year

    def sample_days(self) -> np.ndarray:
        """Return seeded random SOC as (day, step + 1): one or two cycles of any depth, level and speed."""
        rng, days = np.random.default_rng(0), []
        for number in range(_SAMPLES):
            depths = [1.0, rng.random()][: 1 + number % 2]
            # Each cycle charges, rests, discharges and rests.
            levels = [0.0, *(level for depth in depths for level in (depth, depth, 0, 0))]
            shares = rng.dirichlet(np.ones(len(levels) - 1))
            lengths = 1 + rng.multinomial(self.steps - len(shares), shares)
            shape = np.interp(np.arange(self.steps), np.cumsum([0, *lengths]), levels)
            shape = np.roll(shape if rng.random() < 0.5 else 1 - shape, rng.integers(self.steps))
            shape = np.append(shape, shape[0])
            (low, high), fastest = self.limits, np.abs(self.duty(shape).c_rate).max()
            depth = rng.random() ** 0.7 * min(high - low, self.most_c_rate / fastest)
            days.append(low + rng.random() * (high - low - depth) + depth * shape)
        return np.array(days)


class StepWear(NamedTuple):
    """The wear terms of a step, in shares of a life for a year of such steps. An absent term is None."""

    charging_rate: Planes | None = None
    discharging_rate: Planes | None = None
    dwell: Planes | None = None

    @classmethod
    def fitted(cls, days: np.ndarray, wear: np.ndarray, limits: tuple[float, float]) -> StepWear:
        """Fit the terms to sample `days` of SOC, as (day, step + 1), and the yearly `wear` of each."""
        if np.ptp(wear) <= 1e-9 * wear.max():
            return cls()
        quantities, levels = _step_values(days), np.linspace(*limits, _KNOTS + 1)[1:-1]
        rates = _SLOWEST * _RATE_RATIO ** np.arange(80)
        knots = [*(rates[rates < np.quantile(rate.max(axis=1), 0.97)] for rate in quantities[:2]), levels]
        hinges = [_hinges(values, at).mean(axis=1) for values, at in zip(quantities, knots, strict=True)]
        of_days, scale = _day_regressors(days, levels), wear.clip(0.1 * wear.mean())[:, None]
        basis = orth(of_days / scale)

        def unexplained(columns: np.ndarray) -> np.ndarray:
            return columns / scale - basis @ (basis.T @ (columns / scale))

        target, hinges = unexplained(wear[:, None])[:, 0], list(map(unexplained, hinges))

        def fit(terms: list[int]) -> tuple[np.ndarray, float]:
            """Return the hinge weights of these terms, and the fit's relative RMS error."""
            columns = np.hstack([np.zeros((len(days), 1)), *(hinges[i] for i in terms)])
            weights, error = nnls(columns, target, maxiter=100 * columns.shape[1])
            return weights[1:], error / np.sqrt(len(days))

        kept = [0, 1, 2]
        for term in (2, 1, 0):
            others = [i for i in kept if i != term]
            if fit(others)[1] < max(_EXPLAINS * fit(kept)[1], _NEGLIGIBLE):
                kept = others
        weights = np.split(fit(kept)[0], np.cumsum([len(knots[i]) for i in kept]))
        return cls(**{cls._fields[i]: _hinge_sum(knots[i], w) for i, w in zip(kept, weights, strict=False)})

    def of_days(self, soc: np.ndarray) -> np.ndarray:
        """Return these terms' wear in a year of each day. `soc` is (day, step + 1)."""
        terms = (term(arg).mean(axis=1) for term, arg in zip(self, _step_values(soc), strict=True) if term)
        return sum(terms, np.zeros(len(soc)))


def _step_values(soc: np.ndarray) -> list[np.ndarray]:
    """Return each `StepWear` term's argument as (day, step): charging rate, discharging rate and SOC."""
    rise = np.diff(soc) * (soc.shape[1] - 1) / 24
    return [rise.clip(min=0), (-rise).clip(min=0), soc[:, 1:]]


def _day_regressors(soc: np.ndarray, levels: np.ndarray) -> np.ndarray:
    """Return the regressors of whole days, as (day, regressor). Their weights may have either sign."""
    depth, mean, bottom = np.ptp(soc, axis=1), soc[:, 1:].mean(axis=1), soc.min(axis=1)
    further, depths = np.diff(soc).clip(min=0).sum(axis=1) - depth, levels - levels[0]
    curves = [_hinges(depth, depths), _hinges(further, depths[::2]), _hinges(mean, levels[1::2])]
    return np.column_stack([np.ones(len(soc)), mean, bottom, *curves])


def _hinges(values: np.ndarray, knots: np.ndarray) -> np.ndarray:
    return (values[..., None] - knots).clip(min=0)


def _hinge_sum(knots: np.ndarray, weights: np.ndarray) -> Planes:
    is_used = weights > 1e-6 * weights.max(initial=0)
    knots, weights = knots[is_used], weights[is_used]
    return Planes(np.cumsum([0, *weights]), np.cumsum([0, *-knots * weights]))
