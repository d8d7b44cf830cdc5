"""Many censuses, and yearly rates."""

import numpy as np
import pandas as pd
import pytest
from scipy.linalg import expm

import pydemog as pdm
from pydemog.models.usher_mixture import fit
from pydemog.models.usher_mixture.demography.variation import future_factors
from pydemog.models.usher_mixture.reading import read_forest
from pydemog.models.usher_mixture.reading.tree_years import tree_years
from studies.inventories import BIRTH, BREAKS, DEATH, UP, inventory, true_rates
from tests.usher_mixture import plain

pytestmark = pytest.mark.filterwarnings("ignore::pydemog.PydemogWarning")
QUICK = {"seed": 1, "engine": "embedded", "chains": 2, "draws": 300, "loo": False}


@pytest.fixture(scope="module")
def table():
    return inventory(np.array([[2.0, 3, 2], [2, 2, 3], [9, 8, 9], [9, 9, 10]]), 400, np.random.default_rng(1))


@pytest.fixture(scope="module")
def yearly(table):
    return fit(table, breaks=BREAKS, forecast=12, **QUICK)


def test_alike_species_share_a_group_and_its_true_rates_whatever_their_interval(yearly):
    assert yearly.groups()["group"].tolist() == [1, 2, 1, 2]
    found = yearly.diagnostics()
    assert found.ok and found.draws_from == "approximate"
    for group in (0, 1):
        row = yearly.summary().loc[f"lambda[{group + 1}]"]
        assert abs(row["mean"] - true_rates(group)["lambda"]) < 3 * row["sd"]
    for name in ("mortality", "fecundity"):
        rates = yearly.attributes().xs(name, level="attribute")
        np.testing.assert_allclose(rates["mean"], rates["direct"], rtol=0.1)


def test_a_saved_yearly_fit_has_its_report_and_forecasts_from_the_last_census(table, yearly, tmp_path):
    pdm.write_results(yearly, tmp_path)
    assert "could not be drawn" not in (tmp_path / "report.html").read_text()
    loaded = pdm.load(tmp_path)
    text = " ".join(loaded.findings())
    assert loaded.findings() == yearly.findings() and "per year" in text and "between the 3 intervals" in text
    numbers = loaded.forecast()
    assert numbers.sizes["time"] == 13 and numbers[0, 0, :, 0].sum() == table.query("census == 4")["size"].count()


@pytest.mark.parametrize("years", [0.5, 2, 10])
def test_expected_fates_give_back_their_yearly_rates(years):
    generator = np.diag(-UP[0] - DEATH[0]) + np.diag(UP[0, :-1], 1)
    start, alive = np.array([4, 3, 2, 1]) * 1e5, expm(generator * years)
    fates = start[:, None] * np.column_stack([alive, 1 - alive.sum(axis=1)])
    with_births = generator + BIRTH[0] * (np.arange(4) == 0)
    recruits = np.append(start @ (expm(with_births * years) - alive), 0)
    rows = pd.DataFrame([(*at, round(n)) for at, n in np.ndenumerate(np.vstack([fates, recruits]))])
    rows = rows.set_axis(["source", "target", "count"], axis=1).query("count > 0")
    found = tree_years(rows.assign(species=0, interval=years, census=1, latest=True), 1, 4)
    chances = found.yearly_moves[0, :4] / found.yearly_moves[0, :4].sum(axis=1, keepdims=True)
    np.testing.assert_allclose(chances[:, -1], 1 - np.exp(-DEATH[0]), rtol=0.01)
    np.testing.assert_allclose(np.diag(chances, 1)[:3], (UP[0] * np.exp(-DEATH[0] / 2))[:3], rtol=0.01)
    matrix = chances[:, :4] + found.yearly_moves[0, 4, 0] / found.exposure[0] * (np.arange(4) == 0)
    assert np.linalg.eigvals(matrix).real.max() == pytest.approx(true_rates(0)["lambda"], abs=0.001)


def test_files_and_a_long_table_in_any_order_read_alike(table):
    expected = read_forest([table], breaks=BREAKS)
    files = [rows.drop(columns="census") for _, rows in table.groupby("census")]
    named = table.assign(census=table["census"].map({1: "w", 2: "c", 3: "x", 4: "a"})).rename(
        columns={"census": "ronda"}
    )
    for found in (read_forest(files, breaks=BREAKS), read_forest([named[::-1]], {"census": "ronda"}, breaks=BREAKS)):
        np.testing.assert_array_equal(found.years.yearly_moves, expected.years.yearly_moves)
        pd.testing.assert_frame_equal(found.ledger, expected.ledger)
    assert expected.moves[:, :, -1].sum() == (table["status"] == "D").sum()
    assert expected.moves[:, :-1].sum() == table.query("census < 4")["size"].count()


def test_a_plot_counts_only_between_its_own_surveys():
    visits = {"a": [2000, 2005, 2010], "b": [2000, 2010], "c": [2005, 2010], "d": [2005], "e": [2000, 2005]}
    rows = [(plot, year, tag, "oak", 12) for plot, years in visits.items() for year in years for tag in (1, 2, 3)]
    forest = read_forest([pd.DataFrame(rows, columns=["plot", "year", "tag", "species", "dbh"])], breaks=[15])
    assert forest.ledger.set_index("case")["trees"].to_dict() == {
        "were in a plot that was surveyed only once": 3,
        "survived": 15,
    }
    assert forest.years.yearly_moves.sum() == 3 * (10 + 10 + 5 + 5) and forest.years.latest.sum() == 12


def test_deaths_of_trees_with_no_size_bring_a_warning():
    rows = [(12, 13, "A", 900), (12, np.nan, "D", 100), (np.nan, np.nan, "D", 12), (17, 18, "A", 50)]
    trees = pd.DataFrame(rows, columns=["size_before", "size_after", "status_after", "count"])
    forest = read_forest([trees.assign(species="oak", status_before="A")], breaks=[15])
    assert "100 deaths that were counted, 12 trees died that had no size" in " ".join(forest.remarks.warnings)


def test_a_threshold_that_was_lowered_in_one_interval_is_found(table):
    small = table.query("census == 4").head(200).assign(tree=lambda rows: rows["tree"] + 9000, size=5, status="A")
    checks = read_forest([pd.concat([table, small])], breaks=BREAKS).remarks.checks
    assert [check.failure for check in checks if not check.ok] == ["the threshold was probably lowered"]


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        (lambda table: [table.drop(columns="date")], {}, "--interval"),
        (lambda table: [table], {"interval": 5}, "own dates"),
        (lambda table: [table], {"annual": False}, "Leave out --no-annual"),
        (lambda table: [table], {"life_cycle": "leslie"}, "--life-cycle usher"),
        (lambda table: [table.query(f"census == {n}") for n in (1, 3, 2)], {}, "earliest census first"),
        (lambda _: [plain.as_table(*plain.small_forest(2, 30, seed=1))], {"annual": True}, "a row for each tree"),
    ],
)
def test_what_yearly_rates_cannot_use_is_refused(table, change, options, message):
    with pytest.raises(pdm.InputError, match=message):
        read_forest(change(table), breaks=BREAKS, **options)


def test_two_sizes_on_a_row_give_the_usual_yearly_mortality(run, tmp_path):
    after = np.where(np.arange(1000) < 300, np.nan, 1)
    sizes = np.tile([11.0, 17], 500)
    pd.DataFrame({"species": "oak", "size_before": sizes, "size_after": sizes + after}).to_csv(
        tmp_path / "t.csv", index=False
    )
    options = ["--annual", "--interval", 8, "--breaks", 15, "--draws", 300, "--seed", 1, "--out", tmp_path]
    run("fit", "usher-mixture", tmp_path / "t.csv", *options)
    found = pdm.load(tmp_path).attributes().loc[1]
    np.testing.assert_allclose(found.loc["mortality", ["direct", "mean"]], 1 - 0.7 ** (1 / 8), rtol=0.01)
    assert found.loc["growth", "direct"] == pytest.approx(1 / 8)


def test_a_mixed_forest_agrees_with_counting_over_its_intervals_though_its_first_year_is_deadlier():
    # Over five years the oaks lose 2% a year, and the birches 45%, which leaves few to judge by.
    rows = [
        (name, size, after, round(trees * share))
        for name, trees, yearly in (("oak", 4000, 0.02), ("birch", 1000, 0.45))
        for size in (11, 17, 25)
        for after, share in ((size + 1, (1 - yearly) ** 5), (np.nan, 1 - (1 - yearly) ** 5))
    ]
    trees = pd.DataFrame(rows, columns=["species", "size_before", "size_after", "count"])
    result = fit(trees, annual=True, interval=5, breaks=[15, 20], **QUICK)
    mortality = result.posterior["mortality"].mean(["chain", "draw"]).sel(group=result.groups()["group"].to_numpy())
    np.testing.assert_allclose(mortality, [0.45, 0.02], rtol=0.04)
    counted = 1 - (0.8 * 0.98**5 + 0.2 * 0.55**5) ** (1 / 5)
    yearly = result._results.yearly
    assert [yearly.counted["mortality"], yearly.recounted.mean()] == pytest.approx([counted] * 2, rel=0.01)


def test_future_intervals_vary_as_past_ones_did():
    logs = np.array([0, 0.1, 0.4])[:, None] * np.resize([1, -1], 30)
    seen = np.stack([1e4 * np.exp(logs), np.full(logs.shape, 1e4)], axis=2)
    factors = future_factors(seen, (4000, 2), np.random.default_rng(1))
    np.testing.assert_allclose(np.log(factors).std(axis=(1, 2)), [0, 0.1, 0.4], rtol=0.12, atol=0.01)


def test_coarser_groups_merge_the_likest_first_and_state_the_cost():
    fates = np.array([[[1000 - dead - 100, 100, dead], [90, 0, 10]] for dead in (50, 150, 600, 750)])
    result = fit(plain.as_table(fates, np.full(4, 50)), **QUICK)
    first, second, third, fourth = result.coarser_groups(2)
    assert result.posterior.sizes["group"] == 4 and first == second != third == fourth
    lost = -result.compare_grouping(result.coarser_groups(2))["log_marginal_likelihood"].diff().iloc[-1]
    assert result._report().files["coarser_costs"].loc[2, "log_marginal_likelihood_lost"] == pytest.approx(lost)


def test_three_scbi_censuses_agree_with_counting_within_narrow_bands(field_data):
    result = fit(*(field_data / f"scbi_stem{n}.csv" for n in (1, 2, 3)), forecast=5, **QUICK)
    yearly, totals = result._results.yearly, result.forecast().isel(time=-1).sum(["group", "stage"])
    assert np.abs(yearly.recounted - yearly.counted["mortality"]).max() < 0.003
    assert totals.std() < 0.01 * totals.mean() and result.groups().loc["libe", "probability"] > 0.999


def test_the_last_bci_census_lies_inside_the_forecast_from_the_others(field_data):
    *files, last = (field_data / f"bci/trees_{n}.csv" for n in range(1, 8))
    result = fit(*files, forecast=5, later=last, **QUICK)
    lower, upper = np.quantile(result.forecast().isel(time=-1).sum(["group", "stage"]), [0.025, 0.975])
    assert lower < result.check_forecast()["observed"].sum() < upper and result.diagnostics().model_ok
