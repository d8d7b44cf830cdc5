"""Simulation-based calibration of every Stan program. docs/calibration-and-speed.md has the method and figures."""

import time
from collections import Counter
from pathlib import Path
from typing import Any

import click
import pandas as pd

from pydemog.report import style
from studies.calibration import BROKEN_JACOBIAN, calibrate, no_likelihood
from studies.cases import collect


@click.command(help=__doc__, context_settings={"show_default": True})
@click.option("--only", multiple=True, metavar="NAME", help="Run the cases whose names start with this.")
@click.option("--sets", default=500, help="Data sets for each case.")
@click.option("--seed", default=1)
@click.option("--chains", default=2)
@click.option("--draws", default=500, help="Draws from each chain.")
@click.option("--engine", default="embedded", type=click.Choice(["embedded", "cmdstan"]))
@click.option("--jobs", default=1, help="Worker processes.")
@click.option("--break-jacobian", is_flag=True, help="Drop a Jacobian from stage_frequency.stan; its check must fail.")
@click.option("--delete-likelihood", is_flag=True, help="Multiply each likelihood by 0; every case must fail.")
@click.option("--out", default="results/calibration", type=click.Path(path_type=Path), help="For ranks and plots.")
def main(
    only: tuple[str, ...], sets: int, break_jacobian: bool, delete_likelihood: bool, out: Path, **options: Any
) -> None:
    cases = collect("CALIBRATIONS", ["stage-frequency"] if break_jacobian else only)
    if break_jacobian:
        cases = [case for case in cases if case.program == "stage_frequency"][:1]
    out.mkdir(parents=True, exist_ok=True)
    rows = []
    for case in cases:
        start = time.perf_counter()
        fault = BROKEN_JACOBIAN if break_jacobian else no_likelihood(case.program) if delete_likelihood else None
        study = calibrate(case, sets, fault=fault, **options)
        rows.append(study.verdict())
        stem = case.name + "-broken" * (fault is not None)
        print(f"{stem}: {'passed' if rows[-1]['passed'] else 'FAILED'}, in {time.perf_counter() - start:.0f} s")
        for error, count in Counter(study.errors).most_common(3):
            print(f"  {count} failed: {error}")
        if rows[-1]["quantities"]:
            print(study.quantities().nsmallest(3, "p").round(4).to_string(), end="\n\n", flush=True)
            study.ranks.to_csv(out / f"{stem}-ranks.csv", index=False)
            study.quantities().to_csv(out / f"{stem}.csv")
            with style.offscreen():
                study.plot()[0].figure.savefig(out / f"{stem}.png", dpi=90)
    print(pd.DataFrame(rows).round(3).to_string(index=False, na_rep=""))
    raise SystemExit(0 if all(row["passed"] for row in rows) else 1)


if __name__ == "__main__":
    main()
