"""The interface for solving an operator's blocks. `execution/pool.py` implements it with workers."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any, TypeVar

from attrs import frozen

from gridstow.study.design import Operation
from gridstow.study.study import Study

Answer = TypeVar("Answer", bound=tuple[Any, ...])


@frozen(eq=False)
class OperatorSpec:
    """The arguments from which another process builds the same `Operator` for the first year."""

    study: Study
    operation: Operation
    remember: bool
    prices_wear: bool


class Executor:
    """The default executor, which solves the blocks one after another in this process."""

    def expect(self, spec: OperatorSpec) -> None:
        """Called as an operator starts to be built, so that workers can build theirs meanwhile."""

    def each_block(
        self, operator: Any, job: Callable[[Any, int], Answer], numbers: Sequence[int]
    ) -> Iterator[tuple[int, Answer]]:
        """Yield `(number, job(operator, number))` for each block, in any order. `job` is an attrs object."""
        return ((number, job(operator, number)) for number in numbers)
