"""Simulated life cycles come back, under the default priors and settings."""

import numpy as np
import pandas as pd
import pytest

import pydemog as pdm
from pydemog.matrices import ProjectionMatrix
from pydemog.models.stage_frequency import LifeCycle, simulate
from pydemog.models.stage_frequency.analyses import dynamics

PLANT = LifeCycle(
    stages=["seed", "seedling", "small", "large", "flowering", "dormant"],
    moves=[
        "seed -> seed, seedling",
        "seedling -> small",
        "small -> small, large, dormant",
        "large -> small, large, flowering",
        "flowering -> large, flowering",
        "dormant -> small, dormant",
    ],
    births=["flowering => seed, seedling"],
)


def assert_recovered(fit, A):
    assert fit.diagnostics().divergences == 0
    assert fit.diagnostics().sampler_ok
    growth = fit.summary().loc["lambda"]
    assert abs(growth["mean"] - ProjectionMatrix(A).growth_rate()) < 3 * growth["sd"] < 0.06
    lower, upper = fit.posterior["A"].quantile([0.005, 0.995], ["chain", "draw"]).to_numpy()
    assert ((lower > A) | (upper < A)).sum() <= 1
    assert fit.diagnostics().model_ok


def test_five_ages(quietly, engine):
    A = np.diag([0.5, 0.7, 0.8, 0.6], -1)
    A[0] = [0.05, 0.6, 1.5, 2, 1.2]
    table = simulate(A, initial=[5, 1, 4, 0.5, 0.2], days=range(10), units=100, clumping=2, seed=1)
    assert_recovered(quietly(table, life_cycle="leslie", engine=engine), A)


def test_a_plant_of_six_stages(quietly):
    A = np.add(*PLANT._matrices(np.array([0.4, 0.1, 0.4, 0.5, 0.25, 0.1, 0.15, 0.45, 0.3, 0.5, 0.3, 0.5, 0.3, 20, 3])))
    table = simulate(A, initial=[5, 8, 1, 1, 2, 0.2], days=range(10), units=100, clumping=2, life_cycle=PLANT, seed=1)
    assert_recovered(quietly(table, life_cycle=PLANT), A)


def test_an_animal_that_lays_400_eggs_and_is_counted_in_thousands(quietly):
    A = np.array([[0.7, 0, 0, 400], [0.02, 0.75, 0, 0], [0, 0.03, 0.8, 0], [0, 0, 0.1, 0.6]])
    design = {"days": [0, 3, 7, 10, 14, 18, 21], "units": 30, "sample_size": 2000, "clumping": 2}
    assert_recovered(quietly(simulate(A, initial=[3000, 500, 100, 50], seed=1, **design)), A)


def test_a_declining_population_counted_directly(quietly):
    A = np.array([[0.3, 0, 0.6], [0.3, 0.4, 0], [0, 0.3, 0.6]])
    table = simulate(A, initial=[50, 5, 5], days=[0, 1, 2, 5, 9, 16], sample_size=None, clumping=None, units=9, seed=1)
    assert_recovered(quietly(table, counts="poisson"), A)


def test_process_noise_is_found_and_lowers_the_long_run_growth(quietly, engine):
    A = np.array([[0.2, 1.5], [0.5, 0.4]])
    table = simulate(A, initial=5, days=range(12), units=40, sample_size=60, clumping=3, shared_noise=0.25, seed=1)
    fit = quietly(table, process_noise=True, draws=300, engine=engine)
    summary = fit.summary(probability=0.99)
    assert summary.loc["shared_noise", "mean"] > 2 * summary.loc["shared_noise", "sd"]
    assert summary.loc["shared_noise", "lower"] < 0.25 < summary.loc["shared_noise", "upper"]
    assert summary.loc["lambda", "lower"] < ProjectionMatrix(A).growth_rate() < summary.loc["lambda", "upper"]
    assert (fit.posterior["stochastic_lambda"] < fit.posterior["lambda"]).all()
    assert "long-run growth rate" in " ".join(fit.findings())
    growth = np.log(fit.forecast(1).sum("stage")).diff("time")
    assert growth.std() > 0.2


def test_the_stochastic_growth_rate_matches_a_long_simulation():
    rng, matrix = np.random.default_rng(1), ProjectionMatrix([[0.2, 0, 5.5], [0.45, 0.2, 0], [0, 0.6, 0.4]])
    A, w, v = (
        np.repeat(x.to_numpy()[None], 500, 0) for x in (matrix.A, matrix.stable_stage(), matrix.reproductive_value())
    )
    noise = {"shared_noise": np.full(500, 0.1), "stage_noise": np.full(500, 0.35)}
    n, growth = w, 0
    for _ in range(2000):
        n = n @ A[0].T * rng.lognormal(-(0.35**2) / 2, 0.35, n.shape) * rng.lognormal(-0.005, 0.1, (500, 1))
        growth += np.log(n.sum(axis=1)).mean() / 2000
        n /= n.sum(axis=1, keepdims=True)
    found = dynamics.stochastic_growth(A, w, v, noise, rng).mean() + np.log(matrix.growth_rate())
    assert growth < np.log(matrix.growth_rate()) - 0.02
    assert found == pytest.approx(growth, abs=0.001)


def test_the_priors_alone_are_the_papers(field, quietly):
    fit = quietly(field(), priors="paper", prior_only=True, draws=700)
    summary = fit.summary()
    means = fit.posterior["rate"].mean(["chain", "draw"]) / [1, 1, 1, 1, 1, 10]
    np.testing.assert_allclose(means, [1 / 3, 1 / 3, 0.5, 1 / 3, 1 / 3, 0.5], atol=0.03)
    assert summary.loc["initial[adults]", "mean"] == pytest.approx(50, abs=3)
    # Stan's draws and the exact ones, by their share below quantiles of the exact ones.
    exact, drawn = fit.prior_matrix.growth_rate(), fit.posterior["lambda"]
    for level in (0.025, 0.1, 0.5, 0.9, 0.975):
        error = np.sqrt(level * (1 - level) * (1 / 4000 + 1 / summary.loc["lambda", "ess_tail"]))
        assert abs((drawn < exact.quantile(level)).mean() - level) < 4 * error
    assert fit.diagnostics().divergences == 0
    assert all(draw() is not None for draw in fit._report().figures.values())


def test_marked_individuals_narrow_the_rates_that_they_met(field, quietly):
    marked = pd.DataFrame({"from": ["adults", "adults"], "to": ["adults", "Dead"], "count": [120, 80]})
    adults = quietly(field(), first=5, marked=marked, draws=200).summary().loc["A[adults,adults]"]
    assert adults["mean"] == pytest.approx(0.6, abs=0.03)
    assert adults["sd"] < 0.045


def test_the_flour_beetles_run_as_they_are_and_level_off(run, field_data, tmp_path):
    source = field_data / "tribolium_chapman1928.csv"
    assert "--by diet" in run("fit", "stage-frequency", source, "--out", tmp_path, status=2).stderr
    with pytest.warns(pdm.PydemogWarning):
        fits = pdm.fit_by(pdm.stage_frequency.fit, source, by="diet", seed=1, draws=100, engine="embedded")
    assert len(fits) == 6
    for fit in fits.values():
        assert "Growth levels off" in str(fit.diagnostics())
        assert fit.matrix.stages == ["Eggs", "Larvae", "Pupae", "Adults"]
