"""How often data that meet a model's assumptions get a "no" for the reading or the model. It must be 5% at most."""

import warnings
from collections import Counter
from functools import partial
from importlib import import_module
from typing import Any

import click
import numpy as np

import pydemog as pdm
from pydemog import models
from pydemog._batch import map_tasks

MOST = 0.05


def answers(model: str, seed: int, sampling: dict[str, Any], index: int) -> dict[str, Any]:
    """What one simulated study is told."""
    rng = np.random.default_rng([seed, index])
    tables, options = import_module(f"studies.{model.replace('-', '_')}").clean_study(rng)
    sampling = sampling | {"seed": int(rng.integers(2**31)), "engine": "embedded", "progress": False}
    with warnings.catch_warnings(action="ignore", category=pdm.PydemogWarning):
        try:
            found = models.spec(model).fit(*tables, **options | sampling).diagnostics()
        except pdm.PydemogError as error:
            return {"reading": False, "model": True, "causes": [f"refused: {error}"]}
    causes = [*found._doubts, *found.checks.index[~found.checks["ok"]]]
    if causes:
        print(f"{model}, set {index}: {'; '.join(causes)}", flush=True)
    return {"reading": found.reading_ok, "model": found.model_ok, "causes": causes}


@click.command(help=__doc__, context_settings={"show_default": True})
@click.argument("names", metavar="[MODEL]...", nargs=-1, type=click.Choice(list(models.MODELS)))
@click.option("--sets", default=100, help="Data sets for each model.")
@click.option("--seed", default=1)
@click.option("--chains", default=2)
@click.option("--draws", default=400, help="Draws from each chain.")
@click.option("--jobs", default=1, help="Worker processes.")
def main(names: tuple[str, ...], sets: int, seed: int, jobs: int, **sampling: Any) -> None:
    passed = True
    for model in names or models.MODELS:
        found = map_tasks(partial(answers, model, seed, sampling), range(sets), jobs=jobs, label=model)
        reading, fit = (sum(not each[question] for each in found) for question in ("reading", "model"))
        either = sum(not (each["reading"] and each["model"]) for each in found)
        print(f'{model}: {either} of {sets} got a "no" ({reading} for the reading, {fit} for the model)')
        for cause, count in Counter(cause for each in found for cause in each["causes"]).most_common(5):
            print(f"  {count}: {cause}")
        passed &= either <= MOST * sets
    raise SystemExit(0 if passed else 1)


if __name__ == "__main__":
    main()
