"""Time whole commands, from the file to the report, in turn with those of an earlier commit.

Each figure is the least of the repeats. The embedded engine runs them all.
"""

import os
import re
import subprocess
import sys
import tarfile
import tempfile
from collections.abc import Iterator
from pathlib import Path

import click
import numpy as np
import pandas as pd

import pydemog as pdm
from pydemog import models
from studies.measure import children_cost

ROOT = Path(__file__).parents[1]


def many_stages(count: int) -> pd.DataFrame:
    """Twelve simulated surveys of an Usher life cycle that grows by 5% a step."""
    stay, onward = np.full(count, 0.3), np.full(count - 1, 0.65)
    A = np.diag(stay) + np.diag(onward, -1)
    A[0, -1] = np.prod(1.05 - stay) / np.prod(onward)
    names = [f"stage{number + 1}" for number in range(count)]
    design = {"initial": 1, "days": range(0, 36, 3), "units": 100, "sample_size": 500}
    return pdm.stage_frequency.simulate(pd.DataFrame(A, names, names), **design, seed=1)


def commands(folder: Path) -> Iterator[tuple[str, str]]:
    """Each case's name and arguments, with its input written to `folder`."""
    (surveys,) = re.findall(r'title="surveys.csv"\n(.*?)```', (ROOT / "README.md").read_text("utf-8"), re.DOTALL)
    (folder / "surveys.csv").write_text(surveys)
    yield "readme", "fit stage-frequency surveys.csv"
    for model in models.MODELS:
        yield from ((name, f"example {name}") for name in models.spec(model).examples)
    for count in 15, 50:
        many_stages(count).to_csv(folder / f"{count}.csv", index=False)
        yield f"{count}-stages", f"fit stage-frequency {count}.csv"
    census = ROOT / "tests/released/inputs/census.csv"
    (folder / "census.csv").write_bytes(census.read_bytes())
    yield "projection", "analyse --counts census.csv --initial 10,10,10 --steps 20000"


def measure(source: Path, arguments: str, folder: Path, most: int) -> dict[str, float]:
    """Nothing if the command fails, as a new example does on an old commit, or takes over `most` seconds."""
    engine = [] if arguments.startswith("analyse") else ["--engine", "embedded"]
    with tempfile.TemporaryDirectory() as out, children_cost() as cost:
        command = [sys.executable, "-m", "pydemog", *arguments.split(), *engine, "--seed", "1", "--out", out]
        environment = os.environ | {"PYTHONPATH": str(source)}
        try:
            subprocess.run(command, cwd=folder, env=environment, capture_output=True, timeout=most, check=True)
        except subprocess.SubprocessError:
            return {}
    return {"wall s": cost.wall, "CPU s": cost.cpu, "MB": cost.memory}


@click.command(help=__doc__, context_settings={"show_default": True})
@click.option("--only", multiple=True, metavar="NAME", help="Run the cases whose names start with this.")
@click.option("--against", metavar="COMMIT", help="An earlier commit. Its own dependencies must be installed.")
@click.option("--repeats", default=2)
@click.option("--most", default=300, help="Seconds after which a command is stopped.")
def main(only: tuple[str, ...], against: str | None, repeats: int, most: int) -> None:
    with tempfile.TemporaryDirectory() as name:
        folder, sources, rows = Path(name), {"now": ROOT}, []
        if against:
            subprocess.run(["git", "archive", "--output", folder / "then.tar", against], cwd=ROOT, check=True)
            with tarfile.open(folder / "then.tar") as archive:
                archive.extractall(folder / "then", filter="data")
            sources[against] = folder / "then"
        for case, arguments in commands(folder):
            for _ in range(repeats if case.startswith(only or "") else 0):
                for version, source in sources.items():
                    rows.append({"case": case, "version": version, **measure(source, arguments, folder, most)})
    table = pd.DataFrame(rows).groupby(["case", "version"], sort=False).min().unstack(sort=False)
    print(table.round(1).to_string(na_rep=""))


if __name__ == "__main__":
    main()
