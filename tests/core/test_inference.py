"""Modes, pilots and the rule for effort, on posteriors whose answers are known."""

import numpy as np
import pytest
from scipy import optimize

from pydemog import InputError
from pydemog.engines import LogDensity
from pydemog.engines.embedded import Embedded
from pydemog.inference import Sampler, StanRun, effort, modes
from pydemog.inference.climb import climb

PROGRAMS = {
    "normal": "parameters { vector[2] x; } model { x ~ multi_normal([1, 2]', [[1, 0.09], [0.09, 0.01]]); }",
    "two_modes": """parameters { real x; }
        model { target += log_mix(0.75, normal_lpdf(x | 0, 1), normal_lpdf(x | 40, 2)); }""",
    "funnel": """data { real depth; } parameters { real v; vector[3] x; }
        model { v ~ normal(0, depth); x ~ normal(0, exp(v / 2)); }""",
    "straightened": """data { real depth; } parameters { real v; vector[3] z; }
        model { v ~ normal(0, depth); z ~ std_normal(); }""",
    "impossible": "parameters { real x; } model { target += x * 0 + negative_infinity(); }",
}


@pytest.fixture(scope="module")
def programs(tmp_path_factory):
    folder = tmp_path_factory.mktemp("programs")
    for name, code in PROGRAMS.items():
        (folder / f"{name}.stan").write_text(code.replace("parameters", "\nparameters"))
    return {name: str(folder / f"{name}.stan") for name in PROGRAMS}


class Recording(Embedded):
    """Keeps its jobs, and marks a draw as divergent until adapt_delta reaches `needed`."""

    def __init__(self, needed=0.0):
        self.jobs, self.needed = [], needed

    def sample(self, job, *, progress=False):
        self.jobs.append(job)
        draws = super().sample(job)
        draws.stats["diverging"][0, 0] += job.adapt_delta < self.needed
        return draws


def test_climbing_follows_a_curved_ridge_and_backs_away_from_rejected_points():
    def ridge(point):
        return -optimize.rosen(point), -optimize.rosen_der(point)

    def gamma(x):
        return (9 * np.log(x[0]) - 1000 * x[0], 9 / x - 1000) if x[0] > 0 else (-np.inf, x * np.nan)

    for start in [-1.0, 1.0], [3.0, -20.0]:
        np.testing.assert_allclose(climb(ridge, np.array(start)), [1, 1], atol=1e-3)
    assert climb(gamma, np.array([0.5])) == pytest.approx([0.009], rel=1e-3)
    assert climb(gamma, np.array([-1.0])) == [-1]


def test_the_approximation_is_exact_for_a_normal_and_known_to_be_poor_for_a_funnel(programs):
    density, rng = LogDensity(programs["normal"], {}), np.random.default_rng(1)
    (mode,) = modes.find_modes(density, [{"x": [0, 0]}, {"x": [5, -5]}])
    np.testing.assert_allclose(mode.point, [1, 2], atol=1e-3)
    np.testing.assert_allclose(mode.covariance, [[1, 0.09], [0.09, 0.01]], atol=1e-6)
    assert modes.is_nearly_normal(density, mode, rng)
    funnel = LogDensity(programs["funnel"], {"depth": 2})
    assert not modes.is_nearly_normal(funnel, modes.find_modes(funnel, [])[0], rng)


def test_modes_are_weighed_and_chains_that_cannot_cross_between_them_fail(programs):
    starts = [{"x": 35}, {"x": -1}, {"x": 3}]
    found = modes.find_modes(LogDensity(programs["two_modes"], {}), starts)
    np.testing.assert_allclose(modes.weights(found), [0.75, 0.25], atol=1e-4)
    (draws,) = Sampler(engine="embedded", seed=1, draws=500).run(StanRun(programs["two_modes"], {}, starts))
    assert any("chains disagree" in problem for problem in draws.problems)


def test_a_clean_run_is_not_repeated(programs):
    engine = Recording()
    (draws,) = Sampler(engine=engine, seed=1).run(StanRun(programs["normal"], {}))
    assert (len(engine.jobs), draws.problems, draws.notes) == (1, [], [])


def test_a_run_that_diverges_is_repeated_with_shorter_steps_and_says_so(programs):
    engine = Recording(needed=0.99)
    (draws,) = Sampler(engine=engine, seed=1).run(StanRun(programs["normal"], {}, title="the rival"))
    assert [job.adapt_delta for job in engine.jobs] == [0.9, 0.98, 0.996]
    assert len({job.seed for job in engine.jobs}) == 3
    assert (draws.problems, draws.settings["adapt_delta"]) == ([], 0.996)
    assert "In the rival: Stan ran 3 times" in draws.notes[0]
    assert "1 of 4,000 draws diverged" in draws.notes[0]
    np.testing.assert_allclose(draws["x"].mean(axis=(0, 1)), [1, 2], atol=0.1)


def test_a_run_that_is_short_of_effective_draws_is_lengthened(programs):
    (draws,) = Sampler(engine="embedded", seed=1).run(StanRun(programs["normal"], {}, draws=50))
    assert draws["x"].shape[1] > 50
    assert draws.problems == []


def test_the_budget_ends_the_retries_and_the_problem_stands(programs, monkeypatch):
    engine = Recording(needed=1)
    (draws,) = Sampler(engine=engine, seed=1).run(StanRun(programs["normal"], {}))
    assert len(engine.jobs) == 1 + effort.MOST_RETRIES
    assert "already very short" in draws.problems[0]
    monkeypatch.setattr(effort, "WORK_ALWAYS_ALLOWED", 0)
    engine = Recording(needed=1)
    Sampler(engine=engine, seed=1).run(StanRun(programs["normal"], {}))
    assert 1 < len(engine.jobs) < 1 + effort.MOST_RETRIES


def test_explicit_settings_are_obeyed_even_where_they_fail(programs):
    engine = Recording(needed=0.99)
    sampler = Sampler(engine=engine, seed=1, chains=3, draws=40, warmup=33, adapt_delta=0.7)
    (draws,) = sampler.run(StanRun(programs["normal"], {}))
    assert [(job.chains, job.draws, job.warmup, job.adapt_delta) for job in engine.jobs] == [(3, 40, 33, 0.7)]
    assert "diverged" in draws.problems[0]
    engine = Recording(needed=0.95)
    Sampler(engine=engine, seed=1, draws=40, warmup=33).run(StanRun(programs["normal"], {}))
    assert [(job.draws, job.warmup, job.adapt_delta) for job in engine.jobs] == [(40, 33, 0.9), (40, 33, 0.98)]


def test_only_the_run_that_failed_is_repeated(programs):
    engine = Recording()
    runs = [StanRun(programs["normal"], {}, draws=draws, name=f"run_{draws}") for draws in (50, 1000)]
    short, long = Sampler(engine=engine, seed=1).run(*runs)
    assert [job.name for job in engine.jobs].count("run_1000") == 1
    assert (len(short.notes), long.notes, long["x"].shape[1]) == (1, [], 1000)


def test_the_checks_cover_the_quantities_that_the_model_names(programs):
    def quantities(draws):
        return {"by_chain": draws["x"][..., 0] + np.arange(4)[:, None]}

    run = StanRun(programs["normal"], {}, quantities=quantities)
    (draws,) = Sampler(engine="embedded", seed=1, draws=500).run(run)
    assert "for by_chain" in draws.problems[0]


def test_an_alternative_that_samples_better_is_taken(programs):
    data = {"depth": 3}
    run = StanRun(programs["funnel"], data, alternative=StanRun(programs["straightened"], data))
    (draws,) = Sampler(engine="embedded", seed=1).run(run)
    assert draws.settings["program"] == programs["straightened"]
    assert draws["v"].std() == pytest.approx(3, rel=0.1)


def test_other_coordinates_take_over_when_shorter_steps_still_diverge(programs):
    engine = Recording(needed=0.999)
    other = StanRun(programs["straightened"], {"depth": 3})
    (draws,) = Sampler(engine=engine, seed=1).run(StanRun(programs["normal"], {}, alternative=other))
    assert [job.program for job in engine.jobs] == [programs["normal"]] * 3 + [programs["straightened"]] * 2
    assert draws.problems == [] and draws["v"].std() == pytest.approx(3, rel=0.1)


def test_impossible_data_are_refused(programs):
    with pytest.raises(InputError, match="impossible"):
        Sampler(engine="embedded").run(StanRun(programs["impossible"], {}))


def test_streams_depend_on_the_data_but_not_on_how_it_was_rounded():
    def stream(*data):
        sampler = Sampler(engine="embedded", seed=1)
        sampler.depend_on(*data)
        return sampler.rng("rates").random(2000)

    first = stream([3, 0.3, np.nan, 0.0])
    np.testing.assert_array_equal(first, stream(np.array([3.0, 0.1 + 0.2, -np.nan, -0.0])))
    assert abs(np.corrcoef(first, stream([4, 0.3, np.nan, 0]))[0, 1]) < 0.1
