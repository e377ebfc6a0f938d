"""A dispatch: what every controlled device does at each step of one state, by name and in its own units.

It does not say who decided it. The optimiser's solution is decoded into one by `MatrixModel.dispatch`, and
the exact flow (`evaluation/replay.py`), the cells' schedules and the result all read it from here.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np


class Powers(NamedTuple):
    """The power that some devices feed into the grid. Arrays are (device, period, step)."""

    names: tuple[str, ...]
    p_kw: np.ndarray  # after the converter's loss
    q_kvar: np.ndarray
    converter_loss_kw: np.ndarray


class Dispatch(NamedTuple):
    sites: Powers  # in the order of the study's sites
    stored_kwh: np.ndarray  # (site, period, step + 1), from midnight
    devices: Powers  # the loads and PV plants that are controlled
    curtailed_kw: np.ndarray  # (period, step): what the controlled plants could feed in, and do not
    phases: Mapping[str, Powers]  # by site: its three phases, where it controls them separately
    controls: tuple[np.ndarray, ...]  # for each feeder, (control, period, step): its `Controls`, per unit
