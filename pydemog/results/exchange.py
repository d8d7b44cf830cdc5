"""Engines that stand in for Stan when the user runs CmdStan: one writes the jobs out, one reads the draws back."""

import json
from collections.abc import Sequence
from dataclasses import replace
from itertools import combinations
from pathlib import Path
from typing import Any

import numpy as np

from pydemog.engines import Draws, Engine, Job, LogDensity
from pydemog.engines.programs import source, to_json
from pydemog.engines.stan_csv import is_draws, read_draws, read_header
from pydemog.errors import InputError
from pydemog.results.run_script import place_of

_CHECKED_DRAWS = 40  # of each chain, whose log density is computed again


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


def outputs(folder: Path) -> list[Path]:
    """The CSV files that CmdStan wrote in a folder, whatever they are called, in the order of their chains."""
    found = filter(is_draws, folder.glob("*.csv"))
    return sorted(found, key=lambda path: (int(read_header(path).get("id", 1)), len(path.name), path.name))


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
        return [self._read(job, self.folder / place_of(job, batch)) for job in batch]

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
        if failed := sorted(place.glob("*.failed")):
            raise InputError(
                f"{failed[0]}: that chain failed, and CmdStan's message says why. Mend that and run run.sh again, or "
                "delete this file to go on without the chain."
            )
        paths = outputs(place)
        if not paths:
            raise InputError(f"{place} has no CSV output from CmdStan. Run {self.folder / 'run.sh'} first.")
        headers = [read_header(path) for path in paths]
        for path, header in zip(paths, headers, strict=True):
            if header.get("model") != f"{job.program}_model":
                raise InputError(f"{path} is the output of {header.get('model')}, not {job.program}. Move it away.")
        self.version = "CmdStan " + ".".join(header[f"stan_version_{part}"] for part in ("major", "minor", "patch"))
        draws = read_draws(paths, job.program)
        _check_distinct(draws, paths)
        _check_source(LogDensity(job.program, job.data), draws, paths, headers)
        return replace(draws, settings=draws.settings | {"chains": job.chains})


def _check_distinct(draws: Draws, paths: Sequence[Path]) -> None:
    """Refuse a chain that is there twice. The ids can't show it: with num_chains, every file has the same one."""
    for (one, first), (other, second) in combinations(zip(paths, draws.stats["lp"], strict=True), 2):
        if np.array_equal(first, second):
            raise InputError(f"{other} repeats the draws of {one}. Give each chain its own id or seed.")


def _check_source(density: LogDensity, draws: Draws, paths: Sequence[Path], headers: list[dict[str, str]]) -> None:
    """Refuse a chain whose lp__ isn't the log density of these data at its draws."""
    kept = slice(None, None, -(-draws.stats["lp"].shape[1] // _CHECKED_DRAWS))
    try:
        chains = density.unconstrain_draws({name: values[:, kept] for name, values in draws.variables.items()})
    except ValueError:  # The parameters have other sizes.
        chains = np.full((*draws.stats["lp"][:, kept].shape, density.size), np.nan)
    for path, header, points, written in zip(paths, headers, chains, draws.stats["lp"][:, kept], strict=True):
        values, gradients = map(np.array, zip(*map(density, points), strict=True))
        # The file rounds both lp__ and the parameters, to six digits unless it says otherwise.
        digits = int(header.get("sig_figs", -1))
        rounding = 10.0 ** (1 - (digits if digits > 0 else 6))
        with np.errstate(invalid="ignore"):
            allowed = 1e-4 + rounding * (np.abs(written) + (np.abs(gradients) * (1 + np.abs(points))).sum(axis=1))
            # Versions of Stan may drop different constants, and a constant changes no posterior.
            gap = values - written
            agrees = np.abs(gap - np.median(gap)) <= allowed + 1e-10 * np.abs(written)
        if agrees.mean() < 0.8:
            raise InputError(
                f"{path} was not sampled from the data in {path.parent / 'data.json'}: its lp__ doesn't match "
                f"them. CmdStan was given {header.get('file', 'another file')}. Run it again on the exported data."
            )
