"""The manual runs, shows what its code gives, and covers what there is."""

import re
import runpy
import shutil
import tomllib

import attrs
import pytest

import gridstow
from gridstow import plugins
from gridstow.files.series.reader import SeriesOptions
from gridstow.files.studies import schema, study_file, study_network, study_time
from gridstow.files.studies.study_upgrades import UpgradeKeys
from gridstow.files.studies.variants import Variant, Variants
from gridstow.files.tables import table as tables
from gridstow.operation.operator import Operator
from gridstow_components.tariffs import DemandCharge, Window
from manual import PAGES, blocks, is_same, runnable, stale
from studies import ROOT, XU, xu


def quoted(page):
    return set(
        re.findall(r"\w+", " ".join(re.findall(r"`([^`\n]+)`", (ROOT / "docs" / page).read_text("utf-8"))))
    )


def built_ins(group):
    points = plugins.installed(group).items()
    return {name: point.load() for name, point in points if point.dist.name == "gridstow"}


@pytest.mark.deep
@pytest.mark.skipif(not shutil.which("bash"), reason="the commands are written for bash")
@pytest.mark.parametrize("page", [page for page in PAGES if any(runnable(page))], ids=lambda page: page.name)
def test_the_code_runs_and_gives_the_outputs_and_figures_shown(page, tmp_path):
    assert list(stale(page, tmp_path)) == [], f"run `python tests/manual.py {page.relative_to(ROOT)}`"


@pytest.mark.parametrize(
    ("printed", "fresh"),
    [
        ("Build 1,010 kWh at bus 11; solved 9 designs in 2.5 s", True),
        ("Build 1,100 kWh at bus 11; solved 4 designs in 1.0 s", False),
        ("Build -1,000 kWh at bus 11; solved 4 designs in 1.0 s", False),
        ("Build 1,000 kW at bus 11; solved 4 designs in 1.0 s", False),
        ("Build 1,000 kWh at bus 14; solved 4 designs in 1.0 s", False),
    ],
)
def test_an_output_is_stale_if_a_word_or_a_number_has_changed(printed, fresh):
    assert is_same("Build 1,000 kWh at bus 11; solved 4 designs in 1.0 s", printed) == fresh


@pytest.mark.deep
def test_the_notebook_runs(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    names = runpy.run_path(str(ROOT / "examples/python/notebook.py"))
    assert names["plan"].feasible and names["limited"].net_cost > names["plan"].net_cost
    assert names["metered"].isel(period=slice(5)).min() == pytest.approx(-1200) and not list(
        tmp_path.iterdir()
    )


def test_every_public_name_is_in_the_reference():
    assert set(gridstow.__all__) - quoted("python.md") == set()


def test_the_tutorial_quotes_its_study():
    study = (ROOT / "examples/tutorial/study.toml").read_text()
    assert [each.code for each in blocks(ROOT / "docs/tutorial.md", "toml") if each.code not in study] == []


def test_the_documented_tariff_is_read():
    (block,) = blocks(ROOT / "docs/study-file.md", "toml")
    tariff = gridstow.read_study(XU / "study.toml", tomllib.loads(block.code)).tariff
    assert tariff.holidays[-1] == "2025-04-18" and tariff.demand_charges[1].months == ("nov-feb",)


def test_ci_runs_the_readmes_test_command():
    (command,) = (
        each.code.strip() for each in blocks(ROOT / "README.md", "console") if "pytest" in each.code
    )
    assert command in (ROOT / ".ci/run").read_text()


@pytest.mark.parametrize("page", [*PAGES, ROOT / "examples/README.md"], ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\((?!http)([^)#]+)", page.read_text("utf-8"))
    assert [target for target in targets if not (page.parent / target).exists()] == []


def test_every_study_key_is_documented():
    parts = {name: cls for group in plugins.GROUPS for name, cls in built_ins(group).items()}
    classes = [
        study_network.NetworkKeys,
        study_time.TimeKeys,
        study_network.ProfileKeys,
        tables.TableOptions,
        SeriesOptions,
    ]
    classes += [
        gridstow.VoltageRules,
        gridstow.Economics,
        gridstow.Objective,
        gridstow.Search,
        gridstow.Solver,
        gridstow.Backtest,
        gridstow.Margin,
        study_network.ControlKeys,
    ]
    classes += [gridstow.Site, gridstow.Range, Window, DemandCharge, UpgradeKeys, *parts.values()]
    keys = {key for cls in classes for key in schema.keys(cls)} - {"battery"}
    assert (keys | parts.keys() | set(study_file.TABLES)) - quoted("study-file.md") == set()
    assert {*schema.keys(Variant), *schema.keys(Variants)} - quoted("commands.md") == set()


def test_the_documented_battery_defaults_are_the_real_ones():
    text = (ROOT / "docs/study-file.md").read_text("utf-8")
    table = text[text.index("| Key | `li_ion`") :].split("\n\n")[0].replace("`", "").splitlines()
    (_, *names), _, *rows = ([cell.strip() for cell in line.split("|")[1:-1]] for line in table)
    for key, *cells in rows:
        for name, cell in zip(names, cells, strict=True):
            value = getattr(built_ins("batteries")[name](), key, None)
            if attrs.has(type(value)):
                assert cell == plugins.name_of("ageing", value)
            else:
                numbers = [] if value is None else list(value) if isinstance(value, tuple) else [value]
                assert list(map(float, re.findall(r"[\d.]+", cell))) == numbers, (name, key)


@pytest.mark.deep
def test_every_constraint_is_in_the_formulation():
    tariff = "tariff={type='import_export',import_price=1,demand_charge_per_kw_year=1}"
    everything = [tariff, "pv={type='flexible',reactive=true}", "economics.budget=1", "search.max_sites=3"]
    everything += ["storage.min_duration_hours=1", "storage.max_duration_hours=9"]
    names = set()
    carrying = xu("storage.cycle=year")
    time = carrying.timeline.select([0] * 9, [40] * 9)
    carrying = attrs.evolve(carrying, timeline=attrs.evolve(time, labels=list("abcdefghi")), typical_days=1)
    names |= {name.split("-")[1] for name in gridstow.linopy_model(carrying).constraints}
    for study in (
        xu(*everything, "search.strategy=joint"),
        gridstow.read_study(XU / "study.toml", ["storage.pcs.reactive=false"]),
    ):
        model = Operator(study, "weighted", prices_wear=True).cone.matrices.devices.model
        names |= {name.split("-")[1] for name in (*model.linopy.constraints, *model.cones, *model.exclusive)}
    assert len(names) > 20 and names - quoted("problem.md") == set()
