"""The comparison with a release fails when something goes, and passes when something is added."""

import json
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import pydemog as pdm
from pydemog.cli import analyse
from pydemog.engines.programs import source
from pydemog.fits.summary import summarise
from surface import posteriors
from surface.breaks import breaks
from surface.commands import commands
from surface.outputs import describe_folder
from surface.python_names import describe, python_names
from surface.stan_programs import describe_program


def said(then, now):
    return "\n".join(breaks(then, now))


def test_a_lost_name_or_method(monkeypatch):
    then = python_names()
    monkeypatch.setattr(pdm.matrices, "__all__", [name for name in pdm.matrices.__all__ if name != "bands"])
    monkeypatch.delattr(pdm.Fit, "to_arviz")
    found = said(then, python_names())
    assert "has lost pydemog.matrices.bands" in found
    assert "pydemog.clonal_plant.ClonalPlantFit > members has lost to_arviz" in found


@pytest.mark.parametrize(
    ("function", "expected"),
    [
        (lambda data, first=5: 0, "has lost columns"),
        (lambda table, first=5, *, columns=None: 0, "has lost data"),
        (lambda data, last=1, first=5, *, columns=None: 0, "first > position was 2, and is 3"),
        (lambda data, *, first=5, columns=None: 0, "first has lost position"),
        (lambda data, /, first=5, *, columns=None: 0, "data has lost by name"),
        (lambda data, first=6, *, columns=None: 0, "default value was 5, and is 6"),
        (lambda data, first, *, columns=None: 0, "required arguments has gained first"),
        (lambda data, first=5, *, seed, columns=None: 0, "required arguments has gained seed"),
    ],
)
def test_a_changed_argument(function, expected):
    then = describe("fit", lambda data, first=5, *, columns=None: 0)
    assert expected in said(then, describe("fit", function))


def test_new_optional_arguments_are_no_break():
    then = describe("fit", lambda data, first=5, *, columns=None: 0)
    assert said(then, describe("fit", lambda data=None, first=5, columns=None, *, seed=1: 0)) == ""


def test_a_lost_field_or_attribute():
    @dataclass
    class Before:
        growth: float
        notes: list

    class After:
        def __init__(self, growth, notes):
            self.growth = growth

    assert said(describe("Plan", Before), describe("Plan", After)) == "Plan > members has lost notes"


def test_a_lost_flag(monkeypatch):
    then = commands()
    monkeypatch.setattr(analyse.command, "params", [each for each in analyse.command.params if each.name != "target"])
    assert said(then, commands()) == "pydemog analyse > parameters has lost --target"


@pytest.mark.parametrize(
    ("old", "new", "expected"),
    [
        ("int<lower=0> N_record;", "", "data block has lost N_record"),
        ("int<lower=0> N_record;", "int<lower=0> N_record; real extra;", "data block has gained extra"),
        ("int<lower=0> N_record;", "int<lower=1> N_record;", "N_record was 'int<lower=0>'"),
        ("vector[4] initial_prior;", "vector[3] initial_prior;", "initial_prior was 'vector[4]'"),
        ("log_initial_total", "log_start", "outputs has lost log_initial_total"),
    ],
)
def test_a_changed_stan_program(old, new, expected):
    code = source("stage_frequency")
    assert expected in said(describe_program(code), describe_program(code.replace(old, new)))


def test_a_stan_program_outputs_only_its_top_level_variables():
    code = """
    data { array[2] int<lower=(1 > 0)> n; } // real hidden;
    parameters { vector<lower=0>[n[1]] x; }
    transformed parameters {
      real y;
      if (n[1] > 0) { real local = 1; y = local; } else { y = 2; }
      array[2] int z = {1, 2};
    }
    model { real w = 1; }
    """
    assert describe_program(code) == {"data block": {"n": "array[2]int<lower=(1>0)>"}, "outputs": ["x", "y", "z"]}


@pytest.mark.parametrize(
    ("file", "text", "expected"),
    [
        ("summary.csv", "variable,mean\nlambda,1\n", "columns in order began with"),
        ("summary.csv", "variable,mean,median,sd\nlambda,1,1,0\n", "columns in order began with"),
        ("summary.csv", "variable,mean,sd\ngrowth,1,0\n", "variables has lost lambda"),
        ("diagnostics.json", '{"engine": "embedded"}', "keys has lost seed"),
        ("diagnostics.json", None, "has lost diagnostics.json"),
        ("summary.csv", "variable,mean,sd,median\nrate,1,0,1\nlambda,1,0,1\n", ""),
    ],
)
def test_a_changed_output(file, text, expected, tmp_path):
    (tmp_path / "summary.csv").write_text("variable,mean,sd\nlambda,1,0\n")
    (tmp_path / "diagnostics.json").write_text(json.dumps({"engine": "embedded", "seed": 1}))
    then = describe_folder(tmp_path)
    (tmp_path / file).unlink()
    if text is not None:
        (tmp_path / file).write_text(text)
    found = said(then, describe_folder(tmp_path))
    assert expected in found
    assert bool(found) == bool(expected)


def test_a_moved_widened_or_lost_variable_differs_and_the_rest_agree():
    def posterior(seed, shift=0.0, scale=1.0):
        rng, size = np.random.default_rng(seed), (4, 1000)
        draws = {f"skewed_{index}": rng.gamma(2, size=size) for index in range(20)}
        draws |= {"count": rng.poisson(2, size), "fixed": np.ones(size), "fixed_moved": np.ones(size) + shift}
        draws |= {"moved": rng.normal(shift, 1, size), "widened": rng.normal(0, scale, size)}
        return summarise({name: xr.DataArray(each, dims=("chain", "draw")) for name, each in draws.items()}), draws

    released = posteriors.describe_posterior(*posterior(1))
    released = pd.concat([released, released.loc[["moved"]].rename({"moved": "lost"})])
    table = posteriors.differences(released, *posterior(2, shift=0.2, scale=1.25))
    assert set(table.index[~table["agrees"]]) == {"moved", "widened", "fixed_moved", "lost"}
