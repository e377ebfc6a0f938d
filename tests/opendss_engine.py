"""Runs an exported plan in the OpenDSS engine itself, and holds what it gives against the plan."""

import numpy as np
import pytest

import gridstow

dss = pytest.importorskip("dss")


def engine():
    dss.DSS.AllowChangeDir = False
    return dss.DSS.NewContext()


def solved_steps(folder):
    """The engine after each Solve of replay.dss."""
    own = engine()
    own.DataPath = str(folder)
    for line in (folder / "replay.dss").read_text().splitlines():
        own.Text.Command = line
        if line == "Solve":
            assert own.ActiveCircuit.Solution.Converged
            yield own


def voltages(circuit, points):
    """In per unit, of points such as 611.3 or 701.1.2. The fourth conductor of a line is its neutral."""
    volts = dict(zip(circuit.AllNodeNames, np.array(circuit.AllBusVolts).view(complex), strict=True))
    found = []
    for point in points:
        bus, phase, *other = point.split(".")
        circuit.SetActiveBus(bus)
        neutral = volts.get(f"{bus}.4", 0) if any("." in own for own in circuit.ActiveBus.LineList) else 0
        across = volts[f"{bus}.{phase}"] - (volts[f"{bus}.{other[0]}"] if other else neutral)
        found.append(abs(across) / circuit.ActiveBus.kVBase / 1e3 / (3**0.5 if other else 1))
    return np.array(found)


def restless(own):
    """The controls that the engine would move now."""
    circuit = own.ActiveCircuit
    own.Text.Command = "set controlmode=static"
    circuit.Solution.SampleControlDevices()
    waiting = [entry for entry in circuit.CtrlQueue.Queue[1:] if entry]
    circuit.CtrlQueue.ClearQueue()
    own.Text.Command = "set controlmode=off"
    return waiting


def check(plan, folder, tolerance=1e-5):
    """Voltages and losses agree, and no control wants to move. Returns the engine's voltages."""
    gridstow.export(plan, folder)
    points, found, losses = plan.data.bus.values, [], []
    for own in solved_steps(folder):
        found.append(voltages(own.ActiveCircuit, points))
        losses.append(own.ActiveCircuit.Losses[0] / 1e3)
        assert not restless(own)
    found = np.transpose(found)
    assert np.abs(found - plan.data.voltage.values[1].reshape(found.shape)).max() < tolerance
    assert losses == pytest.approx(plan.data.losses_kw.values[1].ravel(), rel=10 * tolerance, abs=1e-3)
    return found
