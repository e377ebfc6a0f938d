"""A year reduced to a few weighted days, all of them real ones."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import pandas as pd
from attrs import evolve

from gridstow.errors import InputError
from gridstow.model.timeline import Timeline
from gridstow.operation.replay import Replay


class TypicalDays:
    """Clusters of alike days, and the days that are worst, or set a charged peak, if nothing is done."""

    def __init__(
        self, year: Timeline, count: int, idle: Replay, price: np.ndarray, peak_steps: Sequence[np.ndarray]
    ) -> None:
        import tsam  # slow to import, and only a year needs it

        self.year = year
        features = {
            "price": price,
            "supplied": idle.supplied_kw,
            "highest_voltage": idle.voltage.max(axis=0),
            "lowest_voltage": idle.voltage.min(axis=0),
        }
        stamps = pd.date_range("2001-01-01", periods=price.size, freq=pd.Timedelta(days=1) / year.steps)
        table = pd.DataFrame({name: values.ravel() for name, values in features.items()}, stamps)
        clustering = tsam.aggregate(
            table,
            n_clusters=count,
            temporal_resolution=year.step_hours,
            cluster=tsam.ClusterConfig(method="hierarchical", representation="medoid"),
            preserve_column_means=False,
            numerical_tolerance=1e-6,  # or it warns of the rounding in its own scaling
        ).clustering
        self._stands_for = np.array(clustering.cluster_centers)[np.array(clustering.cluster_assignments)]
        over, under, _ = idle.excess
        rated = idle.loading.any()
        loading = idle.loading.max(axis=0) if rated else np.abs(idle.supplied_kw).max(axis=1)
        self.extremes = [int(np.argmax(stress)) for stress in (over, under, loading)]
        self.extremes += [
            int(np.where(at, idle.metered_kw, -np.inf).max(axis=1).argmax()) for at in peak_steps
        ]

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
        return evolve(typical, stands_for=evolve(self.year, profiles={}))
