"""Which stored answers still stand. Each has the number of its rules, which a correction raises."""

from __future__ import annotations

import numpy as np

from gridstow.operation.compiled import Compiled

RULES = 3


def oldest_sound_rules(compiled: Compiled) -> int:
    """Those that already got this model right."""
    study, mesh = compiled.study, compiled.study.topology.mesh
    has_integers = np.delete(compiled.program.integer, compiled.design_columns).any()
    was_misweighed = {"losses", "voltage"} & compiled.program.accounts.keys()
    if (
        has_integers
        or was_misweighed
        or (mesh and mesh.controls)
        or compiled.equipment.size
        or any(compiled.carries)
    ):
        return 3
    is_off_meter = any(own.kind != "storage" for own in compiled.controlled)
    has_yearly_peaks = len(compiled.meter.peak_steps) > 1
    circulates = any(own.circulating for feeder in study.topology.trees for own in feeder.circuits)
    return 2 if is_off_meter or has_yearly_peaks or circulates else 1
