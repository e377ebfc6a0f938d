"""A battery with integers, as a plug-in, and the same rules in the independent model."""

import numpy as np
from attrs import frozen
from pytest import approx

from gridstow_components.lfp import LFP
from plain_model import MOST_KW, PlainModel


@frozen(kw_only=True)
class Machines(LFP):
    """Pumps of a fixed speed, a turbine with a least output, and a price for each start of the turbine."""

    pump_kw: float = 0
    pumps: int = 1
    least_share: float = 0
    per_start: float = 0
    most_kw: float = MOST_KW

    @classmethod
    def build(cls, part, sizes):
        cells, own = super().build(part, sizes), part.instances[0]
        if own.pump_kw:
            running = part.variable("pumps", 0, own.pumps, integer=True)
            part.constrain("fixed_speed", cells.charge_kw == own.pump_kw * running)
        if own.least_share:
            on = part.variable("on", 0, 1, integer=True)
            part.constrain("off", cells.discharge_kw <= 2 * own.most_kw * on)
            least = own.least_share * sizes.power_kw - own.most_kw * (1 - on)
            part.constrain("least", cells.discharge_kw >= least)
            starts = part.variable("starts", 0, per_unit=True)
            part.constrain("started", starts >= on - on.roll(step=1))
            days = part.timeline.hours_per_year / part.timeline.step_hours
            part.cost("starts", starts * (own.per_start * days))
        return cells

    def least_net_cost(self, **case):
        model = PlainModel(**case)
        if self.pump_kw:
            model.row([(1, model.charge), (-self.pump_kw, model.columns(self.pumps, whole=True))], 0, 0)
        if self.least_share:
            on, starts = model.columns(1, whole=True), model.columns(np.inf)
            model.row([(1, model.discharge), (-MOST_KW, on)])
            model.row([(-1, model.discharge), (self.least_share, model.power), (MOST_KW, on)], high=MOST_KW)
            model.row([(1, on), (-1, np.roll(on, 1, axis=1)), (-1, starts)])
            model.cost(self.per_start * model.yearly, starts)
        return model.least_net_cost()

    def assert_obeyed(self, plan):
        assert plan.feasible
        power_kw, p_kw = plan.design.sites[0].power_kw, plan.data.p_kw.values
        if self.pump_kw:
            running = -p_kw.clip(max=0) / self.pump_kw
            assert running == approx(running.round(), abs=1e-4)
        assert ((p_kw < 0.01) | (p_kw > self.least_share * power_kw - 0.01)).all()
