"""One radial feeder in per unit, and the two sums over its tree that a power flow needs."""

from __future__ import annotations

from functools import cached_property
from typing import NamedTuple

import numpy as np
from attrs import frozen

from gridstow.errors import InputError

BASE_KVA = 1000.0

# Up to this many nodes one dense product beats the handful of array passes of a sweep.
_DENSE_NODES = 120
# With this many cases at once, a loop over more than a few nodes beats both.
_WIDE, _FEW_NODES = 256, 40


class Collapse(InputError):
    """The feeder cannot carry the power at any voltage."""


def collapse(what: str, cause: str = "") -> Collapse:
    cause = cause or "Check the units (kW, ohm, kV) and the scale of the profiles."
    return Collapse(f"{what} cannot carry its load: the power flow has no solution. {cause}")


class Ratings(NamedTuple):
    """The currents that have a limit, in the order of the rows that they go with."""

    node: np.ndarray
    max_current: np.ndarray
    amperes: np.ndarray
    names: tuple[str, ...]

    def at(self, nodes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The ratings of some rows: for each, its row's place in `nodes`, and its number."""
        first = np.searchsorted(self.node, nodes)
        count = np.searchsorted(self.node, nodes, side="right") - first
        place = np.repeat(np.arange(len(nodes)), count)
        return place, first[place] + np.arange(len(place)) - (np.cumsum(count) - count)[place]


class Influence(NamedTuple):
    """What power at some ports does to a feeder, roughly."""

    reach: np.ndarray  # how far each moves the voltage
    resistance: np.ndarray  # (port, port): that which two of them share on the way to the source
    stretch: np.ndarray  # a number for each row; the ports move those of one number alike


class Circuit(NamedTuple):
    """One of several rated branches in parallel, which the tree holds as the one branch of `node`.

    With I the current of that one towards the source, and V the voltage at its source's end, this carries
    `amperes` |I + `circulating` V|. Current circulates where the branches differ in ratio.
    """

    name: str
    node: int
    circulating: complex
    max_current: float  # of |I + circulating V|
    amperes: float


@frozen(kw_only=True, eq=False, slots=False)
class Feeder:
    """A tree in depth-first order. Node 0 is the source, and branch i joins node i to its parent.

    Everything is referred to the source's side of the transformers, which leaves a tree without
    ratios: the true voltage of a node is its `gain` times the referred one.
    """

    source_pu: float
    parent: np.ndarray
    buses: tuple[tuple[str, ...], ...]  # those that closed switches join into each node
    branches: tuple[str, ...]
    impedance: np.ndarray
    admittance: np.ndarray  # all shunts of a node
    loss_conductance: np.ndarray  # the part of them that counts as loss
    gain: np.ndarray
    max_current: np.ndarray  # infinite for branches in parallel, whose ratings are with their `circuits`
    amperes: np.ndarray  # per unit of referred current
    circuits: tuple[Circuit, ...]
    source_nodes: tuple[int, ...] = (0,)  # more than one only where a limit on the connection ties them

    def __len__(self) -> int:
        return len(self.parent)

    @property
    def ports(self) -> int:
        return len(self)

    @property
    def points(self) -> tuple[str, ...]:
        return tuple(names[0] if names else "" for names in self.buses)

    @property
    def is_source(self) -> np.ndarray:
        return np.isin(np.arange(len(self)), self.source_nodes)

    @property
    def bus_share(self) -> np.ndarray:
        """How many buses each row stands for."""
        return np.array([len(names) for names in self.buses])

    @property
    def loaded_branches(self) -> tuple[str, ...]:
        return self.branches[1:]

    @cached_property
    def _rated(self) -> list[Circuit]:
        single = (
            Circuit(self.branches[node], node, 0, self.max_current[node], self.amperes[node])
            for node in np.flatnonzero(np.isfinite(self.max_current)).tolist()
        )
        return sorted((*single, *self.circuits), key=lambda own: own.node)

    @cached_property
    def ratings(self) -> Ratings:
        """Each keeps |I[node] + circulating V[parent]| within its `max_current`."""
        return Ratings(
            np.array([own.node for own in self._rated], int),
            np.array([own.max_current for own in self._rated]),
            np.array([own.amperes for own in self._rated]),
            tuple(own.name for own in self._rated),
        )

    @cached_property
    def circulating(self) -> np.ndarray:
        return np.array([own.circulating for own in self._rated], complex)

    def influence(self, ports: np.ndarray) -> Influence:
        """A stretch is a run of branches with the same ports below it, with all that hangs off it."""
        injected = np.zeros((len(self), len(ports)), complex)
        injected[ports, np.arange(len(ports))] = 1
        shared = self.rise(injected)[ports]
        count, parent = self.below(injected.any(axis=1).astype(float)).tolist(), self.parent.tolist()
        stretch = list(range(len(count)))
        for node in range(1, len(count)):
            if count[node] in (0, count[parent[node]]):
                stretch[node] = stretch[parent[node]]
        return Influence(np.abs(shared.diagonal()), shared.real, np.unique(stretch, return_inverse=True)[1])

    @cached_property
    def has_shunts(self) -> bool:
        return bool(self.admittance.any())

    @cached_property
    def subtree_end(self) -> np.ndarray:
        """Nodes i up to, but not including, `subtree_end[i]` hang on branch i."""
        end = list(range(1, len(self) + 1))
        for node, parent in zip(range(len(self) - 1, 0, -1), self.parent[:0:-1].tolist(), strict=True):
            end[parent] = max(end[parent], end[node])
        return np.array(end)

    def below(self, values: np.ndarray) -> np.ndarray:
        """For each node, the sum of `values` over its subtree. Nodes are the first axis."""
        total = np.cumsum(values, axis=0)
        return total[self.subtree_end - 1] - total + values

    def along(self, values: np.ndarray) -> np.ndarray:
        """For each node, the sum of `values` over its path from the source."""
        order, ended = self._closing
        left = np.zeros((len(self) + 1, *values.shape[1:]), values.dtype)
        np.cumsum(values[order], axis=0, out=left[1:])
        return np.cumsum(values, axis=0) - left[ended]

    @property
    def is_small(self) -> bool:
        return len(self) <= _DENSE_NODES

    def rise(self, current: np.ndarray) -> np.ndarray:
        """The voltage rise over the source that injected currents (node, any) cause."""
        if current.ndim == 2 and current.shape[1] >= _WIDE and len(self) > _FEW_NODES:
            return self._rise_node_by_node(current)
        if self.is_small:
            return self._path_impedance.astype(np.result_type(current, np.complex64), copy=False) @ current
        return self._swept_rise(current)

    def _rise_node_by_node(self, current: np.ndarray) -> np.ndarray:
        rise = current.astype(np.result_type(current, np.complex64), order="C")
        rows, parents = list(rise), self.parent.tolist()
        for node in range(len(self) - 1, 0, -1):
            rows[parents[node]] += rows[node]
        rise *= self.impedance[:, None].astype(rise.dtype)
        for node in range(1, len(self)):
            rows[node] += rows[parents[node]]
        return rise

    def _swept_rise(self, current: np.ndarray) -> np.ndarray:
        return self.along(self.impedance[:, None] * self.below(current))

    @cached_property
    def _path_impedance(self) -> np.ndarray:
        return self._swept_rise(np.eye(len(self)))

    @cached_property
    def _closing(self) -> tuple[np.ndarray, np.ndarray]:
        """Nodes in the order in which their subtrees end, and how many have ended before each node."""
        order = np.argsort(self.subtree_end, kind="stable")
        return order, np.searchsorted(self.subtree_end[order], np.arange(len(self)), side="right")
