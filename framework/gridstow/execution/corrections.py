"""Which stored answers are still valid. Each fix that changes answers raises `REVISION`."""

import numpy as np

from gridstow.formulation.matrices.model import MatrixModel

REVISION = 4


def oldest_sound_revision(matrices: MatrixModel) -> int:
    """Returns the oldest revision whose stored answers are correct for this model."""
    study, mesh = matrices.study, matrices.study.topology.mesh
    dates = (study.timeline.stands_for or study.timeline).dates
    may_have_been_overbilled = matrices.meter.peak_steps and dates is not None and dates.month.nunique() < 12
    has_charged_links = any(
        line.is_link and (line.from_siemens or line.to_siemens) for line in study.network.branches
    )
    if may_have_been_overbilled or (mesh and (mesh.wiring.was_misread or has_charged_links)):
        return 4
    has_integers = np.delete(matrices.program.integer, matrices.sizes.all).any()
    was_misweighed = {"losses", "voltage"} & matrices.program.accounts.keys()
    spans_days = matrices.variables.equipment.size or any(matrices.storage.carries)
    if has_integers or was_misweighed or spans_days or (mesh and mesh.controls):
        return 3
    is_off_meter = bool(matrices.injections.devices.names)
    has_yearly_peaks = len(matrices.meter.peak_steps) > 1
    circulates = any(circuit.circulating for feeder in study.topology.trees for circuit in feeder.circuits)
    return 2 if is_off_meter or has_yearly_peaks or circulates else 1
