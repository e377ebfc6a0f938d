"""What reading a network gives."""

from __future__ import annotations

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd
from attrs import field, frozen

from gridstow.grid.network import Network


class Shape(NamedTuple):
    """A profile with no dates, of one day or of a year from 1 January."""

    values: np.ndarray
    step_minutes: int


@frozen
class NetworkFile:
    """A network, and the unitless profiles of its file: indexed by the start of each step, or undated."""

    network: Network
    profiles: pd.DataFrame | None = field(default=None, eq=False)
    shapes: Mapping[str, Shape] = field(factory=dict, eq=False)
    # OpenDSS commands that take from the script's circuit what gridstow does not model.
    undoing: tuple[str, ...] = field(default=(), eq=False)
