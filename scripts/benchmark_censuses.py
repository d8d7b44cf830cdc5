"""The time and memory of the stage census and of integral projection, from file to report.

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

# Each case's model, file and options.
FIELD = {
    "lathyrus": (
        "stage-census lathyrus.csv --column size=Volume --column flowering=FCODE --column fruits=Intactseed "
        "--breaks tiny,24,small,230,large --life-cycle lathyrus.toml"
    ),
    "cypripedium": (
        "stage-census cypripedium.csv --column size=Veg+Inf+Inf2 --column fruits=Pod --column site=patch "
        "--breaks small,2,medium,5,large"
    ),
    "lepanthes": (
        "stage-census lepanthes.csv --column from=stage --column to=next_stage --column offspring=fertility "
        "--column site=POPNUM --column id=IND_NUM --codes m=dead --stages p,j,a --not-visited 13"
    ),
    "aquilegia": "stage-census aquilegia_census.csv --life-cycle aquilegia.toml",
    "heliconia-stages": (
        "stage-census heliconia.csv --column size=shts --column fruits=infl --column recruit=recorded_sdlg "
        "--breaks small,2,medium,4,large"
    ),
    "iceplant": "integral-projection iceplant.csv --fecundity-family poisson",
    "cryptantha": "integral-projection cryptantha.csv",
    "soay": (
        'integral-projection soay_individuals.csv --where "ageY >= 0" --recruits "ageY < 1" --size-scale as-is '
        "--survivors-breed --measured-dead dead --column id=idF --column year=obsY --column size=capWgt "
        "--column size_next=capWgtp1 --column survived=isSurv --column fate_known=knowFate "
        "--column flowered=isReprop1 --column parent_size=capWgtMum"
    ),
    "heliconia-sizes": (
        "integral-projection heliconia.csv --column size=ht --column fruits=infl --column recruit=recorded_sdlg "
        "--missing 0"
    ),
}
SIMULATED = {"simulated": 600, "simulated-tenfold": 6000}  # individuals at the first of six censuses

# The seeds' rates are Ehrlén's (2000).
LATHYRUS = """
stages = ["seed", "recruit", "tiny", "small", "large", "flowering", "dormant"]
moves = [
    "seed -> seed, recruit",
    "recruit -> tiny, small, dormant",
    "tiny -> tiny, small, large, flowering, dormant",
    "small -> tiny, small, large, flowering, dormant",
    "large -> tiny, small, large, flowering, dormant",
    "flowering -> tiny, small, large, flowering, dormant",
    "dormant -> tiny, small, large, flowering, dormant",
]
births = ["flowering => seed, recruit"]
unseen = ["seed"]
fixed = {"seed -> seed" = 0.345, "seed -> recruit" = 0.054}
establishment = {seed = 0.345, recruit = 0.054}
"""
# Stubben and Milligan (2007) give 120 seeds to a fruit, and 0.126 for their survival. Germination is a guess.
AQUILEGIA = """
stages = ["seed", "recruit0", "recruit1", "vegetative", "flower", "dormant"]
moves = [
    "seed -> seed, recruit0, recruit1",
    "recruit0 -> vegetative, flower, dormant",
    "recruit1 -> vegetative, flower, dormant",
    "vegetative -> vegetative, flower, dormant",
    "flower -> vegetative, flower, dormant",
    "dormant -> vegetative, flower, dormant",
]
births = ["flower => seed, recruit0, recruit1"]
unseen = ["seed"]
fixed = {"seed -> seed" = 0.126, "seed -> recruit0" = 0.005, "seed -> recruit1" = 0.005}
establishment = {seed = 15.1}
"""


def run(name: str, engine: str, folder: Path) -> str:
    """One case's cost and answers, in a line. Its results are left in `folder`."""
    if name in FIELD:
        model, stem, *options = shlex.split(FIELD[name])
        file = Path(os.environ["PYDEMOG_FIELD_DATA"], stem).resolve()
    else:
        model, file, options = "integral-projection", folder / "simulated.csv", []
        simulate(individuals=SIMULATED[name], seed=1).to_csv(file, index=False)
    command = [sys.executable, "-m", "pydemog", "fit", model, file, *options, "--seed", "1", "--engine", engine]
    with children_cost() as cost:
        done = subprocess.run([*command, "--out", name], cwd=folder, capture_output=True, text=True)
    if done.returncode:
        raise click.ClickException(done.stderr)
    growth = pd.read_csv(folder / name / "summary.csv", index_col=0).loc["lambda"]
    answers = json.loads((folder / name / "diagnostics.json").read_text("utf-8"))
    return (
        f"{name}: {len(pd.read_csv(file)):,} rows, {cost.cpu:.1f} CPU s, {cost.wall:.1f} s, {cost.memory:.0f} MB; "
        f"λ {growth['mean']:.3f} ± {growth['sd']:.3f}; "
        + ", ".join(f"{key} {answers[key]}" for key in ("reading_ok", "sampler_ok", "model_ok"))
    )


@click.command(help=__doc__)
@click.argument("names", nargs=-1, type=click.Choice([*FIELD, *SIMULATED]))
@click.option("--engine", default="embedded", show_default=True)
@click.option("--out", type=click.Path(path_type=Path, resolve_path=True), help="A folder to keep the results in.")
def main(names: tuple[str, ...], engine: str, out: Path | None) -> None:
    with tempfile.TemporaryDirectory() as temporary:
        folder = out or Path(temporary)
        folder.mkdir(parents=True, exist_ok=True)
        (folder / "lathyrus.toml").write_text(LATHYRUS, "utf-8")
        (folder / "aquilegia.toml").write_text(AQUILEGIA, "utf-8")
        for name in names or [*(FIELD if os.environ.get("PYDEMOG_FIELD_DATA") else ()), *SIMULATED]:
            print(run(name, engine, folder), flush=True)


if __name__ == "__main__":
    main()
