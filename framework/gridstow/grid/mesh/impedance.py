"""The voltages that injected currents cause in a linear network.

A sparse solver takes its right-hand sides one by one, and a flow has hundreds. So nodes are eliminated here
in rounds, each of nodes that do not touch each other, which makes a round one sparse product for all of
them. A feeder shrinks by a steady share in each round. Nodes that are neither fed nor read go first, and
their rounds are skipped until every voltage is asked for.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

# Up to this many inputs, one dense product beats the rounds.
_DENSE_INPUTS, _DENSE_VALUES = 600, 4_000_000
_FEWEST_NODES, _LEAST_SHARE, _MOST_NEIGHBOURS = 60, 0.02, 12


class _Round(NamedTuple):
    """Of the nodes from `start` to `end`, in the order of elimination."""

    start: int
    end: int
    inverse: np.ndarray  # of their own admittance
    forward: sparse.csr_array  # passes their currents on to the later nodes
    backward: sparse.csr_array  # gives them their share of the later nodes' voltages


class Impedance:
    """Currents enter by the columns of `inputs`, and voltages are read by the rows of `outputs`.

    The `held` nodes keep their `volts`. Everything is per unit, and steps are the last axis.
    """

    def __init__(
        self,
        admittance: sparse.csr_array,
        held: np.ndarray,
        volts: np.ndarray,
        inputs: sparse.csr_array,
        outputs: sparse.csr_array,
    ) -> None:
        is_free = np.ones(admittance.shape[0])
        is_free[held] = 0
        free, source = sparse.diags_array(is_free), np.zeros(len(is_free), complex)
        source[held] = volts
        driven = -is_free * (admittance @ source)
        is_needed = (abs(inputs).sum(axis=1) + abs(outputs).sum(axis=0) + np.abs(driven)) > 0
        order = self._eliminate(
            (free @ admittance @ free + sparse.diags_array(1 - is_free)).tocsr(), is_needed
        )
        self._place, needed = np.argsort(order), order[self._first :]
        self._inputs, self._outputs = (free @ inputs).tocsr()[needed], outputs[:, needed].tocsr()
        self.no_load = source + self._everywhere(self._solved(driven[needed, None]))[:, 0]
        self.no_load_outputs = outputs @ self.no_load
        self._at_nodes = self._at_outputs = None
        if inputs.shape[1] <= _DENSE_INPUTS and np.prod(inputs.shape) <= _DENSE_VALUES:
            self._at_nodes = self.at_nodes(np.eye(inputs.shape[1], dtype=complex))
            self._at_outputs = outputs @ self._at_nodes

    def _eliminate(self, matrix: sparse.csr_array, is_needed: np.ndarray) -> np.ndarray:
        """Returns the order of the nodes. Those before `_first` are not needed."""
        left, taken, parts, self._first = np.arange(matrix.shape[0]), [], [], 0
        for spares_needed in (True, False):
            while len(left) > _FEWEST_NODES:
                goes = _apart(matrix, ~is_needed[left] if spares_needed else np.ones(len(left), bool))
                if goes.mean() < _LEAST_SHARE:
                    break
                inverse = sparse.diags_array(1 / matrix.diagonal()[goes])
                forward, onward = -matrix[~goes][:, goes] @ inverse, matrix[goes][:, ~goes]
                taken.append(left[goes])
                matrix, left = (matrix[~goes][:, ~goes] + forward @ onward).tocsr(), left[~goes]
                parts.append(
                    (left, inverse.diagonal()[:, None], forward.tocsr(), (-inverse @ onward).tocsr())
                )
                self._first += spares_needed * len(taken[-1])
        self._rest, order = splu(matrix.tocsc()), np.concatenate([*taken, left])
        self._rounds, place, start = list[_Round](), np.argsort(order), 0
        for later, own, forward, backward in parts:
            ranked, end = np.argsort(place[later]), start + len(own)
            self._rounds.append(_Round(start, end, own, forward[ranked], backward[:, ranked].tocsr()))
            start = end
        return order

    def _solved(self, values: np.ndarray) -> np.ndarray:
        """From the currents into the needed nodes to their voltages, in place."""
        first = self._first
        rounds = [
            own._replace(start=own.start - first, end=own.end - first)
            for own in self._rounds
            if own.start >= first
        ]
        for start, end, _, forward, _ in rounds:
            values[end:] += forward @ values[start:end]
        rest = rounds[-1].end if rounds else 0
        values[rest:] = self._rest.solve(values[rest:])
        for start, end, inverse, _, backward in reversed(rounds):
            values[start:end] *= inverse
            values[start:end] += backward @ values[end:]
        return values

    def _everywhere(self, needed: np.ndarray) -> np.ndarray:
        values = np.empty((len(self._place), needed.shape[1]), complex)
        values[self._first :] = needed
        for start, end, _, _, backward in reversed(self._rounds):
            if start < self._first:
                values[start:end] = backward @ values[end:]
        return values[self._place]

    def _needed(self, currents: np.ndarray) -> np.ndarray:
        """Inputs beyond those given carry nothing."""
        missing = self._inputs.shape[1] - len(currents)
        return self._solved(
            self._inputs @ (np.pad(currents, ((0, missing), (0, 0))) if missing else currents)
        )

    def at_nodes(self, currents: np.ndarray) -> np.ndarray:
        """The rise of every node."""
        if self._at_nodes is not None:
            return self._at_nodes[:, : len(currents)] @ currents
        return self._everywhere(self._needed(currents))

    def at_outputs(self, currents: np.ndarray) -> np.ndarray:
        if self._at_outputs is not None:
            return self._at_outputs[:, : len(currents)] @ currents
        return self._outputs @ self._needed(currents)


def _apart(matrix: sparse.csr_array, may_go: np.ndarray) -> np.ndarray:
    """Marks nodes with few neighbours, no two of which touch, and whose own admittance can be divided by."""
    links = (abs(matrix) + abs(matrix.T) + sparse.eye_array(matrix.shape[0])).tocsr()
    neighbours = np.diff(links.indptr) - 1
    is_firm = np.abs(matrix.diagonal()) > 1e-3 * abs(matrix).max(axis=1).toarray().ravel()
    # The fraction breaks ties without favouring one end of a chain.
    rank = neighbours + np.arange(len(neighbours)) * 0.6180339887 % 1
    goes, is_open = np.zeros(len(rank), bool), may_go & is_firm & (neighbours <= _MOST_NEIGHBOURS)
    for _ in range(3):
        own = np.where(is_open, rank, np.inf)
        goes |= is_open & (own == np.minimum.reduceat(own[links.indices], links.indptr[:-1]))
        is_open &= links @ goes == 0
    return goes
