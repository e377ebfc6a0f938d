"""Called offers, replayed in pandapower and in OpenDSS."""

import numpy as np
import pandas as pd
import pytest

import gridstow
from gridstow import Design, InputError, SiteDesign
from studies import ROOT, hump

SERVICES = [
    {"type": "reserve", "direction": "up", "price_per_kw_hour": 0.02, "block_hours": 4, "called_share": 0.1},
    {"type": "reserve", "direction": "down", "price_per_kw_hour": 0.02},
]


def test_offers_from_the_files_keep_the_limits_in_pandapower(tmp_path):
    pandapower = pytest.importorskip("pandapower")
    net = pandapower.networks.create_cigre_network_mv(with_der="pv_wind")
    day = pd.DataFrame(
        {
            "hour": range(24),
            "load": 0.4 + 0.2 * hump(19, 3),
            "sun": hump(12, 3),
            "price": 0.1 + 0.1 * hump(19, 2),
        }
    )
    study = gridstow.make_study(
        network={"file": net, "voltage_limits": [0.95, 1.04]},
        time={"profiles": day},
        loads={"profile": "load"},
        pv={"profile": "sun"},
        site=[
            {"name": name, "bus": bus, "pcs": {"loss_coefficients": [0.006, 0.009, 0.012]}}
            for name, bus in (("A", "11"), ("B", "6"))
        ],
        service=SERVICES,
    )
    design = Design([SiteDesign(name, 2500, 4000, 0.5) for name in "AB"], "money")
    plan = gridstow.dispatch(study, design, out=tmp_path, workers=1)
    assert plan.feasible
    powers = pd.read_csv(tmp_path / "dispatch.csv").set_index(["step", "name"])
    offers = pd.read_csv(tmp_path / "offers.csv").groupby(["step", "name"]).sum(numeric_only=True)
    net.storage.drop(net.storage.index, inplace=True)
    pandapower.create_storages(net, [11, 6], 0, 1)
    for way, sign in (("up", 1), ("down", -1)):
        p_kw, nearest = powers.p_kw - offers.called_kw + sign * offers[f"{way}_kw"], []
        assert np.hypot(p_kw, powers.q_kvar).max() < 2500.01
        gridstow.export(plan, tmp_path / way, network=net, call=way)
        exported = pd.read_csv(tmp_path / way / "storage.p_mw.csv", index_col=0).to_numpy()
        assert exported.ravel() == pytest.approx(-p_kw.to_numpy() / 1e3, abs=1e-8)
        for step in range(24):
            net.load.scaling, net.sgen.scaling = (
                day.load[step],
                np.where(net.sgen.type == "PV", day.sun[step], 1),
            )
            net.storage.p_mw, net.storage.q_mvar = (
                -own[step].to_numpy() / 1e3 for own in (p_kw, powers.q_kvar)
            )
            pandapower.runpp(net, numba=False, tolerance_mva=1e-10)
            volts = net.res_bus.vm_pu.rename(str)
            said = plan.data.called_voltage.sel(call=way, period=0, step=step).to_series()
            assert np.abs(volts - said).max() < 1e-7
            # A rating holds for the series current, and pandapower adds the charging current.
            nearest.append(
                min(volts.min() - 0.95, 1.04 - volts.max(), (101 - net.res_line.loading_percent.max()) / 1e3)
            )
        assert -1e-7 < min(nearest) < 2e-3
    with pytest.raises(InputError, match="offers no sideways reserve"):
        gridstow.export(plan, tmp_path, network=net, call="sideways")


def test_called_offers_keep_the_limits_in_opendss(tmp_path):
    """One site is on a single phase, and the other sets its three apart."""
    from opendss_engine import restless, solved_steps, voltages

    settings = {"service": SERVICES, "economics.accounting": "paper"}
    study = gridstow.read_study(ROOT / "examples/three_phase/study.toml", settings)
    sizes = [SiteDesign("farms", 300, 1000, 0.5), SiteDesign("village", 1500, 3000, 0.5)]
    plan = gridstow.dispatch(study, Design(sizes, "money"), workers=1)
    assert plan.feasible and (plan.services[["mean_up_kw", "mean_down_kw"]].max() > 100).all()
    data, rooms = plan.data, []
    for way in ("up", "down"):
        gridstow.export(plan, tmp_path / way, call=way)
        found = []
        for engine in solved_steps(tmp_path / way):
            found.append(voltages(engine.ActiveCircuit, data.bus.values))
            assert not restless(engine)
        found = np.transpose(found)
        assert np.abs(found - data.called_voltage.sel(call=way).values.reshape(found.shape)).max() < 1e-5
        assert np.abs(found - data.voltage.values[1].reshape(found.shape)).max() > 0.005
        rooms += [
            np.nanmin(data.v_max_limit.values[:, None] - found),
            np.nanmin(found - data.v_min_limit.values[:, None]),
        ]
    assert abs(min(rooms)) < 1e-5
