"""Peak memory of `pydemog fit pooled-survival` under each scheme, with its report and saved fit, on a large table."""

import os
import subprocess
import sys
import tempfile
from pathlib import Path

import click
import pandas as pd

from studies.measure import children_cost
from studies.pooled_survival import clarkia_sized

LIMIT = 1000  # megabytes
RUNS = {pooling: ["--pooling", pooling] for pooling in ("complete", "none", "group", "beta", "nested", "logit")}
# A saved fit is opened again for the draws of every plot, which the command doesn't need.
_POINTWISE = "import sys, pydemog; fit = pydemog.load(sys.argv[1]); fit.loo(); fit.to_arviz()"


def _measure(*arguments: str | Path) -> tuple[float, float]:
    """CPU seconds, and peak megabytes: the larger of the kernel's figure and the sampled sum over all processes."""
    with tempfile.TemporaryFile("w+") as log, children_cost() as cost:
        process = subprocess.Popen([sys.executable, *arguments], stdout=log, stderr=log)
        _, status, usage = os.wait4(process.pid, 0)
        process.returncode = os.waitstatus_to_exitcode(status)
        if process.returncode:
            log.seek(0)
            raise SystemExit(log.read())
    return cost.cpu, max(cost.memory, usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024) / 1e6)


@click.command(help=__doc__, context_settings={"show_default": True})
@click.argument("file", required=False, type=click.Path(exists=True))
@click.option("--scale", default=10, help="Copies of FILE, each with its own sites. Without FILE, simulated counts.")
@click.option("--only", multiple=True, type=click.Choice(list(RUNS)))
@click.option("--engine", default="embedded", type=click.Choice(["embedded", "cmdstan"]))
def main(file: str | None, scale: int, only: tuple[str, ...], engine: str) -> None:
    if file is None:
        table = clarkia_sized(scale)
    else:
        one = pd.read_csv(file, dtype=str, keep_default_na=False)
        table = pd.concat(one.assign(site=one["site"] + f"-{copy}") for copy in range(scale))
    print(f"{len(table):,} rows\n{'pooling':10}{'fit MB':>8}{'CPU s':>8}{'LOO and ArviZ MB':>18}{'CPU s':>8}")
    worst = 0.0
    with tempfile.TemporaryDirectory() as folder:
        source, out = Path(folder, "plots.csv"), Path(folder, "results")
        table.to_csv(source, index=False)
        for name in only or RUNS:
            options = [*RUNS[name], "--seed", "1", "--engine", engine, "--out", str(out)]
            cpu, fit = _measure("-m", "pydemog", "fit", "pooled-survival", source, *options)
            later_cpu, later = _measure("-c", _POINTWISE, out)
            print(f"{name:10}{fit:8.0f}{cpu:8.0f}{later:18.0f}{later_cpu:8.0f}", flush=True)
            worst = max(worst, fit, later)
    if worst >= LIMIT:
        raise SystemExit(f"The peak of {worst:.0f} MB is above {LIMIT} MB.")


if __name__ == "__main__":
    main()
