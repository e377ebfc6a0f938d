"""The scores of a search, one JSON line each, written as they finish.

A strategy is repeatable, so a resumed search simply starts again and finds its answers here.
"""

import hashlib
import json
import logging
from collections import defaultdict
from collections.abc import Mapping
from functools import lru_cache
from pathlib import Path
from typing import Any

import attrs
import numpy as np

from gridstow.errors import InputError
from gridstow.execution.answers import Answers
from gridstow.execution.corrections import REVISION, oldest_sound_revision
from gridstow.execution.solved_days import SolvedDays
from gridstow.files.atomic import write_text
from gridstow.formulation.matrices.model import MatrixModel
from gridstow.model.ageing import Ageing, Hastened
from gridstow.study.design import Design
from gridstow.study.space import Score
from gridstow.study.study import Study
from gridstow.study.upgrade import UpgradeDesign

_log = logging.getLogger("gridstow")
FORMAT_VERSION = 1
NAME, _DAYS, _FUTURES = "checkpoint.jsonl", "checkpoint.days.jsonl", "checkpoint.futures.jsonl"
_AFRESH = "Run without --resume to start afresh."
# These say how a study was read or is shown, and cannot change a score.
_NOT_MATERIAL = {"notes", "currency", "position", "label", "proof_limit", "time_limit_seconds", "constraints"}
_FADE = attrs.fields(Ageing).end_of_life_fade.validator


class Checkpoint:
    """The scores and solved days kept in `folder`. To `resume`, they must be of the same study."""

    def __init__(self, folder: Path, study: Study, resume: bool) -> None:
        self.path = folder / NAME
        self._header = {"format_version": FORMAT_VERSION, "study": fingerprints(study)}
        self._scores: dict[str, dict[Design, tuple[Score, int]]] = defaultdict(dict)  # with their `REVISION`
        self._is_open = resume and self.path.exists()
        if self._is_open:
            self._read(study)
        self.days = SolvedDays(folder / _DAYS, self._is_open, self._begin)
        self.futures = Answers(folder / _FUTURES, self._is_open, self._begin)
        if resume:
            counts = {
                "designs scored": sum(map(len, self._scores.values())),
                "days solved": len(self.days),
                "runs of futures": len(self.futures),
            }
            has = [f"{count:,} {what}" for what, count in counts.items() if count]
            _log.info(f"Resuming with {' and '.join(has)}." if has else "There is nothing to resume.")

    def _read(self, study: Study) -> None:
        # What follows the last newline was cut short when the run was killed.
        *lines, _ = self.path.read_bytes().split(b"\n")
        number = 0
        try:
            self._check(json.loads(lines[0]))
            for number, line in enumerate(lines[1:], 1):  # noqa: B007 (the message names the line)
                entry = json.loads(line)
                choices = [site.at(at) for site, at in zip(study.sites, entry["sizes"], strict=True)]
                upgrades = [UpgradeDesign(*each) for each in entry.get("upgrades", ())]
                score = Score(float(entry["violation"]), float(entry["net_cost"]))
                score = score.with_figures(entry.get("figures", {}))
                design = study.design_of([*choices, *upgrades])
                self._scores[entry["days"]][design] = score, int(entry.get("rules", 1))
        except InputError:
            raise
        except (ValueError, LookupError, TypeError, AttributeError, RecursionError):
            raise InputError(
                f"{self.path}, line {number + 1} is damaged. Delete that line. Or: {_AFRESH}"
            ) from None
        with self.path.open("r+b") as file:
            file.truncate(sum(len(line) + 1 for line in lines))

    def _check(self, header: dict[str, Any]) -> None:
        if header["format_version"] != FORMAT_VERSION:
            raise InputError(
                f"{self.path} has format {header['format_version']}. Upgrade gridstow. Or: {_AFRESH}"
            )
        then: dict[str, str] = header["study"]
        now: Any = self._header["study"]
        if changed := changed_parts(then, now):
            raise InputError(
                f"{self.path} is of a study that has changed since, in: {', '.join(changed)}. {_AFRESH}"
            )

    def scores(self, matrices: MatrixModel) -> dict[Design, Score]:
        """Returns the stored scores for the days of this model, less those that a correction made stale."""
        known, least = self._scores[_days(matrices)], oldest_sound_revision(matrices)
        valid = {
            design: score
            for design, (score, revision) in known.items()
            if revision
            >= max(least, 2 if any(site.power_kw and not site.energy_kwh for site in design.sites) else 1)
        }
        if stale := len(known) - len(valid):
            _log.info(f"{stale:,} of them were scored before a correction, and are solved again.")
        return valid

    def _begin(self) -> None:
        """Starts a new file before the first write, and keeps any old one as `checkpoint.previous.jsonl`."""
        if not self._is_open:
            self.days.discard()
            self.futures.discard()
            if self.path.exists():
                self.path.replace(self.path.with_suffix(".previous.jsonl"))
            write_text(self.path, json.dumps(self._header) + "\n")
            self._is_open = True

    def add(self, searched: MatrixModel, design: Design, score: Score) -> None:
        self._begin()
        entry = {
            "days": _days(searched),
            "sizes": [sizes.coordinates for sizes in design.sites],
            **(
                {"upgrades": [[each.name, each.setting] for each in design.upgrades]}
                if design.upgrades
                else {}
            ),
            "violation": score.violation,
            "net_cost": score.cost,
            "figures": dict(score.figures),
        }
        with self.path.open("a", encoding="utf-8", newline="\n") as file:
            file.write(json.dumps(entry | {"rules": REVISION}) + "\n")


@lru_cache(1)
def _days(searched: MatrixModel) -> str:
    """Returns a digest that identifies a search: its days, any scaled wear, and the user's constraints."""
    study, program = searched.study, searched.program
    ageing = (site.battery.ageing for site in study.sites)
    marks = [*study.timeline.labels, *(model.factor for model in ageing if isinstance(model, Hastened))]
    if study.constraints:
        arrays = (program.matrix.data, program.matrix.indices, program.rhs, program.kind)
        marks += [_plain(array, False) for array in arrays]
    return _digest(marks)


@lru_cache(1)
def fingerprints(study: Study) -> dict[str, str]:
    """Returns a digest of each part of the study, so that a resumed run can name the part that changed."""
    fades = study.economics.rules.follows_years
    parts = {name: value for name, value in _material(study, fades).items() if name != "name"}
    return {name: _digest(_plain(value, fades)) for name, value in parts.items()}


def changed_parts(then: Mapping[str, str], now: Mapping[str, str]) -> list[str]:
    """Returns the parts in which two results of `fingerprints` differ."""
    return [part for part in {**then, **now} if then.get(part) != now.get(part)]


def _material(record: Any, fades: bool) -> dict[str, Any]:
    """Returns the fields of an attrs record that can affect a score and are not at their defaults."""
    fields = [field for field in attrs.fields(type(record)) if field.eq and field.name not in _NOT_MATERIAL]
    # Where capacity does not fade, `end_of_life_fade` counts only in an ageing model that redeclares it.
    values = (
        (field, getattr(record, field.name)) for field in fields if fades or field.validator is not _FADE
    )
    # Defaults are left out, so that a release which adds a field still knows its old checkpoints.
    return {
        field.name: value for field, value in values if _plain(value, fades) != _plain(field.default, fades)
    }


def _plain(value: Any, fades: bool) -> Any:
    """Returns a value in a canonical form for JSON, which is the same whenever the value means the same."""
    if isinstance(value, attrs.Factory):  # type: ignore[arg-type]
        return attrs.NOTHING if value.takes_self else _plain(value.factory(), fades)
    if attrs.has(type(value)):
        return [type(value).__qualname__, _plain(_material(value, fades), fades)]
    if isinstance(value, Mapping):
        return {str(key): _plain(item, fades) for key, item in value.items()}
    if isinstance(value, np.ndarray):
        return hashlib.sha256(value.astype(float).tobytes()).hexdigest()
    if isinstance(value, list | tuple):
        return [_plain(item, fades) for item in value]
    return float(value) if isinstance(value, int | float) else str(value)


def _digest(value: Any) -> str:
    return hashlib.sha256(json.dumps(value, sort_keys=True).encode()).hexdigest()[:16]
