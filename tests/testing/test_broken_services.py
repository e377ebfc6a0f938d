"""The kit catches faulty services, and offers that could not be delivered."""

import pytest
from attrs import evolve, frozen

from gridstow import InputError, Service, ServiceOffer, testing
from gridstow.formulation.equations.headroom import Headroom
from gridstow.testing import bench
from gridstow_components.reserve import Reserve


def made(lower=0, pay=lambda part, kw: 0.02 * kw, **changes):
    def build(self, part, sizes, demand):
        kw = part.variable("kw", lower=lower)
        return ServiceOffer(pay(part, kw), up_kw=kw, duration_hours=1)._replace(**changes)

    return frozen(kw_only=True)(type("Broken", (Service,), {"build": build}))(name="broken")


@pytest.mark.parametrize(
    ("law", "service"),
    [
        ("offer", made(lower=-50, pay=lambda part, kw: -0.001 * kw)),
        ("offer", made(pay=lambda part, kw: 0.02 * part.variable("other_kw", 0, 100) - kw)),
        ("running_cost", made(pay=lambda part, kw: kw * (0.02 * part.timeline.hours_per_year))),
    ],
)
def test_a_faulty_service_breaks_its_law(law, service):
    with pytest.raises(testing.BrokenLaw) as found:
        testing.check_service(service)
    assert found.value.law == law


@pytest.mark.deep
def test_a_price_per_mw_and_a_service_that_never_pays_are_doubted():
    for price, law in ((12, "price_unit"), (-0.01, "exercised")):
        with pytest.warns(testing.DoubtfulPart, match=law):
            testing.check_service(Reserve(name="r", price_per_kw_hour=price))


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"up_kw": 5.0}, "must give up_kw as linear"),
        ({"up_kw": None}, "offers nothing"),
        ({"duration_hours": 0}, "must give a duration_hours"),
    ],
)
def test_an_offer_of_the_wrong_form_is_refused(changes, words):
    with pytest.raises(InputError, match=f"service 'broken': Broken.build {words}"):
        testing.check_service(made(**changes))


@pytest.mark.parametrize("left_out", ["converter", "store", "network"])
def test_a_call_that_is_not_made_room_for_is_caught(left_out, monkeypatch):
    study, design = bench.evening_peak()
    duration = 6 if left_out == "store" else 0.25
    services = [
        Reserve(name="r", direction="down", price_per_kw_hour=0.05, duration_hours=duration, max_kw=2000)
    ]
    if left_out == "network":
        monkeypatch.setattr(Headroom, "full_calls", lambda *_: {})
    else:
        monkeypatch.setattr(Headroom, f"fit_{left_out}s", lambda *_: None)
    with pytest.raises(testing.BrokenLaw) as found:
        testing.check_dispatch(
            testing.Case(evolve(study, services=services, solver=evolve(study.solver, proof_limit=0)), design)
        )
    assert found.value.law == "deliverable"
