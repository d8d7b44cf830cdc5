"""Record what a release promises, for tests/released to hold every later version to it.

    python scripts/pin_release.py COMMIT                        # this checkout
    PYTHONPATH=../older python scripts/pin_release.py COMMIT    # another one

It writes tests/released/VERSION.json, and the examples' posteriors to VERSION.csv. Neither is ever regenerated.
"""

import argparse
import json
import tempfile
from pathlib import Path
from typing import Any

import pandas as pd

import pydemog as pdm
from pydemog import models
from surface import outputs, posteriors
from surface.commands import commands
from surface.python_names import prior_presets, python_names
from surface.stan_programs import stan_programs

SHORT = "--seed 1 --chains 2 --draws 50 --warmup 50"
FIT = f"{SHORT} --engine embedded"
PARTS = "--survival survival.csv --fecundity fecundity.csv"
FOREST = "trees.csv --breaks 20,40 --groups 2"

# With the examples and the saved fits, these write every kind of file and variable. They read tests/released/inputs.
RUNS = [
    f"fit stage-frequency surveys.csv --robustness --forecast 2 {FIT}",
    f"fit stage-frequency surveys.csv --process-noise --stage-sample dirichlet-multinomial {FIT}",
    f"fit stage-frequency surveys.csv --counts density --prior-only {FIT}",
    f"fit seedling-survival quadrats.csv --old-effects position --compare {FIT}",
    f"fit pooled-survival plots.csv --pooling nested --seeds seeds.csv {FIT}",
    f"fit pooled-survival plots.csv --pooling logit --covariates rain --plot-effects --compare plot {FIT}",
    f"fit pooled-survival plots.csv --pooling complete --by site --group year {FIT}",
    f"fit usher-mixture {FOREST} --forecast 1 --later later.csv {FIT}",
    f"fit clonal-plant ramets.csv totals.csv --alternative slopes {FIT}",
    f"export stage-frequency surveys.csv {SHORT}",
    f"export seedling-survival quadrats.csv {SHORT}",
    f"export pooled-survival plots.csv {SHORT}",
    f"export usher-mixture {FOREST} {SHORT}",
    f"export clonal-plant ramets.csv totals.csv {SHORT}",
    f"analyse {PARTS} --clonal clonal.csv --initial 60,45,44 --threshold 20 --demographic --target 1 --seed 1",
    "analyse matrix.csv --reference survival.csv",
    "analyse --counts census.csv --by year --environments --draws 20 --seed 1",
    "analyse ../../saved_fits/format_1/stage-frequency.nc --initial 5,5,5 --target 1 --seed 1",
    "simulate stage-frequency --seed 1",
    "simulate stage-frequency --direct-counts --seed 1",
    "simulate seedling-survival --flagged 2 --revisited 2 --seed 1",
    "simulate pooled-survival --seed 1",
    "simulate usher-mixture --species 10 --later 1 --seed 1",
    "simulate clonal-plant --sites 2 --years 3 --known 0.5 --seed 1",
    "plan --quadrats 5 --years 3 --studies 10 --seed 1",
]


def readable(value: Any, indent: str = "") -> str:
    """JSON in which whatever fits on a line takes one line, and a long list fills its lines."""
    text = json.dumps(value, ensure_ascii=False)
    if len(indent + text) <= 100 or not isinstance(value, dict | list):
        return text
    inner = indent + "  "
    if isinstance(value, dict):
        lines = [f"{inner}{readable(key)}: {readable(each, inner)}" for key, each in value.items()]
        return "{\n" + ",\n".join(lines) + f"\n{indent}}}"
    lines = []
    for item in map(readable, value):
        if lines and len(lines[-1] + item) < 116:
            lines[-1] += f", {item}"
        else:
            lines.append(inner + item)
    return "[\n" + ",\n".join(lines) + f"\n{indent}]"


def record(examples: Path, scratch: Path) -> dict[str, Any]:
    """The whole surface of the pydemog that was imported."""
    names = [name for model in models.MODELS for name in models.spec(model).examples]
    saved = sorted(path.relative_to(outputs.SAVED_FITS).as_posix() for path in outputs.SAVED_FITS.glob("*/*.nc"))
    return {
        "example CPU seconds": {name: posteriors.fit_example(name, examples) for name in names},
        "python": python_names(),
        "priors": prior_presets(),
        "commands": commands(),
        "stan": stan_programs(),
        "examples": {name: outputs.describe_folder(examples / name) for name in names},
        "saved fits": {name: outputs.outputs_of_saved_fit(name, scratch / name) for name in saved},
        "runs": {run: outputs.outputs_of_command(run, scratch / str(index)) for index, run in enumerate(RUNS)},
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("commit", help="the commit that was released")
    parser.add_argument("--examples", type=Path, help="keep the examples' fits in this folder, and reuse those in it")
    arguments = parser.parse_args()
    path = outputs.TESTS / "released" / f"{pdm.__version__}.json"
    if path.exists():
        parser.error(f"{path} exists, and a release's record is never replaced. Raise the version first.")
    with tempfile.TemporaryDirectory() as scratch:
        examples = arguments.examples or Path(scratch)
        surface = {"commit": arguments.commit} | record(examples, Path(scratch))
        tables = {
            name: posteriors.describe_posterior(*posteriors.read_example(examples / name))
            for name in surface["examples"]
        }
    pd.concat(tables, names=["example"]).to_csv(path.with_suffix(".csv"), float_format="%.7g")
    path.write_text(readable(surface) + "\n", "utf-8")
    print(f"Recorded {Path(pdm.__file__).parent} at {surface['commit']} in {path}")


if __name__ == "__main__":
    main()
