"""Which engine runs, on folders that stand in for a CmdStan that doesn't work."""

import os

import pytest

import pydemog as pdm
from pydemog import EngineError, InputError
from pydemog.engines import choose_engine
from pydemog.engines.installation import Installation
from pydemog.inference import Sampler, StanRun

pytestmark = pytest.mark.skipif(os.name == "nt", reason="the stand-ins are POSIX programs")


@pytest.fixture(autouse=True)
def clean(monkeypatch, tmp_path):
    for name in "CMDSTAN", "PYDEMOG_ENGINE":
        monkeypatch.delenv(name, raising=False)
    monkeypatch.setenv("HOME", str(tmp_path))
    monkeypatch.setenv("PYDEMOG_CACHE", str(tmp_path / "cache"))


@pytest.fixture
def broken(monkeypatch, tmp_path):
    """Make a CmdStan whose every build fails to link, and leaves a mark in attempts.txt."""

    def make(version="2.39.0", built=True):
        home = tmp_path / "cmdstan"
        (home / "bin").mkdir(parents=True)
        recipe = '%:\n\t@echo x >> attempts.txt; echo "undefined reference to main"; false\nmakefile: ;\n'
        (home / "makefile").write_text(f"CMDSTAN_VERSION := {version}\n{recipe}")
        if built:
            (home / "bin" / "stanc").write_text("#!/bin/sh\necho {}\n")
            (home / "bin" / "stanc").chmod(0o755)
        monkeypatch.setenv("CMDSTAN", str(home))
        return home

    return make


def test_a_named_engine_never_falls_back(monkeypatch, tmp_path):
    assert (choose_engine("auto").name, choose_engine("auto").warnings) == ("embedded", ())
    with pytest.raises(InputError, match="install_cmdstan"):
        choose_engine("cmdstan")
    monkeypatch.setenv("CMDSTAN", str(tmp_path / "mistyped"))
    with pytest.raises(InputError, match="mistyped"):
        choose_engine("auto")


@pytest.mark.parametrize(("fault", "words"), [({"built": False}, "not a built"), ({"version": "2.26.1"}, "too old")])
def test_auto_passes_over_a_cmdstan_that_is_unbuilt_or_old(broken, fault, words):
    broken(**fault)
    engine = choose_engine("auto")
    assert engine.name == "embedded"
    assert words in engine.warnings[0]
    with pytest.raises(InputError, match=words):
        choose_engine("cmdstan")


def test_auto_falls_back_when_a_compile_fails_and_remembers(broken, capsys, tmp_path):
    home, plots = broken(), pdm.dataset("simulated_plots")
    for _ in range(2):
        with pytest.warns(pdm.PydemogWarning, match="embedded engine was used.*Linking failed"):
            fit = pdm.pooled_survival.fit(plots, seed=1)
        assert (fit.engine, fit.diagnostics().sampler_ok) == ("embedded", True)
    assert (home / "attempts.txt").read_text() == "x\n"
    said = capsys.readouterr().err
    assert (said.count("Compiling pooled_survival_beta"), "PYDEMOG_ENGINE=embedded" in said) == (1, True)
    (tmp_path / "x.stan").write_text("parameters { real x; } model { x ~ std_normal(); }")
    with pytest.raises(EngineError, match="Linking failed"):
        Sampler(engine="cmdstan").run(StanRun(str(tmp_path / "x.stan"), {}))


def test_the_environment_sets_the_default_and_an_argument_beats_it(broken, monkeypatch):
    broken()
    assert choose_engine("auto").name == "cmdstan"
    monkeypatch.setenv("PYDEMOG_ENGINE", "embedded")
    assert (choose_engine("auto").name, choose_engine("cmdstan").name) == ("embedded", "cmdstan")
    monkeypatch.setenv("PYDEMOG_ENGINE", "jags")
    with pytest.raises(InputError, match='PYDEMOG_ENGINE: There is no engine "jags"'):
        choose_engine("auto")


def test_a_cmdstan_from_conda_gets_its_environments_compiler(tmp_path):
    home = tmp_path / "env" / "bin" / "cmdstan"
    home.mkdir(parents=True)
    compiler = home.parent / "x86_64-conda-linux-gnu-c++"
    compiler.touch()
    assert Installation(home).conda_compiler is None
    (tmp_path / "env" / "conda-meta").mkdir()
    assert Installation(home).conda_compiler == compiler
