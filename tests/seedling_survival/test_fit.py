import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.special import expit

import pydemog as pdm
from pydemog.models.seedling_survival import fit, grid_posterior, simulate

QUICK = {"seed": 1, "engine": "embedded", "draws": 500}
# Short runs may be told to draw more. The tests look at the diagnostics that matter to each.
pytestmark = pytest.mark.filterwarnings("ignore::pydemog.PydemogWarning")


def clean(result):
    checks = result.diagnostics()
    return checks.divergences == 0 and checks.max_r_hat < 1.02 and checks.min_ess_bulk > 400


def near(result, name, truth):
    row = result.summary().loc[name]
    return abs(row["mean"] - truth) < 3.5 * row["sd"]


def warns_of_the_prior(result):
    return any("rests mainly on the prior for detection" in text for text in result.diagnostics().warnings)


def test_coweeta_matches_the_reference_values(engine, coweeta, red_maple):
    result = red_maple if engine == "embedded" else fit(coweeta, priors="paper", seed=1, engine=engine)
    table = result.summary()
    reference = {
        "survival_old": (0.257, 0.053),
        "survival_new": (0.200, 0.036),
        "detection": (0.517, 0.077),
        "arrival_rate": (1.746, 0.282),
    }
    for name, (mean, sd) in reference.items():
        assert table.loc[name, "mean"] == pytest.approx(mean, abs=0.07 * sd)
        assert table.loc[name, "sd"] == pytest.approx(sd, rel=0.07)
    assert list(table.loc[["seen_rate", "recruitment_rate"], "mean"]) == pytest.approx([0.884, 0.342], abs=0.003)
    assert result.diagnostics().sampler_ok
    assert len(result.impossible_counts) == 19


def test_predictive_checks_find_coweetas_uneven_arrivals_and_pass_simulated_data(red_maple):
    checks = red_maple.predictive_checks()
    assert checks.loc["sd of new seedlings among quadrats", "p_value"] < 0.01
    assert checks.loc["old counts above the year before's total", "observed"] == 19
    result = fit(simulate(revisited=10, seed=1), **QUICK)
    assert result.predictive_checks()["p_value"].min() > 0.01
    draws, before = result.posterior, result.data[result.data["year"] < 5].sum(numeric_only=True)
    missed = draws["arrival_rate"] - draws["seen_rate"]
    survivors = draws["survival_new"] * (before["new"] + before["late_new"] + 200 * missed)
    expected = {
        "new": 300 * draws["seen_rate"],
        "late_new": 50 * missed,
        "old": draws["survival_old"] * before["old"] + survivors,
    }
    for name, copies in result.tree["posterior_predictive"].items():
        errors = copies.sum(copies.dims[-1]) - expected[name]
        assert abs(errors.mean()) < 4 * errors.std() / errors.size**0.5


def test_the_first_model_agrees_with_the_exact_grid():
    data = simulate(quadrats=25, detection=1, flagged=5, seed=2)
    exact, sampled = grid_posterior(data).summary(), fit(data, detection=1, seed=1, engine="embedded").summary()
    assert (abs(sampled.loc[exact.index, exact.columns] - exact).max(axis=1) < 0.15 * exact["sd"]).all()


def test_fully_flagged_data_give_the_conjugate_posterior():
    data = simulate(quadrats=10, detection=1, flagged=10, seed=3)
    table, before = fit(data, detection=1, seed=1, engine="embedded").summary(), data[data["year"] < 5]
    for age in ("old", "new"):
        lived = data[f"from_{age}"].sum()
        exact = stats.beta(1 + lived, 1 + before[age].sum() - lived)
        assert list(table.loc[f"survival_{age}", ["mean", "sd"]]) == pytest.approx(
            [exact.mean(), exact.std()], abs=0.003
        )


def test_counts_in_the_hundreds_fit_cleanly_and_revisits_settle_detection():
    design = {"quadrats": 6, "years": 4, "arrival_rate": 400, "initial_old": 200, "seed": 1}
    plain, revisited = (fit(simulate(**design, revisited=count), **QUICK) for count in (0, 1))
    for result in (plain, revisited):
        assert clean(result)
        assert near(result, "survival_old", 0.8)
        assert near(result, "recruitment_rate", 120)
    assert warns_of_the_prior(plain)
    assert not warns_of_the_prior(revisited)
    assert near(revisited, "detection", 0.7)
    assert revisited.summary().loc["survival_new", "sd"] < 0.5 * plain.summary().loc["survival_new", "sd"]


@pytest.mark.parametrize("kind", ["old", "new"])
def test_one_cell_of_5000_neither_stalls_nor_underflows(coweeta, kind):
    coweeta.loc[7, kind] = 5000
    result = fit(coweeta, **QUICK)
    assert clean(result)
    assert np.isfinite(result.tree["log_likelihood"]["counts"]).all()
    assert result.tree["sample_stats"]["n_steps"].mean() < 20
    assert not result.diagnostics().model_ok


def test_a_survival_without_seedlings_is_said_to_be_its_prior(coweeta):
    assert any("No old seedling" in text for text in fit(coweeta.assign(old=0), **QUICK).diagnostics().warnings)


@pytest.fixture(scope="module")
def with_effects():
    rng = np.random.default_rng(5)
    light, by_quadrat = rng.uniform(0, 100, 16), rng.normal(0, 0.6, 16)
    data = simulate(
        quadrats=16,
        years=4,
        arrival_rate=5 * np.exp(by_quadrat)[:, None],
        survival_old=[0.85, 0.3, 0.7],
        survival_new=expit(-2.5 + 0.04 * light)[:, None],
        initial_old=6,
        detection=0.8,
        seed=5,
    ).assign(**{"light $%$": np.repeat(light, 4)})
    data.loc[[0, 3], "light $%$"] = np.nan  # a last census needs no covariate for survival
    formulas = {"arrival_effects": "(1|quadrat)", "old_effects": "year", "new_effects": "`light $%$`"}
    return fit(data, detection=0.8, compare=True, **formulas, **QUICK), 5 * np.exp(by_quadrat)


def test_joint_effects_are_recovered_and_win_the_comparison(with_effects):
    result, arrivals = with_effects
    assert clean(result)
    assert near(result, "survival_new_coefficient[light $%$]", 0.04)
    assert all(near(result, f"survival_old_by_year[{year}]", p) for year, p in ((1, 0.85), (2, 0.3), (3, 0.7)))
    assert all(near(result, f"arrival_rate_by_quadrat[{i + 1}]", rate) for i, rate in enumerate(arrivals))
    assert list(result.comparison.index[[0, -1]]) == ["all terms", "no effects"]
    assert result.comparison.loc["all terms", "elpd"] == pytest.approx(result.loo().elpd)
    assert any(note.startswith("1 of the transitions lacked a value") for note in result.notes)


def test_a_saved_fit_gives_rates_for_new_rows_and_every_plot(with_effects, tmp_path):
    pdm.write_results(with_effects[0], tmp_path)
    result = pdm.load(tmp_path)
    rates = result.rates(pd.DataFrame({"light $%$": [20, 80], "year": [2, 3]}))
    expected = result.posterior["survival_old_by_year"].sel(survival_old_year=["2", "3"])
    np.testing.assert_allclose(rates["survival_old"], expected)
    np.testing.assert_allclose(rates["arrival_rate"].sel(row=0), result.posterior["arrival_rate"])
    np.testing.assert_allclose(rates["survival_new"].mean(("chain", "draw")), expit([-1.7, 0.7]), atol=0.12)
    with pytest.raises(pdm.InputError, match='no effect for year "4"'):
        result.rates(pd.DataFrame({"light $%$": [20], "year": [4]}))
    assert len(result.plot_effects()) == 3
    assert result.findings() == with_effects[0].findings()
    assert len(pd.read_csv(tmp_path / "loo.csv")) == 5


def test_a_step_along_the_transect_is_the_log_ratio_of_its_two_means():
    data = simulate(quadrats=40, arrival_rate=np.repeat([1.0, 4.0], 20)[:, None], detection=1, seed=6)
    means = data.groupby(data["quadrat"] > 20)["new"].mean()
    result = fit(data, detection=1, arrival_effects="I(position > 20)", **QUICK)
    step = result.posterior["arrival_rate_coefficient"]
    assert float(step.mean()) == pytest.approx(np.log(means[True] / means[False]), abs=0.02)


def test_the_command_takes_the_models_options(run, coweeta, tmp_path):
    run(
        "simulate",
        "seedling-survival",
        "--quadrats",
        "12",
        "--flagged",
        "3",
        "--arrival-shape",
        "2",
        "--seed",
        "1",
        "--out",
        tmp_path,
    )
    arguments = ["fit", "seedling-survival", tmp_path / "simulated_seedlings.csv", "--out", tmp_path / "fit"]
    run(
        *arguments,
        "--detection",
        "0.7",
        "--old-effects",
        "year",
        "--arrivals",
        "negative-binomial",
        "--draws",
        "200",
        "--engine",
        "embedded",
    )
    table = pd.read_csv(tmp_path / "fit" / "summary.csv", index_col=0)
    assert table.loc["detection", "mean"] == pytest.approx(0.7)
    assert {"survival_old_by_year[4]", "arrival_shape"} <= set(table.index)
    coweeta.to_csv(arguments[2], index=False)
    assert "19 counts are impossible" in run(*arguments, "--detection", "1", status=2).stderr


def test_loo_does_not_rank_flagged_against_unflagged_counts(tmp_path):
    data = simulate(quadrats=20, flagged=10, seed=1)
    flagged, plain = (fit(table, **QUICK) for table in (data, data.drop(columns=["from_old", "from_new"])))
    flagged.save(tmp_path / "fit.nc")
    assert pdm.compare({"a": flagged, "b": pdm.load(tmp_path / "fit.nc")})["difference"].tolist() == [0, 0]
    with pytest.raises(pdm.InputError, match="other data"):
        pdm.compare({"flagged": flagged, "plain": plain})
