"""A large problem cut down to some of its columns, with the others held where they are."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from scipy import sparse

from gridstow.solvers.problem import Problem, Rows, Squares


def restricted(
    problem: Problem, x: np.ndarray, free: np.ndarray, shared: np.ndarray
) -> tuple[Problem, np.ndarray]:
    """The problem in the `free` columns, and in the `shared` ones that some chain of rows ties to them.

    Both are masks. All other columns are held at x. Also returns the columns that are kept.
    """
    width = len(problem.cost)
    matrices = [band.matrix(width) for band in problem.rows]
    factor = problem.squares.factor.copy() if problem.squares else sparse.csr_array((0, width))
    factor.resize((factor.shape[0], width))
    ties = [_by_cone(abs(matrix), band.kind) for matrix, band in zip(matrices, problem.rows, strict=True)]
    is_kept = _reached([*ties, abs(factor)], free, shared)
    kept, held = np.flatnonzero(is_kept), np.where(is_kept, 0, x)
    bands = []
    for band, matrix, tie in zip(problem.rows, matrices, ties, strict=True):
        rows = np.flatnonzero(np.repeat(tie @ is_kept > 0, max(band.kind, 1)))
        entries = matrix[rows][:, kept].tocoo()
        bands.append(
            Rows(band.kind, entries.row, entries.col, entries.data, (band.rhs - matrix @ held)[rows])
        )
    factor = factor[np.flatnonzero(abs(factor) @ is_kept)]
    cost = (problem.cost + (factor @ held) @ factor)[kept]
    integers = None if problem.integers is None else np.flatnonzero(np.isin(kept, problem.integers))
    return Problem(cost, bands, Squares(factor[:, kept]), integers), kept


def _by_cone(matrix: sparse.csr_array, kind: int) -> sparse.csr_array:
    """The rows of each cone summed into one."""
    entries, size = matrix.tocoo(), max(kind, 1)
    shape = (matrix.shape[0] // size, matrix.shape[1])
    return sparse.csr_array((entries.data, (entries.row // size, entries.col)), shape=shape)


def _reached(ties: Sequence[sparse.csr_array], free: np.ndarray, shared: np.ndarray) -> np.ndarray:
    links, reached = sparse.vstack(ties, format="csr"), free
    while (more := shared & ~reached & ((links @ reached) @ links > 0)).any():
        reached = reached | more
    return reached
