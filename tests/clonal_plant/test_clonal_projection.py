import numpy as np
import pytest

from pydemog.models.clonal_plant import simulate
from pydemog.models.clonal_plant.life_cycle import vital_rates as life
from pydemog.models.clonal_plant.life_cycle.projection import Projection, size_grid
from pydemog.models.clonal_plant.simulate import THISTLE


def projection(theta=1.0, form="shifted", grid=None, **changes):
    rates = {name: np.array([value]) for name, value in (THISTLE | changes).items()}
    return Projection(rates, theta, form, size_grid(rates, np.array([0.0, 3.8])) if grid is None else grid)


def test_nobody_is_lost_off_even_a_narrow_grid():
    model = projection(grid=np.linspace(1.5, 2.0, 6), growth_intercept=30.0)
    odds = sum(
        np.exp(THISTLE[f"{f}_intercept"] + THISTLE[f"{f}_slope"] * (model.grid - 2.42)) for f in ("death", "flowering")
    )
    np.testing.assert_allclose(model.survival[0].sum(axis=0), 1 / (1 + odds))
    np.testing.assert_allclose(model.parts(0)["clonal"][0].sum(axis=0), 1)


def test_the_default_grid_is_fine_and_wide_enough():
    usual, fine = projection(), projection(grid=np.linspace(-3, 7, 200))
    assert float(usual.matrix(0).growth_rate()[0]) == pytest.approx(float(fine.matrix(0).growth_rate()[0]), rel=1e-4)
    assert usual.equilibrium[0] == pytest.approx(fine.equilibrium[0], rel=2e-3)


@pytest.mark.parametrize(("theta", "form"), [(1.0, "shifted"), (2.0, "truncated")])
def test_low_density_growth_matches_the_simulator(theta, form):
    changes = {"crowding": -40.0, "growth_cost": -0.2, "heads_cost": 0.3}
    years = 12 if theta == 1 else 9
    ramets, _ = simulate(
        sites=1, years=years, initial=500 if theta == 1 else 150, attempts=theta, heads=form, parameters=changes, seed=1
    )
    before, after = ramets["year"].value_counts().sort_index().iloc[-2:]
    # A ramet leaves a number with a variance of about θ + 1.
    error = ((theta + 1) / before) ** 0.5
    assert after / before == pytest.approx(
        float(projection(theta, form, **changes).matrix(0).growth_rate()[0]), abs=4 * error
    )


@pytest.mark.parametrize("form", life.HEADS)
def test_drawn_heads_have_the_chances_and_moments_of_their_form(form):
    rates = {"heads_intercept": 0.3, "heads_slope": 1.0, "heads_cost": -0.2}
    rates |= {"heads_dispersion": 0.7} if form == "negative-binomial" else {}
    counts, rng = np.arange(1, 200), np.random.default_rng(1)
    chances = np.exp(life.log_heads(counts, rates, 1.0, 2, form))
    mean = chances @ counts
    np.testing.assert_allclose(life.head_moments(rates, 1.0, 2, form), [mean, chances @ (counts - mean) ** 2])
    drawn = life.draw_heads(rates, np.ones(100_000), 2, form, rng)
    np.testing.assert_allclose(np.bincount(drawn, minlength=200)[1:] / len(drawn), chances, atol=0.005)
    drawn = life.draw_heads(rates, 1.0, rng.poisson(2, 100_000), form, rng)
    assert drawn.mean() == pytest.approx(life.mean_heads(rates, 1.0, 2, form), rel=0.01)


def test_the_equilibrium_and_its_sizes_match_the_simulator():
    model = projection(crowding=-6.5)
    balanced = model.matrix(model.equilibrium)
    assert float(balanced.growth_rate()[0]) == pytest.approx(1, abs=1e-9)
    ramets, _ = simulate(sites=12, years=60, initial=int(model.equilibrium[0]), parameters={"crowding": -6.5}, seed=1)
    settled = ramets[ramets["year"] > 25]
    means = settled.groupby("site").size() / 35
    assert means.sem() < 0.015 * means.mean()
    assert means.mean() == pytest.approx(model.equilibrium[0], abs=4 * means.sem())
    shares, log_size = balanced.stable_stage().to_numpy()[0], np.log(settled["size"])
    assert shares @ model.grid == pytest.approx(log_size.mean(), abs=0.005)
    assert shares @ model.grid**2 - (shares @ model.grid) ** 2 == pytest.approx(log_size.var(), rel=0.01)


def test_populations_that_die_out_or_never_level_off():
    assert projection(theta=0.05).equilibrium[0] == 0
    assert projection(seedlings_per_head=2.0).equilibrium[0] == np.inf


def test_elasticity_shares_are_the_effects_of_scaling_each_part():
    def log_growth(**changes):
        return np.log(float(projection(**changes).matrix(0).growth_rate()[0]))

    shares = projection().matrix(0).elasticity_by_part()[0]
    effect = (log_growth(seedlings_per_head=0.176 * np.exp(1e-5)) - log_growth()) / 1e-5
    assert float(shares.sel(part="fecundity")) == pytest.approx(effect, rel=1e-3)


def test_a_forecast_with_chance_events_centres_on_the_expected_one():
    one = projection()
    many = Projection({name: value.repeat(300) for name, value in one.rates.items()}, 1.0, "shifted", one.grid)
    start = np.linspace(0.5, 3, 150)
    paths, expected = many.simulated(start, 5, np.random.default_rng(1)), one.expected(start, 5)[0]
    assert (paths[:, 0] == 150).all()
    assert (abs(paths.mean(axis=0) - expected)[1:] < 4 * paths.std(axis=0)[1:] / 300**0.5).all()
