"""Blocks of different years and states of the cells, solved as one problem."""

from collections.abc import Sequence

import numpy as np
from scipy import sparse

from gridstow.formulation.program import Subprogram
from gridstow.operation.blocks import Block


class TiedBlock(Block):
    """Blocks with no fixed columns, joined into one problem with a weight on the cost of each.

    It alters their reduced feeders, so they cannot be solved alone afterwards. `built` is the first block's.
    The caller adds the rows that tie them, and may use the `spare` columns at the end.
    """

    def __init__(self, blocks: Sequence[Block], weights: Sequence[float], spare: int) -> None:
        starts = np.cumsum([0, *(len(block.columns) for block in blocks)]).tolist()
        self._parts = [(block, slice(*starts[i : i + 2])) for i, block in enumerate(blocks)]
        self.columns = np.arange(starts[-1] + spare)
        self.built = blocks[0].built
        self.reduced_feeders, self.money, self._models = [], 0.0, {}
        self.has_network = blocks[0].has_network
        costs, network_costs, restoration, pairs, integers, bands = [], [], [], [], [], []
        for block, weight, start in zip(blocks, weights, starts, strict=False):
            integers.append(start + block.integers)
            costs.append(weight * block.cost)
            network_costs.append(weight * block.network_cost)
            restoration.append(start + block.restoration)
            pairs.append(start + block.pairs)
            bands += [band._replace(column=start + band.column) for band in block.program.bands]
            self.money = max(self.money, weight * block.money)
            for reduced in block.reduced_feeders:
                reduced.columns = start + reduced.columns
                reduced.loss_weight = weight * reduced.loss_weight
                reduced.penalty_weight = weight * reduced.penalty_weight
                reduced.shed_weight = weight * reduced.shed_weight
                self.reduced_feeders.append(reduced)
        self.cost, self.pairs = np.concatenate([*costs, np.zeros(spare)]), np.hstack(pairs)
        self.network_cost = np.concatenate([*network_costs, np.zeros(spare)])
        self.is_size = np.concatenate([*(block.is_size for block in blocks), np.zeros(spare, bool)])
        self.sites = np.concatenate([*(block.sites for block in blocks), np.full(spare, -1)])
        self.integers, self.restoration = np.concatenate(integers), np.concatenate(restoration)
        equalities = tuple(rows for block in blocks for rows in block.program.equalities)
        nothing_fixed = sparse.csr_array((sum(len(band.rhs) for band in bands), 0))
        self.program = Subprogram(self.columns, tuple(bands), nothing_fixed, equalities)

    @property
    def parts(self) -> Sequence[tuple[Block, slice]]:
        return self._parts

    def pair_limit(self, fixed: np.ndarray) -> np.ndarray:
        return np.concatenate([block.pair_limit(fixed) for block, _ in self._parts])


class StagedBlock(TiedBlock):
    """A tied block whose sites may grow. It begins with one block of sizes for each stage.

    `stages` has the stage of each block. Only the first `whole` stages keep their integers, and those must
    follow each other in time.
    """

    def __init__(
        self, blocks: Sequence[Block], weights: Sequence[float], spare: int, stages: Sequence[int], whole: int
    ) -> None:
        super().__init__(blocks, weights, spare)
        self._count, relaxed = len(blocks[0].built), np.zeros(len(self.columns), bool)
        for (block, place), stage in zip(self.parts, stages, strict=True):
            # A site that is empty at one stage is idle in that stage's states alone.
            self.sites[place] = np.where(block.sites < 0, -1, block.sites + stage * self._count)
            relaxed[place] = block.is_size & (stage >= whole)
        self.built = np.concatenate([place.start + block.built for block, place in self.parts[:whole]])
        self.integers = self.integers[~relaxed[self.integers]]

    @property
    def earlier(self) -> np.ndarray:
        stages = len(self.built) // self._count
        return np.kron(np.tri(stages), np.eye(self._count)).astype(bool)
