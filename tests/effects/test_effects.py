"""From formulas to Stan's data, to labelled draws and to predictions, against sums written out in full."""

import json

import numpy as np
import pandas as pd
import pytest

from pydemog import InputError
from pydemog.effects import Effects, Formula, Predictors
from pydemog.fits.fit import labelled

ROWS = pd.DataFrame(
    {
        "year": ["10", "9", "10", "9", "11", "11"],
        "site": ["a", "a", "b", "b", "a", "b"],
        "rain": [100.0, 300, 250, 50, 400, np.nan],
        "dose": [0.0, 5, 5, 0, 0, 5],
    }
)
ACTIVE = [np.arange(6) < 5, np.ones(6, dtype=bool)]


@pytest.fixture(scope="module")
def predictors():
    texts = {"survival": "rain + (1|year)", "births": "site + dose + (1|site:year)"}
    effects = [
        Effects.of(Formula(text, factors=["site"]), ROWS[used], rate)
        for (rate, text), used in zip(texts.items(), ACTIVE, strict=True)
    ]
    return Predictors.of(effects, [ROWS, ROWS], ACTIVE)


@pytest.fixture(scope="module")
def draws():
    rng = np.random.default_rng(1)
    sizes = {"coefficient": 2, "effect": 3 + 6 + 2}
    values = {name: rng.normal(size=(2, 500, size)) for name, size in sizes.items()}
    return values | {"spread": rng.uniform(0.5, 3, (2, 500, 2))}


def test_stans_data(predictors):
    data = predictors.stan_data()
    rain = ROWS["rain"][:5]
    expected = [[*(rain - rain.mean()) / rain.std(ddof=0), 0], ROWS["dose"] / 5 - 0.5]
    np.testing.assert_allclose(data["covariates"].T, expected)
    assert (data["n_covariates"], data["factor_rate"], data["n_levels"]) == ([1, 1], [1, 2, 2], [3, 6, 2])
    assert np.array(data["level"]).tolist() == [[2, 1, 2, 1, 3, 1], [2, 1, 5, 4, 3, 6], [1, 1, 2, 2, 1, 2]]
    assert np.array(predictors.stan_data(np.array([4]))["level"]).tolist() == [[3], [3], [1]]


def test_draws_are_labelled_on_the_users_scale(predictors, draws):
    posterior = labelled(*predictors.label(draws))
    np.testing.assert_allclose(
        posterior["births_coefficient"].sel(births_term="dose"), draws["coefficient"][..., 1] / 5
    )
    np.testing.assert_array_equal(posterior["survival_by_year"].sel(survival_year="10"), draws["effect"][..., 1])
    np.testing.assert_array_equal(posterior["births_by_site"].sel(births_site="b"), draws["effect"][..., 10])
    np.testing.assert_array_equal(posterior["births_sd_site_year"], draws["spread"][..., 1])
    assert "births_sd_site" not in posterior


def test_saved_effects_predict_what_was_fitted(predictors, draws):
    posterior, rows = labelled(*predictors.label(draws)), np.array([3, 0])
    data, fitted = predictors.stan_data(rows), predictors.fitted(draws, rows)
    by_hand = draws["coefficient"][..., :1] * data["covariates"][:, 0] + draws["effect"][..., [0, 1]]
    np.testing.assert_allclose(fitted[0], by_hand)
    for effects, expected in zip(predictors.effects, fitted, strict=True):
        restored = Effects.from_dict(json.loads(json.dumps(effects.to_dict())))
        assert restored.terms == effects.terms != []
        np.testing.assert_allclose(restored.predict(posterior, ROWS.iloc[rows].astype({"year": float})), expected)


def test_a_grouping_that_is_left_out_is_average_or_new(predictors, draws):
    posterior, survival = labelled(*predictors.label(draws)), predictors.effects[0]
    rows = pd.DataFrame({"rain": [220.0, 220.0]})  # the mean
    np.testing.assert_allclose(survival.predict(posterior, rows), 0, atol=1e-12)
    new = survival.predict(posterior, rows, np.random.default_rng(1))
    np.testing.assert_array_equal(new[..., 0], new[..., 1])
    assert (new[..., 0] / draws["spread"][..., 0]).std() == pytest.approx(1, abs=0.07)
    with pytest.raises(InputError, match=r'no effect for year "12"\. Use "9", "10" or "11"'):
        survival.predict(posterior, rows.assign(year=12))


def test_what_format_1_saved_still_predicts(draws):
    design = {"formula": "rain", "intercept": True, "names": ["rain"], "variables": ["rain"], "levels": {}}
    design |= {"parts": [[["`rain`", None]]], "centres": {}}
    factor = {"rate": "old", "columns": ["site"], "variable": "old_by_site", "dim": "old_site", "spread": None}
    effects = Effects.from_dict({"rate": "old", "design": design, "centre": [200.0], "groupings": [factor]})
    slope, by_site = draws["coefficient"][..., :1], draws["effect"][..., :2]
    variables = {"old_coefficient": (["old_term"], slope), "old_by_site": (["old_site"], by_site)}
    posterior = labelled(variables, {"old_site": ["a", "b"]})
    np.testing.assert_allclose(effects.predict(posterior, ROWS[2:3]), 50 * slope + by_site[..., 1:])
    assert not Effects.from_dict({}).predict(posterior, ROWS).any()


@pytest.mark.parametrize(
    ("text", "rows", "message"),
    [
        ("0 + dose", ROWS, "always has an intercept"),
        ("(1|site)", ROWS[:2], "only one site"),
        ("site + dose", ROWS.assign(dose=[1, 1, 2, 2, 1, 2]), r"Use \(1 \| site\) in place of site"),
        ("(1|site:year)", pd.DataFrame({"site": ["a:b", "a", "c"], "year": ["c", "b:c", "c"]}), "one name"),
        ("(1|a:b) + (1|a_b)", pd.DataFrame({"a": [1, 2], "b": [1, 2], "a_b": [1, 2]}), "only in punctuation"),
    ],
)
def test_effects_that_the_rows_cant_show_are_refused(text, rows, message):
    with pytest.raises(InputError, match=message):
        Effects.of(Formula(text, factors=["site"]), rows)
