"""A year reduced to a few weighted days by its prices and flows. All of them are real days."""

import math
from collections.abc import Sequence

import numpy as np

from gridstow.days.clustering import medoids, reduced
from gridstow.evaluation.replay import Replay
from gridstow.formulation.matrices.model import MatrixModel
from gridstow.model.timeline import Timeline

_DAYS_FOR_ONE = 14  # a kind of day, such as holidays, with more days than this gets at least two clusters


class TypicalDays:
    """`time.typical_days` clusters, and the `idle` flow's worst days and charged peaks."""

    def __init__(self, matrices: MatrixModel, idle: Replay) -> None:
        study, self._year = matrices.study, matrices.study.timeline
        periods, kinds = self._year.periods, study.tariff.kinds_of_day(self._year)
        series: tuple[np.ndarray, ...] = (
            idle.voltage.max(axis=0),
            idle.voltage.min(axis=0),
            matrices.meter.price,
            idle.supplied_kw,
        )
        series += tuple(matrices.services.by_day)
        self._stands_for = np.arange(periods)
        for days in (np.flatnonzero(kinds == kind) for kind in np.unique(kinds)):
            clusters = math.ceil(study.typical_days * len(days) / periods)
            if len(days) < periods:
                clusters = max(clusters, 1 + (len(days) > _DAYS_FOR_ONE))
            if len(days) > clusters:
                features = np.hstack([_from_0_to_1(values[days]) for values in series])
                self._stands_for[days] = days[medoids(features, clusters)]
        over, under, _, *connection = idle.excess
        loading = idle.loading.max(axis=0) if idle.loading.any() else np.abs(idle.supplied_kw).max(axis=1)
        peaks = (np.where(steps, idle.metered_kw, -np.inf).max(axis=1) for steps in matrices.meter.peak_steps)
        stresses = (over, under, loading, *filter(np.ptp, connection), *peaks)
        self.extremes = [int(np.argmax(stress)) for stress in stresses] + matrices.services.hardest_days
        if any(site.cycle == "year" for site in study.sites):
            # They lead from the initial state of charge and back, which all days of a cluster would else do.
            self.extremes += [0, periods - 1]

    def stands_for(self, added: Sequence[str] = ()) -> np.ndarray:
        """By day: itself if it is extreme or `added`, and else the medoid of its cluster.

        An added day of other data, which this year lacks, is passed over.
        """
        labels, stands_for = self._year.labels, self._stands_for.copy()
        alone = [*self.extremes, *(labels.index(label) for label in added if label in labels)]
        stands_for[alone] = alone
        return stands_for

    def timeline(self, added: Sequence[str] = ()) -> Timeline:
        return reduced(self._year, self.stands_for(added))


def _from_0_to_1(values: np.ndarray) -> np.ndarray:
    """A range under rounding error counts as none."""
    span = np.ptp(values)
    return (values - values.min()) / (span if span > 10 * np.finfo(float).eps else 1)
