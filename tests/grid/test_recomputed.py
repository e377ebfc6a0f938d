"""Large arrays give way to newer ones, and that changes no result."""

import numpy as np
import pytest

import gridstow
from gridstow import Design, SiteDesign
from gridstow.grid import recomputed as room
from studies import ROOT


class Flow:
    made = 0

    @room.recomputed
    def values(self):
        self.made += 1
        return np.ones(250_000)


def test_the_oldest_go_and_the_dead_take_no_room(monkeypatch):
    monkeypatch.setattr(room, "_KEPT_BYTES", 5_000_000)
    first, second, third = Flow(), Flow(), Flow()
    assert first.values is first.values
    for _ in range(3):
        assert Flow().values.all()
    assert second.values.all() and first.values.all() and first.made == 1
    assert third.values.all() and second.values.all() and first.values.all()
    assert (first.made, second.made) == (2, 1)


@pytest.mark.deep
def test_a_dispatch_is_the_same_with_no_room(monkeypatch):
    pytest.importorskip("dss")
    study = gridstow.read_study(ROOT / "examples/three_phase/study.toml", ["economics.accounting=paper"])
    design = Design([SiteDesign("farms", 250, 700, 0.3)], "money")
    roomy = gridstow.dispatch(study, design)
    monkeypatch.setattr(room, "_LARGE_BYTES", 0)
    monkeypatch.setattr(room, "_KEPT_BYTES", 0)
    assert gridstow.dispatch(study, design).dispatch.equals(roomy.dispatch)
