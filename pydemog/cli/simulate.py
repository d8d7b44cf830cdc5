"""`pydemog simulate MODEL --out DIR`."""

from pathlib import Path
from typing import Any

import click

from pydemog import models
from pydemog._files import staged
from pydemog.cli import common


def _build(model: str) -> click.Command:
    spec = models.spec(model)

    def run(out: Path, seed: int | None, **options: Any) -> None:
        from pydemog.inference import choose_seed
        from pydemog.results.labels import write_csv

        seed = choose_seed(seed)
        tables = spec.simulate(seed=seed, **common.given(options))
        with staged(out) as scratch:
            for stem, table in tables.items():
                write_csv(table, scratch / f"{stem}.csv")
        common.show([f"Simulated with seed {seed}:", *(str(out / f"{stem}.csv") for stem in tables)])

    parameters: list[click.Parameter] = [common.out_option(), common.SEED, *spec.simulate_options]
    return click.Command(model, callback=run, params=parameters, help=f"Simulate data for {model}.")


command = common.model_group("simulate", "Write simulated data in the form that `pydemog fit` reads.", _build)
