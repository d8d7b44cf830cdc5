"""Whole fits."""

import numpy as np
import pandas as pd
import pytest

import pydemog as pdm
from pydemog.models.integral_projection import fit, simulate
from pydemog.models.integral_projection.simulate import RATES
from pydemog.report import style
from studies.integral_projection import dominant, plain_kernel

# Short runs fail the sampler's checks, and some of these fits are meant to fail the model's.
pytestmark = pytest.mark.filterwarnings("ignore::pydemog.PydemogWarning")
QUICK = {"chains": 2, "draws": 200, "seed": 1, "forecast": 2}
ONE_STEP = simulate(years=2, individuals=1200, year_sd=0, seed=1)


@pytest.fixture(scope="module")
def simple():
    return fit(ONE_STEP, **QUICK)


@pytest.fixture(scope="module")
def varied():
    data = simulate(years=5, sites=3, individuals=60, seed=1)
    return fit(data.assign(rain=data["year"] % 3 * 100), growth="spline(size) + rain", survival="density", **QUICK)


def failed(result):
    checks = result.diagnostics().checks
    return " ".join(checks.index[~checks["ok"]])


def test_the_true_rates_are_recovered(simple):
    summary = simple.summary()
    truth = pd.Series(RATES | {"lambda": dominant(plain_kernel(np.zeros(5)))}).drop("recruit_size_slope")
    assert (np.abs(summary["mean"][truth.index] - truth) < 3.5 * summary["sd"][truth.index]).all()
    assert simple.diagnostics().reading_ok and failed(simple) == ""


def test_the_matrices_give_the_posteriors_lambdas(varied):
    for by, name in ((None, "lambda"), ("year", "yearly_lambda"), ("site", "site_lambda")):
        found = varied.matrices(by, draws=20).growth_rate()
        np.testing.assert_allclose(found, varied.posterior[name].sel(draw=found["draw"]))
    assert list(varied.posterior.indexes["year"]) == [2001, 2002, 2003, 2004]
    np.testing.assert_allclose(
        varied.matrices(at={"rain": 50}, draws=20).growth_rate(), varied.growth_against("rain", [50], draws=20)[..., 0]
    )
    with pytest.raises(pdm.InputError, match='No rate depends on "snow"'):
        varied.forecast(at={"snow": 1})


def test_curves_by_size(simple):
    curves = simple.by_size(draws=20)
    np.testing.assert_allclose(curves["stable_sizes"].sum("size"), 1)
    np.testing.assert_allclose((curves["stable_sizes"] * curves["reproductive_value"]).sum("size"), 1)
    assert (curves["life_expectancy"].diff("size") > 0).all()


def test_the_rates_uncertainties_add_up_to_lambdas(simple):
    rates = simple.vital_rates()
    assert np.sqrt((rates["lambda_sd"] ** 2).sum()) == pytest.approx(float(simple.posterior["lambda"].std()), rel=0.15)


def test_a_forecast_grows_by_lambda(simple):
    totals = simple.forecast(40, demographic=False, draws=20)
    np.testing.assert_allclose(totals[..., -1] / totals[..., -2], simple.posterior["lambda"][:, ::20], rtol=1e-4)
    assert simple.quasi_extinction(10, threshold=0, initial=[1.5], draws=100).iloc[-1] > 0.5


def test_every_plot_is_drawn(varied):
    with style.offscreen():
        for draw in varied._report().figures.values():
            assert all(ax.has_data() for ax in np.ravel(draw()))


def test_misfit_is_found_and_the_advice_mends_it():
    rng = np.random.default_rng(1)
    z = rng.normal(0, 1, 900)
    alive = rng.random(900) < 0.9 / (1 + 0.5 * z**2)
    after = np.where(alive, rng.normal(0.7 * z, 0.4 * np.exp(-0.5 * z)), np.nan)
    data = pd.DataFrame({"size": z, "size_next": after, "survived": alive})
    options = QUICK | {"size_scale": "as-is", "known": "establishment=0.3,recruit_size=-0.5,recruit_sd=0.5"}
    straight, mended = fit(data, **options), fit(data, survival="spline(size, 4)", growth_sd="size", **options)
    assert "between survival and its curve" in failed(straight) and "spread of growth" in failed(straight)
    assert failed(mended) == ""
    ranks = pdm.compare({"straight": straight, "mended": mended})
    assert ranks.loc["straight", "difference"] < -4 * ranks.loc["straight", "difference_se"]


def test_a_stable_population_beyond_the_data_is_flagged():
    rates = {"growth_intercept": 0.6, "growth_slope": 1.0, "survival_intercept": 3, "fecundity_slope": 0}
    assert "beyond the sizes" in failed(fit(simulate(years=2, rates=rates, seed=1), **QUICK))


def test_a_prior_only_run_returns_the_priors():
    result = fit(simulate(years=3, seed=1), prior_only=True, **QUICK | {"draws": 500})
    draws = result.regressions
    assert float(draws["survival_average"].std()) == pytest.approx(2.5, rel=0.15)
    assert float(draws["survival_sd_year"].mean()) == pytest.approx(np.sqrt(2 / np.pi), rel=0.15)
    assert "Before the data, lambda is" in result.findings()[0] and "undefined" not in result.findings()[0]


def test_a_firm_prior_shows_in_the_sensitivity(simple):
    assert simple.prior_sensitivity().loc["lambda", "distance"] < 0.05
    firm = fit(ONE_STEP, priors={"survival": (0.5, 0.05)}, **QUICK).prior_sensitivity()
    assert firm.loc["lambda", ["main_prior", "verdict"]].tolist() == ["survival", "leans on the prior"]


def test_iceplant_matches_maximum_likelihood(field_data):
    summary = fit(field_data / "iceplant.csv", fecundity_family="poisson", **QUICK).summary()
    lines = {
        "survival": (2.696, 0.731),
        "growth": (0.027, 0.890),
        "flowering": (0.880, 1.103),
        "fecundity": (1.568, 0.753),
    }
    reference = {
        f"{rate}_{part}": line[i] for rate, line in lines.items() for i, part in enumerate(["intercept", "slope"])
    }
    reference |= {"lambda": 0.976, "growth_sd": 0.675, "establishment": 12 / 1192}
    reference = pd.Series(reference | {"recruit_size_intercept": -2.411, "recruit_size_sd": 1.647})
    assert (np.abs(summary["mean"][reference.index] - reference) < summary["sd"][reference.index]).all()


def test_soay_sheep_match_the_published_regressions(field_data):
    """The reference values are those of Ellner, Childs and Rees (2016), refitted."""
    roles = {"id": "idF", "year": "obsY", "size": "capWgt", "size_next": "capWgtp1", "survived": "isSurv"}
    roles |= {"fate_known": "knowFate", "flowered": "isReprop1"}
    options = {"where": "ageY >= 0", "recruits": "ageY < 1", "size_scale": "as-is", "measured_dead": "dead"}
    summary = fit(
        field_data / "soay_individuals.csv", columns=roles, survivors_breed=True, **options, **QUICK
    ).summary()
    reference = {"growth_intercept": 1.41, "growth_slope": 0.557, "growth_sd": 0.080}
    reference = pd.Series(reference | {"survival_intercept": -9.47, "survival_slope": 3.88, "year_sd[survival]": 1.43})
    assert (np.abs(summary["mean"][reference.index] - reference) < summary["sd"][reference.index]).all()


def test_cryptantha_which_survives_flowering_declines_as_it_was_counted_to(field_data):
    result = fit(field_data / "cryptantha.csv", **QUICK)
    assert float(result.posterior["lambda"].mean()) == pytest.approx((92 / 160) ** (1 / 6), abs=0.03)
    assert failed(result) == ""
