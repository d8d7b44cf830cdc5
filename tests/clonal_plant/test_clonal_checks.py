"""The three answers of a clonal-plant fit."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import pydemog as pdm
from pydemog.fits.fit import labelled
from pydemog.models.clonal_plant.checking import assumptions, cautions, misfit
from pydemog.models.clonal_plant.likelihood.model import Model
from pydemog.models.clonal_plant.reading.study import read_study
from pydemog.models.clonal_plant.simulate import THISTLE
from pydemog.trust.checks import judge

POLYCARPIC = [Path(__file__).with_name(f"simulated_polycarpic{part}.csv") for part in ("", "_totals")]


def failed(fit):
    checks = fit.diagnostics().checks
    return set(checks.index[~checks["ok"]])


def failures(ramets, totals=None):
    """The advice of each check that the data fail before any fit."""
    return {c.failure: c.advice for c in assumptions.data_checks(read_study(ramets, totals).study) if not c.ok}


@pytest.fixture(scope="module")
def large():
    """A study without costs, so that leaving out its totals leaves a right model."""
    parameters = {"heads_cost": 0, "growth_cost": 0, "flowering_intercept": 0.5, "heads_slope": 1, "crowding": -5.5}
    return pdm.clonal_plant.simulate(sites=1, years=5, initial=250, parameters=parameters, seed=1)


def test_clean_data_pass_and_lambda_stands_beside_the_observed_change(small, small_fit):
    answers = small_fit.diagnostics()
    assert answers.reading_ok and answers.model_ok
    sizes = small[0].groupby("year").size()
    change = sizes[1:].sum() / sizes[:-1].sum()
    assert answers.checks.loc["one-year change in the number of ramets", "observed"] == pytest.approx(change)
    assert f"numbers changed by a factor of {change:#.3g} a year" in small_fit.findings()[1]


def test_lambda_is_withheld_everywhere_when_plants_survive_flowering(quick_fit):
    fit = quick_fit(*POLYCARPIC)
    assert not {"lambda", "equilibrium", "elasticity_share"} & set(fit.posterior)
    assert "withheld: 139 of the 165 ramets that flowered survived" in fit.findings()[0]
    assert "a factor of 1.00 a year." in fit.findings()[1]
    assert {"ramets that survived flowering", "one-year change in the number of ramets"} <= failed(fit)
    assert fit.diagnostics()._failures() == ["the plant doesn't die when it flowers, as this model assumes"]
    assert any("pydemog fit integral-projection" in warning for warning in fit.diagnostics().warnings)
    assert "forecast" not in fit._report().files
    for result in (fit.forecast, fit.projection_matrix):
        with pytest.raises(pdm.InputError, match="many ramets survived flowering"):
            result()


def test_survivors_of_flowering_are_counted_in_every_layout():
    ramets = pd.read_csv(POLYCARPIC[0])
    status = ramets["survived"].map({1: "alive", 0: "dead"})
    unmeasured = ramets.assign(size_next=ramets["size_next"].mask(ramets["flowered"] == 1))
    layouts = [
        unmeasured,
        ramets.drop(columns="survived").assign(status=status),
        ramets.drop(columns=["survived", "flowered"]).assign(fate=status.mask(ramets["flowered"] == 1, "flowered")),
    ]
    assert [len(read_study(table).survived_flowering) for table in layouts] == [139] * 3
    lived_to_flower = unmeasured.assign(survived=ramets["survived"] | ramets["flowered"])
    assert not len(read_study(lived_to_flower).survived_flowering)


def test_a_stray_survivor_of_flowering_does_not_withhold_lambda(small):
    assert assumptions.flowering_kills(read_study(*small).study, np.array([7])).ok


def test_fates_are_read_through_the_users_codes(small):
    coded = small[0].assign(fate=small[0]["fate"].map({"alive": 1, "dead": 2, "flowered": "B"}))
    with pytest.raises(pdm.InputError, match="--codes"):
        read_study(coded)
    table = pdm.read_table(coded, codes="1=alive,2=dead,B=flowered")
    pd.testing.assert_frame_equal(read_study(table).study.ramets, read_study(small[0]).study.ramets)


def test_an_ignored_site_is_a_doubt(small):
    ramets = small[0].assign(site=small[0]["site"].map({1: "Nord", 2: "Süd"})).rename(columns={"site": "Wiese"})
    assert "--column site=Wiese" in read_study(ramets).doubts[0]
    assert not read_study(ramets, columns={"site": "Wiese"}).doubts


@pytest.mark.parametrize("placeholder", [999, 5005, 0.01])
def test_placeholder_sizes_are_named_and_the_advice_removes_them(large, placeholder):
    ramets = large[0].copy()
    ramets.loc[[300, 400, 500], "size"] = placeholder
    advice = failures(ramets)["some sizes look like placeholders or slips"]
    assert "302" in advice and f"--missing {placeholder}" in advice
    assert not failures(pdm.read_table(ramets, missing=[str(placeholder)]))


def test_impossible_increments_are_found_among_possible_sizes():
    rng = np.random.default_rng(1)
    size = rng.lognormal(2, 1, 200)
    ramets = pd.DataFrame({"size": size, "size_next": size * rng.lognormal(0.1, 0.15, 200), "fate": "alive"})
    assert not failures(ramets)
    ramets.loc[np.argsort(size)[[20, 50]], "size_next"] *= 10
    assert list(failures(ramets)) == ["some changes in size look impossible"]


def test_totals_unlike_the_census_or_without_parents_are_found(large):
    ramets, totals = large
    assert not failures(ramets, totals)
    doubled = totals.assign(new_ramets=2 * totals["new_ramets"])
    assert "the totals of recruits don't match the census" in failures(ramets, doubled)
    barren = ramets.assign(fate=ramets["fate"].mask((ramets["year"] == 3) & (ramets["fate"] == "flowered"), "dead"))
    assert "some seedlings have no parents" in failures(
        barren.assign(heads=barren["heads"] * (barren["year"] != 3)), totals
    )


def test_recruits_that_the_totals_lack_undermine_lambda(quick_fit, large):
    fit = quick_fit(large[0].drop(columns="sprouted"), large[1].drop(columns="new_ramets"))
    assert "one-year change in the number of ramets" in failed(fit)
    assert fit.findings()[0].startswith("Not reliable (")


def test_curved_growth_a_bad_year_and_scattered_heads_are_found(quick_fit, large):
    ramets, rng = read_study(*large).study.ramets.drop(columns=["ramet", "line", "sprouted"]), np.random.default_rng(1)
    assert not failed(quick_fit(ramets))
    size = np.log(ramets["size"]) - np.log(ramets["size"]).mean()
    ramets["size_next"] *= np.exp(-0.4 * size**2)
    ramets["heads"] = 1 + np.round((ramets["heads"] - 1) * rng.gamma(1, 1, len(ramets)))
    killed = (ramets["year"] == 2) & (ramets["fate"] == "alive") & (rng.random(len(ramets)) < 0.6)
    ramets.loc[killed, ["fate", "size_next"]] = "dead", np.nan
    expected = {
        "curvature of growth in size",
        "scatter of deaths among site-years",
        "sd of log heads about their expected values",
    }
    fit = quick_fit(ramets)
    assert expected <= failed(fit)
    assert any("Use --heads negative-binomial" in warning for warning in fit.diagnostics().warnings)
    mended = quick_fit(ramets, heads="negative-binomial")
    assert not any("heads" in name for name in failed(mended))
    assert float(mended.posterior["heads_dispersion"].mean()) == pytest.approx(1, abs=0.3)


def test_scattered_heads_give_a_false_cost_only_if_they_are_taken_as_poisson(quick_fit, tmp_path):
    parameters = {"heads_cost": 0, "flowering_intercept": 3, "heads_slope": 0.3, "heads_intercept": 1.3}
    tables = pdm.clonal_plant.simulate(
        sites=1, years=2, initial=200, heads="negative-binomial", parameters=parameters | {"crowding": -6}, seed=1
    )
    poisson, mended = (quick_fit(*tables, heads=heads, flags="detection") for heads in ("shifted", "negative-binomial"))
    assert poisson.summary().loc["heads_cost", ["lower", "upper"]].prod() > 0
    assert any("heads_cost may be false" in warning for warning in poisson.diagnostics().warnings)
    mended.save(tmp_path / "fit.nc")
    mended = pdm.load(tmp_path / "fit.nc")
    for name, truth in {"heads_cost": 0, "heads_dispersion": 0.6}.items():
        assert mended.summary().loc[name, "lower"] < truth < mended.summary().loc[name, "upper"]
    assert mended.diagnostics().model_ok
    assert any("coefficient of variation" in line for line in mended.findings())
    assert mended.plot_heads().has_data() and mended.plot_residuals()[1].has_data()


@pytest.mark.parametrize("real", [True, False])
def test_flags_tell_a_cost_of_heads_from_other_scatter(real):
    truth = THISTLE | {"flowering_intercept": 3.0, "heads_slope": 0.0, "crowding": -8.0}
    ramets, totals = pdm.clonal_plant.simulate(sites=1, years=2, initial=2000, parameters=truth, seed=1)
    rng, flowered = np.random.default_rng(1), ramets["fate"] == "flowered"
    if not real:  # The same scatter, with no tie to the ramet's own attempts.
        ramets.loc[flowered, "heads"] = rng.permutation(ramets["heads"][flowered])
    model = Model(read_study(ramets[ramets["year"] == 1], totals).study, pdm.clonal_plant.Priors())
    rates = {name: np.full((300, 1), value) for name, value in truth.items()}
    failing = [check.failure for check in judge(misfit._heads(model, rates, rng)) if not check.ok]
    posterior = labelled({name: ([], values[None, :, 0]) for name, values in rates.items()}, {})
    assert cautions._parents_show_heads_cost(model, posterior) == real
    assert failing == ([] if real else ["extra scatter in flower heads may have been taken for a cost"])
