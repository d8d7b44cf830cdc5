from itertools import permutations
from math import factorial

import numpy as np
import pytest
from scipy.special import logsumexp, softmax

import pydemog as pdm
from pydemog.inference import Sampler
from pydemog.models.usher_mixture import Priors, agreement, simulate
from pydemog.models.usher_mixture.data import Cells
from pydemog.models.usher_mixture.partitions import co_clustering, group_species, marginal
from pydemog.models.usher_mixture.partitions.annealing import anneal
from pydemog.models.usher_mixture.partitions.evidence import weigh
from pydemog.models.usher_mixture.partitions.marginal import Marginal, Scorer, sums
from pydemog.models.usher_mixture.partitions.particles import Partitions, resample
from pydemog.models.usher_mixture.priors import PRESETS
from pydemog.models.usher_mixture.reading import read_forest
from tests.usher_mixture import plain

pytestmark = pytest.mark.filterwarnings("ignore::pydemog.PydemogWarning")


def marginal_of(fates, recruits, priors, initial_sizes=True):
    return Marginal(Cells.of(read_forest([plain.as_table(fates, recruits)]).moves, "usher", initial_sizes), priors)


def grouping_of(forest, seed=1, groups=None):
    cells = Cells.of(forest.moves, "usher", True)
    return group_species(forest, cells, Priors(), groups, 20, Sampler(seed=seed, engine="embedded"))


@pytest.mark.parametrize(("species", "most"), [(10, 3), (6, 7)])
def test_a_fit_matches_enumeration_of_every_assignment(species, most):
    trees = np.array([25] * (species - 2) + [2, 3])  # The last two species are left in doubt.
    fates, recruits = plain.small_forest(species, trees, seed=1, concentration=1)
    fit = pdm.usher_mixture.fit(
        plain.as_table(fates, recruits),
        groups=(1, most),
        min_trees=1,
        priors="paper",
        loo=False,
        draws=50,
        seed=1,
        engine="embedded",
    )
    every = [plain.assignments(fates, recruits, groups) for groups in range(1, most + 1)]
    evidence = np.array([logsumexp(joint) for _, joint in every])
    probability = softmax(evidence - np.log([factorial(k) for k in range(1, most + 1)]))
    table = fit.group_counts()
    np.testing.assert_allclose(table["log_evidence"], evidence)
    np.testing.assert_allclose(table["probability"], probability)
    np.testing.assert_allclose(table["probability_uniform"], softmax(evidence))
    shared = sum(weight * plain.together(*each) for weight, each in zip(probability, every, strict=True))
    np.testing.assert_allclose(fit.co_clustering(), shared, atol=1e-3)

    # Of an assignment's relabellings, count those that keep most trees in their groups. Ties bound the answer.
    labels, joint = every[probability.argmax()]
    groups, assigned = probability.argmax() + 1, fit.groups()["group"].to_numpy() - 1
    assert groups > 1
    orders = np.array(list(permutations(range(groups))))
    right = orders[:, labels] == assigned
    best = right @ trees == (right @ trees).max(axis=0)
    least, most = softmax(joint) @ (right | ~best[..., None]).all(0), softmax(joint) @ (right & best[..., None]).any(0)
    found = fit.groups()["probability"].to_numpy()
    assert found.min() < 0.95 and (most - least).max() < 0.1
    assert (least - 1e-6 <= found).all() and (found <= most + 1e-6).all()


@pytest.mark.parametrize("initial_sizes", [True, False])
def test_learnt_concentrations_are_integrated_out(initial_sizes):
    fates, recruits = plain.small_forest(5, 40, seed=2)
    model = marginal_of(fates, recruits, Priors(), initial_sizes)
    labels = np.array([0, 1, 0, 1, 1])
    rate = fates.sum() / (recruits.sum() + 0.5)
    nodes = np.linspace(-5, 5, 41)
    grid = [
        [
            sum(plain.log_marginal(fates[labels == k], recruits[labels == k], beta, alpha, 1, rate) for k in (0, 1))
            for alpha in (np.exp(1.5 * nodes) if initial_sizes else [None])
        ]
        for beta in np.exp(1.5 * nodes)
    ]
    weights = softmax(-(nodes**2) / 2)
    expected = logsumexp(grid, b=np.outer(weights, weights if initial_sizes else [1]))
    assert model(labels[None])[0] + model.cells.constant.sum() == pytest.approx(expected, abs=1e-3)


@pytest.mark.parametrize("largest", [10**9, 0])
def test_the_scorer_agrees_with_and_without_its_table(monkeypatch, largest):
    monkeypatch.setattr(marginal, "_LARGEST_TABLE", largest)
    model = marginal_of(*plain.small_forest(6, 30, seed=3), PRESETS["paper-dirichlet-0.5"])
    labels = np.array([0, 1, 2, 0, 1, 2])
    moves = Scorer(model, np.array([0.5, 0.5])).moves(model.tallies, labels, sums(model.tallies, labels, 3))
    for species, group in np.ndindex(moves.shape):
        moved = np.where(np.arange(6) == species, group, labels)
        assert moves[species, group] == pytest.approx(np.diff(model(np.array([labels, moved])))[0], abs=1e-9)


@pytest.mark.parametrize(("seed", "trees", "priors"), [(1, 25, "paper"), (2, 40, "default"), (3, 100, "default")])
def test_the_search_and_filter_match_enumeration(seed, trees, priors):
    model = marginal_of(*plain.small_forest(10, trees, seed), PRESETS[priors])
    exact = weigh(model, (1, 6), np.random.default_rng(0))
    found = weigh(model, (1, 6), np.random.default_rng(0), most_enumerated=0)
    assert max(len(each.labels) for each in found.sums.values()) < 20_000
    np.testing.assert_allclose(found.probability(), exact.probability(), atol=0.03)
    np.testing.assert_allclose(co_clustering(found.posterior()), co_clustering(exact.posterior()), atol=0.05)


@pytest.mark.parametrize(("priors", "size"), [("paper", 2), ("default", 3), ("default", 5)])
def test_annealing_matches_enumeration(priors, size):
    model, rng = marginal_of(*plain.small_forest(9, 12, seed=4), PRESETS[priors]), np.random.default_rng(1)
    exact = weigh(model, (1, size), rng).sums[size]
    optima = exact.labels[np.argsort(-exact.log_weights)[:3]]
    found = Partitions.mean([run for _ in range(4) for run in anneal(model, optima, 200, rng)])
    assert found.log_total == pytest.approx(exact.log_total, abs=0.2)
    np.testing.assert_allclose(co_clustering(found), co_clustering(exact), atol=0.08)


def test_a_hundred_sparse_species_match_an_independent_estimate():
    fates, recruits = plain.small_forest(100, 20, seed=1, concentration=9)
    priors = Priors(transition_concentration=9, size_concentration=9, fecundity_shape=1, fecundity_rate=10)
    found = weigh(marginal_of(fates, recruits, priors), (3, 4), np.random.default_rng(1))
    for groups, log_evidence in zip((3, 4), found.log_evidence(), strict=True):
        expected, together = plain.tempered(fates, recruits, groups, concentration=9, shape=1, rate=10)
        assert log_evidence == pytest.approx(expected, abs=0.35)
        assert np.abs(co_clustering(found.posterior(groups)) - together).mean() < 0.03


def test_thinning_keeps_the_heavy_exactly_and_the_rest_on_average():
    rng, weights = np.random.default_rng(0), np.array([50, 1, 2, 30, 3, 1, 2, 1.0])
    mean = np.zeros(8)
    for _ in range(2000):
        kept, log_weights = resample(np.log(weights), 4, rng)
        assert len(set(kept)) == 4 and {0, 3} <= set(kept)
        mean[kept] += np.exp(log_weights) / 2000
    np.testing.assert_allclose(mean, weights, atol=0.2)


@pytest.mark.parametrize("groups", [1, 5, 16])
def test_distinct_groups_are_recovered_and_the_range_widens(groups):
    forest = simulate(species=60, groups=groups, seed=groups)
    grouping = grouping_of(read_forest([forest.trees], breaks=forest.breaks))
    assert agreement(forest.groups.to_numpy(), grouping.assigned) == (1, 1)
    assert grouping.evidence.counts[-1] > grouping.evidence.best + 1


def test_the_scbi_censuses_give_one_grouping_whatever_the_seed(field_data):
    forest = read_forest([field_data / f"scbi_stem{n}.csv" for n in (1, 2)], breaks=[20, 50, 100, 200, 300, 400, 600])
    ledger = forest.ledger.set_index("case")["trees"]
    assert ledger.sum() == 72_555 and ledger["returned from the dead"] == 87
    assert forest.moves[:, :, -1].sum() == 5134 + 3210 - 5  # Five of the dead never had a size.
    assert any("only 65 of 38,516 trees are far" in text for text in forest.remarks.notes)
    first, second = (grouping_of(forest, seed) for seed in (1, 2))
    assert first.evidence.best > 12
    # Groups of nearly equal growth may swap numbers, so compare which species go together.
    np.testing.assert_array_equal(*(each.assigned[:, None] == each.assigned for each in (first, second)))
