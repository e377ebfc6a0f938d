"""SciPy's union-find, without the clustering package that exports it, which is slow to import."""

try:
    from scipy._lib._disjoint_set import DisjointSet
except ImportError:
    from scipy.cluster.hierarchy import DisjointSet

__all__ = ["DisjointSet"]
