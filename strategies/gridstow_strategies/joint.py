"""Sizing, siting and operation in one model."""

from __future__ import annotations

from functools import partial
from typing import ClassVar

from attrs import frozen

from gridstow import Appraisal, Design, Operation, Sizer, SizingStrategy
from gridstow.fields import number
from gridstow.operation.wear import needs_wear_price
from gridstow_strategies.dust import without_dust
from gridstow_strategies.limited_wear import size_with_limited_wear
from gridstow_strategies.priced_wear import size_with_priced_wear
from gridstow_strategies.rounded_lives import size_for_rounded_lives
from gridstow_strategies.wear_gap import closed_or_noted


@frozen(kw_only=True)
class Joint(SizingStrategy):
    """Minimises net cost itself, with the sizes as variables.

    Ageing is not convex, so the model is solved for up to `rounds` rounds, and the ageing model corrects
    its terms after each. Lifetime accounting prices wear; the paper's narrows the window of charge.
    """

    operation: ClassVar[Operation] = "money"

    rounds: int = number(6, at_least=1)
    all_days: bool = True

    @property
    def finishes_on_all_days(self) -> bool:
        return self.all_days

    def size(self, sizer: Sizer) -> None:
        method = size_with_priced_wear if sizer.study.economics.is_lifetime else _size_for_whole_years
        size = partial(method, rounds=self.rounds)
        if (best := size(sizer)) is None or (sizer.round and sizer.round.is_draft):
            return
        best = _or_nothing_new(sizer, best)
        if best.score.feasible and (swept := without_dust(sizer, best, size)) is not best:
            sizer.choose(swept.design)


def _size_for_whole_years(sizer: Sizer, rounds: int) -> Appraisal | None:
    best = size_for_rounded_lives(sizer, rounds)
    if best is None or not best.score.feasible or not needs_wear_price(sizer.study):
        return best
    return closed_or_noted(sizer, *size_with_limited_wear(sizer, rounds, best))


def _or_nothing_new(sizer: Sizer, best: Appraisal) -> Appraisal:
    """Cells that turn out to wear can be worth less than none, where control alone holds the limits."""
    pairs = list(zip(sizer.study.sites, best.design.sites, strict=True))
    nothing = Design([sizes if site.existing else site.empty for site, sizes in pairs], sizer.operation)
    is_allowed = nothing != best.design and all(site.existing or site.may_stay_empty for site, _ in pairs)
    if is_allowed and (not best.score.feasible or sizer.score(nothing).feasible):
        return min(best, sizer.assess(nothing), key=lambda own: own.score)
    return best
