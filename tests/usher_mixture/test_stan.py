import numpy as np
import pytest
from scipy import stats
from scipy.special import logsumexp

import pydemog as pdm
from pydemog.engines import LogDensity
from pydemog.models.usher_mixture import Priors, stan_data
from pydemog.models.usher_mixture.data import Cells
from pydemog.models.usher_mixture.draws import relabel
from pydemog.models.usher_mixture.partitions.marginal import Marginal
from pydemog.models.usher_mixture.reading import read_forest
from tests.usher_mixture import plain

pytestmark = pytest.mark.filterwarnings("ignore::pydemog.PydemogWarning")
BLOCKS = [slice(0, 3), slice(3, 6), slice(6, 8), slice(8, 11)]


def equation_3(fates, recruits, share, fecundity):
    counts = [fates[0], fates[1], fates[2, ::2], fates.sum(axis=1)]
    terms = [
        stats.multinomial.logpmf(n, n.sum(), share[b]) for n, b in zip(counts, BLOCKS, strict=True) if len(share[b])
    ]
    return sum(terms) + stats.poisson.logpmf(recruits, fecundity * fates.sum())


@pytest.mark.parametrize("initial_sizes", [True, False])
def test_the_log_density_is_the_papers_model(initial_sizes):
    fates, recruits = plain.small_forest(5, 20, seed=1)
    cells = Cells.of(read_forest([plain.as_table(fates, recruits)]).moves, "usher", initial_sizes)
    rng, blocks = np.random.default_rng(1), BLOCKS[: 3 + initial_sizes]
    guide = rng.uniform(0, 6, (2, blocks[-1].stop + 1))
    model = Marginal(cells, Priors(fecundity_shape=0.5, fecundity_rate=3))
    density = LogDensity(stan_data.PROGRAM, stan_data.stan_data(model, guide, np.array([30.0, 50]), guide < 2))

    gaps = []
    for point in rng.normal(0, 0.5, (4, density.size)):
        values = density.evaluate(point)
        shares, fecundity, (beta, alpha) = (
            np.exp(values["log_share"].T),
            np.exp(values["log_fecundity"]),
            values["concentration"],
        )
        each = [
            [equation_3(*own, *rates) for own in zip(fates, recruits, strict=True)]
            for rates in zip(shares, fecundity, strict=True)
        ]
        np.testing.assert_allclose(cells.log_likelihood(np.log(shares), np.log(fecundity)), each)
        expected = logsumexp(each, axis=0, b=0.5).sum() + stats.norm.logpdf(np.log([beta, alpha]), 0, 1.5).sum()
        expected += (stats.gamma.logpdf(fecundity, 0.5, scale=1 / 3) + np.log(fecundity)).sum()
        for share in shares:
            for block, a in zip(blocks, [beta, beta, beta, alpha], strict=False):
                expected += stats.dirichlet.logpdf(share[block], [a] * len(share[block])) + np.log(share[block]).sum()
        gaps.append(density(point)[0] - values["log_coordinates"] - expected)
    assert np.ptp(gaps) < 1e-9
    steps = 1e-6 * np.eye(density.size)
    slopes = [(density(point + step)[0] - density(point - step)[0]) / 2e-6 for step in steps]
    np.testing.assert_allclose(density(point)[1], slopes, atol=1e-5)


@pytest.mark.parametrize("priors", ["paper", "paper-dirichlet-0.5"])
def test_one_group_gives_the_conjugate_posterior(engine, priors):
    fates, recruits = plain.small_forest(2, 20, seed=2)
    fates[:, 1], recruits[:] = 0, 0
    fates[:, 2, 0] += 20
    fit = pdm.usher_mixture.fit(plain.as_table(fates, recruits), groups=1, priors=priors, seed=1, engine=engine)
    a, pooled = fit.priors["transition_concentration"], fates.sum(axis=0)
    draws = np.concatenate([fit.posterior["transition"], fit.posterior["size_distribution"]], axis=-1).reshape(-1, 11)
    counts = np.concatenate([pooled[0], pooled[1], pooled[2, ::2], pooled.sum(axis=1)]) + a
    for block in BLOCKS:
        for column, n in zip(draws[:, block].T, counts[block], strict=True):
            assert stats.kstest(column, stats.beta(n, counts[block].sum() - n).cdf).statistic < 0.045
    exact = stats.gamma(0.01, scale=1 / (1 + fates.sum()))
    assert stats.kstest(fit.posterior["fecundity"].values.ravel(), exact.cdf).statistic < 0.045
    assert fit.diagnostics().sampler_ok


@pytest.mark.parametrize("stuck", [False, True])
def test_overlapping_groups_and_learnt_concentrations_match_enumeration(engine, monkeypatch, stuck):
    monkeypatch.setattr(relabel, "unsettled", lambda *_, **__: np.full(4, stuck))
    fates, recruits = plain.small_forest(4, 12, seed=3)
    priors = Priors(size_concentration=1, fecundity_rate=10)
    fit = pdm.usher_mixture.fit(
        plain.as_table(fates, recruits), groups=2, min_trees=1, priors=priors, seed=1, engine=engine
    )
    nodes = 1.5 * np.linspace(-4, 4, 33)
    every = [plain.assignments(fates, recruits, 2, beta=beta, shape=1, rate=10) for beta in np.exp(nodes)]
    joint = np.array([each for _, each in every]) + stats.norm.logpdf(nodes, 0, 1.5)[:, None]
    weights, members = np.exp(joint - logsumexp(joint)), every[0][0][:, None, :] == np.arange(2)[:, None]
    log_beta = np.log(fit.posterior["transition_concentration"])
    assert float(log_beta.mean()) == pytest.approx(weights.sum(axis=1) @ nodes, abs=0.12 * float(log_beta.std()))
    total = fit.posterior["fecundity"].sum("group")
    expected = weights.sum(axis=0) @ ((1 + members @ recruits) / (10 + members @ fates.sum(axis=(1, 2)))).sum(axis=1)
    assert float(total.mean()) == pytest.approx(expected, abs=0.12 * float(total.std()))
