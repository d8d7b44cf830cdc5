from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
from scipy.special import softmax

import pydemog as pdm
from pydemog.models.usher_mixture import agreement, fit, simulate
from pydemog.models.usher_mixture.draws import conjugate, relabel
from tests.usher_mixture import plain

QUICK = {"seed": 1, "engine": "embedded", "draws": 100, "chains": 2}
quiet = pytest.mark.filterwarnings("ignore::pydemog.PydemogWarning")


def test_the_groups_and_their_rates_are_recovered_in_order_of_growth(forest, fitted):
    groups = fitted.groups()
    common = groups.query("not rare")
    assert (common["group"] == forest.groups[common.index]).all() and groups["rare"].sum() == 8
    assert (np.diff(fitted.posterior["growth"].mean(["chain", "draw"])) < 0).all()
    np.testing.assert_allclose(fitted.membership().sum(axis=1), 1)
    assert fitted.group_counts()["elpd"].dropna().index.tolist() == [2, 3, 4]
    assert fitted.group_counts()["elpd"][3] == pytest.approx(fitted.loo().elpd)
    for group, rates in forest.rates.groupby("group"):
        matrix = np.diag(rates["stay"]) + np.diag(rates["up"][:-1], -1)
        matrix[0] += rates["fecundity"]
        row = fitted.summary().loc[f"lambda[{group}]"]
        assert abs(row["mean"] - np.abs(np.linalg.eigvals(matrix)).max()) < 3 * row["sd"]


def test_the_matrix_and_attributes_follow_the_papers_formulae(forest, fitted):
    draw = fitted.posterior.isel(chain=1, draw=7).sel(group=2)
    A, d = fitted.matrix.A.isel(chain=1, draw=7).sel(group=2).values, draw["size_distribution"].values
    assert draw["lambda"] == pytest.approx(np.abs(np.linalg.eigvals(A)).max())
    assert A[0, 1:] == pytest.approx(float(draw["fecundity"])) and A[2, 1] == draw["transition"].sel(
        move="15-20 to 20-25"
    )
    edges = [forest.trees["size_before"].min(), *forest.breaks]
    assert draw["growth"] == pytest.approx(np.diag(A, -1) @ (d[:-1] * np.diff(edges)))
    assert draw["mortality"] == pytest.approx((1 - A.sum(axis=0) + float(draw["fecundity"])) @ d)
    assert draw["upper_size"] == pytest.approx(np.interp(0.95, d.cumsum()[:-1], forest.breaks))
    trees = forest.trees[forest.trees["species"].isin(fitted.groups().query("group == 2 and not rare").index)]
    before, after = trees["size_before"], trees["size_after"]
    died, born = after.isna().sum() / before.count(), before.isna().sum() / before.count()
    expected = [(after - before).mean(), died, born, after.quantile(0.95), (died + born) / 2]
    np.testing.assert_allclose(fitted.attributes().loc[2, "direct"], expected)
    model = fitted.attributes().loc[2]
    assert (abs(model["mean"] - expected) < model["upper"] - model["lower"]).all()


def test_predictions_and_the_forecast_have_the_right_means(forest, fitted):
    seen, again = fitted.tree["observed_data"]["trees"], fitted.tree["posterior_predictive"]["trees"]
    np.testing.assert_allclose(again.sum("species").mean(["chain", "draw"]), seen.sum("species"), rtol=0.05)
    numbers = fitted.forecast(3)
    start = numbers.isel(time=0, chain=0, draw=0)
    assert start.sum() == forest.trees["size_after"].count()
    expected = fitted.matrix.project(start.drop_vars(["time", "chain", "draw"]), 3).isel(time=3).sum("stage")
    totals = numbers.isel(time=3).sum("stage")
    np.testing.assert_allclose(totals.mean(["chain", "draw"]), expected.mean(["chain", "draw"]), rtol=0.01)
    assert (totals.std(["chain", "draw"]) > 1.1 * expected.std(["chain", "draw"])).all()
    check = fitted.check_forecast()
    assert check["observed"].sum() == len(forest.later) and check["inside"].mean() > 0.8
    assert fitted.check_forecast(pd.concat([forest.later] * 2), 3)["inside"].mean() < 0.5
    with pytest.warns(pdm.PydemogWarning, match="no group: sp99"):
        fitted.check_forecast(forest.later.replace("sp01", "sp99"), 3)


def test_a_saved_fit_has_every_table_and_plot(fitted, tmp_path):
    pdm.write_results(fitted, tmp_path)
    loaded = pdm.load(tmp_path)
    for name in ("groups", "group_counts", "membership", "co_clustering", "attributes", "species_attributes", "ledger"):
        pd.testing.assert_frame_equal(getattr(loaded, name)(), getattr(fitted, name)())
    assert loaded.findings() == fitted.findings()
    assert pd.read_csv(tmp_path / "groups.csv").columns.tolist() == ["species", "group", "probability"]
    assert pd.read_csv(tmp_path / "group_counts.csv").columns.tolist() == ["groups", "probability"]
    page = (tmp_path / "report.html").read_text()
    assert page.count("<img") == 5 and "could not be drawn" not in page


@quiet
def test_rare_species_and_supplied_groupings_are_scored_by_the_marginal_likelihood():
    fates, recruits = plain.small_forest(7, 300, seed=1, groups=2, concentration=1)
    fates[6], recruits[6] = fates[6] // 60, 0
    result = fit(plain.as_table(fates, recruits), groups=2, priors="paper", **QUICK)
    groups = result.groups()["group"].to_numpy()[:6]

    def score(rows):
        return plain.log_marginal(fates[rows], recruits[rows])

    members = [list(np.flatnonzero(groups == group)) for group in (1, 2)]
    np.testing.assert_allclose(result.membership().loc["s6"], softmax([score([*m, 6]) - score(m) for m in members]))
    table = result.compare_grouping({f"s{n}": "tall" if n < 2 else "short" for n in range(6)})
    np.testing.assert_allclose(
        table["log_marginal_likelihood"], [sum(map(score, members)), score([0, 1]) + score([2, 3, 4, 5])]
    )
    assert table["log_likelihood"].is_monotonic_decreasing and table["I1"].tolist() == [1, 0.5]
    assert table["mixture_log_likelihood"]["fitted"] == pytest.approx(table["log_likelihood"]["fitted"] - 6 * np.log(2))


@quiet
def test_a_species_with_only_recruits_is_listed_without_a_preference():
    fates, recruits = plain.small_forest(4, 300, seed=1, concentration=1)
    fates[3] = 0
    result = fit(plain.as_table(fates, recruits), groups=3, **QUICK)
    assert result.groups().loc["s3"].tolist() == [1, pytest.approx(1 / 3), 0, True]
    assert any("only recruits" in note for note in result.notes)


@quiet
def test_results_depend_on_neither_workers_nor_row_order():
    trees = simulate(species=12, groups=2, seed=1).trees
    alone = fit(trees, **QUICK)
    with ThreadPoolExecutor(2) as pool:
        shared = fit(trees.sample(frac=1, random_state=1), executor=pool, **QUICK)
    pd.testing.assert_frame_equal(alone.summary(), shared.summary())
    pd.testing.assert_frame_equal(alone.group_counts(), shared.group_counts())


@quiet
@pytest.mark.parametrize(("groups", "message"), [("1-2", "edge of the range"), (6, "No species is assigned")])
def test_a_poor_range_of_groups_is_flagged(groups, message):
    table = plain.as_table(*plain.small_forest(9, 500, seed=1, concentration=1))
    assert message in " ".join(fit(table, groups=groups, loo=False, **QUICK).diagnostics().warnings)


@quiet
def test_chains_on_rival_partitions_are_flagged_and_the_partitions_weighed_rightly():
    # Three species, equally far apart and each with many trees, can make two groups in three ways.
    fates = np.array([[np.roll([600, 200, 200], shift), [50, 0, 50]] for shift in range(3)])
    result = fit(plain.as_table(fates, np.full(3, 10)), groups=2, **(QUICK | {"chains": 4, "draws": 500}))
    found = result.diagnostics()
    assert found.draws_from == "approximate" and "exactly" not in found.verdict
    assert "settled on different partitions" in " ".join(found.warnings)
    assert "drawn approximately" in result._report().methods
    np.testing.assert_allclose(result.co_clustering().to_numpy()[np.triu_indices(3, 1)], 1 / 3)
    # The species that mostly stays is alone in a third of the draws, which no four stuck chains could give.
    alone = result.posterior["transition"].isel(move=0).max("group") > 0.52
    assert float(alone.mean()) == pytest.approx(1 / 3, abs=0.035) and result.diagnostics().sampler_ok


@quiet
@pytest.mark.parametrize(("groups", "draws_from"), [(2, "approximate"), ("2-3", "nuts")])
def test_rival_partitions_neither_repeat_a_run_nor_fail_the_sampler(groups, draws_from):
    # With "2-3", three groups are the most probable, and two are only cross-validated.
    fates = np.array([[np.roll([600, 200, 200], shift), [50, 0, 50]] for shift in range(3)])
    result = fit(plain.as_table(fates, np.full(3, 10)), groups=groups, seed=1, engine="embedded")
    assert result.posterior.sizes["draw"] == 1000 and not any("Stan ran" in note for note in result.notes)
    assert result.diagnostics().sampler_ok and result.diagnostics().draws_from == draws_from


@quiet
def test_a_group_that_rival_partitions_merge_keeps_the_rates_of_its_own_trees():
    # Two pairs of species are equally far apart, so three groups split either the pair that lives or the one that dies.
    fates = np.array([[[1000 - dead - 100, 100, dead], [90, 0, 10]] for dead in (100, 200, 700, 800)])
    result = fit(plain.as_table(fates, np.full(4, 10)), groups=3, forecast=1, **(QUICK | {"chains": 4}))
    assert result.diagnostics().draws_from == "approximate"
    assert result.co_clustering().loc["s0", "s1"] == pytest.approx(0.5, abs=0.01)
    drawn = result.posterior["mortality"].sel(group=result.groups()["group"].to_numpy())
    assert np.abs(drawn - fates[..., 2].sum(axis=1) / 1100).max() < 0.15
    totals = result.forecast().isel(time=1).sum(["group", "stage"])
    assert totals.std() < 0.03 * totals.mean()


def test_draws_are_worth_only_the_estimates_that_they_differ_between():
    rng = np.random.default_rng(1)
    estimate, values = rng.integers(40, size=(2, 1000)), rng.normal(size=(2, 1000, 2, 30))
    values[:, :, 1] = rng.normal(size=(40, 30))[estimate]
    worth = conjugate.effective_size(relabel.Rates(values[..., 1:], values[..., 0], np.ones(2)), estimate)
    np.testing.assert_allclose(worth, [2000, 40], rtol=0.15)


@quiet
def test_the_effective_size_of_approximate_draws_reaches_the_saved_summary(monkeypatch, tmp_path):
    monkeypatch.setattr(conjugate, "effective_size", lambda *_: np.array([7.0, 11.0]))
    monkeypatch.setattr(relabel, "unsettled", lambda *_, **__: np.ones(12, dtype=bool))
    fit(simulate(species=12, groups=2, seed=1).trees, groups=2, **QUICK).save(tmp_path / "fit.nc")
    result = pdm.load(tmp_path / "fit.nc")
    ess = result.summary()["ess_bulk"]
    assert set(ess.filter(like="[1")) == {7} and set(ess.filter(like="[2")) == {11}
    assert result.diagnostics().min_ess_bulk == 7 and not result.diagnostics().sampler_ok


@quiet
def test_a_growth_rate_that_rests_on_empty_classes_is_flagged():
    fates = np.zeros((2, 5, 3), dtype=int)
    fates[0], fates[1, 0] = [80, 10, 10], [30, 0, 70]
    fates[:, -1, 1] = 0
    warnings = fit(plain.as_table(fates, np.array([50, 1])), groups=2, **QUICK).diagnostics().warnings
    assert sum("λ rests largely on the prior for group 2:" in text for text in warnings) == 1


@quiet
def test_relabelling_undoes_any_switch_of_labels(monkeypatch):
    table, original = plain.as_table(*plain.small_forest(6, 200, seed=1)), relabel.relabel
    expected = fit(table, groups=3, **QUICK).posterior

    def switched(cells, mixture, draws, rng):
        order = np.random.default_rng(0).random(draws["log_fecundity"].shape).argsort()
        mixed = {
            "log_fecundity": np.take_along_axis(draws["log_fecundity"], order, -1),
            "log_share": np.take_along_axis(draws["log_share"], order[:, :, None], -1),
        }
        return original(cells, mixture, draws | mixed, rng)

    monkeypatch.setattr(relabel, "relabel", switched)
    assert fit(table, groups=3, **QUICK).posterior.equals(expected)


@quiet
@pytest.mark.parametrize("cycle", ["leslie", "lefkovitch"])
def test_other_life_cycles_from_the_command_line(run, tmp_path, cycle):
    moves = {"leslie": ["young,adult,600", "adult,adult,800"], "lefkovitch": ["young,adult,600", "adult,young,800"]}
    rows = [
        f"{name},{row}"
        for name in ("$a$", "=b")
        for row in [*moves[cycle], "young,dead,400", "adult,dead,200", ",young,500"]
    ]
    (tmp_path / "counts.csv").write_text("\n".join(["species,from,to,count", *rows]))
    options = ["--life-cycle", cycle, "--classes", "young,adult", "--no-initial-sizes", "--no-loo", "--draws", 100]
    run(
        "fit",
        "usher-mixture",
        tmp_path / "counts.csv",
        *options,
        "--seed",
        1,
        "--engine",
        "embedded",
        "--out",
        tmp_path,
    )
    expected = {"leslie": [[0.25, 0.25], [0.6, 0.8]], "lefkovitch": [[0.25, 1.05], [0.6, 0]]}[cycle]
    result = pdm.load(tmp_path)
    np.testing.assert_allclose(result.matrix.mean().A, expected, atol=0.01)
    assert "size_distribution" not in result.posterior


def test_the_indices_tell_splits_from_merges():
    assert agreement([1, 1, 2, 2], ["a", "a", "a", "a"]) == (1, 0.5)
    assert agreement({"x": 1, "y": 1, "z": 2}, pd.Series({"z": 1, "y": 2, "x": 3})) == (2 / 3, 1)
    with pytest.raises(pdm.InputError, match="same species"):
        agreement({"x": 1}, {"y": 1})


@pytest.mark.parametrize(("level", "variances"), [(1, [0.0121, 0.055, 1e-5]), (5, [0.0015, 0.008, 4e-7])])
def test_the_simulator_has_the_variances_of_table_1(level, variances):
    rates = simulate(species=1, groups=1000, level=level, seed=1).rates.query("`class` < 8")
    np.testing.assert_allclose(rates[["share", "up", "fecundity"]].var(), variances, rtol=0.15)
