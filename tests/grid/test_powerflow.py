import numpy as np
import pytest
from attrs import evolve
from hypothesis import given, settings

from gridstow.grid.powerflow import snapshot
from gridstow.testing import strategies
from gridstow.testing.nodal import nodal_flow


@settings(max_examples=60)
@given(strategies.networks(), strategies.timelines())
def test_the_sweep_and_the_nodal_flow_agree(network, timeline):
    share = timeline.profiles["load"][0, 0]
    loads = [evolve(load, p_kw=share * load.p_kw) for load in network.loads]
    fed = {bus.name: 0j for bus in network.buses}
    for load in loads:
        fed[load.bus] -= complex(load.p_kw, load.q_kvar)
    swept = snapshot(evolve(network, loads=loads, pv=()))
    nodal = nodal_flow(network, np.reshape(list(fed.values()), (-1, 1, 1)))
    assert [swept.voltage_pu[bus] for bus in fed] == pytest.approx(nodal.voltage.ravel(), abs=1e-9)
    assert swept.losses_kw == pytest.approx(nodal.losses_kw.item(), abs=1e-6)
