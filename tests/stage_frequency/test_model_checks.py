"""Surveys that break an assumption get a "no" that names it, and following the advice mends it.

All but the aphids are simulated or made up.
"""

import re
from io import StringIO
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import pydemog as pdm
from pydemog.models.stage_frequency import LifeCycle, simulate
from pydemog.models.stage_frequency.analyses.durations import steps_to_maturity
from pydemog.models.stage_frequency.data import read_surveys
from pydemog.models.stage_frequency.misfit.time_step import early_arrivals

WEEKLY = """date,eggs,larvae,adults
2021-05-20,110,20,19
2021-05-27,258,67,48
2021-06-03,993,313,197
2021-06-10,2367,704,488
"""


@pytest.fixture(scope="module")
def quick(quietly):
    return lambda data, **options: quietly(data, chains=2, draws=200, **options)


def warning(fit, words):
    (found,) = [text for text in fit.diagnostics().warnings if words in text]
    return found


def finding(fit, words):
    (found,) = [text for text in fit.findings() if words in text]
    return found


def test_the_readmes_example_gets_three_yeses_and_its_growth_by_plain_counting(field, quietly):
    table = field().head(5)
    fit = quietly(table)
    assert fit.diagnostics().ok
    assert not fit.diagnostics().warnings
    assert fit.findings()[0].startswith("λ is 1.4")
    assert "extrapolation" not in fit.findings()[0]
    assert not any("Not reliable" in text for text in fit.findings())
    counted = np.exp(np.polyfit(table["day"], np.log(table["mean"]), 1)[0])
    assert fit.diagnostics().checks.loc["growth of the total per day", "observed"] == pytest.approx(counted, rel=1e-3)
    assert f"{counted:.3f} per day" in finding(fit, "plain counting")


def test_four_direct_counts_pass(quick):
    found = quick(pd.read_csv(StringIO(WEEKLY))).diagnostics()
    assert (found.reading_ok, found.model_ok) == (True, True)


def test_a_transient_is_explained_and_is_no_failure(quick):
    A = np.array([[0.5, 0, 20], [0.05, 0.5, 0], [0, 0.1, 0.7]])
    fit = quick(simulate(A, initial=[0.1, 0.1, 5], days=[0, 1, 2, 4, 7], sample_size=2000, clumping=5, seed=1))
    assert fit.diagnostics().model_ok
    counted = fit.diagnostics().checks.loc["growth of the total per day", "observed"]
    said = fit.findings()[0]
    assert f"long-run extrapolation: the surveyed population itself grew by a factor of {counted:.3f} per day" in said
    assert "At that rate" not in said


def test_the_flour_beetles_lambda_is_called_an_extrapolation(quick, field_data):
    table = pd.read_csv(field_data / "tribolium_chapman1928.csv").query("diet == 16").drop(columns="diet")
    assert "the surveyed population itself grew by a factor of 1." in quick(table, first=3).findings()[0]


def test_a_left_out_survey_contradicts_the_forecast_and_not_lambda(madison, tmp_path):
    madison.save(tmp_path / "fit.nc")
    for fit in (madison, pdm.load(tmp_path / "fit.nc")):
        checks = fit.diagnostics().checks
        assert checks.loc[~checks["ok"], "observed"].tolist() == [pytest.approx(201.76, abs=0.01)]
        assert "no doubt on λ" in warning(fit, "contradict the forecast")
        assert "day 19 had 202 on one unit" in finding(fit, "contradict the forecast")
        assert not fit.diagnostics()._failures(about=["lambda"])
        assert fit.matrix.diagnostics().model_ok is False
        (dots,) = [line for line in fit.plot_forecast().lines if "left out" in line.get_label()]
        np.testing.assert_allclose(dots.get_xydata(), [[19, 201.76]], atol=0.01)


def test_a_fit_in_the_first_format_checks_its_forecast_too():
    fit = pdm.load(Path(__file__).parents[1] / "saved_fits" / "format_1" / "stage-frequency.nc")
    assert "day 19 had 202 on one unit" in finding(fit, "contradict the forecast")


def test_a_refit_of_the_first_format_does_not_vouch_for_the_reading():
    fit = pdm.load(Path(__file__).parents[1] / "saved_fits" / "format_1" / "stage-frequency.nc")
    with pytest.warns(pdm.PydemogWarning):
        assert fit.refit(chains=2, draws=100, engine="embedded").diagnostics().reading_ok is None


def test_a_forecast_is_doubted_only_from_where_it_fails(quick):
    table = simulate(days=[0, 3, 6, 9, 12, 20], seed=1)
    steady = quick(table, first=4)
    assert steady.diagnostics().model_ok
    assert "within chance of it: day 20" in finding(steady, "If the rates hold")
    table.loc[5, ["mean", "sd"]] /= 10
    crashed = quick(table, first=4)
    assert "day 20" in warning(crashed, "contradict the forecast")
    assert "contradict a longer forecast: day 20" in finding(crashed, "If the rates hold until day 12")


def test_a_step_longer_than_the_stages_is_found_and_a_shorter_one_mends_it(quick):
    table = simulate(days=range(0, 25, 5), initial=[0.6, 0.2, 0.14], units=20, sample_size=None, clumping=3, seed=1)
    fit = quick(table, step=5)
    assert fit.findings()[0].startswith("Not reliable (the time step is probably longer than a stage")
    mended = quick(table, step=re.search(r"--step (\d+)", warning(fit, "longer than a stage"))[1])
    assert mended.diagnostics().model_ok
    assert mended.posterior["lambda"].mean() == pytest.approx(1.42, abs=0.04)


def test_the_report_gives_the_durations_that_the_step_forces(quick):
    table = pd.DataFrame({"month": range(6), "eggs": [60, 78, 77, 89, 88, 104], "small": [18, 31, 44, 32, 33, 52]})
    fit = quick(table.assign(large=[23, 29, 32, 31, 33, 33], adults=[39, 53, 42, 60, 60, 68]))
    text = finding(fit, "must be shorter than each stage")
    assert "at least 3 months to mature" in text
    stay = float((1 / (1 - fit.posterior["A"].loc[:, :, "small", "small"])).median())
    assert f"{stay:.1f} months as small" in text
    assert fit._report().files["stage_durations"].loc["small", "median"] == pytest.approx(stay, rel=1e-3)


def test_early_arrivals_are_counted_only_where_the_survey_before_sets_a_limit():
    table = pd.DataFrame({"day": [0, 1, 3, 9], "a": [50, 5, 900, 1], "b": [4, 60, 900, 1], "c": [1, 20, 80, 9000]})
    surveys, usher = read_surveys(table).surveys, LifeCycle.usher(["a", "b", "c"])
    # In one step b can reach 54 and c 5. In two, c can reach 85, and b may have been born.
    np.testing.assert_allclose(early_arrivals(usher, surveys), [np.nan, 6 / 60, (15 / 20 + 0) / 2])
    moves = ["a -> a, b", "b -> b, c, hidden", "hidden -> c", "c -> c"]
    hidden = LifeCycle(stages=["a", "b", "c", "hidden"], moves=moves, births=["c => a"], unseen=["hidden"])
    np.testing.assert_allclose(early_arrivals(hidden, surveys), [np.nan, 6 / 60, np.nan])
    assert [steps_to_maturity(cycle) for cycle in (usher, LifeCycle.leslie(["a", "b"]))] == [2, 0]


def test_stages_in_the_wrong_order_fail_against_plain_counting(quick):
    table = simulate(days=range(0, 16, 2), seed=1)
    fit = quick(table, stages=["adult", "old", "young"])
    assert "--stages" in warning(fit, "doesn't follow the growth of the totals")
    assert fit.findings()[0].startswith("Not reliable")
    assert quick(table).diagnostics().model_ok


def test_temperatures_taken_for_a_stage_fail_with_advice_on_the_stages(quick):
    table = simulate(days=range(0, 16, 2), units=50, sample_size=200, seed=1)
    table["warmte"] = [19, 23, 17, 21, 24, 18, 20, 22]
    fit = quick(table, stages=["warmte", "young", "old", "adult"])
    assert fit.diagnostics().model_ok is False
    assert "--stages" in str(fit.diagnostics())


def test_a_standard_error_given_as_the_sd_is_found(quick):
    table = simulate(days=range(0, 16, 2), seed=1)
    assert "standard error" in warning(quick(table.assign(sd=table["sd"] / np.sqrt(192))), "units vary less")


@pytest.mark.parametrize(
    ("design", "wrong", "failure", "advice", "right"),
    [
        (
            {"concentration": 15},
            {},
            "shares stray",
            "--stage-sample dirichlet-multinomial",
            {"stage_sample": "dirichlet-multinomial"},
        ),
        ({"units": 10, "initial": 5}, {"counts": "poisson"}, "counts stray", "--counts negative-binomial", {}),
        ({"units": 10, "initial": 5}, {"counts": "poisson"}, "units vary more", "--counts negative-binomial", {}),
    ],
)
def test_too_much_scatter_is_found_and_the_advice_mends_it(quick, design, wrong, failure, advice, right):
    table = simulate(days=range(0, 16, 2), seed=1, **design)
    assert advice in warning(quick(table, **wrong), failure)
    assert quick(table, **right).diagnostics().model_ok


def test_a_fall_and_a_recovery_are_not_a_steady_population(quick):
    totals = [400, 255, 163, 104, 66, 66, 104, 163, 255, 400]
    table = pd.DataFrame({"day": range(10), "total": totals, "young": [60, 63] * 5, "adults": [40, 38, 43, 41, 39] * 2})
    assert "--process-noise" in warning(quick(table), "Growth changes during the surveys")
    assert quick(table, process_noise=True).diagnostics().model_ok


def test_a_cycle_around_a_steady_trend_is_found(quick):
    day = np.arange(24)
    table = pd.DataFrame({"day": day, "total": (300 * np.exp(0.6 * np.sin(day * np.pi / 6))).round()})
    assert "--process-noise" in warning(quick(table.assign(young=60 + day % 5, adults=40 - day % 3)), "in a row")


def test_densities_are_checked_too(quick):
    day = np.arange(0, 16, 2)
    table = simulate(days=day, sample_size=None, clumping=2, initial=1, units=50, seed=1).drop(columns="units")
    table[["young", "old", "adult"]] /= 50
    assert quick(table, first=6).diagnostics().model_ok
    table.loc[6, ["young", "old", "adult"]] /= 8
    assert "day 12" in warning(quick(table, first=6), "contradict the forecast")


def test_a_total_that_may_be_the_sample_size_qualifies_the_headline(quick):
    table = pd.DataFrame({"small": [14, 19, 27, 37, 54], "medium": [4, 6, 9, 12, 18], "large": [2, 3, 4, 6, 8]})
    fit = quick(table.assign(day=range(0, 15, 3), total=table.sum(axis=1)))
    assert "--column total=total" in warning(fit, "sum of the stages")
    assert "not just the number that were staged, λ is 1.1" in fit.findings()[0]
