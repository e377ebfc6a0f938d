"""What the two sizing problems share: blocks in which no size is fixed, and the design in their solution."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence

import numpy as np
from attrs import evolve

from gridstow.operation.accuracy import Accuracy
from gridstow.operation.blocks import Block, split
from gridstow.operation.operator import Operator
from gridstow.operation.scp.iterate import Iterate
from gridstow.operation.scp.iteration import SCP
from gridstow.operation.scp.own_lines import scp_for
from gridstow.sizing.curved_costs import Blend
from gridstow.sizing.size_prices import Pricing
from gridstow.solvers.problem import Rows
from gridstow.study.design import Design, SiteDesign
from gridstow.study.sizing import Terms, Wear

NO_COLUMNS = np.zeros(0, int)


class FreeSizes(ABC):
    """`operator` is the first year's. The first solve starts about the flow of `controls`, if there are any."""

    def __init__(self, operator: Operator, accuracy: Accuracy, controls: Sequence[np.ndarray]) -> None:
        self.operator, self._accuracy, self._controls = operator, accuracy, controls
        self.blocks = split(operator.matrices, operator.limits, NO_COLUMNS)
        self._latest: dict[Block, SCP] = {}

    @abstractmethod
    def solve(self, pricing: Pricing, wear: Sequence[Wear] | None) -> Blend | None:
        """The cheapest sizes and dispatch. None where the components' own constraints cannot be met."""

    def scp(self, block: Block, cost: np.ndarray, rows: Sequence[Rows]) -> SCP:
        """A block's problem with more cost and rows. It starts where that block's last solve ended."""
        scp = scp_for(block)(block, NO_COLUMNS, self.operator.backend, self._accuracy, cost, rows)
        if block in self._latest:
            scp.go_on_from(self._latest[block])
        elif self._controls:
            scp.start_under(self._controls)
        self._latest[block] = scp
        return scp

    def wear_prices(self, block: Block, point: Iterate, factors: Mapping[int, float]) -> dict[int, float]:
        """By site, from the duals of the first rows that were added to a block: one for each of `factors`."""
        if point.duals is None:
            return {}
        first = sum(len(band.rhs) for band in block.program.bands)
        duals = point.duals[first:] * block.money / self.operator.matrices.scale_kw
        pairs = zip(factors.items(), duals, strict=False)
        return {site: round(max(float(dual), 0.0) * factor, 2) for (site, factor), dual in pairs}

    def design(self, terms: Sequence[Terms], x: np.ndarray, wear_prices: Mapping[int, float]) -> Design:
        """The sizes in x as a planner would write them: rounded up, or down where the budget needs that."""
        study = self.operator.study
        for rounds_up in (True, False):
            sites = [self._sizes(i, terms[i], x, rounds_up) for i in range(len(terms))]
            prices = (wear_prices.get(i, 0.0) if sizes.energy_kwh else 0.0 for i, sizes in enumerate(sites))
            sites = [
                evolve(sizes, wear_price_per_kwh=price) for sizes, price in zip(sites, prices, strict=True)
            ]
            design = Design(sites, self.operator.matrices.operation)
            if study.economics.budget is None or study.capital(design) <= study.economics.budget:
                break
        return design

    def _sizes(self, i: int, terms: Terms, x: np.ndarray, rounds_up: bool) -> SiteDesign:
        site, matrices = self.operator.study.sites[i], self.operator.matrices
        # What is under 1e-5 in the solver's scale is its tolerance.
        kept = [size * matrices.scale_kw * (size > 1e-5) for size in x[matrices.sizes.bought(i)].tolist()]
        pairs = list(zip(kept, site.ranges.values(), strict=True))
        if not kept[0] and not any(size and allowed.min for size, allowed in pairs):
            return site.empty
        power, energy, *own = (
            allowed.snap(size if allowed.step else _rounded(size, rounds_up)) for size, allowed in pairs
        )
        power, energy = site.within_duration(power, energy)
        (low, high), initial = terms.window, terms.initial_soc
        if initial is None:
            stored, capacity = (x[matrices.sizes[name][i]] for name in ("initial_kwh", "energy_kwh"))
            initial = _rounded_share(float(stored / capacity)) if energy else site.initial_soc.min
            initial = min(max(initial, low, site.initial_soc.min), high, site.initial_soc.max)
        own_sizes = dict(zip(site.own_ranges, own, strict=True))
        return SiteDesign(site.name, power, energy, initial, low, high, own_sizes=own_sizes)


def _rounded(size: float, rounds_up: bool) -> float:
    """Up, so that the limits still hold; or down, and finer, so that the budget does."""
    return math.ceil(size * 1e3 - 0.05) / 1e3 if rounds_up else math.floor(size * 1e4) / 1e4


def _rounded_share(share: float) -> float:
    """To six digits, or to three where the rest is the solver's tolerance."""
    return round(share, 3 if abs(share - round(share, 3)) < 5e-6 else 6) + 0.0
