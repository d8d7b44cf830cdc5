"""Time, memory, mixing and recovery of the clonal-plant fit, on 7,000 simulated ramet-years and on more."""

import subprocess
import sys
import tempfile
from pathlib import Path
from typing import Any

import click
import numpy as np
import pandas as pd

import pydemog as pdm
from pydemog.models.clonal_plant.simulate import at_centres
from studies.clonal_plant import thistle_parameters, thistle_sized
from studies.measure import children_cost

MOST_SECONDS, MOST_MEGABYTES, MOST_GROWTH = 90, 2000, 1.2  # the last is cost over size, against the first scale's
MOST_SDS = 4  # between a posterior mean and the truth


def measure(scale: int, flags: str, survivors: float, engine: str, seed: int) -> dict[str, Any]:
    """One run of the whole command, with its report and its saved fit."""
    tables = thistle_sized(scale, detection=(survivors, 0.6, 0.6), seed=seed)
    with tempfile.TemporaryDirectory() as folder:
        files = [Path(folder, "ramets.csv"), Path(folder, "totals.csv")]
        for table, file in zip(tables, files, strict=True):
            table.to_csv(file, index=False)
        options = ["--flags", flags, "--engine", engine, "--seed", str(seed), "--out", folder]
        with children_cost() as cost:
            command = [sys.executable, "-m", "pydemog", "fit", "clonal-plant", *files, *options]
            run = subprocess.run(command, capture_output=True, text=True)
        if run.returncode:
            raise SystemExit(run.stderr)
        fit = pdm.load(folder)
    errors = {
        name: float((np.abs(draws.mean(("chain", "draw")) - value) / draws.std(("chain", "draw"))).max())
        for name, value in at_centres(thistle_parameters(scale), fit.mean_log_size.to_numpy()).items()
        for draws in [fit.posterior[name]]
    }
    checks = fit.diagnostics()
    for warning in checks.warnings:
        print(f"scale {scale}: {warning}", flush=True)
    return {
        "ramet_years": len(tables[0]),
        "wall_s": cost.wall,
        "cpu_s": cost.cpu,
        "MB": cost.memory,
        "divergences": checks.divergences,
        "max_r_hat": checks.max_r_hat,
        "min_ess": checks.min_ess_bulk,
        "growth_cost_ess": fit.summary().loc["growth_cost", "ess_bulk"],
        "worst_error_sds": max(errors.values()),
        "worst": max(errors, key=errors.__getitem__),
    }


@click.command(help=__doc__, context_settings={"show_default": True})
@click.option("--scales", default="1,10", help="Areas of the sites, as multiples of the paper's.")
@click.option("--flags", default="conditioned", type=click.Choice(["conditioned", "detection"]))
@click.option("--survivors", default=0.25, help="The chance that a surviving parent is flagged.")
@click.option("--engine", default="embedded", type=click.Choice(["embedded", "cmdstan"]))
@click.option("--seed", default=1)
def main(scales: str, **options: Any) -> None:
    table = pd.DataFrame({scale: measure(scale, **options) for scale in map(int, scales.split(","))}).T.infer_objects()
    first = table.iloc[0]
    table["cost_ratio"] = table["cpu_s"] / first["cpu_s"]
    print(table.rename_axis("scale").to_string(float_format="{:.4g}".format))
    targets = {
        "sampling": ((table["divergences"] == 0) & (table["max_r_hat"] <= 1.01) & (table["min_ess"] >= 400)).all(),
        "recovery": (table["worst_error_sds"] < MOST_SDS).all(),
        "time": first["wall_s"] <= MOST_SECONDS,
        "memory": first["MB"] < MOST_MEGABYTES,
        "scaling": (table["cost_ratio"] <= MOST_GROWTH * table.index / table.index[0]).all(),
    }
    if missed := [name for name, met in targets.items() if not met]:
        raise SystemExit(f"Missed the targets for {', '.join(missed)}.")


if __name__ == "__main__":
    main()
