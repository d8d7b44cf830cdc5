"""The kernel at known rates, against populations of simulated individuals and against plainly written matrices."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import stats
from scipy.special import expit

from pydemog.models.integral_projection.data import read_study
from pydemog.models.integral_projection.rates import demography, futures
from pydemog.models.integral_projection.rates.kernel import Kernel, whole
from pydemog.models.integral_projection.reading.choices import Choices
from pydemog.models.integral_projection.simulate import RATES, VARYING, simulate
from studies.integral_projection import dominant, plain_kernel, simulated_growth

DATA = simulate(years=9, individuals=200, seed=3)
CALM = np.zeros(len(VARYING))


def at_truth(data=DATA, formulas=None, *, rates=RATES, year_sd=0.0, copies=1, extra=None, **options):
    """The kernel on the grid that a fit would choose, and draws that all hold the true rates."""
    study, draws = read_study(data, Choices(**options), formulas or {}), {}
    for name, each in study.cycle.regressions.items():
        slopes = np.array([rates.get(f"{name}_slope", 0) * (term == "size") for term in each.effects.covariates])
        intercept = np.log(rates[name]) if name == "establishment" else rates[f"{name}_intercept"]
        draws |= {f"{name}_average": intercept + slopes @ each.effects.centre, each.effects.coefficient: slopes}
        draws[f"{name}_scatter"] = rates.get(f"{name}_sd", 1.0)
        for grouping in each.effects.groupings:
            draws[grouping.variable] = np.zeros(len(each.levels[grouping.variable]))
            draws[grouping.spread] = year_sd * VARYING.get(name, 0)
    draws = {name: np.repeat([value], copies, axis=0) for name, value in (draws | (extra or {})).items()}
    kernel, change = demography.choose_grid(study.cycle, draws, study.environments, None, settle=True)
    assert change < 0.002
    return kernel, draws


def growth(*arguments, **options):
    return demography.growth(*at_truth(*arguments, **options))[0]


def long_run(factors):
    return np.exp(np.log(factors[30:]).mean())


@pytest.mark.parametrize("kills", [False, True])
def test_lambda_is_the_growth_of_simulated_individuals(kills):
    rates = RATES | {"recruit_size_slope": 0.2}
    data = DATA.assign(parent_size=DATA["size"][::-1].to_numpy())
    factors = simulated_growth(np.tile(CALM, (130, 1)), 20_000, np.random.default_rng(1), rates, kills)
    assert growth(data, rates=rates, flowering_kills=kills) == pytest.approx(long_run(factors), abs=0.002)


def test_stochastic_lambda_is_the_growth_of_simulated_individuals():
    rng = np.random.default_rng(1)
    effects = futures._balanced((1, len(VARYING), 3000), rng)[0].T
    simulated = long_run(simulated_growth(rng.permutation(effects), 2000, rng))
    kernel, draws = at_truth(year_sd=1.0, copies=400)
    ours = futures.stochastic_lambda(kernel, draws, rng)
    # The mean of the eight studied years is uncertain, which spreads the draws but hardly moves their median.
    assert np.median(ours) == pytest.approx(simulated, abs=0.012)
    assert ours.std() > 0.03


def test_with_the_mean_year_known_stochastic_lambda_is_sharp():
    kernel, draws = at_truth(year_sd=1.0, copies=200)
    more = [f"other {number}" for number in range(10**4)]
    known = {
        name: replace(each, levels={key: [*labels, *more] for key, labels in each.levels.items()})
        for name, each in kernel.cycle.regressions.items()
    }
    kernel = Kernel(replace(kernel.cycle, regressions=known), kernel.grid, kernel.environments)
    ours = futures.stochastic_lambda(kernel, draws, rng := np.random.default_rng(2))
    effects = rng.permutation(futures._balanced((1, len(VARYING), 4000), rng)[0].T)
    assert ours.mean() == pytest.approx(long_run(simulated_growth(effects, 2000, rng)), abs=0.004)
    assert ours.std() < 0.012


def test_nobody_is_lost_off_a_narrow_grid():
    kernel, draws = at_truth()
    narrow = Kernel(kernel.cycle, np.linspace(1, 2, 10), kernel.environments)
    np.testing.assert_allclose(narrow.mean(draws)["survival"][0].sum(axis=0), expit(-0.4 + 0.9 * narrow.z))


def test_elasticities_are_those_of_the_plain_kernel():
    found, base = demography.elasticities(*at_truth()), dominant(plain_kernel(CALM))
    for name in ("growth", "fecundity", "recruit_size"):
        nudged = RATES | {f"{name}_intercept": RATES[f"{name}_intercept"] + 1e-5}
        assert found[name][0] == pytest.approx(np.log(dominant(plain_kernel(CALM, nudged)) / base) / 1e-5, rel=0.01)
    assert found["survival"] + found["establishment"] == pytest.approx(1, abs=1e-3)


def plain_parts(z):
    """Survival, the fruits of each size, and the sizes of survivors and of recruits."""
    moves, born = stats.norm.pdf(z[:, None], 0.75 + 0.7 * z, 0.35), stats.norm.pdf(z, 0.6, 0.4)
    fruits = expit(-3.5 + 1.6 * z) * np.exp(0.2 + 0.8 * z)
    return expit(-0.4 + 0.9 * z), fruits, moves / moves.sum(axis=0), born / born.sum()


def test_survivors_breeding_and_clones():
    survival, fruits, moves, born = plain_parts(z := np.linspace(-2, 6.5, 100))
    rates = RATES | {"clones_intercept": -3.0, "clones_slope": 0.5}
    ours = growth(DATA.assign(clones=(DATA["id"] % 30 == 0) * 1), rates=rates, survivors_breed=True)
    plain = (moves + np.outer(born, 0.09 * fruits + np.exp(-3 + 0.5 * z))) * survival
    assert ours == pytest.approx(dominant(plain), abs=0.001)


@pytest.mark.parametrize("establishment", [0.09, 4.0])
def test_a_seed_bank_and_a_dormant_stage(establishment):
    known = {"germination": 0.3, "seed_survival": 0.8, "to_dormancy": 0.2, "stay_dormant": 0.3, "waking": 0.5}
    kernel, draws = at_truth(rates=RATES | {"establishment": establishment}, known=known)
    survival, fruits, moves, born = plain_parts(z := np.linspace(-2, 6.5, 100))
    awake = np.bincount(np.abs(z[:, None] - kernel.cycle.waking_sizes).argmin(axis=0), minlength=100) / 50
    plain = np.zeros((102, 102))
    plain[:100, :100] = 0.8 * moves * survival + np.outer(born, fruits * 0.3 * establishment)
    plain[100, :100], plain[100, 100], plain[:100, 100] = fruits * 0.56, 0.56, born * 0.3 * establishment
    plain[101, :100], plain[101, 101], plain[:100, 101] = 0.2 * survival, 0.3, 0.5 * awake
    parts = kernel.mean(draws)
    assert dominant(whole(parts)[0]) == pytest.approx(dominant(plain), rel=0.002)
    assert parts["survival"].sum(axis=1).max() <= 1 + 1e-12


@pytest.mark.parametrize("family", ["negative-binomial", "poisson"])
def test_counts_in_widening_bins_give_the_lambda_of_every_whole_number(family):
    rates = RATES | {"growth_sd": 6.0, "recruit_size_sd": 2.0, "recruit_size_intercept": 0.0}
    ours = growth(DATA.assign(size=np.ceil(DATA["size"])), rates=rates, growth_family=family)
    counts = np.arange(1, 250)
    survival, fruits, *_ = plain_parts(np.log(counts))

    def shares(mean, shape):
        each = stats.poisson(mean) if family == "poisson" else stats.nbinom(shape, shape / (shape + mean))
        return each.pmf(counts[:, None] - 1)

    plain = shares(np.exp(0.75) * counts**0.7, 6.0) * survival + shares(1.0, 2.0) * 0.09 * fruits
    assert ours == pytest.approx(dominant(plain), rel=0.003)


def test_heavy_tails_and_a_changing_sd():
    extra = {"growth_tails": 4.0, "growth_sd_coefficient": [-0.2]}
    kernel, draws = at_truth(formulas={"growth_sd": "size"}, growth_family="student-t", extra=extra)
    survival, fruits, _, born = plain_parts(z := np.linspace(kernel.z[0], kernel.z[-1], 200))
    moves = stats.t.pdf(z[:, None], 4, 0.75 + 0.7 * z, 0.35 * np.exp(-0.2 * (z - kernel.cycle.centre)))
    plain = moves / moves.sum(axis=0) * survival + np.outer(born, 0.09 * fruits)
    assert demography.growth(kernel, draws)[0] == pytest.approx(dominant(plain), abs=0.003)


@pytest.mark.parametrize("sds", [(1.0, 0.0, 0.5), (0.7, 0.1, 0.0)])
def test_individuals_keep_their_effects_for_life(sds):
    rng, number, rates = np.random.default_rng(1), 20_000, ("survival", "growth", "fecundity")
    z, own, factors = rng.normal(1.7, 0.7, number), rng.normal(0, sds, (number, 3)), []
    for _ in range(200):
        lives = rng.random(number) < expit(-0.4 + 0.9 * z + own[:, 0])
        born = rng.poisson((expit(-3.5 + 1.6 * z) * np.exp(0.2 + 0.8 * z + own[:, 2]) * 0.09).sum())
        z = np.append(rng.normal(0.75 + 0.7 * z + own[:, 1], 0.35)[lives], rng.normal(0.6, 0.4, born))
        factors.append(len(z) / number)
        kept = np.resize(rng.permutation(len(z)), number)
        z, own = z[kept], np.vstack([own[lives], rng.normal(0, sds, (born, 3))])[kept]
    varying = {name: sd for name, sd in zip(rates, sds, strict=True) if sd}
    extra = {f"{name}_sd_id": sd for name, sd in varying.items()}
    ours = growth(formulas=dict.fromkeys(varying, "(1|id)"), extra=extra)
    assert ours == pytest.approx(long_run(factors), abs=0.004)
    assert abs(ours - growth()) > 0.015


def test_a_crowded_forecast_settles_at_the_equilibrium():
    kernel, draws = at_truth(formulas={"survival": "size + density"}, extra={"survival_coefficient": [0.9, -0.004]})
    level = demography.equilibrium(kernel, draws, "density")[0]
    assert demography.against(kernel, draws, "density", [level])[0, 0] == pytest.approx(1, abs=0.001)
    totals = futures.forecast(kernel, draws, np.full(20, 1.5), 80, False, np.random.default_rng(1))
    assert totals[0, -1] == pytest.approx(level, rel=0.01)
