"""Hypothesis strategies. Hypothesis makes each choice of the generators, so it can shrink what they build."""

from __future__ import annotations

from typing import Any

from hypothesis import strategies as st

from gridstow.grid.network import Network
from gridstow.model.economics import Economics
from gridstow.model.timeline import Timeline
from gridstow.study.design import Design
from gridstow.study.space import Space
from gridstow.study.study import Study
from gridstow.testing.cases import (
    Case,
    random_case,
    random_design,
    random_economics,
    random_space,
    random_study,
    random_timeline,
)
from gridstow.testing.feeders import random_network

_CHOICES = st.randoms(use_true_random=False)


def networks(max_buses: int = 10, plain: bool = False) -> st.SearchStrategy[Network]:
    """Radial feeders; unless `plain`, with transformers, shunts, ratings, links and several slacks."""
    return _CHOICES.map(lambda rng: random_network(rng, max_buses, plain))


def timelines() -> st.SearchStrategy[Timeline]:
    """Weighted days with the profiles "load", "pv", "price" and "export_price"."""
    return _CHOICES.map(random_timeline)


def economics() -> st.SearchStrategy[Economics]:
    return _CHOICES.map(random_economics)


def studies(**parts: Any) -> st.SearchStrategy[Study]:
    """`parts` fix the `battery` or the `pcs` of every site, or any field of `Study` but the sites."""
    return _CHOICES.map(lambda rng: random_study(rng, **parts))


def designs(study: Study) -> st.SearchStrategy[Design]:
    return _CHOICES.map(lambda rng: random_design(rng, study))


def cases(**parts: Any) -> st.SearchStrategy[Case]:
    """A study, as `studies` draws it, with a design for it."""
    return _CHOICES.map(lambda rng: random_case(rng, **parts))


def spaces() -> st.SearchStrategy[Space]:
    return _CHOICES.map(random_space)
