"""The laws that no plug-in can break guard the framework. Here they meet results that are falsified."""

import copy
import re
from pathlib import Path

import pytest
from attrs import evolve

from gridstow import Economics, Plan, VoltageRules, testing
from gridstow.model.economics import Purchase
from gridstow.testing.bench import evening_peak
from gridstow.testing.trial import judge_plan


@pytest.fixture(scope="module")
def solved():
    case = evening_peak()
    return case.study, testing.check_dispatch(case)


def broken_law(study, plan):
    with pytest.raises(testing.BrokenLaw) as caught:
        judge_plan(study, plan)
    return caught.value.law


@pytest.mark.parametrize(
    ("array", "change", "law"),
    [("supplied_kw", 0.1, "power_balance"), ("metered_kw", 0.1, "bill"), ("voltage", 1e-5, "power_flow")],
)
def test_a_false_array_is_caught(solved, array, change, law):
    study, plan = solved
    data = plan.data.copy(deep=True)
    data[array].loc[{"case": "after", "period": 1, "step": 3}] += change
    assert broken_law(study, Plan(plan.summary, data)) == law


@pytest.mark.parametrize(
    ("table", "key", "change", "law"),
    [
        ("bill", "saving", 1, "bill"),
        ("bill", "in_other_costs", 1, "bill"),
        ("investment", "npv", 1, "totals"),
        ("check", "cone_gap", 2e-4, "cone_gap"),
        ("check", "cone_gap", float("nan"), "cone_gap"),
        *(
            ("annual", key, 1, "totals")
            for key in ("net_cost", "life_cycle_cost", "loss_cost", "loss_saving")
        ),
    ],
)
def test_a_false_figure_is_caught(solved, table, key, change, law):
    study, plan = solved
    summary = copy.deepcopy(plan.summary)
    summary[table][key] += change
    assert broken_law(study, Plan(summary, plan.data)) == law


def test_a_false_verdict_is_caught_both_ways(solved):
    study, plan = solved
    assert broken_law(evolve(study, voltage=VoltageRules(voltage_limits=(0.99, 1.05))), plan) == "limits"
    rated = [evolve(branch, max_current_a=20) for branch in study.network.branches]
    assert broken_law(evolve(study, network=evolve(study.network, branches=rated)), plan) == "limits"
    sites = [evolve(site, battery=evolve(site.battery, self_discharge_per_day=0)) for site in study.sites]
    infeasible = Plan(plan.summary | {"status": "infeasible"}, plan.data)
    assert broken_law(evolve(study, sites=sites), infeasible) == "verdict"


def test_a_replacement_in_the_last_year_is_caught(monkeypatch):
    def one_too_many(self, life_years, first=0):
        return [Purchase(year, 1.0, 1.0) for year in range(0, self.project_years + 1, life_years or 1000)]

    monkeypatch.setattr(Economics, "purchases", one_too_many)
    with pytest.raises(testing.BrokenLaw, match=r"^life_cycle_cost is broken .* the replacement of main"):
        testing.check_dispatch(evening_peak())


def test_every_law_is_documented_and_seen_to_fail():
    here = Path(__file__).parent
    tests = "".join(path.read_text("utf-8") for path in here.glob("test_broken_*.py"))
    page = (here.parents[1] / "docs" / "plugins.md").read_text("utf-8")
    assert [law for law in testing.LAWS if not re.search(rf'"{law}"|\^{law} is broken', tests)] == []
    assert [law for law in testing.LAWS if f"| `{law}` |" not in page] == []
