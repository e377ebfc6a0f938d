"""A program written against a release keeps working: later ones may only add."""

import json

import pytest

import gridstow
import public_api
from studies import ROOT

RELEASES = sorted((ROOT / "tests/stored").glob("*/public_api.json"))


def takes_the_same_calls(then, now):
    then, now = ([own.split(" ", 2) for own in text.split(", ") if own] for text in (then, now))
    # A parameter that was required may gain a default.
    now = [[*own[:2], "required"] if [*own[:2], "required"] in then else own for own in now]
    in_order = [own for own in then if own[1].startswith("positional")]
    added = [own for own in now if own not in then]
    return (
        all(own in now for own in then)
        and now[: len(in_order)] == in_order
        and not any(default == "required" and not kind.startswith("var_") for _, kind, default in added)
    )


@pytest.mark.parametrize("path", RELEASES, ids=lambda path: path.parent.name)
def test_released_names_signatures_and_flags_stand(path):
    then, now = json.loads(path.read_text()), public_api.names() | public_api.flags()
    assert [name for name in then if name not in now] == []
    assert {name: now[name] for name in then if not takes_the_same_calls(then[name], now[name])} == {}


@pytest.mark.parametrize(
    ("changed", "keeps"),
    [
        (lambda study, design, extra=0, *, out=None, more=1: 0, True),
        (lambda study, design, *, out=None, more: 0, False),
        (lambda design, study, *, out=None: 0, False),
        (lambda study, design, *, out="out": 0, False),
        (lambda study, design: 0, False),
    ],
)
def test_the_pin_tells_an_addition_from_a_break(changed, keeps):
    then = json.loads(RELEASES[0].read_text())["gridstow:dispatch"]
    assert takes_the_same_calls(then, public_api.signature(changed)) == keeps


def test_no_export_is_hidden_by_a_folder_of_its_name():
    assert [name for name in gridstow.__all__ if isinstance(getattr(gridstow, name), type(json))] == []
