"""How often the integral projection model's 95% intervals cover the true λ and λs of the individual-based simulator."""

import warnings

import click
import numpy as np

import pydemog as pdm
from pydemog.models.integral_projection.simulate import RATES, VARYING, follow
from studies.integral_projection import dominant, plain_kernel, simulated_growth

CASES = [(100, 2, 0.0), (400, 2, 0.0), (80, 7, 0.5)]  # individuals at the start, censuses, and the sd of the years


@click.command(help=__doc__, context_settings={"show_default": True})
@click.option("--sets", default=60, help="Data sets for each case.")
@click.option("--seed", default=1)
def main(sets: int, seed: int) -> None:
    warnings.simplefilter("ignore", pdm.PydemogWarning)
    rng = np.random.default_rng(seed)
    for individuals, years, year_sd in CASES:
        long_run = simulated_growth(rng.normal(0, year_sd, (10_000 if year_sd else 1, len(VARYING))), 5000, rng)
        outcomes: dict[str, list[tuple[bool, float]]] = {}
        for _ in range(sets):
            effects = rng.normal(0, year_sd, (years, len(VARYING)))
            truths = {"lambda": dominant(np.mean([plain_kernel(each) for each in effects[:-1]], axis=0))}
            if year_sd:
                truths["stochastic_lambda"] = np.exp(np.log(long_run[50:]).mean())
            data = follow(effects[None], individuals, RATES, False, rng)
            sampling = {"chains": 2, "draws": 300, "seed": int(rng.integers(2**31)), "engine": "embedded"}
            posterior = pdm.integral_projection.fit(data, forecast=1, progress=False, **sampling).posterior
            for name, truth in truths.items():
                low, high = np.quantile(posterior[name], [0.025, 0.975])
                outcomes.setdefault(name, []).append((low <= truth <= high, float(posterior[name].mean()) - truth))
        for name, found in outcomes.items():
            covered, errors = np.transpose(found)
            print(
                f"{individuals} individuals, {years} censuses, year sd {year_sd}: {name} was covered in "
                f"{covered.sum():.0f} of {sets}, with errors of {errors.mean():+.4f} ± {errors.std():.3f}",
                flush=True,
            )


if __name__ == "__main__":
    main()
