"""Power-scaling against conjugate posteriors, the published distance, and real refits."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import power_scaling
import pydemog as pdm
from pydemog.fits import prior_sensitivity as verdicts
from pydemog.fits.fit import labelled
from pydemog.fits.prior_sensitivity import power_scale
from pydemog.models import MODELS
from pydemog.models.stage_frequency.assumptions.rate_priors import RatePrior
from pydemog.priors import Beta, LogitNormal, LogNormal

SAVED = Path(__file__).parents[1] / "saved_fits" / "format_1"
QUICK = {"engine": "embedded", "chains": 2}
pytestmark = pytest.mark.filterwarnings("ignore::pydemog.PydemogWarning")


def row(draws, **log_priors):
    return power_scale(labelled({"x": ((), draws)}, {}), log_priors).loc["x"]


def normal(shape=(4, 1000), seed=0):
    return np.random.default_rng(seed).standard_normal(shape)


def published_distance(draws, log_prior, step=1.01):
    """The distance as Kallioinen et al. (2024) define it, from weighted draws at two powers."""

    def jensen_shannon(values, power):
        order = np.argsort(values)
        weights = np.exp((power - 1) * log_prior[order])
        p, q = np.arange(1, len(values)) / len(values), np.cumsum(weights / weights.sum())[:-1]
        gaps = np.diff(values[order])
        both_ways = p * np.log2(2 * p / (p + q)) + q * np.log2(2 * q / (p + q))
        return np.sqrt(both_ways @ gaps / ((p + q) @ gaps))

    moved = [max(jensen_shannon(draws, power), jensen_shannon(-draws, power)) for power in (1 / step, step)]
    return sum(moved) / (2 * np.log2(step))


def test_the_distance_is_the_published_one():
    draws = np.exp(normal() / 2)
    log_prior = stats.gamma(3, scale=0.2).logpdf(draws)
    expected = published_distance(draws.ravel(), log_prior.ravel())
    assert row(draws, x=log_prior)["distance"] == pytest.approx(expected, rel=0.005)


@pytest.mark.parametrize(("prior_sd", "verdict"), [(1, verdicts.LEANS), (10, verdicts.LITTLE)])
def test_the_shift_of_a_normal_mean(prior_sd, verdict):
    def posterior(power):  # after one observation of 3, with an error of sd 1
        precision = 1 + power / prior_sd**2
        return stats.norm(3 / precision, precision**-0.5)

    draws = posterior(1).mean() + posterior(1).std() * normal((4, 10_000))
    found = row(draws, x=stats.norm(0, prior_sd).logpdf(draws))
    exact = (posterior(2**0.001).mean() - posterior(1).mean()) / 0.001 / posterior(1).std()
    assert (found["shift"], found["verdict"]) == (pytest.approx(exact, rel=0.03), verdict)


def test_priors_that_cancel_are_still_found():
    draws = normal()
    found = row(draws, up=draws, down=-0.99 * draws)
    assert found["distance"] < 0.01
    assert (found["main_prior"], found["verdict"]) == ("up", verdicts.LEANS)


def test_monte_carlo_noise_is_not_taken_for_dependence():
    found = pd.DataFrame([row(normal((2, 100), seed), other=5 * normal((2, 100), seed + 100)) for seed in range(100)])
    assert (found["distance"] > verdicts.THRESHOLD).mean() > 0.5
    assert (found["verdict"] == verdicts.LEANS).mean() <= 0.05


@pytest.mark.parametrize("extreme", [np.inf, -np.inf, np.nan, 1000])
def test_one_extreme_weight_gives_no_figures(extreme):
    log_prior = normal(seed=1)
    log_prior[0, 0] = extreme
    found = row(normal(), x=log_prior)
    assert found["verdict"] == verdicts.UNRELIABLE
    assert np.isnan(found["distance"])


def test_a_flat_prior_is_never_said_to_have_little_effect():
    draws, flat = normal(), np.zeros((4, 1000))
    assert row(draws, x=flat)["verdict"] == verdicts.UNTESTED
    assert row(draws, x=flat, other=draws / 100)["verdict"] == verdicts.OWN_UNTESTED
    assert row(draws, x=draws / 100, other=flat)["verdict"] == verdicts.PARTLY_TESTED


def one_rate(prior):
    table = pd.DataFrame({"trials": [6, 4], "successes": [1, 1]})
    options = {"priors": {"survival": prior}, "draws": 10_000, "seed": 1}
    return pdm.pooled_survival.fit(table, pooling="complete", **options, **QUICK)


def test_a_strong_beta_prior_is_reported(tmp_path):
    fit = one_rate(Beta(9, 3))
    # At the power p the posterior is Beta(3 + 8p, 9 + 2p), whose mean has the slope (8 × 11 − 2 × 11) / 22².
    exact = np.log(2) * 66 / 22**2 / stats.beta(11, 11).std()
    assert fit.prior_sensitivity().loc["survival", "shift"] == pytest.approx(exact, rel=0.03)
    assert "The estimate of survival leans on the priors" in " ".join(fit.findings())
    pdm.write_results(fit, tmp_path)
    assert pd.read_csv(tmp_path / "prior_sensitivity.csv", index_col="variable")["verdict"].item() == verdicts.LEANS
    assert "power-scaling" in (tmp_path / "report.html").read_text("utf-8")


def test_the_report_says_that_a_flat_prior_is_untested():
    report = one_rate(Beta(1, 1))._full_report()
    assert report.files["prior_sensitivity"]["verdict"].item() == verdicts.UNTESTED
    assert "says nothing of how much the results depend on the prior for survival" in "".join(report.legends.values())


@pytest.mark.parametrize("model", MODELS)
def test_a_released_fit_can_be_power_scaled(model):
    if not (SAVED / f"{model}.nc").exists():
        pytest.skip("this model is newer than format 1")
    assert pdm.load(SAVED / f"{model}.nc").prior_sensitivity()["distance"].between(1e-4, 1).all()


def test_the_seedling_priors_are_those_that_were_fitted():
    fit = pdm.load(SAVED / "seedling-survival.nc")
    draws, found = fit.posterior, fit._log_prior()
    years = np.log(draws["arrival_rate_by_year"].to_numpy())
    expected = {
        "fixed_effect": stats.norm(0, 1.5).logpdf(years - years.mean(axis=2, keepdims=True)).sum(axis=2),
        "spread": stats.halfnorm.logpdf(draws["arrival_rate_sd_quadrat"]),
        "arrival_rate": stats.gamma(0.4, scale=1e6).logpdf(draws["arrival_rate"]),
    }
    assert set(found) == {*expected, "survival_old", "survival_new", "detection"}
    for name, values in expected.items():
        np.testing.assert_allclose(found[name], values)


def test_a_released_fit_is_scaled_under_its_own_prior_on_clumping():
    fit = pdm.load(SAVED / "stage-frequency.nc")
    fit._info["priors"]["clumping"] = "weak"
    mean, sd = fit._model.surveys.mean, fit._model.surveys.sd
    logs = np.log((mean**2 / (sd**2 - mean))[sd**2 > mean])
    released = stats.norm(logs.mean(), np.sqrt(logs.var() + 0.25 + 0.75 / len(logs) ** 2))
    del fit._model
    np.testing.assert_allclose(fit._log_prior()["clumping"], released.logpdf(np.log(fit.posterior["clumping"])))


def test_the_shifts_are_those_of_real_refits():
    table = power_scaling.compare(power_scaling.nested, draws=1000, **QUICK)
    assert table["refits"].abs().max() > 0.5
    assert ((table["shift"] - table["refits"]).abs() < 3 * table["error"]).all()


@pytest.mark.parametrize(
    ("model", "prior"), [("seedling_survival", "coefficient"), ("pooled_survival", "coefficient_sd")]
)
def test_a_coefficient_prior_is_for_one_sd_of_its_covariate(model, prior):
    rng = np.random.default_rng(0)
    light = rng.normal(50, 20, 40)
    if model == "seedling_survival":
        table = pd.DataFrame({"quadrat": np.arange(40) // 4, "year": 2001 + np.arange(40) % 4, "old": 3, "new": 2})
        options, variable = {"old_effects": "light", "detection": 1}, "survival_old_coefficient"
        used = light[table["year"] < 2004]
    else:
        table = pd.DataFrame({"site": np.arange(40) // 4, "trials": 10, "successes": rng.binomial(10, 0.4, 40)})
        options, variable, used = {"covariates": "light", "pooling": "logit"}, "coefficient", light
    fit = getattr(pdm, model).fit(table.assign(light=light), draws=20, warmup=50, seed=1, **options, **QUICK)
    expected = stats.norm(0, 1.5).logpdf(fit.posterior[variable][..., 0] * used.std())
    np.testing.assert_allclose(fit._log_prior()[prior], expected)


@pytest.mark.parametrize("smooth", [False, True])
def test_reweighted_rates_follow_the_powered_prior(smooth):
    def rate_prior(power):
        stated = {"a -> b": Beta(3, 4), "b -> c": LogitNormal(0.3, 0.5), "c => a": LogNormal(2, 0.5)}
        priors = {"fates": 1 + 2 * power, "rates": power_scaling.powered(stated, power)}
        if smooth:
            priors |= {"smoothness": 0.5 / power**0.5, "rates": priors["rates"] | {"a -> a": Beta(1 + power, 1)}}
        return RatePrior(pdm.stage_frequency.LifeCycle.usher(["a", "b", "c"]), pdm.stage_frequency.Priors(**priors))

    rng = np.random.default_rng(0)
    draws, stronger = rate_prior(1).draw(50_000, rng), rate_prior(2).draw(50_000, rng)
    weights = np.exp(sum(rate_prior(1).log_prior(draws[None]).values()))[0]
    for moment in (1, 2):
        assert np.average(draws**moment, 0, weights) == pytest.approx((stronger**moment).mean(axis=0), rel=0.015)
