"""The checkpoint's file of what has been found out about each future, one JSON line for each question."""

import hashlib
import json
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

from gridstow.execution.corrections import REVISION


class Answers:
    """Questions and answers are what JSON can hold. `begin` is called before each line is written."""

    def __init__(self, path: Path, resume: bool, begin: Callable[[], None]) -> None:
        self.path, self._begin = path, begin
        self._stored: dict[str, Any] = {}
        if resume and path.exists():
            with path.open("r+b") as file:
                line = b"\n"
                for line in file:
                    # A line that is damaged or cut short is skipped, and its question is asked again.
                    with suppress(ValueError, LookupError, TypeError, RecursionError):
                        entry = json.loads(line)
                        if entry["check"] == _digest(entry["answer"]):
                            self._stored[entry["question"]] = entry["answer"]
                file.write(b"\n" * (not line.endswith(b"\n")))

    def __len__(self) -> int:
        return len(self._stored)

    def get(self, question: Any) -> Any:
        return self._stored.get(_digest(question))

    def add(self, question: Any, answer: Any) -> None:
        self._begin()
        entry = {"question": _digest(question), "check": _digest(answer), "answer": answer}
        with self.path.open("a", encoding="utf-8", newline="\n") as file:
            file.write(json.dumps(entry) + "\n")

    def discard(self) -> None:
        self.path.unlink(missing_ok=True)


def _digest(value: Any) -> str:
    return hashlib.sha256(json.dumps([REVISION, value]).encode()).hexdigest()[:16]
