import os
import signal
import subprocess
import sys
import time

import numpy as np
import psutil
import pytest

from pydemog import EngineError, InputError
from pydemog.engines import Job, LogDensity, choose_engine, embedded
from pydemog.engines.programs import source
from pydemog.inference import Sampler, StanRun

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


@pytest.mark.parametrize("tuning", [{}, {"climb": False}, {"climb": False, "variances": np.full(12, 0.02)}])
def test_draws_keep_their_declared_shapes(program, engine, tuning):
    draws = sample(program, engine, **tuning)
    assert draws["x"].shape == (2, 500, 2, 3)
    np.testing.assert_allclose(draws["x"].mean(axis=(0, 1)), CENTRE, atol=0.02)
    np.testing.assert_allclose(np.log(draws["y"]).mean(axis=(0, 1)), CENTRE, atol=0.04)
    np.testing.assert_array_equal(draws["doubled"], 2 * draws["x"])
    assert draws.stats["diverging"].shape == (2, 500)


def test_the_seed_decides_the_draws(program, engine):
    first, again, other = (sample(program, engine, seed)["x"] for seed in (1, 1, 2))
    np.testing.assert_array_equal(first, again)
    assert not np.array_equal(first, other)
    assert not np.array_equal(first[0], first[1])


def test_chains_start_at_their_own_initial_values(program, engine):
    inits = [{"x": CENTRE + shift, "y": np.exp(CENTRE + shift)} for shift in (0, 1)]
    job = Job("model", program, DATA, 1, 2, 1, 1, inits=inits, inv_metric=np.full(12, 1e-12), max_depth=1)
    draws = choose_engine(engine).sample(job)
    np.testing.assert_allclose(np.log(draws["y"][:, 0]), [CENTRE, CENTRE + 1], atol=0.5)


def test_points_go_to_the_unconstrained_scale_and_back(program):
    density, point = LogDensity(program, DATA), np.arange(12) / 10
    values = density.constrain(point)
    assert set(values) == {"x", "y"}
    np.testing.assert_allclose(density.unconstrain(values), point, atol=1e-12)
    draws = {name: np.broadcast_to(value, (2, 3, 2, 3)) for name, value in values.items()}
    np.testing.assert_allclose(density.unconstrain_draws(draws), np.broadcast_to(point, (2, 3, 12)), atol=1e-12)


def test_wrong_stan_data_is_an_engine_error(program, engine):
    with pytest.raises(EngineError, match="centre"):
        Sampler(engine=engine).run(StanRun(program, {"centre": [1, 2]}))


@pytest.mark.parametrize(
    "option", [{"chains": 0}, {"seed": -1}, {"draws": 2.5}, {"adapt_delta": 1}, {"engine": "jags"}]
)
def test_bad_sampling_options_are_named(option):
    with pytest.raises(InputError, match=next(iter(option))):
        Sampler(**option)


def python(code, **options):
    imports = "from pydemog.inference import Sampler, StanRun\n"
    return subprocess.Popen([sys.executable, "-c", imports + code], text=True, **options)


@pytest.mark.skipif(os.name == "nt", reason="needs POSIX signals")
def test_ctrl_c_stops_the_chains(program, engine):
    sample(program, engine)
    code = f"""
import signal
signal.signal(signal.SIGINT, signal.default_int_handler)
run = StanRun({program!r}, {{"centre": {CENTRE.tolist()}}})
sampler = Sampler(engine={engine!r}, warmup=1_000_000, draws=10, adapt_delta=0.99999)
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


def test_the_embedded_engine_keeps_compiled_programs_and_replaces_damaged_ones(program, tmp_path, monkeypatch):
    monkeypatch.setenv("PYDEMOG_CACHE", str(tmp_path))
    compile_afresh = embedded._compile.__wrapped__
    compiled = compile_afresh(source(program))
    (file,) = (tmp_path / "embedded").iterdir()
    whole = file.read_bytes()
    file.write_bytes(whole[:-10])
    assert (compile_afresh(source(program)), file.read_bytes()) == (compiled, whole)
    monkeypatch.delattr(embedded.stanli, "stan_to_mir")
    assert compile_afresh(source(program)) == compiled
