"""A run that fails or is interrupted leaves what was there."""

import os
import signal
import subprocess
import sys
import time

import pandas as pd
import psutil
import pytest

import pydemog as pdm


@pytest.fixture
def earlier(run, file, tmp_path, quick):
    out = tmp_path / "out"
    (out / "my plots").mkdir(parents=True)
    (out / "notes.txt").write_text("mine")
    run("fit", "stage-frequency", file, "--out", out, *quick)
    return out


def command(file, out, *extra):
    return [sys.executable, "-m", "pydemog", "fit", "stage-frequency", file, "--out", out, *extra]


def test_other_files_are_kept_and_bad_input_changes_nothing(run, earlier, file, contents):
    before = contents(earlier)
    assert {"notes.txt", "my plots", "fit.nc", "report.html"} <= {path.name for path in before}
    file.write_text(file.read_text().replace("\n1,", "\nfirst,"))
    assert 'line 2, column "day"' in run("fit", "stage-frequency", file, "--out", earlier, status=2).stderr
    assert contents(earlier) == before


def test_a_result_never_replaces_the_input(run, file, quick):
    source = file.rename(file.with_name("summary.csv"))
    text = source.read_text()
    assert "is an input" in run("fit", "stage-frequency", source, "--out", source.parent, *quick, status=2).stderr
    assert source.read_text() == text


def test_a_full_disk(earlier, file, quick, contents):
    resource = pytest.importorskip("resource")

    def limit():
        resource.setrlimit(resource.RLIMIT_FSIZE, (50_000, 50_000))

    before = contents(earlier)
    done = subprocess.run(command(file, earlier, *quick, "--seed", "2"), preexec_fn=limit, capture_output=True)
    assert done.returncode == 1
    assert b"the disk is full" in done.stderr
    assert b"Traceback" not in done.stderr
    assert contents(earlier) == before


@pytest.mark.skipif(os.name == "nt", reason="needs POSIX signals")
def test_ctrl_c_stops_the_sampler(earlier, file, contents, engine):
    if engine == "cmdstan":
        pdm.stage_frequency.fit(file, engine=engine)  # compiles, so that the interrupt finds the chains
    before = contents(earlier)
    endless = command(file, earlier, "--engine", engine, "--warmup", "1000000", "--chains", "16")
    with subprocess.Popen(
        endless, stderr=subprocess.PIPE, preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL)
    ) as process:
        try:
            watched = psutil.Process(process.pid)
            while sum(watched.cpu_times()[:2]) < 5 and len(watched.children()) < 16 and process.poll() is None:
                time.sleep(0.1)
            chains = watched.children()
            process.send_signal(signal.SIGINT)
            errors = process.communicate(timeout=120)[1]
        finally:
            process.kill()
    assert (process.returncode, b"Interrupted" in errors, b"Traceback" in errors) == (130, True, False)
    assert psutil.wait_procs(chains, timeout=30)[1] == []
    assert contents(earlier) == before


def test_a_damaged_fit_gets_a_message(run, earlier):
    saved = earlier / "fit.nc"
    saved.write_bytes(saved.read_bytes()[:20_000])
    assert "is damaged" in run("analyse", saved, "--out", earlier / "analysis", status=2).stderr


@pytest.mark.skipif(os.name == "nt", reason="needs POSIX signals")
@pytest.mark.parametrize(("kind", "status"), [("SIGTERM", 143), ("SIGKILL", -9)])
def test_workers_end_with_the_command(surveys, tmp_path, kind, status):
    pd.concat([surveys.assign(site=site) for site in "abc"]).to_csv(tmp_path / "sites.csv", index=False)
    endless = ["--by", "site", "--jobs", "2", "--engine", "embedded", "--warmup", "1000000"]
    with subprocess.Popen(command(tmp_path / "sites.csv", tmp_path / "out", *endless)) as process:
        try:
            children = psutil.Process(process.pid).children
            while sum(sum(child.cpu_times()[:2]) > 2 for child in children()) < 2 and process.poll() is None:
                time.sleep(0.1)
            workers = children()
            process.send_signal(getattr(signal, kind))
            assert process.wait(timeout=60) == status
        finally:
            process.kill()
    alive = psutil.wait_procs(workers, timeout=20)[1]
    assert [worker for worker in alive if worker.status() != psutil.STATUS_ZOMBIE] == []


@pytest.mark.skipif(os.name == "nt", reason="needs POSIX signals")
def test_sigterm_while_writing_leaves_no_scratch_folder(tmp_path):
    code = (
        "import signal, sys; from pydemog._files import staged\n"
        "with staged(sys.argv[1]) as scratch:\n"
        "    (scratch / 'a').touch(); signal.raise_signal(signal.SIGTERM); (scratch / 'b').touch()"
    )
    assert subprocess.run([sys.executable, "-c", code, tmp_path]).returncode == -signal.SIGTERM
    assert sorted(path.name for path in tmp_path.iterdir()) == ["a", "b"]
