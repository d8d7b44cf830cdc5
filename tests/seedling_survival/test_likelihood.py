"""Stan's density against the paper's own sums and SciPy's priors."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from scipy.special import expit, logit, logsumexp

from pydemog.engines import LogDensity
from pydemog.models.seedling_survival import Priors, simulate
from pydemog.models.seedling_survival.rates.model import Model
from pydemog.models.seedling_survival.reading.censuses import censuses
from pydemog.models.seedling_survival.reading.counts import read_counts
from pydemog.models.seedling_survival.reading.formulas import RATES, build_predictors, parse
from pydemog.models.seedling_survival.stan_data import BURSTS_PROGRAM, PROGRAM, stan_data

PRIORS = Priors(survival_old=(2, 3), survival_new=(1.5, 4), detection=(3, 2), arrival_rate=(0.4, 0.1), spread=0.7)


def build(frame, detection=None, revisit_detection=1.0, formulas=(None, None, None), bursts=False):
    rows = censuses(read_counts(frame).frame)
    counted, variables = rows["next_old"].to_numpy() >= 0, frame.astype({"year": str, "quadrat": str})
    effects = build_predictors(list(map(parse, RATES, formulas)), [variables] * 3, counted)
    return Model(rows, effects, PRIORS, detection, revisit_detection, bursts)


def papers_sum(row, p, q, f, rate, g=1.0, shape=None):
    """Section 4.1: over the true count, truncated far out, and over the survivors of the old."""
    most = max(row.n_new + max(row.late_new, 0) + row.next_old, rate)
    if shape is not None:
        # Each further seedling is at most this likely to arrive, be missed and die.
        most = 3 * (most + shape) / (1 - (1 - f) * (1 - q)) + 40 / (1 - (1 - f) * (1 - q))
    true = np.arange(row.n_new + max(row.late_new, 0), int(most + 12 * np.sqrt(most) + 40))[:, None]
    arrivals = stats.poisson(rate) if shape is None else stats.nbinom(shape, shape / (shape + rate))
    terms = arrivals.logpmf(true) + stats.binom.logpmf(row.n_new, true, f)
    if row.late_new >= 0:
        terms += stats.binom.logpmf(row.late_new, true - row.n_new, g)
    if row.next_old < 0:
        return logsumexp(terms)
    x = np.arange(min(row.n_old, row.next_old) + 1) if row.from_old < 0 else np.array([row.from_old])
    terms = terms + stats.binom.logpmf(x, row.n_old, p)
    if row.from_new < 0:
        return logsumexp(terms + stats.binom.logpmf(row.next_old - x, true, q))
    seen = row.n_new + max(row.late_new, 0)
    unflagged = stats.binom.logpmf(row.next_old - x - row.from_new, true - seen, q)
    return logsumexp(terms + stats.binom.logpmf(row.from_new, seen, q) + unflagged)


def point_of(p, q, f, rate, estimated):
    ridge = [np.log(q / f), np.log(np.log(q) * np.log(f))] if estimated else [logit(q)]
    return np.array([np.log(rate * f), *ridge, logit(p)])


def stans(model, point):
    return LogDensity(BURSTS_PROGRAM if model.bursts else PROGRAM, stan_data(model)).evaluate(point)["log_lik"][
        model.records[1]
    ]


chances = st.floats(0.01, 0.99)


@given(
    counts=st.lists(st.tuples(st.integers(0, 45), st.integers(0, 45)), min_size=2, max_size=5),
    rates=st.tuples(chances, chances, chances, st.floats(0.05, 60)),
    estimated=st.booleans(),
)
def test_the_likelihood_is_the_papers_explicit_sum(counts, rates, estimated):
    frame = pd.DataFrame(counts, columns=["old", "new"]).assign(quadrat=1, year=range(len(counts)))
    model = build(frame, None if estimated else rates[2])
    expected = [papers_sum(row, *rates) for row in model.rows.itertuples()]
    np.testing.assert_allclose(stans(model, point_of(*rates, estimated)), expected, rtol=0, atol=1e-9)


@pytest.mark.parametrize("rate", [2, 60])
def test_the_first_model_is_equation_5(rate):
    model = build(simulate(quadrats=6, arrival_rate=rate, detection=1, seed=2), 1.0)
    expected = stats.poisson.logpmf(model.rows["n_new"], 3.0)
    for row in model.rows[model.rows["next_old"] >= 0].itertuples():
        x = np.arange(max(0, row.next_old - row.n_new), min(row.n_old, row.next_old) + 1)
        terms = stats.binom.pmf(x, row.n_old, 0.6) * stats.binom.pmf(row.next_old - x, row.n_new, 0.2)
        expected[row.Index] += np.log(terms.sum())
    np.testing.assert_allclose(stans(model, point_of(0.6, 0.2, 1, 3.0, False)), expected, rtol=0, atol=1e-9)


@pytest.mark.parametrize(("rate", "g", "detection"), [(3, 1.0, None), (3, 0.6, 0.55), (90, 0.6, None), (90, 1.0, 0.55)])
def test_flags_and_revisits_in_every_combination(rate, g, detection):
    frame = simulate(quadrats=8, years=4, arrival_rate=rate, flagged=8, revisited=4, revisit_detection=g, seed=3)
    frame.loc[frame["quadrat"] % 2 == 0, "from_old"] = None
    frame.loc[frame["quadrat"] % 4 < 2, "from_new"] = None
    model, rates = build(frame, detection, g), (0.7, 0.35, 0.55, 1.2 * rate)
    expected = [papers_sum(row, *rates, g) for row in model.rows.itertuples()]
    np.testing.assert_allclose(stans(model, point_of(*rates, detection is None)), expected, rtol=0, atol=1e-9)


@pytest.mark.parametrize(
    ("rate", "g", "detection"), [(3, 1.0, None), (3, 0.6, 0.55), (60, 0.6, None), (60, 1.0, 0.55), (30, 1.0, 1.0)]
)
def test_bursts_with_flags_and_revisits_in_every_combination(rate, g, detection):
    design = {"flagged": 8, "revisited": 4, "revisit_detection": g, "detection": detection or 0.7}
    frame = simulate(quadrats=8, years=4, arrival_rate=rate, arrival_shape=0.8, **design, seed=3)
    frame.loc[frame["quadrat"] % 2 == 0, "from_old"] = None
    frame.loc[frame["quadrat"] % 4 < 2, "from_new"] = None
    model, rates = build(frame, detection, g, bursts=True), (0.7, 0.35, detection or 0.55, 1.2 * rate)
    expected = [papers_sum(row, *rates, g, shape=0.6) for row in model.rows.itertuples()]
    point = np.append(point_of(*rates, detection is None), np.log(0.6))
    np.testing.assert_allclose(stans(model, point), expected, rtol=0, atol=1e-8)


def test_bursts_of_any_size_under_any_rates():
    rng = np.random.default_rng(2)
    for shape in (0.02, 0.3, 1, 5, 300):
        for _ in range(3):
            old, new = np.floor(np.exp(rng.uniform(0, 5.5, (2, 12)))).astype(int) - 1
            new[:3] = 0, 19, 20  # The sum is done in another way from 20 on.
            model = build(pd.DataFrame({"quadrat": 1, "year": range(12), "old": old, "new": new}), bursts=True)
            rates = *rng.uniform(0.03, 0.97, 3), np.exp(rng.uniform(-3, 5))
            expected = [papers_sum(row, *rates, shape=shape) for row in model.rows.itertuples()]
            point = np.append(point_of(*rates, True), np.log(shape))
            np.testing.assert_allclose(stans(model, point), expected, rtol=0, atol=1e-7)


@pytest.mark.parametrize(("detection", "bursts"), [(None, False), (0.7, False), (None, True)])
def test_the_whole_density_with_effects_and_jacobians(detection, bursts):
    rng = np.random.default_rng(4)
    frame = simulate(quadrats=4, years=4, arrival_rate=np.array([[1], [3], [8], [70]]), seed=4)
    frame["light"], frame["litter"] = rng.normal(size=(2, len(frame)))
    model = build(
        frame, detection, formulas=("(1|quadrat) + light", "year + litter", "(1|year) + light"), bursts=bursts
    )
    data = stan_data(model) | {"information": rng.uniform(0, 9, 10), "estimate": rng.normal(size=10)}
    density = LogDensity(BURSTS_PROGRAM if bursts else PROGRAM, data)
    quadrat, year = frame["quadrat"].to_numpy() - 1, (frame["year"].to_numpy() - 1) % 3

    def standard(name, rows):
        return ((frame[name] - frame[name][rows].mean()) / frame[name][rows].std(ddof=0)).to_numpy()

    def natural(point):
        """The parameters that the priors are stated for, then the sum of each factor's raw effects."""
        v = density.evaluate(point)
        f, q = np.exp([v["log_detection"], v["log_survival_new"]])
        free = np.delete(v["effect"], [3, 6, 9])
        sigma = np.repeat([v["spread"][0], PRIORS.fixed_effect, v["spread"][1]], [4, 3, 3])
        width = (sigma**-2.0 + data["information"]) ** -0.5
        spare = np.add.reduceat(width * v["raw_effect"], [0, 4, 7]) / np.sqrt(np.add.reduceat(width**2, [0, 4, 7]))
        base = [expit(v["logit_survival_old"]), q, np.exp(v["log_seen_rate"]) / f, *[f] * (detection is None)]
        base += [v["arrival_shape"]] if bursts else []
        return np.concatenate([base, v["coefficient"], v["spread"], free, spare]), v

    def plain(point):
        values, v = natural(point)
        p, q, rate = values[:3]
        f, slopes, effects = detection or values[3], v["coefficient"], np.split(v["effect"], [4, 7])
        total = stats.beta.logpdf(p, 2, 3) + stats.beta.logpdf(q, 1.5, 4) + stats.beta.logpdf(f, 3, 2)
        total += stats.gamma.logpdf(rate, 0.4, scale=10) + stats.norm.logpdf(slopes, 0, 1.5).sum()
        total += stats.halfnorm.logpdf(v["spread"], 0, 0.7).sum() + stats.norm.logpdf(values[-3:]).sum()
        for effect, sd in zip(effects, (v["spread"][0], 1.5, v["spread"][1]), strict=True):
            m = len(effect)
            total += stats.multivariate_normal.logpdf(effect[:-1], cov=sd**2 * (np.eye(m - 1) - 1 / m))
        shape = v["arrival_shape"] if bursts else None
        total += stats.lognorm.logpdf(shape, 2, scale=2) if bursts else 0
        early = frame["year"] < 4
        rates = rate * np.exp(effects[0][quadrat] + slopes[0] * standard("light", frame.index))
        old = expit(logit(p) + effects[1][year] + slopes[1] * standard("litter", early))
        new = expit(logit(q) + effects[2][year] + slopes[2] * standard("light", early))
        total += sum(
            papers_sum(row, old[row[0]], new[row[0]], f, rates[row[0]], 1, shape) for row in model.rows.itertuples()
        )
        steps = 1e-5 * np.eye(len(point))
        return total + np.linalg.slogdet([natural(point + h)[0] - natural(point - h)[0] for h in steps])[1]

    points = rng.normal(0, 0.5, (4, density.size))
    assert np.ptp([density(point)[0] - plain(point) for point in points]) < 1e-6
    slope = [(density(points[0] + h)[0] - density(points[0] - h)[0]) / 2e-5 for h in 1e-5 * np.eye(density.size)]
    np.testing.assert_allclose(density(points[0])[1], slope, rtol=1e-5, atol=1e-5)
