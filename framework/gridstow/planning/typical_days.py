"""A year reduced to a few weighted days, all of them real ones."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd
from attrs import evolve

from gridstow.errors import InputError
from gridstow.model.timeline import Timeline
from gridstow.operation.compiled import Compiled
from gridstow.operation.replay import Replay

_DAYS_FOR_ONE = 14  # a kind with more days than this gets at least two clusters


class TypicalDays:
    """Clusters of alike days, and the days that are worst, or set a charged peak, if nothing is done."""

    def __init__(self, compiled: Compiled, idle: Replay) -> None:
        self.year = year = compiled.study.timeline
        count = compiled.study.typical_days
        features = {
            "price": compiled.price,
            "supplied": idle.supplied_kw,
            "highest_voltage": idle.voltage.max(axis=0),
            "lowest_voltage": idle.voltage.min(axis=0),
        }
        self._stands_for = np.arange(year.periods)
        kinds = compiled.study.tariff.kinds_of_day(year)
        for days in (np.flatnonzero(kinds == kind) for kind in np.unique(kinds)):
            clusters = math.ceil(count * len(days) / year.periods)
            if len(days) < year.periods:
                clusters = max(clusters, 1 + (len(days) > _DAYS_FOR_ONE))
            if len(days) > clusters:
                own = {name: values[days] for name, values in features.items()}
                self._stands_for[days] = days[_medoids(own, clusters, year.step_hours)]
        over, under, _, *connection = idle.excess
        rated = idle.loading.any()
        loading = idle.loading.max(axis=0) if rated else np.abs(idle.supplied_kw).max(axis=1)
        self.extremes = [int(np.argmax(stress)) for stress in (over, under, loading)]
        self.extremes += [int(np.argmax(stress)) for stress in connection if np.ptp(stress)]
        self.extremes += [
            int(np.where(at, idle.metered_kw, -np.inf).max(axis=1).argmax())
            for at in compiled.meter.peak_steps
        ]
        if any(site.cycle == "year" for site in compiled.sites):
            # They lead from the initial state of charge and back, which all days of a cluster would else do.
            self.extremes += [0, year.periods - 1]

    def timeline(self, added: Sequence[str] = ()) -> Timeline:
        """Each extreme or `added` day stands for itself, and each medoid for the rest of its cluster."""
        labels = self.year.labels
        for label in set(added) - set(labels):
            raise InputError(
                f"the design's added_days has {label}, which the study lacks. Clear that column."
            )
        stands_for = self._stands_for.copy()
        own = [*self.extremes, *map(labels.index, added)]
        stands_for[own] = own
        days = np.unique(stands_for)
        typical = self.year.select(days.tolist(), np.bincount(stands_for, self.year.weights)[days].tolist())
        sequence = np.searchsorted(days, stands_for).tolist()
        return evolve(typical, stands_for=evolve(self.year, profiles={}), sequence=sequence)


def _medoids(features: Mapping[str, np.ndarray], count: int, step_hours: float) -> np.ndarray:
    """For each day, the most central one of its cluster."""
    import tsam  # slow to import, and only a year needs it

    table = pd.DataFrame({name: values.ravel() for name, values in features.items()})
    steps = round(24 / step_hours)
    table.index = pd.date_range("2001-01-01", periods=len(table), freq=pd.Timedelta(days=1) / steps)
    clustering = tsam.aggregate(
        table,
        n_clusters=count,
        temporal_resolution=step_hours,
        cluster=tsam.ClusterConfig(method="hierarchical", representation="medoid"),
        preserve_column_means=False,
        numerical_tolerance=1e-6,  # or it warns of the rounding in its own scaling
    ).clustering
    return np.array(clustering.cluster_centers)[np.array(clustering.cluster_assignments)]
