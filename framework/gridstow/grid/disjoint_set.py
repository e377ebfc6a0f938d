"""SciPy's union-find, without the clustering package that exports it, which takes a tenth of a start-up."""

try:
    from scipy._lib._disjoint_set import DisjointSet
except ImportError:
    from scipy.cluster.hierarchy import DisjointSet

__all__ = ["DisjointSet"]
