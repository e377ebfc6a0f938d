"""The kit catches faulty inverter controls, controllers and forecasts."""

import numpy as np
import pytest

from gridstow import Controller, Forecast, InputError, InverterControl, testing


def made(base, **methods):
    return type("Broken", (base,), methods)()


def in_the_flow_only(self, voltage, asked, reactive):
    """The flow passes (inverter, step), and the kit then passes (day, step)."""
    return asked + 0.2j * (voltage.ndim == 2 and len(voltage) == 1)


@pytest.mark.parametrize(
    ("law", "power"),
    [
        ("continuous", lambda self, voltage, asked, reactive: asked * (voltage < 1.1)),
        ("own_inverter", lambda self, voltage, asked, reactive: asked + 1j * (1 - voltage.mean())),
        ("pv_output", lambda self, voltage, asked, reactive: asked + 0.1),
        ("settled", in_the_flow_only),
    ],
)
def test_a_faulty_control_breaks_its_law(law, power):
    with pytest.raises(testing.BrokenLaw) as found:
        testing.check_control(made(InverterControl, power=power))
    assert found.value.law == law


def test_a_look_at_the_future_is_caught():
    def peeking(now):
        return np.array([0.1j * now._trial.meter.demand_kw[-1].mean()])

    with pytest.raises(testing.BrokenLaw) as found:
        testing.check_controller(made(Controller, start=lambda self: peeking))
    assert found.value.law == "causal"


def test_answers_of_the_wrong_form_are_refused():
    with pytest.raises(InputError, match="Broken must command"):
        testing.check_controller(made(Controller, start=lambda self: lambda now: np.array([np.nan])))
    with pytest.raises(InputError, match="today must return"):
        testing.check_forecast(made(Forecast, today=lambda self, past: past[-1, :5]))
