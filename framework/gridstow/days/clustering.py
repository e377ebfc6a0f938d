"""Groups days that are alike, and lets one real day stand for each group."""

import numpy as np
from attrs import evolve

from gridstow.model.timeline import Timeline


def medoids(features: np.ndarray, count: int) -> np.ndarray:
    """For each row of (day, feature), the row that stands for it, among `count` clusters by Ward's method.

    That is the member of its cluster with the least sum of distances to the others.
    """
    # Slow to import, and only a year needs them.
    from scipy.cluster.hierarchy import fcluster, ward
    from scipy.spatial.distance import pdist, squareform

    merges = ward(pdist(features))
    # Cut by the order of the merges, so that equal days cannot make the clusters fewer.
    clusters = fcluster(merges, count, "maxclust_monocrit", monocrit=np.arange(len(merges), dtype=float))
    stands_for = np.zeros(len(features), int)
    for members in (np.flatnonzero(clusters == cluster) for cluster in np.unique(clusters)):
        stands_for[members] = members[squareform(pdist(features[members])).sum(axis=0).argmin()]
    return stands_for


def reduced(year: Timeline, stands_for: np.ndarray, weights: np.ndarray | None = None) -> Timeline:
    """The days that stand for others. `weights` are by day of the year, and by default the clusters' own."""
    days, sequence = np.unique(stands_for, return_inverse=True)
    weights = np.bincount(stands_for, year.weights) if weights is None else weights
    few = year.select(days.tolist(), weights[days].tolist())
    return evolve(few, stands_for=evolve(year, profiles={}, following={}), sequence=sequence.tolist())
