"""Who solves an operator's blocks. `execution/pool.py` has the executor that shares them among workers."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from typing import Any, TypeVar

from attrs import frozen

from gridstow.study.design import Operation
from gridstow.study.study import Study

Answer = TypeVar("Answer", bound=tuple[Any, ...])


@frozen(eq=False)
class OperatorSpec:
    """The arguments from which another process makes the same first year's `Operator`."""

    study: Study
    operation: Operation
    remember: bool
    prices_wear: bool


class Executor:
    """This one solves each block in turn, in this process."""

    def expect(self, spec: OperatorSpec) -> None:
        """Called as an operator starts to be built, so that workers can build theirs meanwhile."""

    def each_block(
        self, operator: Any, job: Callable[[Any, int], Answer], numbers: Sequence[int]
    ) -> Iterator[tuple[int, Answer]]:
        """Each block's number with `job(operator, number)`, in any order. The job is an attrs class."""
        return ((number, job(operator, number)) for number in numbers)
