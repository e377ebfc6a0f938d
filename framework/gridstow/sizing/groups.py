"""The blocks of the sizing problem: the states' days side by side, for each group of sites that interact."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from gridstow.errors import SolverError
from gridstow.formulation.matrices.model import MatrixModel
from gridstow.model.accounting.rules import State
from gridstow.operation.accuracy import SEARCH
from gridstow.operation.blocks import Block
from gridstow.operation.operator import Operator
from gridstow.operation.scp.iteration import SCP
from gridstow.operation.tied import TiedBlock
from gridstow.study.study import Study

NO_COLUMNS = np.zeros(0, int)
_WORN_WEIGHT = 0.01  # with no weight at all, the dispatch of a worn state would be arbitrary
_NEAR_LIMIT = 1e-3  # p.u.; charging may take a day over a limit that it is this near to
# Sites times steps, over all states. Many days blur the kinks that more states would place better.
_STEPS, _MOST_STATES = 300, 5


class StateDays(NamedTuple):
    """What is solved of one state."""

    operator: Operator
    weight: float  # in the objective
    blocks: list[Block]


class Group(NamedTuple):
    """Sites that are sized together. The first part of the block holds their sizes when new."""

    block: TiedBlock
    sites: list[int]
    states: list[int]  # the number of each later part's state


def affordable_states(study: Study, spans: int = 1) -> int:
    """How many weighted states stand for each of so many spans of years."""
    steps = spans * len(study.sites) * study.timeline.periods * study.timeline.steps
    return min(max(_STEPS // (steps or 1), 1), _MOST_STATES)


def days_of(first_year: Operator, states: Sequence[State]) -> list[StateDays]:
    """A state without weight is there for its limits, so only its days that need help are solved."""
    days, weights, left = [], first_year.study.timeline.weights, 1.0
    for state in states:
        operator = first_year.in_year(state.year)
        blocks = [block for block in operator.blocks if state.weight or _needs_help(operator, block)]
        days.append(StateDays(operator, _WORN_WEIGHT, blocks))
        if not state.weight:
            share = weights[list({day for block in blocks for day in block.periods})].sum() / weights.sum()
            left -= _WORN_WEIGHT * share / sum(each.weight for each in states)
    pairs = zip(days, states, strict=True)
    return [solved._replace(weight=left * state.weight or _WORN_WEIGHT) for solved, state in pairs]


def _needs_help(operator: Operator, block: Block) -> bool:
    """Whether a limit, or a rule of a plug-in or a user, may fail without storage."""
    if block.has_network or any(feeder.idle.excess.max() > -_NEAR_LIMIT for feeder in block.reduced_feeders):
        return True
    nothing = np.zeros(len(operator.matrices.sizes.all))
    try:
        return bool(block.depends_on.size) and SCP(block, nothing, operator.backend, SEARCH).is_ruled_out()
    except SolverError:
        return True


def independent_groups(free: Sequence[Block], states: Sequence[StateDays]) -> list[Group]:
    """Sites belong together if a day of any state, or a rule on the sizes, depends on both.

    `free` are the first year's blocks with no size fixed.
    """
    matrices = free[0].matrices
    sizes = matrices.sizes
    free = [block for block in free if np.isin(sizes.of_storage, block.columns).any()]
    days = [(at, day) for at, state in enumerate(states) for day in state.blocks if day.depends_on.size]
    uses = [np.isin(sizes.of_storage, block.columns).any(axis=0) for block in free]
    uses += [np.isin(sizes.place(sizes.table), day.depends_on).any(axis=0) for _, day in days]
    links = sparse.csr_array(np.reshape(uses, (-1, len(matrices.sites))).astype(int))
    _, of_site = connected_components(links.T @ links)
    of_block, of_day = np.split(np.array([of_site[used.argmax()] for used in uses]), [len(free)])
    groups = []
    for label in np.unique(of_site):
        sites, its_days = np.flatnonzero(of_site == label), [days[i] for i in np.flatnonzero(of_day == label)]
        columns = np.concatenate([free[i].columns for i in np.flatnonzero(of_block == label)])
        parts = [sizes_block(matrices, np.intersect1d(columns, sizes.all))]
        numbers = sorted({at for at, _ in its_days})
        for number in numbers:
            blocks = [day for at, day in its_days if at == number]
            parts.append(with_free_sizes(states[number].operator, blocks, sites))
        weights = [1.0, *(states[number].weight for number in numbers)]
        groups.append(Group(TiedBlock(parts, weights, 2 * len(sites)), sites.tolist(), numbers))
    return groups


def sizes_block(matrices: MatrixModel, columns: np.ndarray) -> Block:
    """Some size columns with the rules on them. What they cost to run is counted in the states."""
    rows = matrices.program.touching(columns)
    block = Block(
        matrices, [], [], columns, NO_COLUMNS, NO_COLUMNS, rows[~matrices.sizes.is_operating_row[rows]]
    )
    block.cost = np.zeros(len(columns))
    return block


def with_free_sizes(operator: Operator, blocks: Sequence[Block], sites: np.ndarray) -> Block:
    """Some blocks as one, with those of the sites' sizes that they or the cost depend on as columns too."""
    matrices, sizes = operator.matrices, operator.matrices.sizes
    columns = np.concatenate([block.columns for block in blocks])
    depended_on = sizes.all[np.concatenate([block.depends_on for block in blocks])]
    used = np.intersect1d(sizes.table[:, sites], [*np.flatnonzero(matrices.objective.cost), *depended_on])
    free = np.union1d(columns, [*sizes.of_storage[:, sites].ravel(), *used])
    cells = sorted(cell for block in blocks for cell in block.cells)
    pairs = np.sort(np.concatenate([block.pair_numbers for block in blocks]))
    rows = matrices.program.touching(columns)
    return Block(matrices, operator.limits, cells, free, pairs, NO_COLUMNS, rows)
