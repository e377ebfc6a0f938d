"""What the first release stored opens whole."""

import json
import shutil

import pytest
from pytest import approx

import gridstow
from gridstow.cli import main
from studies import NO_PROOF, ROOT, xu


@pytest.fixture
def folder(tmp_path):
    return shutil.copytree(ROOT / "tests/stored/format_1", tmp_path, dirs_exist_ok=True)


def test_what_format_1_stored_still_opens(folder):
    stored = gridstow.Plan.load(folder)
    assert stored.summary == json.loads((folder / "result.json").read_text())
    assert stored.design == gridstow.read_design(folder / "design.csv")
    assert main(["report", str(folder)]) == 0
    lines = (folder / "checkpoint.jsonl").read_text()
    resumed = gridstow.plan(folder / "study.toml", out=folder, resume=True, workers=1)
    assert (folder / "checkpoint.jsonl").read_text() == lines
    assert resumed.net_cost == approx(stored.net_cost, rel=1e-4)


def test_a_result_on_typical_days_keeps_its_figures_and_says_which_they_are(folder):
    year = folder / "year"
    stored = gridstow.Plan.load(year)
    estimate, exact = stored.net_cost, stored.summary["full_year"]["annual"]["net_cost"]
    assert "estimate" not in stored.summary and f"{exact:,.0f}  {estimate:>8,.0f}" in repr(stored)
    assert main(["report", str(year)]) == 0
    assert "on typical days;" in (year / "report.html").read_text("utf-8")


@pytest.mark.deep
def test_scores_from_before_the_meter_was_corrected_are_solved_again(folder, caplog):
    caplog.set_level("INFO", "gridstow")
    year = folder / "year"
    resumed = gridstow.plan(year / "study.toml", out=year, resume=True, workers=1)
    assert "2 of them were scored before a correction" in caplog.text
    fresh = gridstow.plan(year / "study.toml", workers=1)
    assert resumed.data.searched_net_cost.equals(fresh.data.searched_net_cost)
    caplog.clear()
    gridstow.plan(year / "study.toml", out=year, resume=True, workers=1)
    assert "before a correction" not in caplog.text


def test_a_tariff_with_windows_to_midnight_keeps_its_fingerprint(tmp_path):
    windows = "[{start=0,end=6,price=0.01},{start=18,end=24,price=0.3}]"
    study = xu(f"tariff={{type='time_of_use',windows={windows}}}", "search.max_evaluations=1", NO_PROOF)
    gridstow.plan(study, out=tmp_path, workers=1)
    header = json.loads((tmp_path / "checkpoint.jsonl").read_text().splitlines()[0])
    assert header["study"]["tariff"] == "eaae95f6c251a9a5"  # as the first release wrote it


@pytest.mark.parametrize(
    ("setting", "released"),
    [
        ("storage.technology=vanadium_flow", "1a347596e2d50eb7"),
        ("storage.ageing.end_of_life_fade=0.3", "ff51654c01494c80"),
    ],
)
def test_in_the_papers_accounting_fade_leaves_a_fingerprint_as_it_was(setting, released, tmp_path):
    gridstow.plan(xu(setting, "search.max_evaluations=1", NO_PROOF), out=tmp_path, workers=1)
    header = json.loads((tmp_path / "checkpoint.jsonl").read_text().splitlines()[0])
    assert header["study"]["sites"] == released
