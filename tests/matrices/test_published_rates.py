"""A life cycle with formulas of published rates."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from pydemog.errors import InputError, PydemogWarning
from pydemog.matrices import PublishedRates
from pydemog.priors import LogNormal
from tests.matrices.plain import radius

MOVES = {"seed -> seed": "soil * (1 - germination)", "seed -> plant": "soil * germination", "plant -> plant": "1/4"}
BIRTHS = {"plant => seed": "seeds * (1 - germination)", "plant => plant": "seeds * germination * exp(-crowding^2)"}
RATES = {
    "soil": {"mean": 0.5, "se": 0.05},
    "germination": {"lower": 0.1, "upper": 0.3},
    "seeds": {"mean": 4, "lower": 3.02, "upper": 4.98},
    "crowding": 0.5,
}


def build(moves=MOVES, births=BIRTHS, draws=200, **rates):
    return PublishedRates(
        stages=["seed", "plant"], moves=moves, births=births, rates=RATES | rates, draws=draws, seed=1
    )


def plain(soil, germination, seeds, crowding):
    plants = 0.25 + seeds * germination * np.exp(-(crowding**2))
    return radius(np.array([[soil * (1 - germination), seeds * (1 - germination)], [soil * germination, plants]]))


def test_draws_have_the_published_errors():
    found = build(draws=20_000)
    soil, germination, seeds, crowding = found.rates.values.T
    assert_allclose([soil.mean(), soil.std(), seeds.mean(), seeds.std()], [0.5, 0.05, 4, 0.5], rtol=0.02)
    assert_allclose(np.quantile(germination, [0.025, 0.975]), [0.1, 0.3], rtol=0.02)
    assert (crowding == 0.5).all() and found.matrix.diagnostics().ok
    assert_allclose(np.log(build(seeds=LogNormal(3, 0.01)).rates.sel(rate="seeds")), np.log(3), atol=0.05)


def test_lambda_and_sensitivities_match_finite_differences():
    found = build(draws=3)
    for draw, rates in enumerate(found.rates.values):
        slopes = np.array([(plain(*rates + h) - plain(*rates - h)) / 2e-6 for h in 1e-6 * np.eye(4)])
        assert_allclose(found.matrix.growth_rate()[draw], plain(*rates))
        assert_allclose(found.sensitivity()[draw], slopes, rtol=1e-6)
        assert_allclose(found.elasticity()[draw], slopes * rates / plain(*rates), rtol=1e-6)


def test_one_seed_repeats_and_leaves_other_rates_independent():
    first, second = (build(draws=2000, soil={"mean": mean, "se": 0.05}).matrix.growth_rate() for mean in (0.5, 0.51))
    assert abs(np.corrcoef(first, second)[0, 1]) < 0.1
    assert (build().rates == build().rates).all()


def test_impossible_draws_and_unclear_rates_are_named():
    with pytest.warns(PydemogWarning, match="survival above 1"):
        found = build(
            MOVES | {"seed -> seed": "soil", "seed -> plant": "2.5 * germination"},
            germination={"mean": 0.18, "se": 0.03},
        )
    assert found.matrix.diagnostics().model_ok is False and found.matrix.survival.sum("to").max() <= 1
    with pytest.warns(PydemogWarning, match='"seeds" was taken as a number of offspring'):
        assert build(seeds={"mean": 0.8, "se": 0.2}).matrix.diagnostics().reading_ok is False
    assert build(seeds={"mean": 0.8, "se": 0.2, "distribution": "beta"}).rates.sel(rate="seeds").max() < 1


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("open('ran', 'w')", "can't be read"),
        ("(lambda: soil)()", "can't be read"),
        ("soil.__class__", 'no rate "soil.__class__"'),
        ("soul * 2", 'Did you mean "soil"'),
        ("soil * 3", "add up to over 1"),
        ("soil - 1", "negative"),
        ("9^9^9^9", "add up to over 1"),
    ],
)
def test_formulas_are_never_run(formula, message, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(InputError, match=message):
        build(MOVES | {"plant -> plant": formula})
    assert not list(tmp_path.iterdir())
