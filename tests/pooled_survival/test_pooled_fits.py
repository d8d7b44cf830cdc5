from importlib import import_module

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

import pydemog as pdm
from pydemog import InputError, PydemogWarning
from pydemog import pooled_survival as pooled
from pydemog.models.pooled_survival import result
from pydemog.models.pooled_survival.data import POOLINGS


@pytest.mark.parametrize("pooling", ["beta", "nested", "logit"])
def test_known_rates_are_recovered(engine, pooling):
    table = pooled.simulate(sites=10, years=8, seed=5)
    fit = pooled.fit(table, pooling=pooling, seed=1, engine=engine)
    truth = table.groupby(["site", "year"], sort=False)["true_survival"].first().to_numpy()
    rates = fit.survival
    assert fit.diagnostics().sampler_ok
    assert ((rates["lower"] < truth) & (truth < rates["upper"])).mean() > 0.85
    assert ((rates["mean"] - truth) ** 2)[rates["mle"].notna()].mean() < ((rates["mle"] - truth) ** 2).mean()


@pytest.mark.filterwarnings("ignore:Groups differ more")  # as they do, under complete pooling
def test_exact_schemes(plots, fits):
    y, n = plots["successes"].sum(), plots["trials"].sum()
    beta = stats.beta(1 + y, 1 + n - y)
    row = fits("complete").summary(probability=0.5).loc["survival", ["mean", "sd", "lower", "upper"]]
    assert row.tolist() == pytest.approx([beta.mean(), beta.std(), *beta.interval(0.5)])
    assert stats.kstest(fits("complete").posterior["survival"].to_numpy().ravel(), beta.cdf).pvalue > 0.001
    expected = (plots["successes"] + 1) / (plots["trials"] + 2)
    assert fits("none").survival["mean"].tolist() == pytest.approx(expected.tolist())
    assert fits("none").posterior["survival"].mean(["chain", "draw"]).values == pytest.approx(expected, abs=0.02)
    assert fits("none").survival.index[0] == "S1,2001,1"


@pytest.mark.parametrize("pooling", ["group", "beta", "nested", "logit"])
def test_groups_without_trials_are_marked(fits, pooling):
    fit = fits(pooling)
    basis = fit.survival["basis"]
    assert basis["S1", "2001"] == basis["S2", "2002"] == ("prior" if pooling == "group" else "hierarchy")
    assert ((basis == "data") == (fit.survival["trials"] > 0)).all()
    assert any("[S1,2001]" in note for note in fit.notes)


@pytest.mark.parametrize("pooling", ["beta", "nested"])
def test_a_new_year_is_like_a_year_without_trials(fits, pooling):
    fit = fits(pooling)
    new, empty = fit.predict({"site": "S1"}), fit.predict({"site": "S1", "year": 2001})
    assert np.array_equal(empty, fit.posterior["survival"].sel(group="S1,2001"))
    assert np.quantile(new, [0.1, 0.5, 0.9]) == pytest.approx(np.quantile(empty, [0.1, 0.5, 0.9]), abs=0.03)


@pytest.mark.parametrize("at", [{}, {"site": "S3"}, {"year": 2004}])
def test_log_odds_predictions_add_the_unknown_effects(fits, at):
    draws = fits("logit").posterior
    mean = draws["intercept"] + sum(draws[f"{dim}_effect"].sel({dim: str(label)}) for dim, label in at.items())
    variance = draws["site_year_sd"] ** 2 + sum(draws[f"{dim}_sd"] ** 2 for dim in ("site", "year") if dim not in at)
    scores = (special.logit(fits("logit").predict(at)) - mean) / np.sqrt(variance)
    assert stats.kstest(scores.to_numpy().ravel(), "norm").pvalue > 0.001


def test_predictions_that_cant_be_made(fits):
    with pytest.raises(InputError, match=r'no site "S9".*Leave site out'):
        fits("beta").predict({"site": "S9"})
    with pytest.raises(InputError, match="no grouping column or covariate"):
        fits("beta").predict({"rain": 3})
    with pytest.raises(InputError, match="say nothing about a new one"):
        fits("group").predict({"site": "S1"})


def test_covariates_are_on_the_users_scale():
    rng = np.random.default_rng(1)
    table = pd.DataFrame({"site": np.repeat(np.arange(15), 6), "rain": rng.normal(900, 200, 90), "trials": 200})
    log_odds = rng.normal(-1, 0.4, 15)[table["site"]] + 0.003 * (table["rain"] - 900)
    table["successes"] = rng.binomial(200, special.expit(log_odds))
    table.loc[0, "rain"] = np.nan
    fit = pooled.fit(table, pooling="logit", covariates="rain", seed=1, engine="embedded")
    assert fit.summary().loc["coefficient[rain]", "mean"] == pytest.approx(0.003, abs=0.0003)
    assert any("1 of 90 plots has a missing covariate" in note for note in fit.notes)
    for row in table.iloc[[7, 40]].itertuples():
        rate = fit.predict({"site": row.site, "rain": row.rain})
        assert float(rate.mean()) == pytest.approx(special.expit(log_odds[row.Index]), abs=0.04)
    wet, dry = (special.logit(fit.predict({"rain": rain})).mean() for rain in (1400, 400))
    assert float(wet - dry) == pytest.approx(3, abs=0.3)
    expected = stats.binom.logpmf(row.successes, 200, rate).mean()
    found = fit.tree["log_likelihood"]["successes"].mean(["chain", "draw"])
    assert np.abs(found - expected).min() < 1e-4


def test_overdispersion_is_revealed_and_absorbed(fits):
    table = pooled.simulate(sites=12, years=1, plots=8, trials=40, plot_sd=0.8, seed=1)
    options = {"pooling": "logit", "group": "site", "seed": 1, "engine": "embedded"}
    with pytest.warns(PydemogWarning, match="Plots differ more .* Use --pooling logit --plot-effects"):
        assert "overdispersion" in " ".join(pooled.fit(table, **options).findings())
    assert "overdispersion" not in " ".join(fits("logit").findings())
    with pytest.warns(PydemogWarning, match=r"LOO can't be trusted .* under logit \(\d+\):"):
        fit = pooled.fit(table, plot_effects=True, compare="plot", **options)
    assert fit.summary().loc["plot_sd", "lower"] < 0.8 < fit.summary().loc["plot_sd", "upper"]
    assert fit.diagnostics().model_ok
    assert fit.comparison.index[0] == "logit with plot effects"
    assert fit.comparison["reliable"].iloc[0]


@pytest.mark.parametrize("pooling", POOLINGS)
def test_a_saved_fit_does_everything(fits, pooling, tmp_path):
    fit = fits(pooling)
    pdm.write_results(fit, tmp_path)
    loaded = pdm.load(tmp_path)
    pd.testing.assert_frame_equal(loaded.survival, fit.survival)
    assert loaded.findings() == fit.findings()
    assert loaded.loo(unit="group").elpd == fit.loo(unit="group").elpd
    assert "could not be drawn" not in (tmp_path / "report.html").read_text()


def test_plot_draws_are_derived_when_too_many_to_store(plots, fits, monkeypatch):
    stored = fits("group").tree
    seen = plots[plots["trials"] > 0]
    rates = stored["posterior"]["survival"].sel(group=(seen["site"] + "," + seen["year"].astype(str)).tolist())
    expected = stats.binom.logpmf(seen["successes"], seen["trials"], rates)
    np.testing.assert_allclose(stored["log_likelihood"]["successes"], expected, rtol=1e-5, atol=1e-6)
    means = stored["posterior_predictive"]["successes"].mean(["chain", "draw"]).to_numpy()
    assert means / seen["trials"].to_numpy() == pytest.approx(rates.mean(["chain", "draw"]).to_numpy(), abs=0.04)

    monkeypatch.setattr(import_module("pydemog.models.pooled_survival.fit"), "_MOST_STORED", 0)
    fit = pooled.fit(plots, pooling="group", seed=1)
    assert "log_likelihood" not in fit._groups
    assert fit.tree["log_likelihood"].equals(stored["log_likelihood"])
    monkeypatch.setattr(result, "_MOST_POINTWISE", 400 * len(seen))
    with pytest.warns(PydemogWarning, match="keep 100 of each chain's 1,000"):
        thinned = fit.tree
    assert thinned["posterior"].sizes["draw"] == 100
    np.testing.assert_allclose(thinned["log_likelihood"]["successes"], expected[:, ::10], rtol=1e-5, atol=1e-6)


def test_plots_draw_on_the_callers_axes(fits):
    import matplotlib.pyplot as plt

    fit, (_, axes) = fits("beta"), plt.subplots(4)
    assert len(fit.plot()) == 5
    assert fit.plot(ax=axes[0]) is axes[0]
    assert fit.plot_predictive(ax=axes[2:]) == list(axes[2:])
    marks = fit.plot_shrinkage(ax=axes[1]).collections[0]
    largest = fit.survival.nlargest(1, "trials").iloc[0]
    assert marks.get_offsets()[marks.get_sizes().argmax()].tolist() == [largest["mle"], largest["mean"]]


def test_the_command(run, tmp_path):
    run("simulate", "pooled-survival", "--seed", "1", "--concentration", "8", "--out", tmp_path)
    options = ["--group", "site,year", "--pooling", "beta", "--engine", "embedded", "--seed", "1"]
    run("fit", "pooled-survival", tmp_path / "simulated_plots.csv", *options, "--out", tmp_path / "fit")
    summary = pd.read_csv(tmp_path / "fit" / "summary.csv", index_col="variable")
    assert {"survival[S1,2001]", "mode"} < set(summary.index)

    groups = pd.read_csv(tmp_path / "simulated_plots.csv").groupby(["site", "year"])[["successes", "trials"]].sum()
    mode, excess = np.meshgrid(np.linspace(0.005, 0.995, 100), np.geomspace(0.1, 500, 100))
    shapes = (1 + (share * excess)[..., None] for share in (mode, 1 - mode))
    height = stats.betabinom.logpmf(*groups.to_numpy().T, *shapes).sum(axis=-1)
    weights = special.softmax(height + stats.norm.logpdf(np.log(excess), np.log(20), 2.5))
    for name, grid in {"mode": mode, "concentration": excess + 2}.items():
        row = summary.loc[name]
        assert row["mean"] == pytest.approx((weights * grid).sum(), abs=4 * row["sd"] / row["ess_bulk"] ** 0.5)


def test_predictions_of_two_fits_with_one_seed_are_independent(plots, fits):
    other = pooled.fit(plots.iloc[1:].iloc[:-3], seed=1, engine="embedded")
    assert abs(np.corrcoef(np.ravel(fits("beta").predict()), np.ravel(other.predict()))[0, 1]) < 0.06
