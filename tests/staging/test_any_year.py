"""Any year of a project is exported with what stands by then, and holds in pandapower."""

import json

import pandapower as pp
import pandas as pd
import pytest
from pytest import approx

import gridstow
from gridstow import InputError
from gridstow.cli import main

STUDY = """
network = { file = "net.json", voltage_limits = [0.9, 1.1] }
time.profiles = "day.csv"
loads.profile = "load"
economics = { accounting = "lifetime", load_growth = 0.02 }
storage = { technology = "lfp", ageing = { type = "fixed", life_years = 20 } }
site = [{ name = "A", bus = "1" }]
upgrade = [{ name = "cable", type = "replace_branch", branch = "line 0", r_ohm = 0.2, x_ohm = 0.2, max_current_a = 200, cost = 1 }]
future = [{ name = "slow", weight = 2 }, { name = "fast", set = ["economics.load_growth=0.04"] }]
solver.proof_limit = 0
"""  # noqa: E501
DESIGN = """name,build_year,future,power_kw,energy_kwh,initial_soc,operation
A,0,,0,0,0.5,money
A,4,,250,4000,0.1,money
cable,10,fast,,,,money
"""


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder, net = tmp_path_factory.mktemp("years"), pp.create_empty_network()
    pp.create_ext_grid(net, pp.create_bus(net, 10))
    pp.create_load(net, pp.create_bus(net, 10), 0.6)
    pp.create_line_from_parameters(net, 0, 1, 1, 0.8, 0.8, 0, 0.04)
    pp.to_json(net, folder / "net.json")
    (folder / "day.csv").write_text("hour,load,price\n0,0.3,0.1\n8,0.3,0.1\n16,1,0.1\n")
    (folder / "study.toml").write_text(STUDY)
    (folder / "design.csv").write_text(DESIGN)
    assert gridstow.dispatch(
        folder / "study.toml", folder / "design.csv", out=folder / "out", workers=1
    ).feasible
    return folder


def at_the_peak(export):
    net = pp.from_json(export / "net.json")
    for path in export.glob("*.*.csv"):
        table, column, _ = path.name.split(".")
        row = pd.read_csv(path, index_col=0).iloc[-1]
        net[table].loc[row.index.astype(int), column] = row.values
    pp.runpp(net, numba=False)
    return net


@pytest.mark.parametrize(
    ("words", "factor", "kwh", "amperes"),
    [
        ([], 1, 0, 40),
        (["--year", "4"], 1.02**3, 0, 40),
        (["--year", "15"], 1.02**14, 4000 * (1 - 0.2 * 10.5 / 20), 40),
        (["--year", "15", "--future", "fast"], 1.04**14, 4000 * (1 - 0.2 * 10.5 / 20), 200),
    ],
)
def test_a_year_has_its_load_and_what_stands_by_then(folder, tmp_path, words, factor, kwh, amperes):
    assert main(["export", str(folder / "out"), "--out", str(tmp_path), *words]) == 0
    net = at_the_peak(tmp_path)
    assert net.load.p_mw[0] == approx(0.6 * factor) and 1e3 * net.storage.max_e_mwh.sum() == approx(kwh)
    assert 1e3 * net.line.max_i_ka[net.line.in_service].sum() == approx(amperes)
    assert net.res_line.loading_percent.max() <= 100.001


def test_a_year_a_future_or_a_study_that_is_not_the_plans_is_refused(folder, tmp_path):
    for options, words in (({"year": 21}, "from 1 to 20"), ({"future": "fst"}, "Did you mean 'fast'")):
        with pytest.raises(InputError, match=words):
            gridstow.export(folder / "out", tmp_path, **options)
    plan = gridstow.Plan.load(folder / "out")
    path, _, fingerprints = json.loads(plan.data.attrs["study_file"])
    plan.data.attrs["study_file"] = json.dumps([path, ["economics.load_growth=0.03"], fingerprints])
    with pytest.raises(InputError, match=r"not the study of the plan any more: it differs in .*economics"):
        gridstow.export(plan, tmp_path, year=5)
    assert gridstow.export(plan, tmp_path, year=5, study=folder / "study.toml")
