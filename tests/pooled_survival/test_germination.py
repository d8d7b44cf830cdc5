import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import example, given
from hypothesis import strategies as st

import pydemog as pdm
from pydemog import InputError
from pydemog.models.pooled_survival import optimal_germination, plot_germination


@given(p=st.floats(0.001, 0.999), good=st.floats(0.01, 1e4), s=st.floats(0.001, 1))
@example(p=0.25, good=2, s=0.5)  # where the optimum reaches 0
@example(p=0.1, good=2, s=0.5)
@example(p=0.9, good=0.3, s=0.5)  # a good year that is worse than waiting
@example(p=1, good=5, s=0.5)
@example(p=0, good=5, s=0.5)
@example(p=0.3, good=5, s=0)
@example(p=0.5, good=5, s=1)
def test_two_kinds_of_year(p, good, s):
    expected = (p * good - s) / (good - s) if p * good > s else 0
    assert optimal_germination([good, 0], s, weights=[p, 1 - p]) == pytest.approx(expected, abs=1e-9)


def test_the_bounds_are_exact():
    assert optimal_germination([2, 0, 0, 0], 0.5) == 0
    assert optimal_germination([0, 0], 0.5) == 0
    assert optimal_germination([1, 1 / 3], 0.5) == pytest.approx(1)
    assert optimal_germination([3, 0.6], 0.5) == 1
    assert optimal_germination(3, 0) == 1


@given(st.lists(st.floats(0, 50), min_size=1, max_size=8), st.floats(0.01, 1))
def test_nothing_grows_faster(yields, s):
    fractions = np.append(np.linspace(0, 0.999, 500), optimal_germination(yields, s))[:, None]
    growth = np.log(fractions * yields + (1 - fractions) * s).mean(axis=1)
    assert growth[-1] >= growth.max() - 1e-12


def test_draws_in_every_form():
    good, s = np.random.default_rng(1).uniform([[3], [0.1]], [[9], [0.9]], (2, 6))
    expected = (good / 2 - s) / (good - s)
    labelled, survival = (xr.DataArray(v.reshape(2, 3), dims=("chain", "draw")) for v in (good, s))
    forms = [
        ({2006: good, 2007: 0}, s),
        ([good, 0], s),
        (np.column_stack([good, 0 * good]), s),
        ({2006: labelled, 2007: 0}, survival.T),
        (xr.concat([labelled, 0 * labelled], "year"), survival),
    ]
    for yields, seed_survival in forms:
        assert np.ravel(optimal_germination(yields, seed_survival)) == pytest.approx(expected)
    assert np.ravel(optimal_germination([4, 0], survival)) == pytest.approx((2 - s) / (4 - s))
    assert optimal_germination([4, 0], s) == pytest.approx((2 - s) / (4 - s))


@pytest.mark.parametrize(
    ("yields", "s", "message"),
    [
        ([1, -1], 0.5, "yields holds -1"),
        ([1, np.nan], 0.5, "yields holds nan"),
        ([1, 2], 50, "from 0 to 1"),
        ([], 0.5, "at least one year"),
        ([[1, 2], [3, 4]], 0.5, "years or draws"),
        (np.ones((5, 2)), np.ones(4), "same number of draws"),
    ],
)
def test_bad_input(yields, s, message):
    with pytest.raises(InputError, match=message):
        optimal_germination(yields, s)


def test_the_plot_has_the_optimum_across():
    ax = plot_germination({"A": 0.1}, {"A": [0.5, 0.6, 0.9]})
    assert ax.texts[0].xy == (0.6, 0.1)
    with pytest.raises(InputError, match='"B": give each population both'):
        plot_germination({"A": 0.1, "B": 0.2}, {"A": 0.5})


def test_a_fit_carries_its_survival_into_the_optimum(plots, tmp_path):
    seeds = pd.DataFrame({"site": "S3", "year": [2001, 2002], "fecundity": [40, 0], "seed_survival": [0.6, None]})
    fit = pdm.pooled_survival.fit(plots, pooling="group", seeds=seeds.assign(germination=0.2), seed=1)
    pdm.write_results(fit, tmp_path)
    good = 40 * fit.posterior["survival"].sel(group="S3,2001").to_numpy()
    expected = np.where(good > 1.2, (good / 2 - 0.6) / (good - 0.6), 0)
    np.testing.assert_allclose(fit.posterior["optimal_germination"][..., 0], expected, atol=1e-12)
    assert pdm.load(tmp_path).plot_germination().texts[0].xy == pytest.approx((np.median(expected), 0.2))
    with pytest.raises(InputError, match=r"line 3.*no such site and year"):
        pdm.pooled_survival.fit(plots, seeds=seeds.assign(year=[2001, 1999]))
    with pytest.raises(InputError, match=r"line 3.*differs from the site's first"):
        pdm.pooled_survival.fit(plots, seeds=seeds.assign(seed_survival=[0.6, 0.7]))
