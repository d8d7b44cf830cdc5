"""pydemog against JAGS, on the same data and priors. docs/calibration-and-speed.md has the method and figures."""

import pickle
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import Any

import click
import numpy as np
import pandas as pd
import xarray as xr

from pydemog.engines import find_cmdstan
from pydemog.fits.summary import summarise
from studies.cases import Benchmark, Draws, collect, elements
from studies.measure import children_cost
from studies.run_jags import run_jags

CHAINS = 4
MOST_ERRORS = 4.5  # Monte Carlo standard errors by which two means, or two sds, may differ
MOST_R_HAT = 1.1  # beyond which JAGS's draws say nothing of the posterior, or of its speed


def _summary(draws: Draws) -> pd.DataFrame:
    """The quantities that vary, with the Monte Carlo errors of their means and sds."""
    found = {key: values for name in draws for key, values in elements(str(name), draws[name], 2).items()}

    def table(arrays: dict[str, np.ndarray]) -> pd.DataFrame:
        return summarise({key: xr.DataArray(values, dims=("chain", "draw")) for key, values in arrays.items()})

    first = table(found).dropna(subset="ess_bulk")
    squares = table({key: (found[key] - first.loc[key, "mean"]) ** 2 for key in first.index})
    # Bulk ESS describes ranks, and flatters the moments of a long tail.
    ess = np.fmin(first[["ess_bulk", "ess_tail"]].min(axis=1), squares["ess_bulk"])
    return first.assign(mean_error=first["sd"] / np.sqrt(ess), sd_error=squares["sd"] / np.sqrt(ess) / 2 / first["sd"])


def disagreement(ours: pd.DataFrame, theirs: pd.DataFrame) -> pd.Series:
    """Each quantity's larger gap, of means or of sds, in Monte Carlo standard errors."""
    if set(ours.index) != set(theirs.index):
        raise ValueError(f"Only one side has {sorted(set(ours.index) ^ set(theirs.index))}.")
    gaps = [(ours[k] - theirs[k]).abs() / np.hypot(ours[f"{k}_error"], theirs[f"{k}_error"]) for k in ("mean", "sd")]
    return np.maximum(*gaps)


def _run_pydemog(case: Benchmark, data: Any, **sampling: Any) -> dict[str, Any]:
    with tempfile.TemporaryDirectory() as folder:
        file = Path(folder, "fit.pickle")
        file.write_bytes(pickle.dumps((case.name, data, sampling | {"progress": False})))
        with children_cost() as cost:
            began = time.time()
            subprocess.run([sys.executable, "-m", "studies.timed_fit", file], cwd=Path(__file__).parent, check=True)
        result = pickle.loads(file.read_bytes())
    return result | {"wall": result["ended"] - began, "memory": cost.memory}


def _row(summary: pd.DataFrame, cpu: float, wall: float, memory: float) -> dict[str, float]:
    ess = summary["ess_bulk"].min()
    return {"ess": ess, "r_hat": summary["r_hat"].max(), "cpu_s": cpu, "wall_s": wall, "MB": memory, "ess/s": ess / cpu}


def race(case: Benchmark, scale: int, engines: list[str], seed: int, draws: list[int | None]) -> list[dict[str, Any]]:
    """JAGS's row of the table, then one for each engine and length of run."""
    data = case.data(scale)
    samples, cost = run_jags(case.jags(data), chains=CHAINS, seed=seed)
    theirs = _summary(case.theirs(samples, data))
    rows = [{"engine": "JAGS"} | _row(theirs, cost.cpu, cost.wall, cost.memory)]
    for engine in engines:
        if engine == "cmdstan":  # its one C++ compilation is not part of a fit's cost
            _run_pydemog(case, case.data(1), engine=engine, seed=seed, chains=CHAINS, draws=100)
        for length in draws:
            result = _run_pydemog(case, data, engine=engine, seed=seed, chains=CHAINS, draws=length)
            ours = _summary(result["draws"])
            row = _row(ours, result["cpu"], result["wall"], result["memory"])
            gaps = disagreement(ours, theirs)
            ratio = row["ess/s"] / rows[0]["ess/s"]
            row |= {"divergences": result["divergences"], "target": case.target}
            if rows[0]["r_hat"] <= MOST_R_HAT:
                row |= {"ratio": ratio, "ratio_in_call": ratio * result["cpu"] / result["call_cpu"]}
                row |= {"gap": gaps.max(), "widest_gap": gaps.idxmax()}
            rows.append({"engine": engine + (f", {length} draws" if length else "")} | row)
    return [{"case": case.name, "scale": scale} | row for row in rows]


@click.command(help=__doc__, context_settings={"show_default": True})
@click.option("--only", multiple=True, metavar="NAME", help="Run the cases whose names start with this.")
@click.option("--scales", default="1,10", help="Sizes of the data, as multiples of the paper's.")
@click.option("--engine", multiple=True, type=click.Choice(["embedded", "cmdstan"]), help="[default: all found]")
@click.option("--long", type=int, metavar="DRAWS", help="Also fit with this many draws a chain.")
@click.option("--seed", default=1)
def main(only: tuple[str, ...], scales: str, engine: tuple[str, ...], long: int | None, seed: int) -> None:
    if shutil.which("jags") is None:
        raise SystemExit("JAGS is not installed. On Debian, run: apt-get install jags")
    engines = list(engine) or ["embedded", *(["cmdstan"] if find_cmdstan() else [])]
    agreed = True
    for case in collect("BENCHMARKS", only):
        for scale in map(int, scales.split(",")):
            table = pd.DataFrame(race(case, scale, engines, seed, [None, long] if long else [None]))
            print(table.to_string(index=False, na_rep="", float_format="{:.4g}".format), end="\n\n", flush=True)
            if "gap" in table:
                agreed &= bool(table["gap"].max() < MOST_ERRORS)
            else:
                print("JAGS didn't converge, so there is no ratio and the posteriors weren't compared.\n", flush=True)
    if not agreed:
        raise SystemExit(f"Some posteriors differ from JAGS's by over {MOST_ERRORS} Monte Carlo standard errors.")


if __name__ == "__main__":
    main()
