"""Engines that stand in for Stan when the user runs CmdStan: one writes the jobs out, one reads the draws back."""

import json
import shlex
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from pydemog.engines import Draws, Engine, Job
from pydemog.engines.programs import source, to_json
from pydemog.engines.stan_csv import read_draws, read_header
from pydemog.errors import InputError


class Exported(Exception):
    """Ends a fit at the point where it would sample, and carries its jobs."""

    def __init__(self, batch: Sequence[Job]) -> None:
        self.batch = batch


class Exporter(Engine):
    """Takes a fit's jobs and samples none."""

    name = version = "cmdstan"

    def sample(self, job: Job, *, progress: bool = False) -> Draws:
        raise Exported([job])

    def sample_all(self, batch: Sequence[Job], **_: Any) -> list[Draws]:
        raise Exported(batch)


def _place(job: Job, batch: Sequence[Job]) -> Path:
    """A lone job's files lie at the top of the export; several jobs get a subfolder each."""
    return Path(job.name if len(batch) > 1 else ".")


def _command(job: Job, chain: int, place: Path) -> str:
    words = [
        f"./{job.program}",
        f"id={chain}",
        "random",
        f"seed={job.seed}",
        "data",
        f"file={place / 'data.json'}",
    ]
    if job.inits is not None:
        words.append(f"init={place / f'init_{chain}.json'}")
    words += ["output", f"file={place / f'output_{chain}.csv'}", "sig_figs=17", "method=sample"]
    words += [f"num_warmup={job.warmup}", f"num_samples={job.draws}", "adapt", f"delta={job.adapt_delta}"]
    words += ["algorithm=hmc", "engine=nuts", f"max_depth={job.max_depth}", f"metric={job.metric}"]
    if job.inv_metric is not None:
        words.append(f"metric_file={place / 'metric.json'}")
    if job.step_size is not None:
        words.append(f"stepsize={job.step_size}")
    return shlex.join(words)


_PREAMBLE = """\
#!/bin/sh
# Run this with CMDSTAN set to the folder of a CmdStan, then `pydemog import` this folder.
set -e
cd "$(dirname "$0")"
: "${CMDSTAN:?set CMDSTAN to the folder of a CmdStan}"

# make can't handle a path with spaces, so each program is built elsewhere.
build() {
    [ -x "$1" ] && [ "$1" -nt "$1.stan" ] && return
    scratch=$(mktemp -d)
    cp "$1.stan" "$scratch"
    make -C "$CMDSTAN" "$scratch/$1"
    mv "$scratch/$1" .
    rm -r "$scratch"
}
"""


def write_jobs(batch: Sequence[Job], folder: Path) -> None:
    """Write each program, its data, initial values and metric, and run.sh."""
    script = [_PREAMBLE]
    for program in dict.fromkeys(job.program for job in batch):
        (folder / f"{program}.stan").write_text(source(program), "utf-8")
        script.append(f"build {program}")
    for job in batch:
        place = _place(job, batch)
        (folder / place).mkdir(exist_ok=True)
        (folder / place / "data.json").write_text(to_json(job.data))
        for chain, values in enumerate(job.inits or (), start=1):
            (folder / place / f"init_{chain}.json").write_text(to_json(values))
        if job.inv_metric is not None:
            (folder / place / "metric.json").write_text(to_json({"inv_metric": job.inv_metric}))
        script += ["", *(f"{_command(job, chain, place)} &" for chain in range(1, job.chains + 1)), "wait"]
    (folder / "run.sh").write_text("\n".join(script) + "\n", "utf-8", newline="\n")
    (folder / "run.sh").chmod(0o755)


def outputs(folder: Path) -> list[Path]:
    """The CSV files that CmdStan wrote in a folder, whatever they are called, in the order of their chains."""
    found = {path: header for path in folder.glob("*.csv") if (header := read_header(path))}
    return sorted(found, key=lambda path: (int(found[path].get("id", 1)), len(path.name), path.name))


def _same_data(ours: dict[str, Any], theirs: dict[str, Any]) -> bool:
    return ours.keys() == theirs.keys() and all(
        np.shape(value) == np.shape(theirs[name]) and np.allclose(value, theirs[name], 1e-9, 1e-12, equal_nan=True)
        for name, value in ours.items()
    )


class Importer(Engine):
    """Answers a fit's jobs with the draws that lie in an exported folder."""

    name = "cmdstan"
    version = "CmdStan"
    can_repeat = False

    def __init__(self, folder: Path) -> None:
        self.folder = folder

    def sample(self, job: Job, *, progress: bool = False) -> Draws:
        return self._read(job, self.folder)

    def sample_all(self, batch: Sequence[Job], **_: Any) -> list[Draws]:
        return [self._read(job, self.folder / _place(job, batch)) for job in batch]

    def _read(self, job: Job, place: Path) -> Draws:
        again = "Export again, with this version of pydemog, and rerun CmdStan."
        try:
            data = json.loads((place / "data.json").read_text())
            program = (self.folder / f"{job.program}.stan").read_text("utf-8")
        except (OSError, ValueError) as error:
            raise InputError(f"{place} lacks part of the export ({error}). {again}") from error
        if program != source(job.program):
            raise InputError(f"{self.folder / job.program}.stan is not the program that pydemog fits. {again}")
        if not _same_data(json.loads(to_json(job.data)), data):
            raise InputError(f"{place / 'data.json'} no longer matches the exported input. {again}")
        paths = outputs(place)
        if not paths:
            raise InputError(f"{place} has no CSV output from CmdStan. Run {self.folder / 'run.sh'} first.")
        streams = set()
        for path in paths:
            header = read_header(path)
            if header.get("model") != f"{job.program}_model":
                raise InputError(f"{path} is the output of {header.get('model')}, not {job.program}. Move it away.")
            if (stream := (header.get("seed"), header.get("id"))) in streams:
                raise InputError(f"{path} repeats the seed and id of another chain. Give each chain its own id.")
            streams.add(stream)
        self.version = "CmdStan " + ".".join(header[f"stan_version_{part}"] for part in ("major", "minor", "patch"))
        return read_draws(paths, job.program)
