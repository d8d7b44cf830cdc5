"""Crowding: the equilibrium against long projections, recovery, the aphids, and what is refused."""

import numpy as np
import pandas as pd
import pytest

import pydemog as pdm
from pydemog.models import stage_frequency as sf
from pydemog.models.stage_frequency.analyses import crowding_findings, dynamics
from pydemog.models.stage_frequency.analyses.equilibrium import equilibrium_of
from pydemog.models.stage_frequency.analyses.varying import VaryingRates
from pydemog.models.stage_frequency.assumptions.crowding import choose_crowding

CYCLE = sf.LifeCycle.usher(["young", "old", "adult"])
MOVES = np.array([[0.2, 0, 0], [0.45, 0.2, 0], [0, 0.6, 0.4]])


def crowded(fecundity, rates, form=None, by=None, on=None):
    term, births = choose_crowding(CYCLE, rates, form, by, on), np.zeros((1, 3, 3))
    births[0, 0, 2] = fecundity
    return VaryingRates(MOVES[None], births, term, np.full((1, len(term.rates)), 0.01))


def settled(rates):
    return {name: values[0] for name, (_, values) in equilibrium_of(rates, np.ones(3)).items()}


@pytest.mark.parametrize(
    "options", [("births",), ("survival", "beverton-holt"), ("all", "ricker", ["adult"], ["young"])], ids=str
)
def test_the_equilibrium_is_where_a_long_projection_ends(options):
    rates = crowded(5.5, *options)
    found, end = settled(rates), dynamics.project(rates, np.ones((1, 3)), np.array([1000]))[0]
    np.testing.assert_allclose(found["equilibrium_by_stage"], end[0], rtol=1e-6)
    jacobian = np.array([(rates(end + h, 0) - rates(end - h, 0))[0] / 2e-4 for h in 1e-4 * np.eye(3)])
    assert found["equilibrium_eigenvalue"] == pytest.approx(np.abs(np.linalg.eigvals(jacobian)).max(), rel=1e-5)
    assert found["equilibrium_elasticity"].sum() == pytest.approx(1)


def test_equilibria_that_are_unstable_zero_or_absent():
    lifetime_births = 0.45 * 0.6 / (0.8 * 0.8 * 0.6)  # for each unit of fecundity
    cycling = settled(crowded(5000, "births", by=["adult"]))
    assert cycling["equilibrium_by_stage"][2] == pytest.approx(np.log(5000 * lifetime_births) / 0.01)
    assert cycling["equilibrium_eigenvalue"] > 1
    assert settled(crowded(1, "births"))["equilibrium"] == 0
    # Adults breed before they die, so no loss of adults stops this population.
    assert settled(crowded(5.5, "survival", on=["adult"]))["equilibrium"] == np.inf


@pytest.fixture(scope="module")
def arlington(field, quietly):
    return quietly(field("Arlington 1980"), crowding="births", chains=2, draws=1000)


def test_every_survey_of_a_crowded_field(arlington):
    answers, growth = arlington.diagnostics(), arlington.summary().loc["lambda"]
    assert (answers.sampler_ok, answers.model_ok) == (True, True)
    assert growth["mean"] == pytest.approx(1.368, abs=0.019)
    assert arlington.predictive_check().loc[("mean", "24"), "covered"]
    assert any(line.startswith("λ at low density is 1.36") for line in arlington.findings())


def test_the_forecast_levels_off_at_the_equilibrium(arlington):
    np.testing.assert_allclose(arlington.forecast(400)[:, :, -1].sum("stage"), arlington.posterior["equilibrium"], 1e-3)


def test_the_forms_are_compared_and_saved(arlington, tmp_path):
    arlington.save(tmp_path / "fit.nc")
    again = pdm.load(tmp_path / "fit.nc")
    table = again.compare_crowding()
    assert table.index[-1] == crowding_findings.NO_CROWDING
    assert table.loc["Beverton–Holt", "equilibrium"] > table.loc["Ricker", "equilibrium"]
    assert again.findings() == arlington.findings()


def test_simulated_crowding_of_survival_is_recovered(quietly):
    options = {"crowding": "survival", "crowding_form": "beverton-holt"}
    fit = quietly(sf.simulate(days=range(0, 31, 3), seed=1, **options), chains=2, draws=400, **options)
    rates = crowded(5.5, "survival", "beverton-holt")
    truth = {"crowding[survival]": 0.01, "equilibrium": settled(rates)["equilibrium"]}
    truth |= {"lambda": np.abs(np.linalg.eigvals(rates.matrix_at(np.zeros(1)))).max(), "stage_survival[young]": 0.65}
    summary = fit.summary(probability=0.99)
    for name, value in truth.items():
        assert summary.loc[name, "lower"] < value < summary.loc[name, "upper"], name


def test_steady_growth_does_not_fix_an_equilibrium(quietly):
    fit = quietly(sf.simulate(seed=1), crowding="births", crowding_form="ricker", chains=2, draws=200)
    assert any("too little crowding" in warning for warning in fit.diagnostics().warnings)


def test_every_fit_gives_each_stages_duration_and_survival(madison):
    draw = madison.posterior.isel(chain=0, draw=0)
    stay, move = draw["A"].to_numpy()[:2, 0]
    found = [draw[name][0] for name in ("stage_duration", "stage_survival", "through_stage_survival")]
    np.testing.assert_allclose(found, [1 / (1 - stay), stay + move, move / (1 - stay)])
    assert {"stage_duration[adults]", "stage_survival[adults]"} <= set(madison.summary().index)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"crowding": "births", "first": 3}, "too few surveys to show crowding: 3"),
        (
            {"crowding": "all", "crowding_by": ["adult"]},
            '--crowding-by: there is no stage "adult". Did you mean adults',
        ),
        ({"crowding": "all", "crowding_on": ["eggs"]}, '--crowding-on: there is no stage "eggs"'),
        ({"crowding": "births", "crowding_on": ["adults"]}, "Use --crowding survival or all"),
        ({"crowding_by": ["adults"]}, "--crowding-by needs --crowding"),
        ({"crowding": "deaths"}, "Use one of births, survival, all"),
    ],
)
def test_what_is_refused(field, options, message):
    with pytest.raises(pdm.InputError, match=message):
        sf.fit(field(), **options)


def test_a_matrix_whose_births_are_unknown_is_not_simulated():
    with pytest.raises(pdm.InputError, match="which parts of this matrix are births"):
        sf.simulate(pd.DataFrame(np.ones((3, 3)), CYCLE.stages, CYCLE.stages), crowding="births")
