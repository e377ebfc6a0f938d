"""What is plotted is what the plan holds."""

import numpy as np
import pytest
from attrs import evolve

from gridstow import InputError
from gridstow.results.report.placement import place


def named(figure, name):
    return list(figure.select_traces({"name": name}))


def test_voltage_shows_the_envelope_the_limits_and_each_sites_bus(optimal):
    figure, voltage = optimal.plot.voltage(), optimal.data.voltage.isel(period=0)
    before, after = named(figure, "Bus 65 (ESS2)")
    np.testing.assert_array_equal([before.y, after.y], voltage.sel(bus="65"))
    low, high = named(figure, "All buses")[2:]
    assert (min(low.y), max(high.y)) == tuple(optimal.summary["check"][key] for key in ("v_min", "v_max"))
    assert set(named(figure, "Limits")[0].y) == {0.97, 1.03, None}
    assert set(named(figure, "Preferred band")[0].y) == {0.985, 1.015, None}
    assert figure.layout.yaxis.range == figure.layout.yaxis2.range


def test_operation_holds_power_through_each_step_and_starts_from_the_initial_charge(optimal):
    figure, own = optimal.plot.operation(site="ESS3"), optimal.dispatch.xs("ESS3", level="name")
    p, q, soc = named(figure, "ESS3")
    np.testing.assert_array_equal(p.y, [*own.p_kw, own.p_kw.iloc[-1]])
    np.testing.assert_array_equal(q.y[:-1], own.q_kvar)
    np.testing.assert_allclose(soc.y, [70, *100 * own.soc])
    np.testing.assert_array_equal(named(figure, "Price")[0].y[:-1], optimal.data.price[0])
    assert (p.line.shape, p.dx) == ("hv", 3_600_000)
    assert not named(figure, "ESS1")


def test_operation_shows_controlled_solar(crowded):
    (solar,) = named(crowded.plot.operation(), "Controlled plant, kvar")
    np.testing.assert_allclose(solar.y[:-1], crowded.data.device_q_kvar.sum("device")[0])


def test_a_var_source_has_a_circle_but_no_charge_and_no_health(var_source):
    assert len(named(var_source.plot.operation(), "A")) == 2
    assert len(var_source.plot.pcs_circle().data) == 1
    assert not var_source.plot.health().data
    assert var_source.plot.health().layout.annotations[0].text == "No cells are built."


def test_each_circle_has_its_sites_rating_and_points(optimal):
    figure = optimal.plot.pcs_circle()
    assert [shape.x1 for shape in figure.layout.shapes] == [500, 600, 600]
    np.testing.assert_array_equal([trace.x for trace in figure.data], optimal.data.p_kw[:, 0])
    np.testing.assert_array_equal([trace.y for trace in figure.data], optimal.data.q_kvar[:, 0])


def test_the_steps_of_the_cost_figure_add_up_to_its_totals(crowded):
    figure = crowded.plot.costs()
    (bars,) = figure.data
    totals = np.array(bars.measure) == "total"
    reached = np.cumsum(np.where(totals, 0, bars.x))[totals]
    np.testing.assert_allclose(reached, crowded.annual[["life_cycle_cost", "net_cost"]])
    assert {"Curtailment", "Demand charge"} < set(figure.layout.yaxis.ticktext)


def test_the_cash_flow_adds_up_and_ends_at_the_net_present_value(optimal):
    figure = optimal.plot.cash_flow()
    np.testing.assert_allclose(
        sum(bar.y for bar in figure.select_traces({"type": "bar"})), optimal.data.cash_flow
    )
    assert named(figure, "Balance, discounted")[0].y[-1] == pytest.approx(
        optimal.summary["investment"]["npv"]
    )


def test_health_falls_by_the_wear_and_is_new_again_after_a_life(optimal):
    plan = evolve(
        optimal,
        summary=optimal.summary | {"storage": [optimal.summary["storage"][0] | {"life_years": 7}]},
        data=optimal.data.isel(name=[0]).assign(wear_per_year=("name", [0.15])),
    )
    (line,) = plan.plot.health().data
    assert line.x[line.y == 100].tolist() == [0, 7, 14]
    assert line.y[:8] == pytest.approx([100, 85, 70, 55, 40, 25, 10, 0])
    assert np.nanmax(line.x) == 20


def test_convergence_leaves_out_infeasible_designs_and_draws_a_close_bound(searched):
    bounds = [{"net_cost": searched.net_cost - gap, "assumes": "this"} for gap in (250_000, 1)]
    plan = evolve(
        searched,
        summary=searched.summary | {"search": searched.summary["search"] | {"lower_bounds": bounds}},
        data=searched.data.drop_dims("evaluation").assign(
            searched_net_cost=("evaluation", [np.nan, 5, 7, 3, np.nan])
        ),
    )
    designs, best, bound = plan.plot.convergence().data
    assert (designs.x.tolist(), designs.y.tolist()) == ([2, 3, 4], [5, 7, 3])
    assert (best.x.tolist(), best.y.tolist()) == ([2, 4, 5], [5, 3, 3])
    assert (bound.name, bound.y[0]) == ("Lower bound", searched.net_cost - 1)


def test_the_feeder_crosses_exactly_the_buses_outside_their_limits(failing, optimal):
    voltage = failing.data.voltage
    outside = ((voltage > 1.03 + 1e-6) | (voltage < 0.97 - 1e-6)).any(("period", "step"))
    for trace, own in zip(named(failing.plot.feeder(), "Outside limits"), outside, strict=True):
        assert set(trace.text) == {f"Bus {bus}" for bus in own.bus.values[own.values]}
    assert [trace.xaxis for trace in named(optimal.plot.feeder(), "Outside limits")] == ["x"]


def test_loading_puts_the_worst_branch_first(optimal, bare):
    figure, peaks = optimal.plot.loading(), optimal.data.loading.max("period")
    worst = peaks.sel(branch=figure.layout.yaxis.ticktext[0])
    assert [bar.x[0] for bar in figure.data[:2]] == pytest.approx(100 * worst.values)
    assert worst.max() == peaks.max()
    assert not bare.plot.loading().data


def test_the_year_marks_the_failing_days_where_they_fail(seasons, optimal):
    figure = seasons.plot.year()
    np.testing.assert_array_equal(
        named(figure, "With storage")[0].y, seasons.data.day_v_max.sel(case="after")
    )
    (crosses,) = named(figure, "Limit missed")
    assert crosses.yaxis == "y"
    assert list(crosses.x) == seasons.summary["full_year"]["failing_days"]
    assert not optimal.plot.year().data


def test_the_default_day_is_the_one_that_fails(seasons):
    period = seasons.summary["check"]["misses"][0]["period"]
    label = str(seasons.data.day_label.values[period])
    assert seasons.plot.voltage().to_json() == seasons.plot.voltage(label).to_json()
    assert seasons.plot.voltage().to_json() == seasons.plot.voltage(period).to_json()
    assert seasons.plot.voltage().to_json() != seasons.plot.voltage(0).to_json()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [({"period": 1}, "from 0 to 0"), ({"period": "day 2"}, "day 1"), ({"site": "ess1"}, "ESS1")],
)
def test_an_unknown_day_or_site_is_refused_with_a_cure(optimal, arguments, message):
    with pytest.raises(InputError, match=message):
        optimal.plot.operation(**arguments)


@pytest.mark.parametrize("name", ["optimal", "sprawling"])
def test_the_diagram_gives_each_bus_a_place_of_its_own(name, request):
    data = request.getfixturevalue(name).data
    where = place(data)
    assert not where.to_scale
    assert len(np.unique(where.buses, axis=0)) == data.sizes["bus"]
    assert np.isnan(where.wires[:, 0]).sum() == data.sizes["link"]


def test_coordinates_are_used_unless_too_few_buses_have_them(optimal):
    x = np.arange(63.0)
    x[[0, 7]] = np.nan
    where = place(optimal.data.assign(x=("bus", x), y=("bus", -x)))
    assert where.to_scale
    np.testing.assert_array_equal(where.buses[8:, 0], x[8:])
    assert where.buses[[0, 7], 0].tolist() == [1, 6]
    x[20:] = np.nan
    assert not place(optimal.data.assign(x=("bus", x), y=("bus", -x))).to_scale


def test_variants_are_set_side_by_side(comparison):
    table, figure = comparison.table, comparison.plot.costs()
    np.testing.assert_allclose(np.sum([bar.x for bar in figure.data[:-1]], axis=0), table.net_cost)
    assert list(named(figure, "Net cost")[0].x) == table.net_cost.tolist()
    assert figure.layout.yaxis.ticktext == ("2030", "searched", "too small<br><b>not feasible</b>")
    power, energy = comparison.plot.sizes().data
    assert (list(power.x), list(energy.x)) == (table.power_kw.tolist(), table.energy_kwh.tolist())
    (line,) = comparison.plot.convergence().data
    assert line.y[-1] == comparison.plans["searched"].data.searched_net_cost.min()
