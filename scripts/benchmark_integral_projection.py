"""The time and memory of the integral projection model, from file to report.

The real files are run if PYDEMOG_FIELD_DATA names their folder. The simulated ones show how cost grows with the rows.
"""

import json
import os
import shlex
import subprocess
import sys
import tempfile
from pathlib import Path

import click
import pandas as pd

from pydemog.models.integral_projection import simulate
from studies.measure import children_cost

FIELD = {
    "iceplant": "iceplant.csv --fecundity-family poisson",
    "cryptantha": "cryptantha.csv",
    "soay": (
        'soay_individuals.csv --where "ageY >= 0" --recruits "ageY < 1" --size-scale as-is --survivors-breed '
        "--measured-dead dead --column id=idF --column year=obsY --column size=capWgt --column size_next=capWgtp1 "
        "--column survived=isSurv --column fate_known=knowFate --column flowered=isReprop1 "
        "--column parent_size=capWgtMum"
    ),
    "heliconia": "heliconia.csv --column size=ht --column fruits=infl --column recruit=recorded_sdlg --missing 0",
}
SIMULATED = {"simulated": 600, "simulated-tenfold": 6000}  # individuals at the first of six censuses


@click.command(help=__doc__)
@click.argument("names", nargs=-1, type=click.Choice([*FIELD, *SIMULATED]))
@click.option("--engine", default="embedded", show_default=True)
def main(names: tuple[str, ...], engine: str) -> None:
    field = os.environ.get("PYDEMOG_FIELD_DATA")
    for name in names or [*(FIELD if field else ()), *SIMULATED]:
        with tempfile.TemporaryDirectory() as folder:
            file, out, options = Path(folder, "simulated.csv"), Path(folder, "out"), []
            if name in FIELD:
                stem, *options = shlex.split(FIELD[name])
                file = Path(field or ".", stem)
            else:
                simulate(individuals=SIMULATED[name], seed=1).to_csv(file, index=False)
            command = [sys.executable, "-m", "pydemog", "fit", "integral-projection", file, *options]
            with children_cost() as cost:
                subprocess.run(
                    [*command, "--seed", "1", "--engine", engine, "--out", out], check=True, capture_output=True
                )
            growth = pd.read_csv(out / "summary.csv", index_col=0).loc["lambda"]
            answers = json.loads((out / "diagnostics.json").read_text("utf-8"))
            print(
                f"{name}: {len(pd.read_csv(file)):,} rows, {cost.cpu:.1f} CPU s, {cost.wall:.1f} s, {cost.memory:.0f} MB; "
                f"λ {growth['mean']:.3f} ± {growth['sd']:.3f}; "
                + ", ".join(f"{key} {answers[key]}" for key in ("reading_ok", "sampler_ok", "model_ok")),
                flush=True,
            )


if __name__ == "__main__":
    main()
