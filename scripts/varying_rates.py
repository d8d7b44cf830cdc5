"""Fit simulated stage-frequency surveys with crowding, weather or both, under the default priors.

It prints how often the 95% intervals hold the truth, and how often each of the fit's answers is yes.
"""

import time
import warnings
from functools import partial
from typing import Any

import click
import numpy as np
import pandas as pd

import pydemog as pdm
from pydemog._batch import map_tasks
from pydemog.models.stage_frequency import fit, simulate
from studies.stage_frequency import STAGES

KINDS = ["births", "survival", "weather", "degree-days", "all", "both"]


def study(seed: int, draws: int | None, index: int) -> dict[str, Any]:
    """One simulated population, and what its fit found."""
    rng, kind = np.random.default_rng([seed, index]), KINDS[index % len(KINDS)]
    growth, survival = rng.uniform(1.15, 1.35), rng.uniform(0.7, 0.95, 3)
    staying = survival * np.append(rng.uniform(0.3, 0.7, 2), 0.9)
    A = np.diag(staying) + np.diag((survival - staying)[:2], -1)
    A[0, 2] = np.prod(growth - staying) / (A[1, 0] * A[2, 1])
    days = np.arange(rng.integers(8, 12)) * 3
    truth, options, formulas = {"lambda": growth}, {}, {}
    design: dict[str, Any] = {"days": days.tolist(), "units": rng.choice([50, 200]), "sample_size": 200}
    if kind in ("births", "survival", "all", "both"):
        rates = ["births", "survival"] if kind == "all" else ["survival" if kind == "survival" else "births"]
        strength = [(0.03 if rate == "births" else 0.004) * rng.uniform(0.5, 2) for rate in rates]
        options |= {"crowding": kind if kind != "both" else "births"}
        options |= {"crowding_form": rng.choice(["ricker", "beverton-holt"])}
        design["crowding_strength"] = strength
        truth |= {f"crowding[{rate}]": value for rate, value in zip(rates, strength, strict=True)}
    if kind in ("weather", "degree-days", "both"):
        day = np.arange(days[-1])
        temperature = 18 + 5 * np.sin(day / 3 + rng.uniform(0, 6)) + rng.normal(0, 2, len(day))
        options["weather"] = pd.DataFrame({"day": day, "temperature": temperature})
        rate, slope = "development" if kind == "weather" else "fecundity", rng.uniform(0, 0.1)
        design["coefficients"], truth[f"{rate}_coefficient[temperature]"] = {rate: {"temperature": slope}}, slope
        if kind != "weather":  # which is fitted with an effect on every rate
            options["base_temperature"], formulas = 8, {"fecundity": "temperature"}
    surveys = simulate(pd.DataFrame(A, STAGES, STAGES), seed=int(rng.integers(2**31)), **design, **options)
    began = time.process_time()
    with warnings.catch_warnings(action="ignore", category=pdm.PydemogWarning):
        found = fit(surveys, seed=index, draws=draws, engine="embedded", progress=False, **options, **formulas)
    summary, answers = found.summary(), found.diagnostics()
    held = {name: summary.loc[name, "lower"] <= value <= summary.loc[name, "upper"] for name, value in truth.items()}
    row = {"kind": kind, "lambda": held.pop("lambda"), "effects": np.mean(list(held.values()))}
    row |= {"sampler_ok": answers.sampler_ok, "model_ok": answers.model_ok, "cpu_s": time.process_time() - began}
    print(index, *row.values(), *answers.warnings, flush=True)
    return row


@click.command(help=__doc__, context_settings={"show_default": True})
@click.option("--sets", default=60)
@click.option("--seed", default=1)
@click.option("--draws", type=int, help="Draws from each chain. [default: as the fit chooses]")
@click.option("--jobs", default=1, help="Worker processes.")
def main(sets: int, seed: int, draws: int | None, jobs: int) -> None:
    table = pd.DataFrame(map_tasks(partial(study, seed, draws), range(sets), jobs=jobs, label="Fitting"))
    print(pd.concat([table, table.assign(kind="overall")]).groupby("kind", sort=False).mean().round(2))


if __name__ == "__main__":
    main()
