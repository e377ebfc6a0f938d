"""Who solves the blocks of an operator. Workers stand in here, from the layer above."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from typing import Any, TypeVar

from attrs import frozen

from gridstow.study.design import Operation
from gridstow.study.study import Study

Answer = TypeVar("Answer", bound=tuple[Any, ...])


@frozen(eq=False)
class Recipe:
    """All that it takes to make the first year's operator again in another process."""

    study: Study
    operation: Operation
    remember: bool
    prices_wear: bool


class Delegate:
    """This one solves each block here and now."""

    def expect(self, recipe: Recipe) -> None:
        """Hear of an operator that is being made."""

    def each_block(
        self, operator: Any, job: Callable[[Any, int], Answer], numbers: Sequence[int]
    ) -> Iterator[tuple[int, Answer]]:
        """`job(operator, number)` for each number, in any order. The job is an attrs class."""
        return ((number, job(operator, number)) for number in numbers)
