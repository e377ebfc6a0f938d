"""The paper's feeder against a separate model with the exact flow equations, solved by IPOPT."""

import pytest
from pytest import approx

import gridstow
from gridstow import Design, SiteDesign
from studies import NO_PROOF, assert_physical, with_price, xu, xu_design

WAYS = [("clarabel", "projected"), ("highs", "projected"), ("clarabel", "cone"), ("highs", "cone")]
# design: reactive, f, loss cost, arbitrage, lives, net cost
REFERENCE = {
    "table3": (True, 24_741.15, 64_331.11, 136_756.90, [20, 12, 18], 142_360),
    "table4": (False, 24_492.28, 64_152.36, 137_522.56, [15, 13, 20], 181_582),
    "small": (True, 43_462.37, 67_717.67, 27_417.73, None, None),
    "best_known": (True, 40_803.66, 68_152.09, 47_398.82, [20, 20, 20], 40_655),
}


def solved_by(backend, formulation, *more):
    return xu(f"solver.backend={backend}", f"solver.formulation={formulation}", *more)


@pytest.mark.parametrize(
    ("backend", "formulation"), [*WAYS[:-1], pytest.param(*WAYS[-1], marks=pytest.mark.deep)]
)
@pytest.mark.parametrize("name", REFERENCE)
def test_reference_values(name, backend, formulation):
    reactive, f, loss_cost, arbitrage, lives, net_cost = REFERENCE[name]
    proves = (backend, formulation) == WAYS[0]
    study = solved_by(
        backend, formulation, f"storage.pcs.reactive={str(reactive).lower()}", *[NO_PROOF][proves:]
    )
    plan = gridstow.dispatch(study, xu_design(name))

    assert_physical(plan, study)
    assert plan.annual.operating_objective == approx(f, rel=5e-4)
    assert plan.annual.loss_cost == approx(loss_cost, rel=5e-4)
    assert plan.annual.arbitrage == approx(arbitrage, rel=1e-3)
    assert plan.summary["status"] == ("optimal" if proves else "feasible")
    assert reactive == bool(plan.data.q_kvar.any())
    if lives:
        assert plan.storage.life_years.tolist() == lives
        assert plan.net_cost == approx(net_cost, rel=1e-3)


def test_without_storage():
    plan = gridstow.dispatch(xu(), Design([SiteDesign(f"ESS{i}", 0, 0) for i in (1, 2, 3)]))
    check = plan.summary["check"]
    assert not plan.feasible
    assert (check["v_min"], check["v_max"]) == approx((0.96287, 1.03961), abs=5e-6)
    assert plan.annual.operating_objective == approx(51_110.09, abs=0.01)
    assert plan.annual.loss_cost == approx(72_633.25, abs=0.01)
    assert plan.net_cost == approx(0, abs=1e-3)


@pytest.mark.parametrize(("backend", "formulation"), WAYS[:3])
class TestWhereThePlainRelaxationLies:
    @pytest.mark.deep
    def test_too_small_names_what_it_misses(self, backend, formulation):
        plan = gridstow.dispatch(solved_by(backend, formulation), xu_design("too_small"))
        worst = plan.summary["check"]["misses"][0]
        assert plan.summary["status"] == "no_feasible_found"
        assert plan.summary["check"]["relaxation_cone_gap"] > 1
        assert (worst["kind"], worst["bus"], worst["time"], worst["limit"]) == (
            "over_voltage",
            "83",
            "12:00",
            1.03,
        )
        assert worst["value"] == approx(1.033, abs=5e-4)
        assert (
            "bus 83 is at 1.0332 p.u. at 12:00, 0.0032 p.u. above its limit of 1.03"
            in plan.summary["message"]
        )

    def test_negative_midday_price(self, backend, formulation):
        study = with_price(solved_by(backend, formulation), slice(11, 15), -0.03)
        plan = gridstow.dispatch(study, xu_design("table3"))
        assert_physical(plan, study)
        assert plan.annual.operating_objective == approx(-52_652.62, rel=5e-3)
        assert plan.summary["check"]["objective_bound"] == approx(-139_951, rel=1e-3)
        assert plan.summary["status"] == "feasible"

    @pytest.mark.deep
    def test_negative_night_price_never_charges_while_it_discharges(self, backend, formulation):
        study = with_price(solved_by(backend, formulation, NO_PROOF), slice(0, 8), -0.2)
        plan = gridstow.dispatch(study, xu_design("table3"))
        assert_physical(plan, study)
        # Being paid to draw power, the batteries make room by discharging in between.
        night = plan.data.p_kw.isel(step=slice(0, 8))
        assert (night.max("step") > 100).all() and (night.min("step") < -100).all()
