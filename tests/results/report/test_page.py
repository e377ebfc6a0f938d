"""What the page says, and that it can be made again from the saved files."""

import html
import json
import re
import subprocess
import sys

import pytest
from attrs import evolve
from plotly.offline import get_plotlyjs

import gridstow
from gridstow import Comparison, Plan
from gridstow.report import comparison_page, plan_page
from studies import for_a_life, one_site


def prose(page, tag="main"):
    inner = re.search(f"<{tag}>(.*?)</{tag}>", page, re.S)[1]
    return " ".join(html.unescape(re.sub(r"<script.*?</script>|<[^>]*>", " ", inner)).split())


def views(page):
    """The embedded figures, by name."""
    return {
        name: [json.loads(view) for view in re.findall(r'json">(.*?)</script>', inner)]
        for name, inner in re.findall(r'<figure id="(\w+)">(.*?)</figure>', page, re.S)
    }


@pytest.mark.parametrize(
    ("name", "sentence"),
    [
        (
            "optimal",
            "With 1,700 kW and 10,000 kWh of storage at buses 15, 65 and 81, all limits hold, at a net",
        ),
        ("searched", "Build "),
        ("bare", "With no storage, all limits hold, at no cost."),
        ("unbuilt", "With no storage, all limits hold, at no cost."),
        ("var_source", "With 100 kVA of converters without batteries at bus 2, all limits hold"),
        ("crowded", "With 950 kW and 4,000 kWh of storage at 10 buses, all limits hold"),
        ("overloaded", "This design, 10 kW and 20 kWh of storage at bus 2, cannot meet the limits."),
        ("failing", "This design, 300 kW and 1,500 kWh of storage at buses 15, 65 and 81, misses the limits"),
        ("fruitless", "No design was found that meets the limits"),
    ],
)
def test_the_answer_comes_first(name, sentence, request):
    plan = request.getfixturevalue(name)
    page = plan_page(plan)
    assert prose(page, "h1").startswith(sentence)
    assert ("This is not a recommendation" in prose(page)) == (not plan.feasible)
    assert not re.search(r"\b(None|nan|inf)\b", prose(page))


def test_a_cost_is_told_from_a_gain(optimal):
    assert f"net cost of {optimal.net_cost:,.0f} USD a year." in prose(plan_page(optimal), "h1")
    gain = optimal.summary | {"annual": optimal.summary["annual"] | {"net_cost": -1234.0}}
    assert "net gain of 1,234 USD a year." in prose(plan_page(evolve(optimal, summary=gain)), "h1")


def test_storage_that_is_not_needed_is_called_so(var_source, optimal):
    assert "building nothing would cost less" in prose(plan_page(var_source))
    assert "voltage rises to 1.0396 p.u. at bus 83 (limit 1.03) and falls" in prose(plan_page(optimal))


def test_a_failure_is_placed_and_timed(failing, overloaded):
    miss = failing.summary["check"]["misses"][0]
    assert f"Voltage too high Bus {miss['bus']} {miss['time']} {miss['value']:.5f}" in prose(
        plan_page(failing)
    )
    assert "none is ruled out" in prose(plan_page(failing))
    assert "Overload Branch to " in prose(plan_page(overloaded))
    assert "Proven infeasible" in prose(plan_page(overloaded))


def test_only_a_proven_dispatch_is_called_optimal(optimal, searched):
    assert "Proven optimal" in prose(plan_page(optimal))
    assert "Proven optimal" not in prose(plan_page(searched))


def with_search(plan, **keys):
    return evolve(plan, summary=plan.summary | {"search": plan.summary["search"] | keys})


def test_an_interrupted_search_is_stated(searched):
    assert prose(plan_page(with_search(searched, interrupted=True)), "h1").startswith(
        "The search was stopped"
    )


def test_one_bound_is_shown_as_a_gap_where_it_tells_something(searched, fruitless):
    def said(plan, *gaps, days="all"):
        bounds = [
            {"net_cost": gap and plan.net_cost - gap, "days": days, "assumes": f"number {i}"}
            for i, gap in enumerate(gaps)
        ]
        plan = with_search(plan, lower_bounds=bounds)
        (sentence,) = re.findall(r"On [^.]*days, no design.*?number \d\.", repr(plan)) or [None]
        assert (sentence or "No bound says") in prose(plan_page(plan))
        return sentence

    assert re.fullmatch(
        r"On all days, no design is cheaper by more than 1,234 USD a year \(.*\), assuming number 1\.",
        said(searched, 250_000, 1234.4, 10),
    )
    assert "typical days" in said(searched, 1234, days="typical")
    assert said(searched, 250_000, -5000, None) is None
    assert said(fruitless, None) == "On all days, no design is feasible, assuming number 0."


def test_the_estimate_stands_beside_the_full_year(seasons):
    year, text = seasons.summary["full_year"], prose(plan_page(seasons))
    assert (
        f"Net cost {seasons.summary['estimate']['annual']['net_cost']:,.0f} {seasons.net_cost:,.0f}" in text
    )
    assert f"Limits are missed on {len(year['failing_days'])} of 40 days" in text


def test_cases_stand_side_by_side_where_they_differ(bare, optimal, crowded):
    assert "Side by side" not in prose(plan_page(bare))
    assert "Doing nothing The plan Limits missed hold" in prose(plan_page(optimal))
    assert "Doing nothing Control without storage The plan" in prose(plan_page(crowded))


def test_the_page_embeds_the_figures_of_the_notebook_and_plotly_once(searched):
    page = plan_page(searched)
    assert len(views(page)) == 9
    for name, (view,) in views(page).items():
        assert view == json.loads(getattr(searched.plot, name)().to_json())
    assert page.count(get_plotlyjs()) == 1


@pytest.mark.parametrize(("name", "days"), [("sprawling", 1), ("whole_year", 12)])
def test_a_large_plan_makes_a_small_page(name, days, request):
    page = plan_page(request.getfixturevalue(name))
    assert len(views(page)["operation"]) == days
    assert len(page) - len(get_plotlyjs()) < 2_000_000


def test_an_infeasible_variant_never_wins(comparison, failing, optimal, oddly_named):
    assert failing.net_cost < optimal.net_cost
    cheapest = comparison.table.drop("too small").net_cost.idxmin()
    assert prose(comparison_page(comparison), "h1").startswith(f"“{cheapest}” is the cheapest")
    assert prose(comparison_page(Comparison({"a": failing})), "h1").startswith("No variant")
    assert "not ranked" in prose(comparison_page(Comparison({"a": optimal, "b": oddly_named})), "h1")
    whole_life = gridstow.dispatch(for_a_life([[0.1, 0.2]]), one_site(10, 10))
    assert "different accountings" in prose(
        comparison_page(Comparison({"a": optimal, "b": whole_life})), "h1"
    )


@pytest.mark.parametrize("name", ["bare", "seasons", "oddly_named", "fruitless"])
def test_a_saved_plan_redraws_to_the_same_page(name, request, tmp_path):
    request.getfixturevalue(name).save(tmp_path)
    same = plan_page(Plan.load(tmp_path)) == (tmp_path / "report.html").read_text(encoding="utf-8")
    assert same  # Pytest would take minutes to show the difference.


@pytest.mark.deep
def test_a_saved_comparison_redraws_without_a_solver(var_source, tmp_path):
    Comparison({"only": var_source}).save(tmp_path)
    script = (
        "import pathlib, sys, gridstow, gridstow.report as report; folder = pathlib.Path(sys.argv[1]);"
        "page = report.comparison_page(gridstow.Comparison.load(folder));"
        "print(page == (folder / 'report.html').read_text(encoding='utf-8'),"
        " *{'linopy', 'clarabel', 'highspy'} & set(sys.modules))"
    )
    done = subprocess.run(
        [sys.executable, "-c", script, tmp_path], capture_output=True, text=True, check=True
    )
    assert done.stdout.split() == ["True"]
