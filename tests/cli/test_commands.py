import csv
import json
import subprocess
import sys

import pytest
from pytest import approx

import gridstow
from gridstow.cli import main
from gridstow.model.economics import COST_PARTS
from studies import NO_PROOF, SMALL_SEARCH, XU

STUDY = str(XU / "study.toml")


def settings(*overrides):
    return [word for own in overrides for word in ("--set", own)]


def rows(path):
    return list(csv.DictReader(path.read_text("utf-8-sig").splitlines()))


def test_plan_writes_its_outputs_and_dispatch_repeats_it(tmp_path, capsys):
    assert main(["plan", STUDY, "--out", str(tmp_path), "--workers", "1", *settings(*SMALL_SEARCH)]) == 0
    shown = capsys.readouterr()
    result = json.loads((tmp_path / "result.json").read_text())
    assert f"{result['annual']['net_cost']:,.0f}" in shown.out and "Searching" in shown.err
    assert {path.name for path in tmp_path.iterdir()} == {
        *("result.json", "result.nc", "design.csv", "dispatch.csv", "years.csv", "report.html"),
        "checkpoint.jsonl",
    }
    assert result["format_version"] == 1 and result["search"]["evaluations"] == 48
    assert result["annual"].keys() >= {"net_cost", "life_cycle_cost", "arbitrage", "loss_cost", "loss_saving"}
    assert result["storage"][0].keys() >= {
        "name",
        "bus",
        "power_kw",
        "initial_soc",
        "life_years",
        *COST_PARTS,
    }
    assert list(rows(tmp_path / "design.csv")[0]) == ["name", "power_kw", "energy_kwh", "initial_soc"]
    dispatch = rows(tmp_path / "dispatch.csv")
    assert list(dispatch[0]) == ["period", "step", "name", "p_kw", "q_kvar", "soc", "converter_loss_kw"]
    assert len(dispatch) == 72
    assert (dispatch[-1]["step"], float(dispatch[-1]["soc"])) == (
        "23",
        approx(result["storage"][2]["initial_soc"]),
    )

    design = str(tmp_path / "design.csv")
    assert (
        main(["dispatch", STUDY, "--design", design, "--out", str(tmp_path / "again"), "--set", NO_PROOF])
        == 0
    )
    assert json.loads((tmp_path / "again/result.json").read_text())["annual"] == result["annual"]


def test_an_infeasible_design_exits_3_and_says_where(tmp_path, capsys):
    assert (
        main(["dispatch", STUDY, "--design", str(XU / "designs/too_small.csv"), "--out", str(tmp_path)]) == 3
    )
    shown, plan = capsys.readouterr(), gridstow.Plan.load(tmp_path)
    miss = "bus 83 is at 1.0332 p.u. at 12:00"
    assert (shown.out.count(miss), shown.err.count(miss), repr(plan).count(miss)) == (0, 1, 1)
    assert not plan.feasible


@pytest.mark.parametrize("is_terminal", [False, True])
def test_progress_is_drawn_on_a_terminal_alone(tmp_path, capsys, monkeypatch, is_terminal):
    monkeypatch.setattr(sys.stderr, "isatty", lambda: is_terminal)
    main(["plan", STUDY, "--out", str(tmp_path), "--workers", "1", *settings(*SMALL_SEARCH)])
    assert ("\r" in capsys.readouterr().err) == is_terminal


def test_a_name_that_says_its_kind_is_not_given_it_twice(tmp_path, capsys):
    (tmp_path / "lines.csv").write_text(
        "name,from_bus,to_bus,r_ohm,x_ohm,max_current_a\nbranch 1,a,Bus 2,9,1,5"
    )
    (tmp_path / "loads.csv").write_text("bus,p_kw\nBus 2,900")
    (tmp_path / "study.toml").write_text("[network]\nfile='.'\nbase_kv=10\nslack='a'\n[tariff]\nprice=0.1")
    assert main(["plan", str(tmp_path / "study.toml"), "--out", str(tmp_path / "out")]) == 3
    assert main(["inspect", str(tmp_path / "study.toml")]) == 0
    said = ("".join(capsys.readouterr()) + (tmp_path / "out/report.html").read_text("utf-8")).lower()
    assert "branch 1 carries" in said and "bus 2 is at" in said
    assert "branch branch" not in said and "bus bus" not in said


def test_names_stay_text_in_spreadsheets_and_come_back(tmp_path):
    names = ["=1+1", 'Süd, "neu"', "007"]
    study = gridstow.read_study(
        STUDY, {f"site.{i}.name": name for i, name in enumerate(names)} | {"solver.proof_limit": 0}
    )
    design = gridstow.Design([gridstow.SiteDesign(name, 500, 3000, 0.5) for name in names])
    gridstow.dispatch(study, design, out=tmp_path)
    for file in ("design.csv", "dispatch.csv"):
        assert [row["name"] for row in rows(tmp_path / file)[:2]] == ["'=1+1", names[1]]
    assert gridstow.read_design(tmp_path / "design.csv") == design


def test_help_imports_no_solver():
    script = "import sys, gridstow.cli as c\ntry: c.main(['--help'])\nfinally: print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True).stdout
    assert "usage: gridstow" in loaded
    assert not {"linopy", "highspy", "clarabel", "numpy"} & set(loaded.split())


def test_inspect(capsys):
    def inspected(*words):
        assert main(["inspect", *words, "--json"]) == 0
        return json.loads(capsys.readouterr().out)

    study = inspected(STUDY)
    assert (study["buses"], study["load_kw"], study["steps"]) == (63, 1610, 24)
    assert study["without_storage"]["v_max"] == approx(1.03961, abs=1e-5)
    network = inspected(str(XU), "--base-kv", "10", "--slack", "150", "--slack", "451")
    assert (network["kind"], network["losses_kw"]) == ("network", study["losses_kw"])
    day = inspected(str(XU / "profiles.csv"), "--column", "pv")
    assert (day["steps"], day["step_minutes"], day["max"]) == (24, 60, 1)
    assert main(["inspect", STUDY]) == 0
    assert "bus 83 is at 1.0396 p.u. at 12:00" in capsys.readouterr().out


def test_plugins_lists_parameters(capsys):
    assert main(["plugins", "--json"]) == 0
    listed = json.loads(capsys.readouterr().out)
    assert listed["batteries"]["li_ion"]["parameters"]["ageing"]["type"] == "lam_bauer"
    assert listed["strategies"]["ga_sa"]["parameters"]["population"] == 30


@pytest.mark.deep
def test_compare_runs_the_papers_cases(tmp_path, capsys):
    quick = settings(*SMALL_SEARCH)
    assert main(["compare", str(XU / "compare.toml"), "--out", str(tmp_path), "--workers", "1", *quick]) == 0
    table = gridstow.Comparison.load(tmp_path).table
    assert [name[:6] for name in table.index] == ["Case 1", "Case 2", "Case 3", "Joint,"]
    assert table.net_cost.idxmin().startswith("Joint")
    assert [float(row["net_cost"]) for row in rows(tmp_path / "comparison.csv")] == approx(
        table.net_cost.tolist()
    )
    assert "Case 3: two-stage" in capsys.readouterr().out


def test_an_out_that_is_a_file_is_refused_before_the_search(tmp_path, capsys):
    (tmp_path / "taken").touch()
    assert main(["plan", STUDY, "--out", str(tmp_path / "taken")]) == 2
    assert "Searching" not in capsys.readouterr().err


@pytest.mark.parametrize("content", [None, b"", b"not netCDF"])
def test_report_refuses_what_is_no_result(tmp_path, capsys, content):
    if content is not None:
        (tmp_path / "result.nc").write_bytes(content)
    assert main(["report", str(tmp_path)]) == 2
    assert "result.nc" in capsys.readouterr().err
