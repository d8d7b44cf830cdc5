"""A fit that will be long or large says so before it samples."""

import warnings

import pytest

import pydemog as pdm
from pydemog import _cost
from pydemog.engines.embedded import Embedded


class Started(Exception):
    pass


def test_only_a_costly_fit_warns_and_before_sampling(monkeypatch):
    def start(*_, **__):
        raise Started

    monkeypatch.setattr(Embedded, "sample", start)
    monkeypatch.setattr(_cost, "LONG", float("inf"))  # Time depends on the machine, and size doesn't.
    surveys = pdm.dataset("pea_aphids").head(5).drop(columns="population")
    with warnings.catch_warnings(action="error", category=_cost.CostWarning):
        with pytest.raises(Started):
            pdm.stage_frequency.fit(surveys, seed=1)
        with pytest.raises(_cost.CostWarning, match=r"GB of memory.*--draws than 1,000,000"):
            pdm.stage_frequency.fit(surveys, seed=1, draws=1_000_000)
