"""Time `pydemog fit usher-mixture` on large simulated forests, from the CSV file to the report.

    python scripts/benchmark_forests.py

Each fit is a process of its own, so the figures include start-up, and the memory is that process's peak.
"""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import click
import pandas as pd

import pydemog as pdm

# name: (the forest, the range of K, and the most seconds and megabytes that we aim for)
CASES = {
    "100-species": ({"species": 100, "groups": 10, "trees": 100, "level": 5}, "1-14", 30, None),
    "500-species": ({"species": 500, "groups": 10, "trees": 1000, "level": 5}, "1-14", 600, 2000),
    "700-species": ({"species": 700, "groups": 10, "trees": 375, "lifelike": True}, "1-14", 120, 2000),
    "500-uneven": ({"species": 500, "groups": 10, "trees": 600, "lifelike": True}, "1-14", 600, 2000),
}


def measure(name: str, engine: str, folder: Path) -> dict[str, object]:
    """Simulate one forest, and fit it."""
    design, groups, most_seconds, most_megabytes = CASES[name]
    forest = pdm.usher_mixture.simulate(**design, seed=1)
    forest.trees.to_csv(folder / "trees.csv", index=False)
    command = [sys.executable, "-m", "pydemog", "fit", "usher-mixture", str(folder / "trees.csv"), "--out", str(folder)]
    command += ["--breaks", ",".join(map(str, forest.breaks)), "--groups", groups, "--seed", "1", "--engine", engine]
    start = time.perf_counter()
    process = subprocess.Popen(command, stdout=subprocess.DEVNULL)
    _, status, usage = os.wait4(process.pid, 0)
    seconds, process.returncode = time.perf_counter() - start, os.waitstatus_to_exitcode(status)
    if process.returncode:
        raise click.ClickException(f"The fit of {name} failed.")
    megabytes = usage.ru_maxrss / (1e6 if sys.platform == "darwin" else 1e6 / 1024)
    fit = pdm.load(folder)
    return {
        "trees": int(forest.trees["size_before"].notna().sum()),
        "K found": fit.posterior.sizes["group"],
        "I2": pdm.usher_mixture.agreement(forest.groups, pd.read_csv(folder / "groups.csv", index_col=0)["group"])[1],
        "sampler ok": fit.diagnostics().sampler_ok,
        "wall s": seconds,
        "CPU s": usage.ru_utime + usage.ru_stime,
        "peak MB": megabytes,
        "on target": seconds <= most_seconds and megabytes <= (most_megabytes or megabytes),
    }


@click.command(help=__doc__)
@click.option("--only", multiple=True, type=click.Choice(list(CASES)), help="Run these cases alone.")
@click.option("--engine", default="embedded", show_default=True)
def main(only: tuple[str, ...], engine: str) -> None:
    rows = {}
    for name in only or CASES:
        with tempfile.TemporaryDirectory() as folder:
            rows[name] = measure(name, engine, Path(folder))
    print(pd.DataFrame.from_dict(rows, orient="index").round(2).to_string())


if __name__ == "__main__":
    main()
