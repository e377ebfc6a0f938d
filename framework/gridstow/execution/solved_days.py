"""The days that a plan has solved, one JSON line each, so that a resumed run need not solve them again.

A line is found by a digest of the model, the sizes and the accuracy, so it never answers another problem.
"""

import base64
import hashlib
import json
from collections import defaultdict
from collections.abc import Callable, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np

from gridstow.evaluation.proof import Proof, ProofTask
from gridstow.execution.corrections import oldest_sound_revision
from gridstow.operation.accuracy import Directions, Purpose
from gridstow.operation.operator import DispatchTask, Operator
from gridstow.operation.solution import DispatchSolution

# The fields of each state's solution in a line, by its kind. Only a network with local controls sheds.
_FIELDS = {"Run": DispatchSolution._fields.index("shed"), "Shedding run": len(DispatchSolution._fields)}


class SolvedDays:
    """The checkpoint's file of solved blocks. `begin` is called before each line is written."""

    def __init__(self, path: Path, resume: bool, begin: Callable[[], None]) -> None:
        self.path, self._begin = path, begin
        self._stored: dict[str, dict[int, tuple[Any, ...]]] = defaultdict(dict)
        self._models: WeakKeyDictionary[Operator, str] = WeakKeyDictionary()
        if resume and path.exists():
            self._read()

    def __len__(self) -> int:
        return sum(map(len, self._stored.values()))

    def _read(self) -> None:
        with self.path.open("r+b") as file:
            line = b"\n"
            for line in file:
                # A line that is damaged or cut short is skipped, and its block is solved again.
                with suppress(ValueError, LookupError, TypeError, RecursionError):
                    entry = json.loads(line)
                    if entry["check"] == _digest(json.dumps(entry["answer"])):
                        answer = _answer(entry["kind"], list(map(_unpacked, entry["answer"])))
                        self._stored[entry["job"]][entry["block"]] = answer
            file.write(b"\n" * (not line.endswith(b"\n")))

    def digest(self, operator: Operator, task: Any) -> str:
        """Returns the key under which a task's answers on this operator's model are stored."""
        if operator not in self._models:
            matrices, program = operator.matrices, operator.matrices.program
            arrays = [program.matrix.data, program.matrix.indices, program.rhs, matrices.objective.cost]
            # No stored day has a revision below 2, so only a later correction has to change the key.
            corrected = [repr(least)] if (least := oldest_sound_revision(matrices)) > 2 else []
            arrays += (matrices.meter.hours, *matrices.injections.uncontrolled)
            upgrades = map(repr, operator.study.built_upgrades)
            self._models[operator] = _digest(*arrays, repr(operator.year), *corrected, *upgrades)
        return _digest(self._models[operator], *task_marks(task))

    def known(self, digest: str, blocks: Sequence[int]) -> dict[int, Any]:
        stored = self._stored.get(digest, {})
        return {block: stored[block] for block in blocks if block in stored}

    def add(self, digest: str, block: int, answer: tuple[Any, ...]) -> None:
        self._begin()
        kind, parts = ("Proof", [answer]) if isinstance(answer, Proof) else ("Run", answer)
        if kind == "Run":
            kind = "Run" if answer[0].shed is None else "Shedding run"
            parts = [run[: _FIELDS[kind]] for run in answer]
        packed = json.dumps([_packed(value) for part in parts for value in part])
        entry = json.dumps({"job": digest, "block": block, "kind": kind, "check": _digest(packed)})
        with self.path.open("a", encoding="utf-8", newline="\n") as file:
            file.write(f'{entry[:-1]}, "answer": {packed}}}\n')

    def discard(self) -> None:
        self.path.unlink(missing_ok=True)


def _answer(kind: str, values: Sequence[Any]) -> tuple[Any, ...]:
    """A "Run" has the fields of each state's solution in a row."""
    if kind == "Proof":
        return Proof(*values)
    count = _FIELDS[kind]
    return tuple(DispatchSolution(*values[first : first + count]) for first in range(0, len(values), count))


def task_marks(task: DispatchTask | ProofTask) -> list[str | np.ndarray]:
    """Returns the values that identify a task. The strings are part of the file format, so they are fixed."""
    if isinstance(task, ProofTask):
        return ["_Prove", task.fixed, task.wear_prices, task.x]
    purpose, solver, objective, violation, margin, directions, least_gain, *_ = task.accuracy
    accuracy = (
        f"Accuracy({solver=}, {objective=}, {violation=}, {margin=}, "
        f"branch={directions == Directions.BRANCHED}, is_rough={task.accuracy.is_rough}, "
        f"ranks={purpose == Purpose.RANK}, relaxes=False, hurries=False, "
        f"by_day={task.by_day}, is_reported={purpose == Purpose.REPORT}, "
        f"rescues={directions == Directions.BRANCHED_IF_INFEASIBLE}, worth={least_gain!r})"
    )
    arrays = (own for own in (task.equipment, task.near) if own is not None)
    return [
        "_Operate",
        task.fixed,
        task.wear_prices,
        accuracy,
        *arrays,
        *["no limits"] * (not task.keeps_limits),
    ]


def _digest(*parts: str | np.ndarray) -> str:
    each = (part.encode() if isinstance(part, str) else part.tobytes() for part in parts)
    return hashlib.sha256(b"".join(hashlib.sha256(part).digest() for part in each)).hexdigest()[:16]


def _packed(value: Any) -> Any:
    if isinstance(value, np.ndarray):
        return {
            "shape": list(value.shape),
            "doubles": base64.b64encode(value.astype("<f8").tobytes()).decode(),
        }
    return value.item() if isinstance(value, np.generic) else value


def _unpacked(value: Any) -> Any:
    if isinstance(value, dict):
        return np.frombuffer(base64.b64decode(value["doubles"]), "<f8").reshape(value["shape"])
    return tuple(value) if isinstance(value, list) else value
