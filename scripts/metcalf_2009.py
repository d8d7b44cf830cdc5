"""The analyses of Metcalf et al. (2009), on data simulated from its estimates, since the thistle data aren't public."""

from pathlib import Path
from typing import Any

import click
import numpy as np
import pandas as pd

import pydemog as pdm
from pydemog import clonal_plant
from pydemog.models.clonal_plant.simulate import THISTLE
from pydemog.report import style

SHARED = ["growth_cost", "heads_cost", "crowding"]
STUDIES = ("known", "attempts", "models")


def show(title: str, table: pd.DataFrame, path: Path) -> None:
    print(f"\n{title}\n{table.round(3).to_string()}", flush=True)
    table.to_csv(path.with_suffix(".csv"))


def estimates(fits: dict[str, clonal_plant.ClonalPlantFit]) -> pd.DataFrame:
    table = pd.concat({name: fit.summary().loc[SHARED] for name, fit in fits.items()}, names=["fit"])
    table["truth"] = [THISTLE[name] for name in table.index.get_level_values("variable")]
    return table.swaplevel().loc[SHARED, ["truth", "mean", "sd", "lower", "upper"]]


def known(out: Path, design: dict[str, int], options: dict[str, Any]) -> None:
    """Section 4 and Figure 4: one population, with the attempts and successes of some ramets known."""
    fits = {
        f"{share:.0%} known": clonal_plant.fit(*clonal_plant.simulate(known=share, **design), **options)
        for share in (1.0, 0.8, 0.5, 0.0)
    }
    show("Estimates as less is known of each ramet", estimates(fits), out / "known")
    for ax, name in zip(axes := style.panels(None, len(SHARED)), SHARED, strict=True):
        style.intervals(ax, list(fits), np.column_stack([fit.posterior[name].values.ravel() for fit in fits.values()]))
        ax.axvline(THISTLE[name], color=style.ACCENT, linewidth=1)
        ax.set_xlabel(name)
    axes[0].figure.savefig(out / "figure_4.png", dpi=130)


def attempts(out: Path, design: dict[str, int], options: dict[str, Any]) -> None:
    """Tables 2 and 3: θ = 1, 2 and 5, where the truth is 1."""
    fits = clonal_plant.fit_attempts(*clonal_plant.simulate(**design), **options)
    show("Estimates under each θ", estimates(fits), out / "attempts")
    show("Ranking", clonal_plant.compare(fits), out / "attempts_ranking")


def models(out: Path, design: dict[str, int], options: dict[str, Any]) -> None:
    """Sections 5.2 and 5.3: model II and truncated heads against the true model, its checks, and its forecast."""
    fit = clonal_plant.fit(*clonal_plant.simulate(**design), alternatives=["slopes", "heads"], **options)
    pdm.write_results(fit, out / "models")
    print("", *fit.findings(), f"Posterior predictive p-value: {fit.predictive_p_value():.2f}", sep="\n")
    print((out / "models" / "model_comparison.csv").read_text("utf-8-sig"))


@click.command(help=__doc__, context_settings={"show_default": True})
@click.option("--only", multiple=True, type=click.Choice(STUDIES))
@click.option("--sites", default=7)
@click.option("--years", default=12)
@click.option("--initial", default=50, help="Ramets at each site in the first year.")
@click.option("--draws", type=int, help="Draws from each chain.")
@click.option("--seed", default=1)
@click.option("--out", default="results/metcalf_2009", type=click.Path(path_type=Path))
def main(only: tuple[str, ...], draws: int | None, out: Path, **design: int) -> None:
    out.mkdir(parents=True, exist_ok=True)
    with style.offscreen():
        for name, study in zip(STUDIES, (known, attempts, models), strict=True):
            if name in (only or STUDIES):
                study(out, design, {"priors": "paper", "seed": design["seed"], "draws": draws})


if __name__ == "__main__":
    main()
