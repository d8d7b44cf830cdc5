import numpy as np
import pandas as pd
import pytest
from scipy import stats

import pydemog as pdm
from pydemog.inference import CheckedDraws
from pydemog.inference.mixing import mixing
from pydemog.models.clonal_plant.posterior.variables import joined
from pydemog.models.clonal_plant.simulate import THISTLE, at_centres
from tests.clonal_plant import plain


def said(fit, words):
    return any(words in message for message in fit.diagnostics().warnings + fit.notes)


def test_parameters_are_recovered(quick_fit, engine):
    data = pdm.clonal_plant.simulate(sites=2, years=5, initial=150, known=0.3, parameters={"crowding": -5.5}, seed=1)
    fit = quick_fit(*data, flags="detection", draws=150, engine=engine)
    truth = at_centres(THISTLE | {"crowding": -5.5}, fit.mean_log_size.to_numpy()) | {"detection": [0.25, 0.6, 0.6]}
    for name, value in truth.items():
        draws = fit.posterior[name]
        assert (abs(draws.mean(("chain", "draw")) - value) < 4 * draws.std(("chain", "draw"))).all(), name
    assert fit.diagnostics().divergences == 0
    assert not said(fit, "too coarse")


@pytest.mark.parametrize(
    ("flags", "detection", "warns"), [("conditioned", 0.8, True), ("conditioned", 0, False), ("detection", 0.8, False)]
)
def test_conditioning_on_flags_always_warns(quick_fit, flags, detection, warns):
    data = pdm.clonal_plant.simulate(sites=1, years=3, initial=30, detection=detection, seed=1)
    assert said(quick_fit(*data, flags=flags), "The flags were taken as given") == warns


def test_the_pointwise_likelihood_has_every_part(small_fit):
    draw, ramets, totals = small_fit.posterior.isel(chain=1, draw=7), small_fit.data, small_fit.totals

    def values(site):
        return {name: float(v) for name, v in draw.sel(site=site).items() if v.ndim == 0}

    expected = plain.log_likelihood(ramets, totals, values)
    for index, (site, year, seedlings) in enumerate(totals[["site", "year", "seedlings"]].itertuples(index=False)):
        rows, own = ramets[(ramets["site"] == site) & (ramets["year"] == year)], values(site)
        size = np.log(rows["size"].to_numpy()) - small_fit.mean_log_size[site]
        odds = [own[f"{fate}_intercept"] + own[f"{fate}_slope"] * size for fate in ("death", "flowering")]
        expected[index] += plain.log_fates(rows["fate"].map({"alive": 0, "dead": 1, "flowered": 2}), *odds).sum()
        if np.isfinite(seedlings):
            expected[index] += stats.poisson.logpmf(seedlings, rows["heads"].sum() * own["seedlings_per_head"])
    np.testing.assert_allclose(small_fit.tree["log_likelihood"]["census"][1, 7], expected, rtol=0, atol=1e-5)


def test_replicates_resemble_the_data(small_fit):
    for name, seen in small_fit.tree["observed_data"].data_vars.items():
        sums = small_fit.tree["posterior_predictive"][name].sum(seen.dims)
        assert abs(sums.mean() - seen.sum()) < sums.std(), name
    assert 0.35 < small_fit.predictive_p_value() < 0.65


def test_drawn_counts_meet_every_total_and_flag(small_fit):
    drawn, data = small_fit.draw_ramet_counts(draws=30), small_fit.data
    assert (drawn["successes"] <= drawn["attempts"]).all()
    assert (drawn["successes"] >= data["sprouted"].to_numpy()).all()
    totals = small_fit.totals.set_index(["site", "year"])["new_ramets"].dropna()
    sums = pd.DataFrame(drawn["successes"].to_numpy().T).groupby([data["site"], data["year"]]).sum()
    assert sums.loc[totals.index].eq(totals, axis=0).all(axis=None)
    means = small_fit.ramet_counts().groupby(["site", "year"])["successes"].sum()
    np.testing.assert_allclose(means[totals.index], totals, atol=1e-8)


def test_the_projection_agrees_with_the_summary(small_fit):
    growth = small_fit.projection_matrix(draws=200).growth_rate()
    np.testing.assert_allclose(growth, small_fit.posterior["lambda"].to_numpy().reshape(200, 2))
    finite = small_fit.posterior["equilibrium"].to_numpy().reshape(200, 2)
    balanced = small_fit.projection_matrix(density="equilibrium").growth_rate().to_numpy()
    np.testing.assert_allclose(balanced[(finite > 0) & (finite < np.inf)], 1)
    np.testing.assert_allclose(small_fit.size_distribution().sum("size"), 1)
    forecast = small_fit.forecast(3, draws=50)
    np.testing.assert_allclose(forecast[0, :, 0], small_fit.totals.groupby("site")["ramets"].last())
    assert forecast["year"][0].to_numpy().tolist() == [4, 5, 6, 7]


def test_a_saved_fit_does_everything(small_fit, tmp_path):
    small_fit.save(tmp_path / "fit.nc")
    loaded = pdm.load(tmp_path / "fit.nc")
    pd.testing.assert_frame_equal(loaded.ramet_counts(), small_fit.ramet_counts())
    assert loaded.forecast(2, draws=20).equals(small_fit.forecast(2, draws=20))
    assert (loaded.bic(), loaded.findings()) == (small_fit.bic(), small_fit.findings())
    for name in ("growth", "heads", "hazards", "establishment", "residuals", "forecast", "size_distribution"):
        assert all(ax.has_data() for ax in np.ravel(getattr(loaded, f"plot_{name}")(site=2)))
    with pytest.raises(pdm.InputError, match='no site "3"'):
        loaded.plot_growth(site=3)


@pytest.mark.parametrize(("options", "words"), [({"max_attempts": 3}, "truncation"), ({"nodes": 2}, "quadrature")])
def test_coarse_sums_get_a_warning(quick_fit, small, small_fit, options, words):
    coarse = quick_fit(*small, draws=20, warmup=20, **options)
    assert any(f"The {words} is too coarse" in problem for problem in coarse._info["sampler_problems"])
    assert not said(small_fit, "too coarse")


def test_a_growth_rate_that_rests_on_unseen_ramets_gets_a_warning(quick_fit, small, small_fit):
    fit = quick_fit(small[0].assign(sprouted=0), small[1].assign(new_ramets=0), draws=30, warmup=30)
    assert said(fit, "a far extrapolation")
    assert "a far extrapolation" in fit.findings()[0]
    assert not said(small_fit, "a far extrapolation")
    no_growth = quick_fit(small[0].assign(sprouted=0).drop(columns="ramet"), small[1].assign(new_ramets=0), draws=20)
    assert "lambda" not in no_growth.posterior and not said(no_growth, "a far extrapolation")


def test_a_cost_without_flagged_survivors_gets_a_warning(quick_fit, small):
    ramets = small[0].assign(sprouted=small[0]["sprouted"] * (small[0]["fate"] != "alive"))
    assert said(
        quick_fit(ramets, small[1], draws=30, warmup=30),
        "growth_cost is barely identified, because no survivor is flagged",
    )


@pytest.mark.parametrize(
    ("dropped", "totals", "absent", "present"),
    [
        ([], None, ["crowding", "growth_cost", "seedlings_per_head", "lambda"], ["growth_slope", "heads_slope"]),
        (["heads"], [], ["heads_slope", "seedlings_per_head"], ["growth_cost", "crowding", "lambda"]),
        (["sprouted"], ["new_ramets"], ["crowding", "heads_cost", "equilibrium"], ["seedlings_per_head", "lambda"]),
        (["ramet"], [], ["growth_slope", "lambda"], ["heads_cost", "crowding"]),
        (["ramet", "heads"], None, ["growth_slope", "heads_slope"], ["death_slope"]),
    ],
)
def test_a_study_fits_the_parts_that_it_has(quick_fit, small, tmp_path, dropped, totals, absent, present):
    tables = [small[0].drop(columns=dropped), None if totals is None else small[1].drop(columns=totals)]
    fit = quick_fit(*tables, draws=30, warmup=30)
    assert not set(absent) & set(fit.posterior)
    assert set(present) <= set(fit.posterior)
    assert said(fit, "Not fitted")
    assert said(fit, "leave out reproduction") == ("lambda" in present)
    assert ("it leaves out reproduction" in fit.findings()[0]) == ("lambda" in present)


def test_one_site_with_gaps(quick_fit, small):
    ramets, totals = (table[table["site"] == 1].drop(columns="site").astype({"year": int}) for table in small)
    ramets = ramets.astype({"heads": float})
    ramets.loc[ramets.index[::9], "size"] = np.nan
    ramets.loc[ramets.index[ramets["fate"] == "flowered"][0], "heads"] = np.nan
    fit = quick_fit(ramets, totals, priors="paper", heads="truncated", draws=30, warmup=30)
    assert said(fit, "have no size") and said(fit, "some heads are uncounted")
    assert (fit.posterior["heads_slope"] > 0).all()
    np.testing.assert_allclose(fit.forecast(1, draws=5)[:, 0, 0], (ramets["year"] == 4).sum())


@pytest.mark.filterwarnings("ignore::pydemog.PydemogWarning")
def test_one_call_repeats_the_fit_over_theta(small):
    # Head counts play no part here, and at a large θ they give the posterior many modes to search.
    tables = small[0].drop(columns="heads"), small[1]
    fits = pdm.clonal_plant.fit_attempts(*tables, seed=1, chains=2, draws=50, warmup=30, engine="embedded")
    assert list(fits) == ["attempts=1", "attempts=2", "attempts=5"]
    crowding = [float(fit.posterior["crowding"].mean()) for fit in fits.values()]
    assert crowding == sorted(crowding)
    assert set(pdm.clonal_plant.compare(fits).index) == set(fits)


def test_loo_and_bic_find_slopes_that_differ(quick_fit):
    parameters = {"growth_slope": [0.1, 0.8], "death_slope": [-1.5, 1.0], "growth_intercept": 2.0}
    ramets, _ = pdm.clonal_plant.simulate(sites=2, years=6, initial=80, parameters=parameters, seed=1)
    fit = quick_fit(ramets.drop(columns=["heads", "sprouted"]), alternatives=["slopes"])
    table = fit._report().files["model_comparison"]
    assert table.index[0] == table["bic"].idxmin() == "slopes=site"
    assert table["parameters"].tolist() == [13, 10]
    assert said(fit, "Use --slopes site")
    assert any("with slopes=site: The draws" in problem for problem in fit._info["sampler_problems"])
    # No draw can fit better than the maximum, and the best of them comes close.
    best = -(fit.bic() - 10 * np.log(len(ramets))) / 2
    assert -0.1 < best - float(fit.tree["log_likelihood"]["census"].sum("site_year").max()) < 3


def test_silwood_growth_and_fates(quick_fit, field_data):
    path = field_data / "silwood_monocarps.csv"
    fit = quick_fit(path, columns={"size": "rtcr", "size_next": "rtcrNext"}, chains=4, draws=None, warmup=None)
    assert fit.diagnostics().sampler_ok and fit.diagnostics().reading_ok
    rows = pd.read_csv(path).query("flowered == 0").dropna(subset="rtcrNext")
    design = pd.get_dummies(rows["Site"], dtype=float).assign(size=np.log(rows["rtcr"]))
    slope = np.linalg.lstsq(design, np.log(rows["rtcrNext"]))[0][-1]
    assert float(fit.posterior["growth_slope"].mean()) == pytest.approx(slope, abs=0.01)
    assert (fit.posterior["flowering_slope"] > 0).all()


def test_runs_of_different_lengths_keep_every_draw_and_divergence():
    rng = np.random.default_rng(1)

    def run(name, length, diverging):
        stats = {"lp": np.ones((4, length)), "diverging": np.zeros((4, length))}
        stats["diverging"][0, diverging] = 1
        return CheckedDraws({name: rng.normal(size=(4, length, 1))}, stats, {}, [f"a problem of {name}"])

    short, long = run("short", 600, [599]), run("long", 1500, [1400])
    draws, side_runs = joined([short, long])
    assert set(draws["short"].ravel()) == set(short["short"].ravel())
    np.testing.assert_array_equal(draws["long"], long["long"])
    assert draws.stats["diverging"].sum() == 2
    assert [each.problems for each in side_runs] == [["a problem of short"]]
    assert mixing(draws["short"])[0, 0] == pytest.approx(2400, rel=0.2)


def test_a_run_on_the_priors_alone(quick_fit, small, small_fit, tmp_path):
    quick_fit(*small, prior_only=True, draws=200).save(tmp_path / "fit.nc")
    fit = pdm.load(tmp_path / "fit.nc")
    assert list(fit.summary().index) == list(small_fit.summary().index)
    moments = {"growth_slope": (0.5, 1), "heads_cost": (0, 0.5), "death_slope": (0, 5), "heads_intercept": (1, 3)}
    for name, (mean, sd) in moments.items():
        assert float(fit.posterior[name].mean()) == pytest.approx(mean, abs=4 * sd / 400**0.5)
        assert float(fit.posterior[name].std()) == pytest.approx(sd, rel=0.15)
    assert np.isfinite(fit.posterior["lambda"]).all() and said(fit, "λ takes them from the data")
    assert fit.findings()[0].count("Before the data") == 1
    for method in (fit.bic, fit.ramet_counts, fit.predictive_p_value, fit.plot_residuals):
        with pytest.raises(pdm.InputError, match="ignored the observations"):
            method()
