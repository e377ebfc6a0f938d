"""Bad input gets a short message that names the file, the place and the cure."""

import shutil

import pytest
from attrs import Factory, evolve, frozen
from pytest import approx

import gridstow
from gridstow import InputError, Range
from gridstow.cli import main
from gridstow.files.studies import schema
from gridstow_components.fixed_life import FixedLife
from gridstow_components.li_ion import LiIon
from studies import PRICE, XU, xu


@pytest.fixture
def folder(tmp_path):
    shutil.copytree(XU, tmp_path, dirs_exist_ok=True)
    return tmp_path


def edit(path, old, new):
    text = path.read_text()
    assert old in text
    path.write_text(text.replace(old, new, 1))


@pytest.mark.parametrize(
    ("file", "old", "new", "parts"),
    [
        (
            "study.toml",
            "discount_rate",
            "discount_rat",
            ["study.toml, economics", "Did you mean 'discount_rate'?"],
        ),
        ("study.toml", "[economics]", "[economic]", ["study.toml", "Did you mean 'economics'?"]),
        ("study.toml", "cost_per_kw =", "cost_pr_kw =", ["storage.pcs", "Did you mean 'cost_per_kw'?"]),
        ("study.toml", "cooling", "coolng", ["search.ga_sa", "Did you mean 'cooling'?"]),
        ("study.toml", "voltage_band", "voltage_bnd", ["network", "Did you mean 'voltage_band'?"]),
        ("study.toml", '"li_ion"', '"liion"', ["storage.technology", "Did you mean 'li_ion'?"]),
        ("study.toml", '"lam_bauer"', '"lambauer"', ["storage.ageing", "Did you mean 'lam_bauer'?"]),
        (
            "study.toml",
            "efficiency = 0.95",
            "efficiency = 95",
            ["storage.pcs: efficiency is 95", "write 0.95"],
        ),
        ("study.toml", "rate = 0.10", "rate = 10", ["discount_rate is 10", "write 0.1."]),
        ("study.toml", "rate = 0.10", "rate = nan", ["economics.discount_rate", "Give a number"]),
        ("study.toml", "rate = 0.10", "rate = 0,10", ["study.toml", "line 24", "decimal point"]),
        ("study.toml", "rate = 0.10", "rate =", ["line 24", "Give the key a value"]),
        ("study.toml", "years = 20", 'years = "20"', ["economics.project_years", "whole number"]),
        ("study.toml", 'bus = "65"', 'bus = "655"', ["site ESS2", "'655'", "Did you mean"]),
        ("study.toml", 'bus = "65"', "", ["site.ESS2", "'bus' is missing"]),
        ("study.toml", '"ESS2"', '"ESS1"', ["2 sites are named 'ESS1'"]),
        ("study.toml", "[0.97, 1.03]", "[1.03, 0.97]", ["voltage_limits", "[low, high]"]),
        ("study.toml", "max = 0.9, step", "max = 90, step", ["initial_soc", "inside soc_limits"]),
        ("study.toml", "min = 100, max = 1000", "min = 1000, max = 100", ["storage.power_kw", "Swap"]),
        ("study.toml", "format_version = 1", "format_version = 2", ["format_version is 2", "Upgrade"]),
        ("study.toml", f'"{PRICE}"', '"price_usd_kwh"', ["[tariff]", f"Did you mean '{PRICE}'?"]),
        ("study.toml", '"lines.csv"', '"line.csv"', ["line.csv does not exist"]),
        ("study.toml", "base_kv = 10", "base_kv = 0.4", ["study.toml", "cannot carry its load", "units"]),
        ("loads.csv", "load4,4,", "load4,444,", ["loads.csv, line 3", "444"]),
        (
            "loads.csv",
            "load4,4,20,6.6,residential",
            "load4,4,20,6.6,residental",
            ["loads.csv, line 3", "'residential'?"],
        ),
        ("lines.csv", "0.0936,500,false", "0.0936,500,true", ["lines.csv", "loop", "60-160"]),
        (
            "lines.csv",
            "60,160,0.0936,0.0936,500,false",
            "2,4,1,1,500,true",
            ["loop", "1-2", "2-4", "3-4", "1-3"],
        ),
        (
            "lines.csv",
            "0.918747,500,true",
            "0.918747,500,false",
            ["lines.csv", "island", "load83"],
        ),
        ("lines.csv", "1,2,0.062207", "1,2,", ["lines.csv, line 2", "r_ohm"]),
        ("profiles.csv", "3,0.0,0.34", "3,0.0,", ["profiles.csv, line 5", "residential"]),
        ("designs/small.csv", "ESS2,200,500,0.5\n", "", ["small.csv", "'ESS2' is missing"]),
        ("designs/small.csv", "ESS2,200,500,0.5", "ESS2,200,500,50", ["small.csv, line 3", "write 0.5"]),
        ("designs/small.csv", "ESS2,200,500,0.5", "ESS2,200,500,0.95", ["small.csv", "'ESS2'", "window"]),
        ("designs/small.csv", "ESS2,200", "ESS2,-200", ["small.csv, line 3", "power_kw is -200"]),
    ],
)
def test_refusals(folder, capsys, file, old, new, parts):
    edit(folder / file, old, new)
    status = main(
        [
            "dispatch",
            f"{folder}/study.toml",
            "--design",
            f"{folder}/designs/small.csv",
            "--out",
            f"{folder}/out",
        ]
    )
    message = capsys.readouterr().err
    assert status == 2
    assert [part for part in parts if part not in message] == [], message
    assert len(message) < 400 and not list(folder.glob("out/*"))


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_a_study_saved_by_notepad(folder, encoding):
    text = (
        (folder / "study.toml").read_text().replace('"USD"', '"€"').replace('"lines.csv"', "'.\\lines.csv'")
    )
    (folder / "study.toml").write_text(text, encoding=encoding, newline="\r\n")
    study = gridstow.read_study(folder / "study.toml")
    assert (study.currency, study.sites, study.network.branches) == ("€", xu().sites, xu().network.branches)


def test_overrides():
    study = xu("name=a bare word", "site.ESS2.bus=66", "site.0.pcs.reactive=false", "storage.power_kw=250")
    assert study.name == "a bare word"
    assert [(site.bus, site.pcs.reactive) for site in study.sites] == [
        ("15", False),
        ("66", True),
        ("81", True),
    ]
    assert study.sites[2].power_kw == Range(250, 250)
    assert gridstow.read_study(XU / "study.toml", {"economics.budget": 5}).economics.budget == 5
    for setting, message in [
        ("name", "dotted.key=VALUE"),
        ("site.ESS9.bus=1", "no entry 'ESS9'"),
        ("a=[1", "TOML"),
    ]:
        with pytest.raises(InputError, match=message):
            xu(setting)


def test_a_site_overrides_storage():
    _, own, flow = xu(
        "site.ESS2.power_kw={max=300}",
        "site.ESS2.energy_kwh={min=0,max=900}",
        "storage.ageing.x4=6",
        "site.ESS2.ageing={type='fixed',life_years=9}",
        "site.ESS3.technology=vanadium_flow",
        "site.ESS3.stack_cost_per_kw=1",
    ).sites
    assert (own.power_kw, own.energy_kwh, own.battery.ageing.life_years) == (
        Range(100, 300, 100),
        Range(0, 900),
        9,
    )
    assert (flow.battery.stack_cost_per_kw, flow.battery.cost_per_kwh, flow.battery.ageing.x4) == (1, 156, 6)


def test_a_part_that_a_factory_makes_can_be_set_in_part():
    @frozen(kw_only=True)
    class Own(LiIon):
        ageing: gridstow.Ageing = Factory(lambda: FixedLife(calendar_life_years=30))

    battery = schema.fill(Own, {"ageing": {"life_years": 25}}, schema.Place("study.toml"))
    assert battery.ageing == FixedLife(life_years=25, calendar_life_years=30)


def test_a_study_past_the_size_limit_is_refused_at_once():
    with pytest.raises(InputError, match="buses times steps are over the limit"):
        evolve(xu(), timeline=gridstow.Timeline(steps=1440, weights=[0.1] * 3000))


def test_the_initial_state_of_charge_is_searched_inside_the_limits():
    assert xu("storage.soc_limits=[0.25,0.8]").sites[0].initial_soc == Range(0.3, 0.8, 0.1)
    with pytest.raises(InputError, match=r"initial_soc is 0.95, but must lie inside soc_limits"):
        xu("storage.initial_soc=0.95")


def test_ahp_from_the_file():
    weights = xu('objective={ahp=[[1,5,5],["1/5",1,1],[0.2,1,1]]}').objective.weights
    assert weights[:3] == approx((5 / 7, 1 / 7, 1 / 7))


def test_voltage_limits_are_the_tighter_of_study_and_file_unless_named():
    bus = gridstow.Bus(name="7", base_kv=10, v_min=0.9, v_max=1.02)
    rules = gridstow.VoltageRules
    assert rules().limits(bus) == (0.9, 1.02)
    assert rules(voltage_limits=(0.97, 1.03)).limits(bus) == (0.97, 1.02)
    assert rules(voltage_limits=(0.97, 1.03), use_file_limits=False).limits(bus) == (0.97, 1.03)
    assert rules(voltage_limits=(0.97, 1.03), bus_limits={"7": (0.8, 1.2)}).limits(bus) == (0.8, 1.2)
