"""The files and pandas tables that a study names."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from gridstow.files.studies.schema import Place
from gridstow.files.tables.sheets import Frame


def take_frames(table: dict[str, Any], keys: Sequence[str], place: Place) -> dict[str, Frame]:
    """Move out the pandas tables that stand where a file could be named."""
    given = [key for key in keys if isinstance(table.get(key), pd.DataFrame)]
    return {key: Frame(f"the table {(place / key).key}", table.pop(key)) for key in given}


def path_in(folder: Path, name: str) -> Path:
    return folder / Path(name.replace("\\", "/")).expanduser()
