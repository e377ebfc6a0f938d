"""A SimBench grid is read from its package once, and is the same to the last digit from the cache."""

import numpy as np
import pandapower as pp
import pandas as pd
import pytest

from gridstow.files.networks import read_network
from gridstow.files.networks.pandapower import simbench
from gridstow.files.networks.pandapower.net import from_pandapower

SOURCE = "simbench:../made-up"


@pytest.fixture
def net(monkeypatch, tmp_path):
    net = pp.create_empty_network()
    source, end = pp.create_buses(net, 2, 20)
    pp.create_ext_grid(net, source)
    pp.create_line(net, source, end, np.pi, "NA2XS2Y 1x95 RM/25 12/20 kV")
    pp.create_load(net, end, 1 / 3, 1e-3 / 7, profile="home")
    stamps = pd.date_range("2016", periods=96, freq="15min").strftime("%d.%m.%Y %H:%M")
    shape = np.random.default_rng(0).random(96)
    net["profiles"] = {"load": pd.DataFrame({"time": stamps, "home_pload": shape, "home_qload": shape / 3})}
    monkeypatch.setattr(simbench, "simbench_net", lambda _: net)
    monkeypatch.setattr(simbench, "version", lambda _: "1.0")
    monkeypatch.setattr(simbench, "user_cache_path", lambda _: tmp_path / "cache")
    return net


def assert_read_as(net):
    found, right = read_network(SOURCE), from_pandapower(net, source=SOURCE)
    assert found.network == right.network and found.profiles.equals(right.profiles)


def test_the_second_reading_needs_no_package(net, monkeypatch):
    assert_read_as(net)
    monkeypatch.delattr(simbench, "simbench_net")
    assert_read_as(net)


@pytest.mark.parametrize("kept", [0, 3, 2000, -30])
def test_a_damaged_file_is_made_anew(net, tmp_path, kept):
    read_network(SOURCE)
    (path,) = tmp_path.glob("cache/*/*")
    size = path.stat().st_size
    path.write_bytes(path.read_bytes()[:kept])
    assert_read_as(net)
    assert path.stat().st_size == size


def test_a_cache_that_cannot_be_written_is_done_without(net, tmp_path):
    (tmp_path / "cache").write_text("a file is in the way")
    assert_read_as(net)
