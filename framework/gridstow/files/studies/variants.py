"""Reads what `compare` is to set side by side: comparison files, or plain studies."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path

from attrs import evolve, frozen

from gridstow.errors import InputError
from gridstow.files.studies import schema
from gridstow.files.studies.document import read_document
from gridstow.files.studies.study_file import read_study
from gridstow.study.study import Study


@frozen(kw_only=True)
class Variant:
    name: str
    study: str | None = None
    set: tuple[str, ...] = ()


@frozen(kw_only=True)
class Variants:
    study: str | None = None
    variant: tuple[Variant, ...]


def read_variants(paths: Sequence[Path], overrides: Sequence[str] = ()) -> dict[str, Study]:
    """`overrides` apply to every variant, before its own."""
    studies: dict[str, Study] = {}
    for path in paths:
        document, _ = read_document(path)
        place = schema.Place(path.name)
        if not document.keys() & {"variant", "study"}:
            listed = Variants(study=path.name, variant=(Variant(name=str(path.with_suffix(""))),))
        else:
            listed = schema.fill(Variants, document, place)
        for variant in listed.variant:
            if variant.name in studies:
                raise place.error(f"two variants are named '{variant.name}'. Give each its own name.")
            if (file := variant.study or listed.study) is None:
                raise place.error(f"variant '{variant.name}' has no study. Name one at the top of the file.")
            try:
                study = read_study(path.parent / file, [*overrides, *variant.set])
            except InputError as error:
                raise place.error(f"variant '{variant.name}': {error}") from None
            studies[variant.name] = evolve(study, name=variant.name)
    if not studies:
        raise InputError(f"{paths[0].name} lists no variant. Add a [[variant]] with a name.")
    return studies
