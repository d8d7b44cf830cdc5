"""Runs on the priors alone, against the priors' known distributions."""

import numpy as np
import pytest
from scipy import stats
from scipy.special import logit

import pydemog as pdm
from pydemog.models.seedling_survival import fit, simulate

PRIORS = {"survival_old": (6, 2), "detection": (3, 1), "arrival_rate": (4, 2), "fixed_effect": 0.5, "spread": 0.3}
FORMULAS = {"arrival_effects": "(1|quadrat)", "old_effects": "year", "new_effects": "position"}


@pytest.fixture(scope="module")
def result():
    with pytest.warns(pdm.PydemogWarning, match="ignored the observations"):
        return fit(
            simulate(quadrats=8, seed=1),
            priors=PRIORS,
            prior_only=True,
            seed=1,
            arrivals="negative-binomial",
            **FORMULAS,
        )


def test_every_variable_follows_its_prior(result):
    draws = result.posterior
    by_quadrat = np.log(draws["arrival_rate_by_quadrat"] / draws["arrival_rate"])
    by_year = logit(draws["survival_old_by_year"]) - logit(draws["survival_old"])
    for values, prior in (
        (draws["survival_old"], stats.beta(6, 2)),
        (draws["survival_new"], stats.uniform),
        (draws["detection"], stats.beta(3, 1)),
        (draws["arrival_rate"], stats.gamma(4, scale=0.5)),
        (draws["arrival_shape"], stats.lognorm(2, scale=2)),
        (draws["arrival_rate_sd_quadrat"], stats.halfnorm(scale=0.3)),
        (by_quadrat[..., 0] / draws["arrival_rate_sd_quadrat"], stats.norm(0, np.sqrt(7 / 8))),
        (by_year[..., 0], stats.norm(0, 0.5 * np.sqrt(3 / 4))),
        (draws["survival_new_coefficient"] * np.arange(8).std(), stats.norm(0, 1.5)),
    ):
        assert stats.kstest(np.ravel(values), prior.cdf).pvalue > 0.001
    np.testing.assert_allclose(by_year.sum("survival_old_year"), 0, atol=1e-9)


def test_it_is_a_whole_fit_that_refuses_what_needs_data(result, tmp_path):
    pdm.write_results(result, tmp_path)
    loaded = pdm.load(tmp_path)
    assert loaded.findings()[0].startswith("Before the data, survival_old is 0.7")
    assert loaded.diagnostics().model_ok is None
    for method in (loaded.predictive_checks, loaded.plot_counts, loaded.plot_checks, loaded.plot_grid):
        with pytest.raises(pdm.InputError, match="ignored the observations"):
            method()
    with pytest.raises(pdm.InputError, match="Leave one out"):
        fit(result.data, prior_only=True, compare=True, **FORMULAS)
