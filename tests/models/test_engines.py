"""Each program and example on the engines: on a worker's thread, and through export, CmdStan and import."""

import json
import os
import re
import shutil
import subprocess
from concurrent.futures import ThreadPoolExecutor

import click
import numpy as np
import pandas as pd
import pytest
import stanli

import pydemog as pdm
from pydemog import models
from pydemog._resources import DATA, STAN
from pydemog.cli.common import given
from pydemog.cli.fit import model_parameters, read_files
from pydemog.engines import LogDensity, choose_engine, find_cmdstan
from pydemog.engines.programs import source

PROGRAMS = sorted(path.stem for path in STAN.glob("*.stan"))


@pytest.fixture
def arguments(model, example, tmp_path):
    """The example's command line. Where it has --by, only the first group is kept."""
    files, options = [DATA / file for file in example.files], list(example.arguments)
    if "--by" in options:
        at = options.index("--by")
        column, options = options[at + 1], options[:at] + options[at + 2 :]
        table = pd.read_csv(files[0])
        files = [tmp_path / "one group.csv"]
        table[table[column] == table[column][0]].drop(columns=column).to_csv(files[0], index=False)
    return [model, *files, *options, "--seed", 1]


def test_an_export_stands_alone(arguments, run, tmp_path):
    out = tmp_path / "export"
    run("export", *arguments, "--out", out)
    commands = re.findall(r"^\./(\w+) .* data file=(\S+) init=(\S+) (.*)", (out / "run.sh").read_text(), re.MULTILINE)
    assert len(commands) % 4 == 0 < len(commands)
    for program, data, init, rest in commands[::4]:
        assert "#include" not in (out / f"{program}.stan").read_text("utf-8")
        density = LogDensity(str(out / f"{program}.stan"), json.loads((out / data).read_text()))
        start = dict.fromkeys(density.parameters, ()) | json.loads((out / init).read_text())  # some are empty
        assert np.isfinite(density(density.unconstrain(start))[0])
        for metric in re.findall(r"metric_file=(\S+)", rest):
            assert len(json.loads((out / metric).read_text())["inv_metric"]) == density.size
    assert "has no CSV output from CmdStan" in run("import", out, status=2).stderr


@pytest.mark.filterwarnings("ignore::pydemog.PydemogWarning")
def test_a_lone_chain_runs_on_another_thread(arguments):
    # Executors run fits on threads of their own, where a careless call to stanli crashes Python.
    model, *words = map(str, arguments)
    options = click.Command(model, params=model_parameters(model)).make_context(model, [*words, "--out", "."]).params
    tables = read_files(model, options.pop("files"), options)
    options = given(options | {"out": None, "chains": 1, "draws": 100, "engine": "embedded"})
    with ThreadPoolExecutor(1) as thread:
        fit = thread.submit(models.spec(model).fit, *tables, **options).result()
    assert (fit.posterior.sizes["chain"], fit.posterior.sizes["draw"]) == (1, 100)


@pytest.mark.cmdstan
def test_export_cmdstan_and_import_reproduce_fit(arguments, run, tmp_path):
    if arguments[0] == "clonal-plant":  # Its default run is short, and counts on retries, which an export can't make.
        arguments = [*arguments, "--draws", 1000]
    out = tmp_path / "an export"
    run("export", *arguments, "--out", out)
    for program in out.glob("*.stan"):  # The manual's page on the engines has run.sh compile; this saves the time.
        shutil.copy(choose_engine("cmdstan").compile(str(program)), out)
    environment = os.environ | {"CMDSTAN": str(find_cmdstan())}
    subprocess.run(["sh", out / "run.sh"], env=environment, check=True, capture_output=True)
    run("import", out)
    run("fit", *arguments, "--engine", "cmdstan", "--out", tmp_path / "direct")
    imported, direct = pdm.load(out), pdm.load(tmp_path / "direct")
    assert imported.diagnostics().sampler_ok
    assert set(imported.tree) == set(direct.tree)
    pd.testing.assert_frame_equal(imported.summary(), direct.summary(), rtol=1e-9)
    assert (out / "report.html").exists()


@pytest.mark.parametrize("program", PROGRAMS)
def test_every_program_compiles_and_documents_its_data(program):
    code = source(program)
    assert stanli.stan_to_mir(code)
    lines = re.search(r"^data \{\n(.*?)^\}", code, re.MULTILINE | re.DOTALL)[1].splitlines()
    declared = [(above, line) for above, line in zip(["", *lines], lines, strict=False) if ";" in line.split("//")[0]]
    assert declared
    assert [line for above, line in declared if "//" not in line and not above.strip().startswith("//")] == []


@pytest.mark.cmdstan
@pytest.mark.parametrize("program", PROGRAMS)
def test_stanc_has_no_warnings(program, tmp_path):
    stanc = [find_cmdstan() / "bin" / "stanc", f"--include-paths={STAN}", f"--o={tmp_path / 'model.hpp'}"]
    done = subprocess.run([*stanc, STAN / f"{program}.stan"], capture_output=True, text=True)
    assert (done.returncode, done.stderr, done.stdout) == (0, "", "")
