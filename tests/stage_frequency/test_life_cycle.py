"""Life cycles and the priors on their rates."""

import numpy as np
import pytest

import pydemog as pdm
from pydemog.models.stage_frequency import LifeCycle, Priors, simulate
from pydemog.models.stage_frequency.assumptions.rate_priors import RatePrior

FILE = """
stages = ["seed", "small", "large"]
moves = ["seed -> seed, small", "small -> small, large", "large -> large"]
births = ["large => seed"]
unseen = ["seed"]
fixed = { "seed -> seed" = 0.3, "seed -> small" = 0.1 }
shared = { staying = ["small -> small", "large -> large"] }
"""
BASE = {"stages": ["a", "b"], "moves": ["a -> a, b", "b -> b"], "births": ["b => a"]}


def test_a_life_cycle_and_priors_in_files_reach_the_summary(run, tmp_path):
    (tmp_path / "cycle.toml").write_text(FILE)
    (tmp_path / "priors.toml").write_text('[rates]\n"large => seed" = { mean = 12, sd = 0.5 }\n')
    truth = np.array([[0.3, 0, 12], [0.1, 0.5, 0], [0, 0.3, 0.5]])
    table = simulate(truth, initial=[30, 2, 1], days=range(7), life_cycle=tmp_path / "cycle.toml", seed=1)
    assert list(table)[-2:] == ["small", "large"]
    table.to_csv(tmp_path / "surveys.csv", index=False)
    files = ["--life-cycle", tmp_path / "cycle.toml", "--priors", tmp_path / "priors.toml", "--out", tmp_path]
    run("fit", "stage-frequency", tmp_path / "surveys.csv", *files, "--seed", 1, "--draws", 200, "--engine", "embedded")
    summary = pdm.load(tmp_path).summary()
    assert summary.loc["A[seed,seed]", "mean"] == pytest.approx(0.3)
    assert summary.loc["A[small,small]", "mean"] == summary.loc["A[large,large]", "mean"]
    assert abs(summary.loc["rate[staying]", "mean"] - 0.5) < 3 * summary.loc["rate[staying]", "sd"] < 0.15
    assert summary.loc["A[seed,large]", "sd"] < 0.6


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"moves": ["a -> c"]}, 'no stage "c"'),
        ({"moves": ["a to b"]}, "no arrow"),
        ({"moves": ["a -> b", "a -> b"]}, "twice"),
        ({"moves": ["a => b"]}, "is a birth"),
        ({"stages": ["a", "b", "c"]}, 'involves "c"'),
        ({"fixed": {"a -> a": 0.7, "a -> b": 0.6}}, "add up to 1.3"),
        ({"fixed": {"b -> b": 1.2}}, "probability"),
        ({"shared": {"x": ["a -> a", "b => a"]}}, "only moves"),
        ({"unseen": ["a", "b"]}, "Every stage"),
        ({"unseen": ["a"], "counted_together": {"all": ["a", "b"]}}, "Keep one"),
    ],
)
def test_a_faulty_life_cycle_is_refused(change, message):
    with pytest.raises(pdm.InputError, match=message):
        LifeCycle(**BASE | change)


def test_stage_names_may_hold_commas_and_arrows():
    assert LifeCycle.usher(["1, 2", "a->b"]).rates == ["1, 2 -> 1, 2", "a->b -> a->b", "1, 2 -> a->b", "a->b => 1, 2"]


def test_stated_priors_have_the_stated_moments_and_intervals():
    rates = {
        "a -> a": {"mean": 0.3, "sd": 0.1},
        "b -> b": {"lower": 0.6, "upper": 0.95},
        "b => a": {"mean": 400, "sd": 90},
    }
    stay, grow, survive, eggs = (
        RatePrior(LifeCycle(**BASE), Priors(rates=rates)).draw(40_000, np.random.default_rng(1)).T
    )
    assert [stay.mean(), stay.std(), eggs.mean(), eggs.std()] == pytest.approx([0.3, 0.1, 400, 90], rel=0.02)
    assert np.quantile(survive, [0.025, 0.975]) == pytest.approx([0.6, 0.95], abs=0.01)
    assert (grow / (1 - stay)).mean() == pytest.approx(0.5, abs=0.01)


def test_smoothness_ties_neighbouring_stages():
    prior = RatePrior(LifeCycle.leslie(["0", "1", "2"]), Priors(smoothness=0.2))
    fecundity = prior.draw(10_000, np.random.default_rng(1))[:, 2:]
    assert np.diff(np.log(fecundity)).std(axis=0) == pytest.approx([0.2, 0.2], rel=0.05)
