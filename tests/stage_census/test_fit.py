"""Whole fits, against the simulated truth and plain calculations."""

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit, logit

import pydemog as pdm
from pydemog.models.stage_census import LifeCycle, fit, simulate

QUICK = {"chains": 2, "draws": 300, "seed": 1, "engine": "embedded", "progress": False}
pytestmark = pytest.mark.filterwarnings("ignore::pydemog.PydemogWarning")


@pytest.fixture(scope="module")
def plants():
    table = simulate(years=7, sites=2, individuals=30, year_sd=0.5, seed=2)
    table["rain"] = table["year"] % 3 * 100
    return table


@pytest.fixture(scope="module")
def fitted(plants):
    return fit(plants, survival="rain", correlated=True, what_if="fecundity*0", **QUICK)


def test_lambda_is_recovered_and_stan_agrees_with_python(plants, fitted):
    growth = fitted.posterior["lambda"]
    assert abs(growth.mean() - plants.attrs["lambda"]) < 3 * growth.std()
    assert fitted.diagnostics().reading_ok
    assert fitted.diagnostics().model_ok
    np.testing.assert_allclose(fitted.matrix.A, fitted.posterior["A"])
    np.testing.assert_allclose(fitted.matrix.growth_rate(), growth)
    np.testing.assert_allclose(fitted.matrices("year").growth_rate(), fitted.posterior["yearly_lambda"])
    assert {"year_sd[survival]", "year_sd[growth]", "year_sd[fecundity]", "site_lambda[S2]"} <= set(
        fitted.summary().index
    )
    assert len(fitted.loo().pointwise) == 2 * 6
    np.testing.assert_allclose(fitted.variance_components().groupby("rate")["share"].sum(), 1)


def test_scenarios_and_ltre(fitted):
    change = fitted.what_if("rain=200")["lambda"] - fitted.what_if("rain=0")["lambda"]
    np.testing.assert_allclose(fitted.ltre("rain", 0, 200).sum(["part", "to", "from"]), change, atol=0.005)
    halved = fitted.matrices(what_if="survival[adult]*0.5").survival / fitted.matrix.survival
    np.testing.assert_allclose(
        halved.sel({"to": "adult", "from": ["juvenile", "adult"]}).mean(["chain", "draw"]), [1, 0.5]
    )
    barren, usual = (fitted.quasi_extinction(40, threshold=10, what_if=each) for each in ("fecundity*0", None))
    assert barren.iloc[-1] > max(0.95, usual.iloc[-1])
    assert usual.is_monotonic_increasing


def test_stochastic_lambda_is_that_of_new_years():
    """With one stage, log λs is the mean of log(survival + fecundity) over the years' distribution."""
    plants = simulate(
        years=9,
        sites=1,
        individuals=60,
        year_sd=0.6,
        stages=["x"],
        survival=[0.6],
        moves=[[1]],
        fecundity=[0.4],
        seed=3,
    )
    posterior = fit(plants, correlated=True, **QUICK).posterior.stack(sample=["chain", "draw"])
    rng, sd, rho = (
        np.random.default_rng(1),
        posterior["year_sd"].to_numpy(),
        posterior["year_correlation"].to_numpy()[0],
    )
    first, second = rng.normal(size=(2, 2000, 600)) + rng.normal(size=(2, 1, 600)) / np.sqrt(8)
    survival = expit(logit(posterior["survival"].to_numpy()) + sd[0] * first)
    fecundity = posterior["fecundity"].to_numpy() * np.exp(sd[1] * (rho * first + np.sqrt(1 - rho**2) * second))
    plain, found = np.exp(np.log(survival + fecundity).mean(axis=0)), posterior["stochastic_lambda"]
    assert float(found.mean()) == pytest.approx(plain.mean(), abs=0.02)
    assert float(found.std()) == pytest.approx(plain.std(), rel=0.2)


@pytest.mark.parametrize("census", ["before", "after"])
def test_known_rates_and_the_time_of_the_census(census):
    cycle = LifeCycle(
        stages=["seed", "plant"],
        moves=["seed -> seed, plant", "plant -> plant"],
        births=["plant => seed"],
        unseen=["seed"],
        fixed={"seed -> seed": {"mean": 0.4, "sd": 0.05}, "seed -> plant": 0.1},
        establishment={"seed": 0.5},
    )
    table = pd.DataFrame({"from": "plant", "to": ["plant"] * 300 + ["dead"] * 300, "seeds": [4] * 300 + [0] * 300})
    result = fit(table, life_cycle=cycle, census=census, **QUICK)
    matrix = result.posterior["A"]
    # After breeding, a seed that germinates breeds before the next census.
    expected = [[0.4 + 0.1 * 4 * 0.5 * (census == "after"), 0.5 * 4 * 0.5], [0.1, 0.5]]
    np.testing.assert_allclose(matrix.mean(["chain", "draw"]), expected, rtol=0.03)
    assert float(matrix[..., 0, 0].std()) == pytest.approx(0.05, rel=0.15)
    np.testing.assert_allclose(result.matrix.A, matrix)


def test_seeds_taken_for_offspring_and_unmodelled_years_fail_checks(plants):
    checks = fit(plants.assign(offspring=plants["offspring"] * 20), **QUICK).diagnostics().checks
    assert not checks.loc["offspring for each new individual", "ok"]
    varying = simulate(years=6, sites=1, individuals=150, year_sd=1, seed=1)
    checks = fit(varying, pooling="complete", **QUICK).diagnostics().checks
    assert not checks.loc["scatter of survivors by site, year and stage", "ok"]


def test_priors_alone(plants):
    result = fit(plants, prior_only=True, priors={"survival": [8, 2]}, **QUICK)
    assert float(result.posterior["survival"].mean()) == pytest.approx(0.8, abs=0.02)
    assert float(result.posterior["year_sd"].mean()) == pytest.approx(0.7 * np.sqrt(2 / np.pi), abs=0.05)
    assert result.findings()


def test_lathyrus_without_pooling_gives_the_raw_matrices(field_data):
    """The reference values are those of lefko3's vignette (Shefferson, Kurokawa and Ehrlén 2021)."""
    grown = ["tiny", "small", "large", "flowering", "dormant"]
    cycle = LifeCycle(
        stages=["seed", "recruit", *grown],
        moves=[
            "seed -> seed, recruit",
            "recruit -> tiny, small, dormant",
            *(f"{a} -> {b}" for a in grown for b in grown),
        ],
        births=["flowering => seed, recruit"],
        unseen=["seed"],
        fixed={"seed -> seed": 0.345, "seed -> recruit": 0.054},
        establishment={"seed": 0.345, "recruit": 0.054},
    )
    columns = {"size": "Volume", "flowering": "FCODE", "fruits": "Intactseed"}
    options = {"columns": columns, "breaks": "tiny,24,small,230,large", "life_cycle": cycle, "pooling": "none"}
    with pytest.warns(pdm.PydemogWarning, match='Nobody was followed from "dormant" in 1988'):
        posterior = fit(field_data / "lathyrus.csv", **options, **QUICK).posterior.mean(["chain", "draw"])
    np.testing.assert_allclose(posterior["yearly_lambda"], [0.8952585, 0.9235493, 1.0096490], atol=0.02)
    assert float(posterior["lambda"]) == pytest.approx(0.9574162, abs=0.02)
