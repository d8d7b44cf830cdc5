"""The answers on the reading and on the model: each fault is named, its advice helps, and clean data pass."""

import re
import shlex
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

from pydemog import PydemogWarning
from pydemog import pooled_survival as pooled
from pydemog.models.pooled_survival.prediction.statistics import dispersion

pytestmark = pytest.mark.filterwarnings("ignore::pydemog.PydemogWarning")  # The tests read the diagnostics.


def fit(table, pooling="group", **options):
    sampling = {"seed": 1, "engine": "embedded", "chains": 2, "draws": 400}
    return pooled.fit(table, pooling=pooling, **sampling | options)


def counts(survival, trials=30):
    """Simulated counts at rates with the axes (site, plot)."""
    rng = np.random.default_rng(1)
    site, plot = np.indices(np.shape(survival)).reshape(2, -1)
    trials = np.broadcast_to(trials, np.shape(survival)).ravel()
    return pd.DataFrame(
        {"site": site, "plot": plot, "trials": trials, "successes": rng.binomial(trials, np.ravel(survival))}
    )


def advised(warning):
    """The options of a warning's "Use --pooling ...", as keywords."""
    words = shlex.split(re.search(r"Use (--pooling .*?)(?:, |\.$)", warning)[1])
    options = {"pooling": words[1], "plot_effects": "--plot-effects" in words}
    return options | ({"group": words[words.index("--group") + 1]} if "--group" in words else {})


def test_dispersion_is_pearsons_chi_square():
    trials, successes = np.array([10, 20, 5, 8, 9, 4, 6, 7]), np.array([2, 11, 5, 1, 6, 0, 0, 3])
    parts = [np.array([successes[rows], (trials - successes)[rows]]) for rows in (slice(0, 3), slice(3, 5))]
    expected = sum(stats.chi2_contingency(part, correction=False).statistic for part in parts) / 3
    assert dispersion(successes, trials, np.array([0, 0, 0, 2, 2, 3, 3, 5])) == pytest.approx(expected)


PATCHY = np.random.default_rng(2).beta(2, 3, (10, 6))
SITES_DIFFER = np.repeat(np.linspace(0.2, 0.7, 10)[:, None], 4, axis=1)
ALL_OR_NOTHING = np.repeat(np.tile([0.01, 0.99], 20)[:, None], 2, axis=1)
WIPED_OUT = np.where(np.arange(120).reshape(10, 12) % 6 == 0, 0, 0.4)


@pytest.mark.parametrize(
    ("table", "pooling", "check"),
    [
        *((counts(PATCHY), p, "overdispersion between plots of a group") for p in ("complete", "group", "beta")),
        (
            counts(PATCHY).drop(columns="site").assign(plot=range(60)),
            "complete",
            "overdispersion between plots of a group",
        ),
        (counts(SITES_DIFFER), "complete", "overdispersion between groups"),
        (counts(ALL_OR_NOTHING), "beta", "overdispersion between groups"),
        (counts(np.full((10, 12), 0.1), 3), "none", "mean of the plots' counted shares"),
        (counts(np.full((80, 1), 0.05), 4), "group", "successes over trials"),
    ],
)
def test_a_failure_is_named_and_its_advice_mends_it(table, pooling, check):
    first = fit(table, pooling)
    answers = first.diagnostics()
    assert answers.reading_ok
    assert not answers.checks.loc[check, "ok"]
    assert first.findings()[0].startswith("Not reliable (")
    warning = next(warning for warning in answers.warnings if check in warning)
    assert fit(table, **advised(warning)).diagnostics().model_ok


def test_plots_that_were_wiped_out_or_not_counted():
    table = counts(WIPED_OUT, 15).assign(grazed=WIPED_OUT.ravel() == 0)
    answers = fit(table).diagnostics()
    assert not answers.checks.loc["share of plots with no survivor", "ok"]
    assert "leave the cell empty" in answers.warnings[-1]
    assert fit(table.assign(successes=table["successes"].mask(table["grazed"]))).diagnostics().model_ok
    assert "name it in --covariates" in fit(table, "logit", plot_effects=True).diagnostics().warnings[-1]
    assert fit(table, "logit", covariates="grazed").diagnostics().model_ok


def test_crowding_is_suggested_and_its_covariate_mends_the_fit():
    trials = np.ceil(np.random.default_rng(2).lognormal(1, 1.5, (600, 1))).astype(int)
    table = counts(special.expit(1 - np.log1p(trials)), trials)
    assert any('--covariates "log1p(trials)"' in warning for warning in fit(table, "beta").diagnostics().warnings)
    mended = fit(table, "logit", covariates="log1p(trials)")
    assert mended.diagnostics().model_ok
    assert float(mended.posterior["coefficient"].mean()) == pytest.approx(-1, abs=0.15)


def test_a_prior_that_overrules_the_counts_is_named():
    warnings = fit(counts(SITES_DIFFER), "complete", priors={"survival": (1, 2000)}).diagnostics().warnings
    assert any("disagree with plain counting" in warning and "--priors default" in warning for warning in warnings)


def test_the_headline_tells_the_two_averages_apart():
    table = pd.DataFrame({"site": ["a", "b"], "trials": [9000, 1000], "successes": [900, 500]})
    headline = fit(table).findings()[0]
    assert re.match(r"Averaged over the 2 groups with trials, each counting equally, survival is 0\.30", headline)
    assert "counted shares is 0.300. In all, 1,400 of 10,000 individuals survived, or 0.140." in headline


def test_the_bundled_example_gets_three_yeses():
    assert pooled.fit(Path(__file__).parents[2] / "data" / "simulated_plots.csv", seed=1).diagnostics().ok


def test_a_compared_scheme_that_sampled_badly_is_a_sampler_problem(plots):
    table = plots[["site", "trials", "successes"]]
    assert fit(table, adapt_delta=0.05).diagnostics().sampler_ok  # Its own draws are exact.
    compared = fit(table, adapt_delta=0.05, compare="group")
    assert not compared.diagnostics().sampler_ok
    assert not compared.comparison.loc["beta", "reliable"]
    assert compared.diagnostics().warnings[0].startswith('In the compared scheme "beta": ')


def test_a_ranking_warns_of_the_reading_but_not_of_the_schemes_that_lose():
    table = counts(SITES_DIFFER)[["trials", "successes"]]
    table.loc[0, "successes"] = 500
    with pytest.warns(PydemogWarning) as caught:
        pooled.compare_pooling(table, seed=1)
    assert ["far exceed" in str(warning.message) for warning in caught] == [True]


def doubts(table, **options):
    return " ".join(fit(table, **options).diagnostics()._doubts)


@pytest.mark.parametrize("slip", [480, 120])  # 999 is doubted as a code too, and has its own test
def test_a_gross_excess_is_a_doubt_until_it_is_left_out(slip):
    table = counts(SITES_DIFFER)
    table.loc[[5, 9, 20], "successes"] = [slip, 33, 31]
    assert "line 7" in doubts(table)
    assert not doubts(table, excess="drop")
    assert not doubts(table.drop(5))


def test_many_modest_excesses_are_a_doubt_when_they_make_up_the_successes():
    table = counts(np.full((6, 5), 0.2), 5)
    table.loc[:9, "successes"] = 14
    assert re.search(r"90 of all 1\d\d successes are beyond their plots' trials", doubts(table))


def test_swapped_columns_get_the_option_that_mends_them():
    table = counts(SITES_DIFFER).rename(columns={"trials": "adults", "successes": "No. seedlings"})
    assert "use --column trials=adults --column 'successes=No. seedlings'" in doubts(table)
    assert not doubts(table, columns={"trials": "adults", "successes": "No. seedlings"})


@pytest.mark.parametrize(("sizes", "survival"), [([20, 25, 40, 50], 0.1), (range(8, 60), 0.4), (range(100, 900), 0.4)])
def test_percentages_are_not_taken_for_counts(sizes, survival):
    trials = np.random.default_rng(1).choice(sizes, (10, 4))
    table = counts(np.full((10, 4), survival), trials).rename(columns={"successes": "survived"})
    assert not doubts(table)
    assert "may be percentages" in doubts(table.assign(survived=(100 * table["survived"] / table["trials"]).round()))


def test_ignored_columns_are_doubted_only_where_they_could_matter(plots):
    renamed = plots.rename(columns={"site": "Fundort", "year": "Saison"})
    assert "--column site=Fundort" in doubts(renamed, columns={"year": "Saison"})
    assert "--column year=Saison" in doubts(renamed, columns={"site": "Fundort"})
    assert not doubts(renamed, columns={"site": "Fundort", "year": "Saison"})
    assert not doubts(renamed, group="Fundort")
    assert not doubts(renamed, pooling="complete")
    assert "like a status" in doubts(plots.assign(state=np.where(plots.index % 3, "alive", "dead")))

    stages = plots.rename(columns={"trials": "seedlings", "successes": "fruiting"})
    assert not doubts(stages.assign(dead=plots["trials"] - plots["successes"], Hoehe=700 + plots.index % 9))
    assert "--column trials=Rosetten" in doubts(stages.assign(Rosetten=(plots["trials"] + plots["successes"]) // 2))


def test_row_numbers_are_not_taken_for_trials():
    table = pd.DataFrame({"n": np.arange(1, 21), "site": list("ab") * 10, "alive": np.arange(20) % 2})
    assert "run like tags" in doubts(table)
