"""The Stan program, and the densities behind LOO, against SciPy's distributions taken one observation at a time."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.special import expit

from pydemog.effects import column_scales
from pydemog.engines import LogDensity
from pydemog.models.integral_projection import Priors
from pydemog.models.integral_projection.data import read_study
from pydemog.models.integral_projection.rates.regression import FAMILIES, Outcome
from pydemog.models.integral_projection.reading.choices import Choices
from pydemog.models.integral_projection.simulate import simulate
from pydemog.models.integral_projection.stan_data import stan_run


def distribution(family, linear, scatter, tails):
    mean = np.exp(linear)
    return {
        "binomial": lambda: stats.bernoulli(expit(linear)),
        "poisson": lambda: stats.poisson(mean),
        "negative-binomial": lambda: stats.nbinom(scatter, scatter / (scatter + mean)),
        "totals": lambda: stats.nbinom(scatter * mean, scatter / (scatter + 1)),
        "normal": lambda: stats.norm(linear, scatter),
        "student-t": lambda: stats.t(tails, linear, scatter),
    }[family]()


def log_density(family, y, *parameters):
    plain = distribution(family, *parameters)
    return plain.logpdf(y) if family in ("normal", "student-t") else plain.logpmf(y)


CASES = [
    ("survival", "binomial", {}, {}),
    ("fecundity", "poisson", {"fecundity_family": "poisson"}, {}),
    ("fecundity", "negative-binomial", {}, {}),
    ("establishment", "totals", {}, {}),
    ("growth", "negative-binomial", {"growth_family": "negative-binomial"}, {}),
    *(
        ("growth", family, {"growth_family": family}, {"growth_sd": formula})
        for family in ("normal", "student-t")
        for formula in (None, "size")
    ),
]


@pytest.mark.parametrize(("rate", "family", "options", "formulas"), CASES)
def test_the_stan_likelihood_of_cells_is_that_of_the_observations(rate, family, options, formulas):
    data = simulate(years=4, sites=3, individuals=40, seed=2)
    data = data.assign(size=np.ceil(data["size"]), wet=(data["year"] % 2) * 7)
    choices = Choices(**{"growth_family": "normal"} | options)
    study = read_study(data, choices, {rate: "wet"} | formulas)
    regression, rows = study.cycle.regressions[rate], study.observations[rate]
    assert regression.family == family
    run, priors_alone = (stan_run(regression, rows, study.cycle, Priors(), each) for each in (False, True))
    assert run.data["C"] < run.data["N"] or rate == "establishment"
    density, prior = LogDensity(run.program, run.data), LogDensity(run.program, priors_alone.data)
    x = rows[regression.effects.covariates].to_numpy()

    def both(point):
        values, alone = density.evaluate(point), prior.evaluate(point)
        np.testing.assert_allclose(values["slope"], values["coefficient"] / column_scales(x))
        by_year, by_site = np.split(values["effect"], [3])
        linear = values["intercept_at_zero"] + x @ values["slope"] + np.log(rows["supply"].to_numpy())
        linear += by_year[rows["year"] - 2001] + by_site[pd.factorize(rows["site"], sort=True)[0]]
        scatter = values.get("scatter", 0)
        if formulas.get("growth_sd"):
            scatter = scatter * np.exp(values["sd_coefficient"] * stats.zscore(rows["size"].to_numpy()))
        plain = log_density(family, rows["y"].to_numpy(), linear, scatter, values.get("degrees_of_freedom"))
        # The raw effects are scaled by what the data know of them, so their prior differs from that with no data.
        raw = [
            stats.norm.logpdf(values["raw_effect"], 0, np.repeat(np.sqrt(1 + each * values["spread"] ** 2), 2)).sum()
            for each in (values["information"], alone["information"])
        ]
        return density(point)[0] - prior(point)[0] - raw[0] + raw[1], plain.sum()

    rng = np.random.default_rng(1)
    ours, plain = np.transpose([both(rng.normal(0, 0.4, density.size)) for _ in range(4)])
    np.testing.assert_allclose(np.diff(ours), np.diff(plain), rtol=1e-8)


@pytest.mark.parametrize("family", FAMILIES)
def test_densities_moments_and_replicates(family):
    linear, y = np.array([[-0.7, 0.4, 1.9]]), np.array([1.0, 0, 1 if family == "binomial" else 9])
    outcome, plain = Outcome(family, linear, np.array([[1.7]]), 9.0), distribution(family, linear, 1.7, 9.0)
    np.testing.assert_allclose(outcome.log_density(y), log_density(family, y, linear, 1.7, 9.0))
    np.testing.assert_allclose(outcome.mean, plain.mean())
    np.testing.assert_allclose(outcome.sd, 1.7 if family == "student-t" else plain.std())
    many = Outcome(family, np.repeat(linear, 40_000, axis=0), 1.7, 9.0).simulate(np.random.default_rng(1))
    assert (np.abs(many.mean(axis=0) - plain.mean()) < 4 * plain.std() / 200).all()
    np.testing.assert_allclose(many.std(axis=0), plain.std()[0], rtol=0.03)
