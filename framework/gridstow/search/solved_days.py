"""The days that a plan has solved, one JSON line each, so that a resumed run need not solve them again.

A line is found by a digest of the model, the sizes and the accuracy, so it can never stand for another.
"""

from __future__ import annotations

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
from attrs import astuple

from gridstow.operation.operator import Operator
from gridstow.operation.proof import Proof
from gridstow.operation.run import Run
from gridstow.search.corrections import oldest_sound_rules

_KINDS: dict[str, Any] = {"Run": Run, "Proof": Proof}


class SolvedDays:
    """`begin` is called before the first line is written."""

    def __init__(self, path: Path, resume: bool, begin: Callable[[], None]) -> None:
        self.path, self._begin = path, begin
        self._stored: dict[str, dict[int, tuple[Any, ...]]] = defaultdict(dict)
        self._models: WeakKeyDictionary[Operator, bytes] = WeakKeyDictionary()
        if resume and path.exists():
            self._read()

    def __len__(self) -> int:
        return sum(map(len, self._stored.values()))

    def _read(self) -> None:
        with self.path.open("r+b") as file:
            line = b"\n"
            for line in file:
                # One that is damaged or cut short is only solved again.
                with suppress(ValueError, LookupError, TypeError, RecursionError):
                    entry = json.loads(line)
                    if entry["check"] == _digest(json.dumps(entry["answer"]).encode()):
                        answer = _KINDS[entry["kind"]](*map(_unpacked, entry["answer"]))
                        self._stored[entry["job"]][entry["block"]] = answer
            file.write(b"\n" * (not line.endswith(b"\n")))

    def digest(self, operator: Operator, job: Any) -> str:
        if operator not in self._models:
            compiled, program = operator.compiled, operator.compiled.program
            arrays = (program.matrix.data, program.matrix.indices, program.rhs, compiled.cost, compiled.hours)
            # Days have been stored since the second rules.
            corrected = [rules] if (rules := oldest_sound_rules(compiled)) > 2 else []
            marks = (*arrays, *compiled.uncontrolled, operator.year, *corrected)
            self._models[operator] = _digest(*map(_bytes, marks)).encode()
        given = (own for own in astuple(job, recurse=False) if own is not None)
        return _digest(self._models[operator], type(job).__name__.encode(), *map(_bytes, given))

    def known(self, job: str, blocks: Sequence[int]) -> dict[int, Any]:
        stored = self._stored.get(job, {})
        return {block: stored[block] for block in blocks if block in stored}

    def add(self, job: str, block: int, answer: tuple[Any, ...]) -> None:
        self._begin()
        packed = list(map(_packed, answer))
        entry = {"job": job, "block": block, "kind": type(answer).__name__, "answer": packed}
        with self.path.open("a", encoding="utf-8", newline="\n") as file:
            file.write(json.dumps(entry | {"check": _digest(json.dumps(packed).encode())}) + "\n")

    def discard(self) -> None:
        self.path.unlink(missing_ok=True)


def _bytes(value: Any) -> bytes:
    return value.tobytes() if isinstance(value, np.ndarray) else repr(value).encode()


def _digest(*parts: bytes) -> str:
    return hashlib.sha256(b"".join(hashlib.sha256(part).digest() for part in parts)).hexdigest()[:16]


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
