"""One syntax in every model, beside the spellings that were released."""

import dataclasses
import json
import pickle
from importlib import import_module

import numpy as np
import pytest

import pydemog as pdm
from pydemog.models import MODELS
from pydemog.models.stage_frequency.assumptions.rate_priors import RatePrior
from pydemog.models.stage_frequency.assumptions.scale_priors import scale_priors
from pydemog.models.stage_frequency.data import read_surveys
from pydemog.priors import Beta, Dirichlet, Gamma, HalfNormal, InverseGamma, LogNormal, Normal, Uniform
from pydemog.priors.presets import choose_priors

SEEDLING, POOLED, CLONAL, STAGES, USHER = (
    "seedling-survival",
    "pooled-survival",
    "clonal-plant",
    "stage-frequency",
    "usher-mixture",
)


def presets(model):
    return import_module(f"pydemog.models.{model.replace('-', '_')}.priors").PRESETS


def choose(model, choice):
    return choose_priors(choice, presets(model))


@pytest.mark.parametrize(
    "text",
    [
        "[13.8, 9.2]",
        "{mean = 0.6, sd = 0.1}",
        "{a = 13.8, b = 9.2}",
        '{distribution = "Beta", a = 13.8, b = 9.2}',
        '{distribution = "beta", mean = 0.6, sd = 0.1}',
    ],
)
@pytest.mark.parametrize(("model", "name"), [(SEEDLING, "detection"), (POOLED, "survival"), (CLONAL, "detection")])
def test_a_file_changes_one_prior_of_a_preset(model, name, text, tmp_path):
    (tmp_path / "p.toml").write_text(f'base = "paper"\n{name} = {text}')
    chosen = choose(model, tmp_path / "p.toml")
    assert getattr(chosen, name) == pytest.approx((13.8, 9.2))
    assert dataclasses.replace(chosen, **{name: (1, 1)}) == presets(model)["paper"]


@pytest.mark.parametrize(
    ("model", "given", "kept"),
    [
        (SEEDLING, {"arrival_rate": {"mean": 6, "sd": 2}}, {"arrival_rate": (9, 1.5)}),
        (SEEDLING, {"detection": np.array([2, 3]), "spread": np.array(2)}, {"detection": (2, 3), "spread": 2}),
        (SEEDLING, {"coefficient": {"mean": 0, "sd": 2}, "spread": HalfNormal(3)}, {"coefficient": 2, "spread": 3}),
        (POOLED, {"concentration": Gamma(2, 1)}, {"concentration": (2, 1), "concentration_family": "gamma"}),
        (POOLED, {"base": "paper", "concentration": LogNormal(9, 1)}, {"concentration_family": "lognormal"}),
        (POOLED, {"base": "paper", "concentration": {"mean": 6, "sd": 2}}, {"concentration": (9, 1.5)}),
        (CLONAL, {"growth_variance": InverseGamma(3, 2)}, {"growth_variance": (3, 2)}),
        (CLONAL, {"baseline_hazards": Dirichlet((1, 2, 3))}, {"baseline_hazards": (1, 2, 3)}),
        (USHER, {"fecundity": {"mean": 6, "sd": 2}}, {"fecundity_shape": 9, "fecundity_rate": 1.5}),
        (USHER, {"concentration": LogNormal(2, 1)}, {"concentration_median": 2, "concentration_log_sd": 1}),
        (STAGES, {"fecundity": {"mean": 6, "sd": 2}}, {"fecundity": {"mean": 6, "sd": 2}}),
        (STAGES, {"clumping": Gamma(2, 1)}, {"clumping": {"shape": 2, "rate": 1}}),
        (STAGES, {"max_fecundity": Uniform(0, 5)}, {"max_fecundity": 5}),
        (STAGES, {"base": "paper", "max_initial": np.inf}, {"max_initial": None}),
    ],
)
def test_any_statement_is_kept_in_the_released_form(model, given, kept):
    chosen = choose(model, given)
    assert {name: getattr(chosen, name) for name in kept} == kept
    assert type(chosen)(**json.loads(json.dumps(dataclasses.asdict(chosen)))) == chosen


@pytest.mark.parametrize("model", MODELS)
def test_presets_can_be_copied_and_pickled(model):
    for priors in presets(model).values():
        assert pickle.loads(pickle.dumps(priors)) == dataclasses.replace(priors) == priors


def test_the_clonal_priors_are_positional():
    assert pdm.clonal_plant.Priors((1, 2), Normal(3, 4)).growth_slope == (3, 4)


def test_a_field_gives_its_distribution_and_its_words():
    priors = presets(POOLED)["paper"]
    assert priors.distribution("concentration") == Gamma(0.01, 0.01)
    assert priors.distribution("coefficient_sd") == Normal(0, 1.5)
    assert priors._in_words("mode", "effect_scale") == {"mode": "Beta(1, 1)", "each sd": "Half-normal(scale 1.5)"}
    assert presets(USHER)["paper"].distribution("fecundity") == Gamma(0.01, 1)
    with pytest.raises(pdm.InputError, match="doesn't name a distribution"):
        presets(STAGES)["default"].distribution("clumping")


def rate_draws(rates):
    cycle = pdm.stage_frequency.LifeCycle.leslie(["a", "b"])
    draws = RatePrior(cycle, pdm.stage_frequency.Priors(rates=rates)).draw(20_000, np.random.default_rng(0))
    return dict(zip(cycle.rates, draws.T, strict=True))


def test_a_rate_takes_a_named_distribution():
    draws = rate_draws({"a -> b": Beta(2, 6), "b => a": LogNormal(3, 0.2)})
    assert (draws["a -> b"].mean(), np.median(draws["b => a"])) == pytest.approx((0.25, 3), rel=0.02)


@pytest.mark.parametrize("rates", [{"a -> b": LogNormal(0.5, 1)}, {"b => a": Beta(2, 2)}])
def test_a_rate_refuses_a_family_of_the_wrong_range(rates):
    with pytest.raises(pdm.InputError, match="can't take a prior of the"):
        rate_draws(rates)


@pytest.mark.parametrize(
    ("model", "choice", "words"),
    [
        (POOLED, "papr", "default, paper"),
        (POOLED, {"survivl": [1, 1]}, "mean survival"),
        (POOLED, {"survival": 3}, "survival is 3. Give two numbers above 0"),
        (POOLED, {"survival": {"mean": 0.5}}, "a mean and sd"),
        (POOLED, {"survival": {"mean": 0.5, "sd": 0.1, "lower": 0.1}}, "a mean and sd"),
        (POOLED, {"survival": {"mean": "0.5", "sd": 0.1}}, "finite number"),
        (POOLED, {"survival": {"distribution": "bta", "a": 1, "b": 1}}, 'no distribution "bta"'),
        (POOLED, {"survival": Normal(0.5, 0.1)}, "normal family here. Use beta"),
        (POOLED, {"survival": {"shape": 1, "rate": 1}}, "gamma family here. Use beta"),
        (POOLED, {"coefficient_sd": {"mean": 1, "sd": 1}}, "mean must be 0"),
        (POOLED, {"concentration": Gamma(1, 1), "concentration_family": "lognormal"}, "Remove one"),
        (POOLED, {"concentration_family": "beta"}, '"lognormal" or "gamma"'),
        (SEEDLING, {"arrival_rate": {"mean": 1e200, "sd": 1e-200}}, "arrival_rate is"),
        (SEEDLING, {"spread": True}, "a number above 0"),
        (CLONAL, {"relative": 1}, "true or false"),
        (CLONAL, {"baseline_hazards": Dirichlet((1, 1))}, "three numbers"),
        (USHER, {"fecundity": Gamma(1, 1), "fecundity_rate": 5}, "Remove one"),
        (USHER, {"size_concentration": "lern"}, 'also be "learn"'),
        (STAGES, {"fecundity": Gamma(1, 1)}, "Use lognormal"),
        (STAGES, {"max_fecundity": Uniform(1, 5)}, "lower must be 0"),
    ],
)
def test_a_bad_prior_is_named_with_its_fix(model, choice, words):
    with pytest.raises(pdm.InputError, match=words):
        choose(model, choice)


def test_a_gamma_reaches_the_stage_frequency_program():
    surveys = read_surveys(
        pdm.dataset("pea_aphids").query("population == 'Madison 1980'").drop(columns="population")
    ).surveys
    priors = choose(STAGES, {"initial": {"distribution": "gamma", "mean": 6, "sd": 2}, "density_sd": LogNormal(1, 0.5)})
    found = scale_priors(surveys, priors, 3)
    assert (found["initial"].coefficients, found["density_sd"].coefficients) == ((9, 1.5, 0, 0), (0, 0, 0, 2))
