"""Energy that is carried from each day to the next, through the calendar.

A battery models one day, from its energy at midnight. Where every day is modelled, each starts where the
one before it ended. Typical days are linked in their real order, after Kotzur et al. 2018
(doi:10.1016/j.apenergy.2018.01.023). Day d does what its typical day k does, with an offset o(d) that only
leaks, so with κ the share that a day keeps,

    midnight(k(d+1)) + o(d+1) = end(k(d)) + κ o(d)
    floor <= stored(k(d), t) + o(d) and + κ o(d) <= ceiling
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr
from linopy import Constraint, Variable

from gridstow.errors import InputError
from gridstow.model.components import Sizes
from gridstow.model.equations import Model, Part
from gridstow.model.timeline import Timeline

LABEL = "year"


def open_days(model: Model, added: Sequence[str], midnight: Variable, stored: Variable) -> None:
    """Remove those constraints that a battery has `added` which make each day end where it began."""
    constraints = model.linopy.constraints
    starts, ends, uses = midnight.labels.values, stored.labels.isel(step=-1).values, False
    stepwise = [constraints[name] for name in added if "step" in constraints[name].labels.dims]
    balances = [rows for rows in stepwise if (rows.sign.values == "=").any()]
    for name in added:
        constraint = constraints[name]
        labels = constraint.vars.values[(constraint.vars.values >= 0) & (constraint.coeffs.values != 0)]
        is_start, is_end = np.isin(labels, starts), np.isin(labels, ends)
        joins_them = is_start.any() and is_end.any() and (is_start | is_end).all()
        if joins_them or _closes_the_day(constraint, balances, midnight, stored):
            model.linopy.remove_constraints(name)
        else:
            uses |= bool(is_start.any())
    if not uses:
        raise InputError(
            'its days do not start from sizes.initial_kwh, so cycle = "year" cannot carry energy on. '
            "Write its balance with part.previous(stored, first=sizes.initial_kwh)."
        )


def _closes_the_day(
    constraint: Constraint, balances: Sequence[Constraint], midnight: Variable, stored: Variable
) -> bool:
    """Whether, given the `balances`, a daily constraint is on the day's final less its initial energy.

    Only the first site's first day is tested.
    """
    if set(constraint.labels.dims) != {"name", "period"}:
        return False
    gain = (stored.isel(step=-1, drop=True) - midnight) == 0
    row, days_gain, *others = (_first_day(rows) for rows in (constraint, gain, *balances))
    used = np.unique(np.concatenate([labels.ravel() for labels, _ in (row, days_gain, *others)]))

    def dense(labels: np.ndarray, values: np.ndarray) -> np.ndarray:
        matrix = np.zeros((len(labels), len(used)))
        np.add.at(matrix, (np.arange(len(labels))[:, None], np.searchsorted(used, labels)), values)
        return matrix

    def follows_from(*pieces: tuple[np.ndarray, np.ndarray]) -> bool:
        given = np.vstack([np.zeros(len(used)), *(dense(*piece) for piece in pieces)]).T
        wanted = dense(*row)[0]
        left = wanted - given @ np.linalg.lstsq(given, wanted)[0]
        return bool(np.linalg.norm(left) <= 1e-9 * np.linalg.norm(wanted))

    return follows_from(*others, days_gain) and not follows_from(*others)


def _first_day(constraint: Constraint) -> tuple[np.ndarray, np.ndarray]:
    """Return a constraint's labels and coefficients for the first site and period, as (row, term)."""
    first = {dim: 0 for dim in ("name", "period") if dim in constraint.labels.dims}
    labels, values = (
        array.isel(first).transpose(..., "_term").values.reshape(-1, constraint.nterm)
        for array in xr.broadcast(constraint.vars, constraint.coeffs)
    )
    return labels, np.where(labels >= 0, values, 0)


class DaySpan(NamedTuple):
    """Bounds on a typical day's stored energy, which the window must hold on all days that it stands for."""

    bottom: Variable
    top: Variable


def link_days(part: Part, sizes: Sizes, midnight: Variable, stored: Variable) -> DaySpan | None:
    """Start each day with the energy that the last one left, and the year with `initial_kwh`."""
    time, end = part.timeline, stored.isel(step=-1, drop=True)
    if time.stands_for is None:
        part.constrain("carried", midnight == end.roll(period=1))
        part.constrain("new_year", midnight.isel(period=0, drop=True) == sizes.initial_kwh)
        return None
    days = pd.RangeIndex(len(time.sequence), name="day")

    def by_day(typical: Variable) -> Variable:
        return typical.isel(period=list(time.sequence)).rename(period="day").assign_coords(day=days)

    offset, kept = part.variable("offset_kwh", over=("name", days)), 1 - part["self_discharge_per_day"]
    part.constrain("carried", by_day(midnight) + offset == (by_day(end) + offset * kept).roll(day=1))
    part.constrain("new_year", (by_day(midnight) + offset).isel(day=0, drop=True) == sizes.initial_kwh)
    part.constrain("own_day", offset.isel(day=own_days(time)) == 0)
    top, bottom = (part.variable(name, over=("name", "period")) for name in ("top_kwh", "bottom_kwh"))
    part.constrain("top", top >= stored)
    part.constrain("bottom", bottom <= stored)
    for when, share, where in (("start", 1, None), ("end", kept, kept < 1)):
        part.constrain(f"ceiling_at_{when}", by_day(top) + offset * share <= sizes.ceiling_kwh, where)
        part.constrain(f"floor_at_{when}", by_day(bottom) + offset * share >= sizes.floor_kwh, where)
    return DaySpan(bottom, top)


def own_days(time: Timeline) -> list[int]:
    """Return each period's index among the days of the calendar."""
    number = {label: day for day, label in enumerate((time.stands_for or time).labels)}
    return [number[label] for label in time.labels]


def on_calendar(time: Timeline, stored_kwh: np.ndarray, initial_kwh: float, kept: float) -> np.ndarray:
    """Expand the stored energy of typical days, (period, step + 1), to every day of the calendar."""
    days, level = stored_kwh[list(time.sequence)], initial_kwh
    decay = kept ** np.linspace(0, 1, time.steps + 1)
    for day in days:
        day += (level - day[0]) * decay
        level = day[-1]
    return days
