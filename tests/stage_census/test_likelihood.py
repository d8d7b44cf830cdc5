"""The Stan program against a plain sum over every path that each individual could have taken."""

from itertools import product

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.special import expit

from pydemog.effects import Formula
from pydemog.engines import LogDensity
from pydemog.models.stage_census import Priors
from pydemog.models.stage_census.data import read_study
from pydemog.models.stage_census.rates.formulas import lay_out, year_factors
from pydemog.models.stage_census.reading.sheet import Choices
from pydemog.models.stage_census.stan_data import stan_run

# Small, large, absent (.), alive but not measured (?), recorded dead (x). The third census (-) was missed.
HISTORIES = ["SL-LL", "S.-LS", "LL-x.", "L?-L.", "SS-..", "Sx-..", "L.-.x", "LS-.L", ".S-SL", "L.-..", "...SS", "LL-?."]
HISTORIES += ["L.-?L", "SS-S.", "LL-L.", "...L."]
FRUITS = [3, 0, 1, 7, 2]


def table():
    rows = [
        (
            i,
            year,
            {"x": "dead", "?": ""}.get(seen, seen),
            "alive" * (seen == "?"),
            FRUITS[(i + year) % 5] * (seen == "L"),
        )
        for i, history in enumerate(HISTORIES)
        for year, seen in enumerate(history)
        if seen not in ".-"
    ]
    return pd.DataFrame(rows, columns=["id", "year", "stage", "status", "fruits"])


@pytest.fixture(scope="module")
def program():
    study = read_study(table(), Choices(stages=["S", "L"]))
    formulas = {rate: Formula(None) for rate in ("survival", "growth", "fecundity", "establishment")}
    predictors = lay_out(formulas, study.structure, study.environments, "partial")
    run = stan_run(study, predictors, np.zeros(4, dtype=int), year_factors(predictors), Priors(), False)
    return study, LogDensity(run.program, run.data)


def chance_of(history, moves, recorded):
    """States are small, large, unseen, just dead, and long dead."""
    first = next(year for year, seen in enumerate(history) if seen != "." and seen != "-")
    total = 0
    for path in product(range(5), repeat=len(history) - first - 1):
        states, chance = ["SL".index(history[first]), *path], 1.0
        for year in range(first + 1, len(history)):
            before, now = states[year - first - 1], states[year - first]
            if before < 3:
                chance *= [*moves[year - 1][:, before], 1 - moves[year - 1][:, before].sum(), 0][now]
            else:  # A death waits for the next visit.
                chance *= now == (3 if before == 3 and history[year - 1] == "-" else 4)
            shows = {"S": [1, 0, 0, 0, 0], "L": [0, 1, 0, 0, 0], "?": [1, 1, 0, 0, 0], "-": [1] * 5}
            chance *= (shows | {"x": [0, 0, 0, recorded, 0], ".": [0, 0, 1, 1 - recorded, 1]})[history[year]][now]
        total += chance
    return total


def negative_binomial(count, mean, shape):
    return stats.nbinom.logpmf(count, shape, shape / (shape + mean)).sum()


def test_the_likelihood_sums_over_unseen_states(program):
    study, density = program
    values, structure = density.evaluate(np.random.default_rng(1).normal(0, 0.7, density.size)), study.structure
    assert structure.stages == ["S", "L", "unseen"]
    effect, moves = values["effect"].reshape(4, 4), []
    for year in range(4):
        weights = np.zeros((3, 3))
        for m, (to, source) in enumerate(structure.move_cells):
            direction = to - source if max(to, source) < 2 else 0
            weights[to, source] = np.exp(values["move_log_odds"][0, m] + direction * effect[1, year])
        moves.append(weights / weights.sum(axis=0) * expit(values["survival_intercept"][0] + effect[0, year]))
    recorded = expit(values["recording_log_odds"][0])
    expected = sum(np.log(chance_of(history, moves, recorded)) for history in HISTORIES)

    large = table().query("stage == 'L' and year < 4")
    mean = np.exp(values["fecundity_intercept"][0, 0] + effect[2, large["year"]])
    expected += negative_binomial(large["fruits"], mean, np.exp(values["log_offspring_shape"][0]))
    # Recruits are known only between two visits: one came after the first census, and none after the fourth.
    fruits = large.groupby("year")["fruits"].sum()[[0, 3]].to_numpy()
    mean = fruits * np.exp(values["establishment_intercept"][0, 0] + effect[3, [0, 3]])
    expected += negative_binomial([1, 0], mean, np.exp(values["log_recruit_shape"][0]) * fruits / fruits.mean())
    assert values["log_lik"].sum() == pytest.approx(expected)


def test_year_effects_are_multivariate_normal_about_their_mean(program):
    _, density = program
    start = density.constrain(np.random.default_rng(2).normal(0, 0.7, density.size))

    def stan_and_plain(raw):
        point = density.unconstrain(start | {"raw_effect": raw})
        values = density.evaluate(point)
        root, effects = values["spread"][:, None] * values["correlation_root"], values["effect"].reshape(4, 4)
        np.testing.assert_allclose(effects.sum(axis=1), 0, atol=1e-12)
        return density(point)[0] - values["log_lik"].sum(), stats.multivariate_normal(cov=root @ root.T).logpdf(
            effects.T
        ).sum()

    stan, plain = np.subtract(stan_and_plain(start["raw_effect"]), stan_and_plain(np.linspace(-1, 2, 12)))
    assert stan == pytest.approx(plain)
