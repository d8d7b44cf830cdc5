"""Runs on the priors alone, against the priors' known moments."""

import numpy as np
import pytest
from scipy import special, stats

import pydemog as pdm
from pydemog import InputError, PydemogWarning
from pydemog import pooled_survival as pooled

PRIORS = {"survival": (2, 6), "mode": (3, 7), "concentration": (10, 0.5), "intercept": (-1, 0.5), "effect_scale": 0.4}
LOGIT = {"covariates": "shade", "plot": "plot"}


def run(table, pooling, **options):
    with pytest.warns(PydemogWarning, match="ignored the observations"):
        return pooled.fit(table, pooling=pooling, prior_only=True, **{"priors": PRIORS, "seed": 1} | options)


def follows(draws, distribution):
    return stats.kstest(np.ravel(draws), distribution.cdf).pvalue > 0.001


def has_mean(draws, mean):
    return abs(float(draws.mean()) - mean) < 4 * float(draws.std()) / draws.size**0.5


@pytest.mark.parametrize("pooling", ["complete", "none", "group"])
def test_rates_without_a_hierarchy(plots, pooling):
    fit = run(plots, pooling)
    assert follows(fit.posterior["survival"], stats.beta(2, 6))
    assert set(fit.survival["basis"]) == {"prior"}
    row = fit.summary().filter(regex="^survival", axis=0).iloc[-1]
    assert [row["mean"], row["median"]] == pytest.approx([0.25, stats.beta(2, 6).median()])


@pytest.mark.parametrize("pooling", ["beta", "nested"])
def test_beta_hierarchies(plots, pooling):
    draws, excess = run(plots, pooling).posterior, stats.lognorm(0.5, scale=10)
    assert follows(draws["mode"], stats.beta(3, 7))
    assert follows(draws["concentration"] - 2, excess)
    assert pooling == "beta" or follows(draws["year_concentration"], excess)
    assert has_mean(draws["survival"][..., -1], excess.expect(lambda k: (1 + 0.3 * k) / (2 + k)))


def test_log_odds(plots):
    draws = run(plots, "logit", **LOGIT).posterior
    assert follows(draws["intercept"], stats.norm(-1, 0.5))
    assert follows(draws["coefficient"] * plots["shade"].std(ddof=0), stats.norm(0, 1.5))
    for kind in ("site", "year", "plot"):
        assert follows(draws[f"{kind}_sd"], stats.halfnorm(scale=0.4))
        assert follows(draws[f"{kind}_effect"] / draws[f"{kind}_sd"], stats.norm)
    shade = plots.query("site == 'S3' and year == 2004")["shade"].mean() - plots["shade"].mean()
    expected = draws["intercept"] + draws["site_effect"].sel(site="S3") + draws["year_effect"].sel(year="2004")
    own = special.logit(draws["survival"].sel(group="S3,2004")) - expected - shade * draws["coefficient"][..., 0]
    assert follows(own / draws["site_year_sd"], stats.norm)


@pytest.mark.parametrize(("pooling", "priors"), [("none", "default"), ("nested", "paper"), ("logit", "default")])
def test_it_is_a_whole_fit_that_refuses_what_needs_data(plots, fits, pooling, priors, tmp_path):
    pdm.write_results(run(plots, pooling, priors=priors), tmp_path)
    assert "could not be drawn" not in (tmp_path / "report.html").read_text()
    fit = pdm.load(tmp_path)
    assert list(fit.summary().index) == list(fits(pooling).summary().index)
    assert np.isfinite(fit.summary()["mean"]).all()
    assert fit.findings()[0].startswith("Before the data, survival[")
    assert "log_likelihood" not in fit.tree
    assert fit.plot() is not None
    for analysis in (fit.loo, fit.plot_shrinkage, fit.plot_predictive):
        with pytest.raises(InputError, match="ignored the observations"):
            analysis()
    with pytest.raises(InputError, match="Leave one out"):
        pooled.fit(plots, prior_only=True, compare="plot")
