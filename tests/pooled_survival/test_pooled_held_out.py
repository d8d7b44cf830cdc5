import numpy as np
import pytest
from scipy import integrate, special, stats

from pydemog import PydemogWarning
from pydemog import pooled_survival as pooled
from pydemog.models.pooled_survival.data import POOLINGS
from pydemog.models.pooled_survival.prediction.loo import integrate_effect


@pytest.mark.parametrize(
    ("log_odds", "sd", "trials", "successes"),
    [(0, 1, 1, 1), (-2, 1.5, 40, 0), (3, 0.05, 500, 20), (-6, 1, 4000, 3000), (1, 2, 10, 4)],
)
def test_quadrature(log_odds, sd, trials, successes):
    grid = np.linspace(-15, 15, 300_001)
    eta = log_odds + grid
    heights = stats.norm.logpdf(grid, 0, sd) + successes * eta - trials * np.logaddexp(0, eta)
    expected = heights.max() + np.log(integrate.trapezoid(np.exp(heights - heights.max()), grid))
    assert integrate_effect(np.array([[log_odds]], float), sd, trials, successes)[0] == pytest.approx(
        expected, abs=1e-3
    )


@pytest.mark.parametrize(
    ("pooling", "by"), [("complete", []), ("group", ["site", "year"]), ("none", ["site", "year", "plot"])]
)
def test_exact_scores(plots, fits, pooling, by):
    rows = plots[plots["trials"] > 0].assign(one=1)
    own = rows[["trials", "successes"]]
    n, y = (rows.groupby([*by, "one"])[["trials", "successes"]].transform("sum") - own).to_numpy().T
    expected = stats.betabinom.logpmf(own["successes"], own["trials"], 1 + y, 1 + n - y)
    assert fits(pooling).loo().pointwise == pytest.approx(expected)


@pytest.mark.parametrize("pooling", ["beta", "nested", "logit"])
@pytest.mark.parametrize("unit", ["plot", "group"])
def test_scores_match_a_refit_without_the_unit(plots, fits, pooling, unit):
    seen = plots[plots["trials"] > 0]
    group = seen.groupby(["site", "year"]).ngroup().to_numpy()
    position = 20
    out = seen.iloc[[position]] if unit == "plot" else seen[group == group[position]]
    rest = plots.copy()
    rest.loc[out.index, ["trials", "successes"]] = 0
    refit = pooled.fit(rest, pooling=pooling, seed=2, engine="embedded")
    rates = refit.predict(out[["site", "year"]].iloc[0].to_dict()).to_numpy().reshape(-1, 1)
    scores = stats.binom.logpmf(out["successes"], out["trials"], rates).sum(axis=1)
    found = fits(pooling).loo(unit=unit).pointwise[position if unit == "plot" else group[position]]
    assert found == pytest.approx(special.logsumexp(scores) - np.log(len(scores)), abs=0.1)


def test_one_call_ranks_every_scheme_and_flags_doubt(plots):
    table = plots.copy()
    table.loc[40, ["trials", "successes"]] = 3000, 2900
    with pytest.warns(PydemogWarning, match=r"LOO can't be trusted.*logit"):
        ranking = pooled.compare_pooling(table, seed=1, engine="embedded")
    assert set(ranking.index) == set(POOLINGS)
    assert ranking.index[-1] == "complete"
    assert not ranking.loc["logit", "reliable"]
    assert ranking.loc["none", "reliable"]
    assert ranking.loc["none", "elpd"] == pytest.approx(-np.log1p(table["trials"]).sum())
