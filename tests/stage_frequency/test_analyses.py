"""What a fit offers once it is made."""

from dataclasses import replace

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest

import pydemog as pdm
from pydemog.models import stage_frequency as sf
from pydemog.models.stage_frequency.analyses.intervals import shortest_of_three
from pydemog.models.stage_frequency.analyses.modes import second_mode
from pydemog.models.stage_frequency.data import read_surveys
from pydemog.models.stage_frequency.misfit.levelling import levelling_check


@pytest.fixture(scope="module")
def dated(field, quietly):
    table = field("Arlington 1980").head(5)
    table.insert(0, "date", pd.Timestamp("1980-06-01") + pd.to_timedelta(table.pop("day") - 1, "D"))
    return quietly(table, priors="paper", draws=300, forecast=4)


def test_the_same_seed_gives_the_same_draws_whatever_the_row_order(field, quietly, madison):
    again = quietly(field().iloc[::-1], first=5, priors="paper", draws=500)
    assert again.posterior.identical(madison.posterior)
    assert again.data.equals(madison.data)


def test_shortest_intervals_reach_a_bound_only_where_that_is_shorter(madison):
    grid = np.linspace(0, 1, 10_001)
    found = shortest_of_three(np.column_stack([grid**3, 1 - grid**3, 5 + grid]), np.array([1, 1, np.inf]))
    np.testing.assert_allclose(found, [[0, 0.95**3], [1 - 0.95**3, 1], [5.025, 5.975]], atol=1e-6)
    shortest, central = madison.summary(interval="shortest"), madison.summary()
    assert shortest.loc["A[old_nymphs,old_nymphs]", "lower"] == 0 < central.loc["A[old_nymphs,old_nymphs]", "lower"]
    assert shortest.loc["lambda"].tolist() == pytest.approx(central.loc["lambda"].tolist())


def test_predictions_of_means_shares_and_variances(madison):
    check = madison.predictive_check()
    assert check.loc[("mean", "8"), "observed"] == pytest.approx(8.13, abs=0.005)
    assert check.loc[("share[adults]", "1"), "observed"] == pytest.approx(19 / 149)
    assert check.loc[("variance", "15"), "observed"] == pytest.approx(85.51**2)
    assert check.loc[["mean", "variance"], "covered"].all()
    first = madison.posterior["initial"].sum("stage")
    expected = (first + first**2 / madison.posterior["clumping"]).mean()
    assert check.loc[("variance", "1"), "mean"] == pytest.approx(float(expected), rel=0.1)


def test_the_data_say_most_about_growth_and_least_about_adult_survival(madison):
    narrowed = madison.narrowing()["narrowed"]
    assert narrowed.idxmax() == "lambda"
    assert narrowed.idxmin() == "adults -> adults"
    assert "wide range for adults -> adults" in " ".join(madison.findings())


def test_a_forecast_continues_each_draw_from_the_last_survey(madison, dated):
    draw, ahead = madison.posterior.isel(chain=1, draw=3), madison.forecast(6)
    assert ahead["time"].to_numpy().tolist() == list(range(15, 22))
    expected = np.linalg.matrix_power(draw["A"].to_numpy(), 20) @ draw["initial"].to_numpy()
    np.testing.assert_allclose(ahead[1, 3, -1], expected)
    assert dated.forecast()["time"][-1] == np.datetime64("1980-06-20")
    for steps in (0, 2.5, 10**9):
        with pytest.raises(pdm.InputError, match="steps"):
            madison.forecast(steps)


def test_contributions_add_up_to_the_difference_in_growth(madison, dated):
    found = sf.compare({"Madison": madison, "Arlington": dated})
    growth = found.growth.loc["Madison", "Arlington"]
    assert growth["mean"] == pytest.approx(1.423 - 1.346, abs=0.005)
    assert growth["probability_positive"] > 0.99
    assert found.contributions["mean"].sum() == pytest.approx(growth["mean"], abs=0.003)
    assert found.contributions["mean"].idxmax()[2] == "adults -> adults"
    assert 0.4 < sf.compare({"a": madison, "b": madison}).growth["probability_positive"].item() < 0.6


def test_a_refit_changes_only_what_it_is_told_to(madison, field, quietly):
    with pytest.warns(pdm.PydemogWarning, match="more --draws"):
        shorter = madison.refit(first=4, draws=100, engine="embedded")
    assert shorter.posterior.identical(quietly(field(), first=4, priors="paper", draws=100).posterior)
    for options, message in [
        ({"first": 6}, "only 5 surveys"),
        ({"step": 2}, "can't change"),
        ({"counts": "density"}, "again"),
    ]:
        with pytest.raises(pdm.InputError, match=message):
            madison.refit(**options)


def test_the_standard_refits_are_saved_and_reported(field, quietly, tmp_path):
    quietly(field("Arlington 1980"), first=5, priors="paper", robustness=True, draws=300).save(tmp_path / "fit.nc")
    fit = pdm.load(tmp_path / "fit.nc")
    table = fit.robustness()
    assert table.xs("lambda", level="quantity")["mean_change"].max() < 0.012
    assert table.loc[("dirichlet-multinomial stage sample", "stable_stage"), "width_change"] > 0.2
    assert sum(line.startswith("Refitted") for line in fit.findings()) == 2


def test_a_refit_gets_the_samplers_checks(field, quietly, madison):
    fit = quietly(field(), first=5, robustness=True, chains=2, draws=50)
    assert 'In the refit "alternative priors": The draws of' in str(fit.diagnostics())
    assert not fit.robustness()["sampler_ok"].any()
    with pytest.warns(pdm.PydemogWarning, match='In the refit "wide"'):
        table = madison.robustness({"wide": {"priors": "default"}}, chains=2, draws=50, engine="embedded")
    assert not table["sampler_ok"].any()


def test_every_method_and_plot_works_on_a_loaded_fit(dated, tmp_path):
    dated.save(tmp_path / "fit.nc")
    fit = pdm.load(tmp_path / "fit.nc")
    assert fit.findings() == dated.findings()
    for method in ("predictive_check", "narrowing", "modes"):
        pd.testing.assert_frame_equal(getattr(fit, method)(), getattr(dated, method)())
    panels = {"plot_stages": 3, "plot_growth": 2, "plot_rates": 3, "plot_sensitivities": 2}
    for name in (name for name in dir(fit) if name.startswith("plot")):
        axes = plt.subplots(1, panels.get(name, 1))[1]
        assert list(np.ravel(getattr(fit, name)(ax=axes))) == list(np.ravel(axes))
        assert all(ax.has_data() for ax in np.ravel(axes))


def test_a_limit_that_cuts_off_the_posterior_is_noticed(field, quietly):
    fit = quietly(field(), first=5, priors={"base": "paper", "max_initial": 0.5}, draws=100)
    assert "An initial density presses against its prior's upper limit of 0.5" in str(fit.diagnostics())


@pytest.mark.parametrize("with_sd", [True, False])
def test_levelling_off_is_found_and_seldom_imagined(with_sd):
    rng, day = np.random.default_rng(1), np.arange(0, 24, 3)
    design = read_surveys(pd.DataFrame({"day": day, "units": 100, "total": 1, "a": 5, "b": 5})).surveys

    def alarms(mean, projected):
        found = []
        for stems in rng.negative_binomial(1, 1 / (1 + mean[:, None]), (40, len(day), 100)):
            amount = np.column_stack([design.amount[:, :2], stems.sum(axis=1)])
            sd = stems.std(axis=1, ddof=1) if with_sd else design.sd
            found.append(levelling_check(replace(design, amount=amount, sd=sd), np.log(projected)))
        return [check.failure for check in found if not check.ok]

    steady, capped = np.exp(0.15 * day), np.exp(0.25 * np.minimum(day, 12))
    assert len(alarms(steady, steady)) <= 2
    assert alarms(capped, steady).count("growth levels off after day 12") >= 35
    assert len(alarms(capped, capped)) <= 2  # a surge that the matrix itself produces


def test_a_long_tail_is_not_a_second_mode():
    rng, birth, none = np.random.default_rng(1), np.zeros(2, bool), np.empty((0, 2))
    main = rng.normal(0, 1, (6000, 1)) + rng.normal(0, 0.3, (6000, 2))
    assert second_mode(np.exp(main), none, birth) is None
    apart = np.arange(6000) < 900
    assert (second_mode(main + 8 * apart[:, None], none, birth) == apart).mean() > 0.995


def test_draws_stuck_far_from_a_summit_have_no_second_mode():
    rates = np.random.default_rng(0).normal([1e-30, 0.5], [1e-31, 0.1], (400, 2))
    assert second_mode(rates, np.array([[0.3, 0.5]]), np.array([False, False])) is None
