import os
import signal
import subprocess
import sys
import time

import numpy as np
import psutil
import pytest
from scipy import optimize

from pydemog import EngineError, InputError
from pydemog.engines import LogDensity, choose_engine
from pydemog.engines.climb import climb
from pydemog.engines.laplace import approximate
from pydemog.engines.programs import source
from pydemog.fits.sampler import Sampler, StanRun

PROGRAM = """
functions {
  #include functions/twice.stan
}
data { matrix[2, 3] centre; }
parameters { matrix[2, 3] x; array[2, 3] real<lower=0> y; }
model {
  to_vector(x) ~ normal(to_vector(centre), 0.1);
  for (i in 1:2) y[i] ~ lognormal(centre[i], 0.2);
}
generated quantities { matrix[2, 3] doubled = twice(x); }
"""
CENTRE = np.arange(6.0).reshape(2, 3)
DATA = {"centre": CENTRE}


@pytest.fixture(scope="module")
def program(tmp_path_factory):
    folder = tmp_path_factory.mktemp("stan with spaces")
    (folder / "functions").mkdir()
    (folder / "functions/twice.stan").write_text("matrix twice(matrix x) { return 2 * x; }")
    (folder / "toy.stan").write_text(PROGRAM)
    return str(folder / "toy.stan")


def sample(program, engine, seed=1, **tuning):
    return Sampler(engine=engine, seed=seed, chains=2, draws=500).run(StanRun(program, DATA, **tuning))[0]


def test_includes_are_written_in(program):
    assert "#include" not in source(program)
    assert "return 2 * x" in source(program)


@pytest.mark.parametrize("tuning", [{}, {"laplace": True}, {"laplace": True, "metric": "dense_e", "warmup": 100}])
def test_draws_keep_their_declared_shapes(program, engine, tuning):
    draws = sample(program, engine, **tuning)
    assert draws["x"].shape == (2, 500, 2, 3)
    np.testing.assert_allclose(draws["x"].mean(axis=(0, 1)), CENTRE, atol=0.02)
    np.testing.assert_allclose(np.log(draws["y"]).mean(axis=(0, 1)), CENTRE, atol=0.04)
    np.testing.assert_array_equal(draws["doubled"], 2 * draws["x"])
    assert draws.stats["diverging"].shape == (2, 500)


def test_the_seed_decides_the_draws(program, engine):
    first, again, other = (sample(program, engine, seed, laplace=True)["x"] for seed in (1, 1, 2))
    np.testing.assert_array_equal(first, again)
    assert not np.array_equal(first, other)
    assert not np.array_equal(first[0], first[1])


def test_chains_start_at_their_own_initial_values(program, engine):
    inits = [{"x": CENTRE + shift, "y": np.exp(CENTRE + shift)} for shift in (0, 1)]
    run = StanRun(program, DATA, inits=inits, inv_metric=np.full(12, 1e-12), max_depth=1, warmup=1, draws=1)
    (draws,) = Sampler(engine=engine, seed=1, chains=2).run(run)
    np.testing.assert_allclose(np.log(draws["y"][:, 0]), [CENTRE, CENTRE + 1], atol=0.5)


def test_laplace_is_exact_for_a_normal(program):
    density = LogDensity(program, DATA)
    found = approximate(density, np.zeros(12))
    np.testing.assert_allclose(found.covariance, np.diag([0.01] * 6 + [0.04] * 6), atol=1e-7)
    values = density.constrain(found.mode)
    assert set(values) == {"x", "y"}
    np.testing.assert_allclose(np.log(values["y"]), CENTRE, atol=1e-3)
    np.testing.assert_allclose(density.unconstrain(values), found.mode, atol=1e-12)


def test_climbing_follows_a_curved_ridge_and_backs_away_from_rejected_points():
    def ridge(point):
        return -optimize.rosen(point), -optimize.rosen_der(point)

    def gamma(x):
        return (9 * np.log(x[0]) - 1000 * x[0], 9 / x - 1000) if x[0] > 0 else (-np.inf, x * np.nan)

    for start in [-1.0, 1.0], [3.0, -20.0]:
        np.testing.assert_allclose(climb(ridge, np.array(start)), [1, 1], atol=1e-3)
    assert climb(gamma, np.array([0.5])) == pytest.approx([0.009], rel=1e-3)
    assert climb(gamma, np.array([-1.0])) == [-1]


def test_wrong_stan_data_is_an_engine_error(program, engine):
    with pytest.raises(EngineError, match="centre"):
        Sampler(engine=engine).run(StanRun(program, {"centre": [1, 2]}))


def test_cmdstan_never_falls_back(monkeypatch, tmp_path):
    monkeypatch.delenv("CMDSTAN", raising=False)
    monkeypatch.setenv("HOME", str(tmp_path))
    assert choose_engine("auto").name == "embedded"
    with pytest.raises(InputError, match="install_cmdstan"):
        choose_engine("cmdstan")
    monkeypatch.setenv("CMDSTAN", str(tmp_path / "mistyped"))
    with pytest.raises(InputError, match="mistyped"):
        choose_engine("auto")


@pytest.mark.parametrize(
    "option", [{"chains": 0}, {"seed": -1}, {"draws": 2.5}, {"adapt_delta": 1}, {"engine": "jags"}]
)
def test_bad_sampling_options_are_named(option):
    with pytest.raises(InputError, match=next(iter(option))):
        Sampler(**option)


def python(code, **options):
    imports = "from pydemog.fits.sampler import Sampler, StanRun\n"
    return subprocess.Popen([sys.executable, "-c", imports + code], text=True, **options)


@pytest.mark.skipif(os.name == "nt", reason="needs POSIX signals")
def test_ctrl_c_stops_the_chains(program, engine):
    sample(program, engine)
    code = f"""
import signal
signal.signal(signal.SIGINT, signal.default_int_handler)
run = StanRun({program!r}, {{"centre": {CENTRE.tolist()}}}, warmup=1_000_000, draws=10, adapt_delta=0.99999)
sampler = Sampler(engine={engine!r})
print("ready", flush=True)
sampler.run(run)
"""
    with python(code, stdout=subprocess.PIPE, stderr=subprocess.PIPE) as child:
        child.stdout.readline()
        process = psutil.Process(child.pid)
        threads = process.num_threads()
        while child.poll() is None and process.num_threads() <= threads:
            time.sleep(0.05)
        time.sleep(1)
        chains = process.children()
        child.send_signal(signal.SIGINT)
        assert "KeyboardInterrupt" in child.communicate(timeout=120)[1]
    assert not [chain for chain in chains if chain.is_running()]


@pytest.mark.cmdstan
def test_two_processes_compile_one_program_at_once(program, tmp_path):
    code = f"Sampler(engine='cmdstan').run(StanRun({program!r}, {{'centre': {CENTRE.tolist()}}}))"
    cache = tmp_path / "a cache"
    children = [python(code, env=os.environ | {"PYDEMOG_CACHE": str(cache)}) for _ in range(2)]
    assert [child.wait() for child in children] == [0, 0]
    assert len(list(cache.glob("*/toy*"))) == 1
