"""Where the entries of the Newton system and of its factor lie. That is worked out once for each problem.

The slacks and duals of short inequalities and of cones are eliminated, which leaves

    [ P + G' W⁻² G    A' ] [dx]
    [ A              -W² ] [dz]

where A has the equations, with W = 0, and the inequalities too long to fold into G' W⁻² G. The rows and
columns of that matrix are called nodes. A day's are a chain of small groups, one for each step, so that
eliminating them by minimum degree fills in little.

numba caches each file by its own date, so nothing here calls a compiled function of another file.
"""

from collections.abc import Callable
from typing import Any, NamedTuple, TypeVar, cast

import numpy as np
from numba import njit

Function = TypeVar("Function", bound=Callable[..., Any])
_LONG_ROW = 24  # entries; folding a row costs their square, and joins all its columns to each other
# Nodes with many neighbours, such as a day's highest charge, are slow to keep up to date, so they go last.
# A node is that crowded if it has over 40, and more than 95 % of the nodes have.
_CROWDED, _USUAL = 40, 0.95
# A free size has over 4 √nodes + 100. Every order ends up joined to it, so counting it only misleads.
_DENSE = (4, 100)


def compiled(function: Function) -> Function:
    """Compile a function that makes no arrays, on its first call. The machine code is kept on disk."""
    options: dict[str, Any] = {"error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}
    options["no_cpython_wrapper"] = function.__name__.startswith("_")  # only compiled code calls those
    try:
        return cast(Function, njit(cache=True, **options)(function))
    except RuntimeError:  # there is no folder to write to
        return cast(Function, njit(**options)(function))


class Matrix(NamedTuple):
    """Sparse rows. Row i has the entries from `starts[i]` up to `starts[i + 1]`."""

    starts: np.ndarray
    columns: np.ndarray
    values: np.ndarray


class Factor(NamedTuple):
    """The pattern of L in L D L', with the nodes in their order of elimination. D leads each column."""

    starts: np.ndarray
    rows: np.ndarray
    row_starts: np.ndarray  # the same entries by rows, without the diagonal:
    row_entries: np.ndarray  # each one's place in `rows`
    row_columns: np.ndarray


class NewtonSystem(NamedTuple):
    """Each term adds `coefficients * weights[weight_of]` to the entry `places` of the factor."""

    node_of_column: np.ndarray
    node_of_row: np.ndarray  # -1 where the row is folded in
    first_weight: np.ndarray  # of each row's part of W⁻²; the weight at 0 is the constant 1
    places: np.ndarray
    weight_of: np.ndarray
    coefficients: np.ndarray


def analysed(
    rows: Matrix, kinds: np.ndarray, hessian: Matrix, most_work: float
) -> tuple[NewtonSystem, Factor] | None:
    """None if one factorisation would take more than `most_work` multiplications.

    `kinds` has each row's kind, as in `Rows`. `hessian` is one triangle of P.
    """
    width, lengths = len(hessian.starts) - 1, np.diff(rows.starts)
    is_node = (kinds == 0) | ((kinds == 1) & (lengths > _LONG_ROW))
    node_of_row = np.where(is_node, width - 1 + np.cumsum(is_node), -1)
    first_weight = np.cumsum(np.append(1, np.maximum(kinds, 1)))
    # A cone's entries number at most its size times the sum of their squares by row.
    most_terms = int(np.where(is_node, lengths + 1, (lengths + 1.0) * lengths * kinds).sum())
    if most_terms > most_work:
        return None
    terms = np.empty((3, most_terms + len(hessian.values)), np.uint32)
    coefficients = np.empty(terms.shape[1])
    count = list_terms(rows, kinds, hessian, node_of_row, first_weight, terms, coefficients)
    first, second, weight_of = terms[:, :count]
    nodes, key = width + int(is_node.sum()), first.tobytes() + second.tobytes()
    if (ordering := _latest.get((nodes, key))) is None:
        if (ordering := _ordering(first, second, nodes, most_work)) is None:
            return None
        _latest.clear()
        _latest[nodes, key] = ordering
    rank, places, factor = ordering
    node_of_row[is_node] = rank[width:nodes]
    return NewtonSystem(
        rank[:width], node_of_row, first_weight, places, weight_of, coefficients[:count]
    ), factor


_Ordering = tuple[np.ndarray, np.ndarray, Factor]  # each node's rank, each term's place, and the factor
_latest: dict[tuple[int, bytes], _Ordering] = {}  # the later iterations of an SCP have the same pattern


class _Graph(NamedTuple):
    work: np.ndarray  # (8, node): the rank; the start, length and room of its neighbours; and scratch space
    lists: np.ndarray
    end: int  # of what is used of `lists`

    @classmethod
    def of(cls, first: np.ndarray, second: np.ndarray, nodes: int) -> "_Graph":
        work, lists = np.zeros((8, nodes + 1), np.int64), np.empty(2 * len(first), np.uint32)
        return cls(work, lists, list_neighbours(first, second, work, lists))

    def eliminated(self, last: np.ndarray, most_work: float) -> "_Graph | None":
        """With the nodes `last` at the end, in that order. None if it takes too much work."""
        room = 2 * len(self.lists) + 16 * self.work.shape[1]
        while True:
            work, lists = self.work.copy(), np.empty(room, np.uint32)
            lists[: self.end] = self.lists[: self.end]
            if (multiplications := minimum_degree(work, lists, self.end, last, most_work)) >= 0:
                return _Graph(work, lists, room) if multiplications <= most_work else None
            room *= 4


def _ordering(first: np.ndarray, second: np.ndarray, nodes: int, most_work: float) -> _Ordering | None:
    graph = _Graph.of(first, second, nodes)
    degree = graph.work[2, :nodes]
    by_degree = np.argsort(degree, kind="stable")
    last = by_degree[degree[by_degree] > max(_CROWDED, degree[by_degree[int(_USUAL * nodes)]])]
    is_dense = np.zeros(nodes, bool)
    is_dense[last] = degree[last] > _DENSE[0] * nodes**0.5 + _DENSE[1]
    if is_dense.any():
        is_kept = ~(is_dense[first] | is_dense[second])
        if (sparse := _Graph.of(first[is_kept], second[is_kept], nodes).eliminated(last, most_work)) is None:
            return None
        last = np.argsort(sparse.work[0, :nodes])
    if (filled := graph.eliminated(last, most_work)) is None:
        return None
    work, lists, _ = filled
    by_entry, by_node = (
        np.empty((3, work[2, :nodes].sum() + nodes), np.uint32),
        np.zeros((2, nodes + 1), np.uint32),
    )
    factor, places = (
        Factor(by_node[0], by_entry[0], by_node[1], *by_entry[1:]),
        np.empty(len(first), np.uint32),
    )
    lay_out(work, lists, factor, first, second, places)
    return work[0].astype(np.uint32), places, factor


@compiled
def list_terms(
    rows: Matrix,
    kinds: np.ndarray,
    hessian: Matrix,
    node_of_row: np.ndarray,
    first_weight: np.ndarray,
    terms: np.ndarray,
    coefficients: np.ndarray,
) -> int:
    """Fill in each term's two nodes and weight, and its coefficient. Return how many there are."""
    starts, columns, values = rows
    first, second, weight_of = terms[0], terms[1], terms[2]
    count = 0
    for i in range(len(hessian.starts) - 1):
        for at in range(hessian.starts[i], hessian.starts[i + 1]):
            first[count], second[count], weight_of[count] = i, hessian.columns[at], 0
            coefficients[count] = hessian.values[at]
            count += 1
    top = 0
    while top < len(kinds):
        size, node = max(kinds[top], 1), node_of_row[top]
        if node >= 0:
            first[count], second[count], weight_of[count] = node, node, first_weight[top]
            coefficients[count] = -1.0
            count += 1
        for row in range(top, top + size):
            for at in range(starts[row], starts[row + 1]):
                if node >= 0:
                    first[count], second[count], weight_of[count] = node, columns[at], 0
                    coefficients[count] = values[at]
                    count += 1
                    continue
                for other_row in range(top, top + size):
                    for other in range(starts[other_row], starts[other_row + 1]):
                        if columns[other] <= columns[at]:
                            first[count], second[count] = columns[at], columns[other]
                            weight_of[count] = first_weight[row] + other_row - top
                            coefficients[count] = values[at] * values[other]
                            count += 1
        top += size
    return count


@compiled
def list_neighbours(first: np.ndarray, second: np.ndarray, work: np.ndarray, lists: np.ndarray) -> int:
    """Give `work` the start, length and room of each node's neighbours in `lists`. Return where those end."""
    start, degree, capacity, seen = work[1], work[2], work[3], work[4]
    nodes, end = len(start) - 1, 0
    for term in range(len(first)):
        capacity[first[term]] += 1
        capacity[second[term]] += 1
    for node in range(nodes):
        start[node] = end
        end += capacity[node]
    for term in range(len(first)):
        i, j = first[term], second[term]
        if i != j:
            lists[start[i] + degree[i]], lists[start[j] + degree[j]] = j, i
            degree[i] += 1
            degree[j] += 1
    for node in range(nodes):
        kept = 0
        for at in range(start[node], start[node] + degree[node]):
            if seen[lists[at]] != node + 1:
                seen[lists[at]], lists[start[node] + kept] = node + 1, lists[at]
                kept += 1
        degree[node] = kept
    return end


@compiled
def minimum_degree(
    work: np.ndarray, lists: np.ndarray, end: int, crowded: np.ndarray, most_work: float
) -> float:
    """Eliminate the node with the fewest neighbours, join those to each other, and repeat.

    The `crowded` nodes follow in their given order. `work` gets each node's rank, and its neighbours when it
    was eliminated. Returns the multiplications of a factorisation, or -1 if `lists` is too short.
    """
    rank, start, degree, capacity = work[0], work[1], work[2], work[3]
    seen, head, following, previous = work[4], work[5], work[6], work[7]
    nodes = len(rank) - 1
    last = nodes - len(crowded)
    for node in range(nodes):
        rank[node], head[node] = -1, -1
    for i in range(len(crowded)):
        rank[crowded[i]] = last + i
    for node in range(nodes - 1, -1, -1):
        if rank[node] < 0:  # nodes of one degree form a doubly linked list
            kept = degree[node]
            following[node], previous[node], previous[head[kept]], head[kept] = head[kept], -1, node, node
            continue
        kept = 0
        for at in range(start[node], start[node] + degree[node]):
            lists[start[node] + kept] = lists[at]
            kept += rank[lists[start[node] + kept]] > rank[node]
        degree[node] = kept
    least, stamp, multiplications = 0, nodes, 0.0
    for turn in range(nodes):
        if turn < last:
            while head[least] < 0:
                least += 1
            pivot = head[least]
            head[least], previous[following[pivot]], rank[pivot] = following[pivot], -1, turn
        else:
            pivot = crowded[turn - last]
        multiplications += degree[pivot] ** 2 / 2
        if multiplications > most_work:
            break
        # A crowded node is joined to the others only where it is the next of them to go. They inherit that.
        neighbours, next_rank = range(start[pivot], start[pivot] + degree[pivot]), nodes
        for place in neighbours:
            next_rank = min(next_rank, rank[lists[place]])
        for place in neighbours:
            node = lists[place]
            if rank[node] > next_rank:
                continue
            old, kept, stamp = start[node], 0, stamp + 1
            if degree[node] + degree[pivot] > capacity[node]:
                start[node], capacity[node] = end, 2 * (degree[node] + degree[pivot])
                end += capacity[node]
                if end > len(lists):
                    return -1.0
            new, seen[node] = start[node], stamp
            for at in range(old, old + degree[node]):
                seen[lists[at]], lists[new + kept] = stamp, lists[at]
                kept += lists[at] != pivot
            for at in neighbours:
                lists[new + kept] = lists[at]
                kept += seen[lists[at]] != stamp
            if rank[node] < 0:
                if previous[node] < 0:
                    head[degree[node]] = following[node]
                else:
                    following[previous[node]] = following[node]
                previous[following[node]], least = previous[node], min(least, kept)
                following[node], previous[node], previous[head[kept]], head[kept] = head[kept], -1, node, node
            degree[node] = kept
    return multiplications


@compiled
def lay_out(
    work: np.ndarray,
    lists: np.ndarray,
    factor: Factor,
    first: np.ndarray,
    second: np.ndarray,
    places: np.ndarray,
) -> None:
    """Fill in the factor's pattern from the elimination, and the place in it of each term."""
    rank, start, degree, free = work[0], work[1], work[2], work[3]
    starts, rows, row_starts, row_entries, row_columns = factor
    nodes = len(rank) - 1
    # A node's first neighbour is its parent. With each subtree in one run, the cache holds a day at a time.
    in_order, parent, size = work[4], work[5], work[6]
    for node in range(nodes):
        in_order[rank[node]], parent[node], size[node] = node, nodes, 1
    rank[nodes] = free[nodes] = nodes
    for node in in_order[:nodes]:
        for at in range(start[node], start[node] + degree[node]):
            if rank[lists[at]] < rank[parent[node]]:
                parent[node] = lists[at]
        size[parent[node]] += size[node]
    for node in in_order[nodes - 1 :: -1]:
        free[node] = rank[node] = free[parent[node]] - 1
        free[parent[node]] -= size[node]
    for node in range(nodes):
        starts[rank[node] + 1] = degree[node] + 1
        for at in range(start[node], start[node] + degree[node]):
            row_starts[rank[lists[at]] + 1] += 1
    for i in range(nodes):
        starts[i + 1] += starts[i]
        row_starts[i + 1] += row_starts[i]
        free[i] = row_starts[i]
    for node in range(nodes):
        for at in range(start[node], start[node] + degree[node]):
            row = rank[lists[at]]
            row_columns[free[row]] = rank[node]
            free[row] += 1
    for row in range(nodes):  # going by rows leaves each column sorted
        rows[starts[row]], free[row] = row, starts[row] + 1
        for at in range(row_starts[row], row_starts[row + 1]):
            column = row_columns[at]
            rows[free[column]], row_entries[at] = row, free[column]
            free[column] += 1
    for term in range(len(first)):
        i, j = rank[first[term]], rank[second[term]]
        place, row = np.int64(starts[min(i, j)]), max(i, j)
        while rows[place] != row:
            place += 1
        places[term] = place
