"""A plan fails only after other taps are tried, and then says what stands in its way."""

import shutil

import numpy as np
import pandas as pd
import pytest
from pytest import approx

import gridstow
import opendss_engine
from gridstow import Design, SiteDesign
from gridstow.cli import main
from gridstow.study.placeholders import made_up_day
from studies import ROOT

DAY = pd.DataFrame({"hour": np.arange(24), **made_up_day()})
IEEE13 = ROOT.parent / "shared" / "public" / "opendss" / "ieee13"


def study(network, sites, economics=(), search=(), storage=()):
    pcs = {"cost_per_kw": 111, "life_years": 16, "efficiency": 0.919}
    return gridstow.make_study(
        network=network,
        time={"profiles": DAY},
        loads={"profile": "load"},
        tariff={"type": "time_of_use"},
        economics={"accounting": "lifetime", **dict(economics)},
        storage={"technology": "lfp", "cost_per_kwh": 353, "pcs": pcs, "optional": True, **dict(storage)},
        site=sites,
        search={"strategy": "joint", **dict(search)},
    )


def spurs(*ends):
    """A trunk to bus a, and from there an overloaded spur to each end."""
    lines = [("sub", "a", 400), *(("a", end, 25) for end in ends)]
    loads = [("a", 2000, 600), *((end, 480, 160) for end in ends)]
    return {
        "lines": pd.DataFrame(lines, columns=["from_bus", "to_bus", "max_current_a"]).assign(
            r_ohm=0.5, x_ohm=0.4
        ),
        "loads": pd.DataFrame(loads, columns=["bus", "p_kw", "q_kvar"]),
        "base_kv": 11,
        "slack": "sub",
        "voltage_limits": [0.9, 1.1],
    }


def site(bus, most_kw=1000):
    return {"name": bus.upper(), "bus": bus, "power_kw": {"min": 0, "max": most_kw}}


@pytest.mark.deep
def test_a_site_at_its_largest_size_is_named_and_nothing_is_spent_elsewhere():
    plan = gridstow.plan(study(spurs("b"), [site("b", 100), site("a")], {"load_growth": 0.01}))
    assert not plan.feasible and plan.summary["binds"] == ["largest_size"]
    assert "Site B stands at its largest size, power_kw = 100" in plan.summary["message"]
    assert not plan.design.sites[1].built


@pytest.mark.deep
def test_with_that_size_raised_it_plans():
    plan = gridstow.plan(study(spurs("b"), [site("b", 300), site("a")], {"load_growth": 0.01}))
    # The optimum is flat. These sizes are known to hold, at a net cost of 12,065.45.
    assert plan.storage.loc["B", ["power_kw", "energy_kwh"]].tolist() == approx([155.8, 376.3], rel=0.01)
    assert plan.net_cost <= 12_065.45 + 1e-4 * plan.annual.life_cycle_cost
    assert plan.summary["binds"] == []
    assert plan.summary["optimal_over"] == "the first year's dispatch, for these sizes"
    assert (
        "proven optimal for these sizes. The sizes are the best that joint found" in plan.summary["message"]
    )


@pytest.mark.parametrize(
    ("ends", "sites", "terms", "kind", "words"),
    [
        ("b", "a", {}, "out_of_reach", "No site can reach the limit of branch a-b"),
        ("b", "ab", {"economics": {"budget": 5000}}, "budget", "The budget of 5,000 USD allows no more"),
        ("bc", "bc", {"search": {"max_sites": 1}}, "max_sites", "max_sites = 1 keeps"),
    ],
)
def test_what_else_binds_is_named(ends, sites, terms, kind, words):
    terms["economics"] = {"accounting": "paper", **terms.get("economics", {})}
    plan = gridstow.plan(study(spurs(*ends), list(map(site, sites)), **terms))
    assert not plan.feasible and plan.summary["binds"] == [kind]
    assert words in plan.summary["message"]


REGULATED = """Clear
New Circuit.x basekv=12.47 pu=1.0 bus1=sub MVAsc3=20000 MVAsc1=21000
New Transformer.reg phases=3 windings=2 buses=[sub out] kvs=[12.47 12.47] kvas=[5000 5000]
~ xhl=0.01 %loadloss=0.001
New RegControl.reg transformer=reg winding=2 vreg=121 band=2 ptratio=60 ctprim=200 R=4 X=8
New Line.l bus1=out bus2=town phases=3 r1=1.2 x1=2.4 r0=1.2 x0=2.4 c1=0 c0=0 length=1 units=none
New Load.town bus1=town phases=3 kv=12.47 kw=3000 kvar=1800 model=1
Set voltagebases=[12.47]
CalcVoltageBases
"""


@pytest.mark.deep
def test_line_drop_compensation_is_answered_by_feeding_reactive_power_in(tmp_path):
    (path := tmp_path / "Master.dss").write_text(REGULATED)
    regulated = study({"file": str(path), "voltage_limits": [0.95, 1.05]}, [site("town")])
    offered = gridstow.dispatch(regulated, Design([SiteDesign("TOWN", 1000, 0, 0.05)]))
    planned = gridstow.plan(regulated)
    for name, plan in (("offered", offered), ("planned", planned)):
        assert plan.feasible and not plan.summary["cases"]["nothing"]["holds"]
        assert plan.data.q_kvar.sel(step=19).item() > 300
        assert opendss_engine.check(plan, tmp_path / name).max() < 1.05 + 1e-6
    assert planned.design.sites[0].power_kw < 800


@pytest.mark.deep
@pytest.mark.skipif(not IEEE13.is_dir(), reason="needs the public IEEE 13 feeder")
def test_ieee_13_plans_within_five_percent(tmp_path):
    shutil.copytree(IEEE13, tmp_path / "feeder")
    assert main(["init", str(tmp_path / "feeder/13Bus/IEEE13Nodeckt.dss"), "--out", str(tmp_path)]) == 0
    narrow = ["network.voltage_limits=[0.95, 1.05]", "economics.accounting=paper"]
    plan = gridstow.plan(gridstow.read_study(tmp_path / "study.toml", narrow), workers=1)
    assert plan.feasible
    voltage = opendss_engine.check(plan, tmp_path / "export")
    assert 0.95 - 1e-5 < voltage.min() < voltage.max() < 1.05 + 1e-5
