"""The analyses of Lavine, Beckage and Clark (2000), with a table or a figure for each."""

from pathlib import Path
from typing import Any

import click
import numpy as np
import pandas as pd

import pydemog as pdm
from pydemog import seedling_survival as seedlings
from pydemog.report import style

NAMES = ["survival_old", "survival_new", "detection", "arrival_rate"]
ARRIVALS = {
    "quadrats fixed": "year + quadrat",
    "quadrats hierarchical": "year + (1|quadrat)",
    "line along the transect": "year + position",
    "step after quadrat 24": "year + I(position > 24)",
}


def save(axes: Any, path: Path) -> None:
    np.ravel(axes)[0].figure.savefig(path.with_suffix(".png"), dpi=130)


def show(title: str, table: pd.DataFrame, path: Path) -> None:
    print(f"\n{title}\n{table.round(3).to_string()}", flush=True)
    table.to_csv(path.with_suffix(".csv"))


def flagging(out: Path, sets: int, seed: int) -> None:
    """Sections 2 and 3."""
    summaries = {}
    for old, figure in ((0.8, 2), (0.3, 4)):
        for quadrats in (10, 30):
            plan = seedlings.plan(survival_old=old, survival_new=0.3, quadrats=quadrats, studies=sets, seed=seed)
            summaries[f"p_old {old}, {quadrats} quadrats"] = plan.summary().T
            save(plan.plot_lengths(), out / f"figure_{figure}_{quadrats}_quadrats")
            if quadrats == 10:
                save(plan.plot_estimates(), out / f"figure_1_old_{100 * old:.0f}")
            elif old == 0.8:
                save(plan.plot_sd_ratio(), out / "figure_3")
    table = pd.concat(summaries)[["sd_ratio", "length_flagged", "length_ratio", "equivalent_quadrats"]]
    show("With and without flags (Figures 1 to 4)", table, out / "flagging")


def recovery(out: Path, sets: int, seed: int) -> None:
    """Section 4.1's test on simulated data."""
    truth: dict[str, Any] = dict(zip(NAMES, (0.3, 0.3, 0.6, 1.0), strict=True))
    means = []
    for number in range(seed, seed + sets):
        fit = seedlings.fit(
            seedlings.simulate(quadrats=50, **truth, seed=number), priors="paper", seed=number, draws=1000
        )
        means.append(fit.summary().loc[NAMES, "mean"])
    table = pd.DataFrame(means)
    axes = style.panels(None, 4, columns=2)
    for ax, name in zip(axes, NAMES, strict=True):
        ax.hist(table[name], color=style.POSTERIOR)
        ax.axvline(truth[name], color=style.ACCENT)
        ax.set_xlabel(f"Posterior mean of {name}")
    save(axes, out / "figure_5")
    summary = pd.DataFrame({"truth": truth, "mean": table.mean(), "sd": table.std()})
    show(f"Posterior means from {sets} simulated data sets (Figure 5)", summary, out / "recovery")


def coweeta(out: Path, _sets: int, seed: int) -> None:
    """Sections 4.1 to 4.3."""
    data = pdm.dataset("coweeta_red_maple")
    arrivals = ARRIVALS["quadrats hierarchical"]
    versions: dict[str, dict[str, Any]] = {
        "constant": {},
        "detection 0.9": {"detection": 0.9},
        "old survival by year": {"old_effects": "year"},
        **{f"arrivals: {name}": {"arrival_effects": formula} for name, formula in ARRIVALS.items()},
        "all jointly": {"arrival_effects": arrivals, "old_effects": "year + (1|quadrat)", "new_effects": "year"},
    }
    fits = {name: seedlings.fit(data, priors="paper", seed=seed, **options) for name, options in versions.items()}
    save(fits["constant"].plot(), out / "figure_6")
    axes = style.panels(None, 4, columns=2)
    for ax, name in zip(axes, NAMES, strict=True):
        ax.plot(fits["constant"].posterior[name].T, linewidth=0.3)
        ax.set(xlabel="Iteration", ylabel=name)
    save(axes, out / "figure_7")
    save(fits["constant"].plot_pairs(), out / "figure_8")
    save(fits["detection 0.9"].plot(), out / "figure_9")
    save(fits["detection 0.9"].plot_grid(), out / "figure_10")
    for letter, name in zip("abcd", ARRIVALS, strict=True):
        save(fits[f"arrivals: {name}"].plot_effects(), out / f"figure_11{letter}")
        save(fits[f"arrivals: {name}"].plot_counts(), out / f"figure_12{letter}")
    save(fits["arrivals: quadrats fixed"].plot(), out / "figure_13")
    save(fits["all jointly"].plot_effects(), out / "figure_14")
    save(fits["old survival by year"].plot_effects(), out / "figure_15")

    summaries = {name: fit.summary().loc[NAMES] for name, fit in fits.items()}
    summaries["grid, fewest new seedlings"] = seedlings.grid_posterior(data, priors="paper").summary()
    table = pd.DataFrame({name: each[["mean", "sd"]].stack() for name, each in summaries.items()}).T
    show("Red maple at Coweeta (Figures 6 to 15)", table, out / "coweeta")
    show("The models ranked by LOO", pdm.compare(fits), out / "loo")

    old = data.pivot(index="quadrat", columns="year", values="old")
    most = np.minimum(old, old.shift(-1, axis=1)).iloc[:, :-1].sum()
    table = pd.DataFrame({"old": old.iloc[:, :-1].sum(), "most_survivors": most})
    show("The most that old survival could be (Table 3)", table.assign(share=most / table["old"]), out / "table_3")


PARTS = {part.__name__: part for part in (flagging, recovery, coweeta)}


@click.command(help=__doc__, context_settings={"show_default": True})
@click.option("--out", type=click.Path(path_type=Path), default="lavine_2000", help="The folder for the results.")
@click.option("--only", multiple=True, type=click.Choice(list(PARTS)), help="Run only these parts.")
@click.option("--sets", default=100, type=click.IntRange(10), help="Simulated data sets in each study.")
@click.option("--seed", default=1)
def main(out: Path, only: tuple[str, ...], sets: int, seed: int) -> None:
    out.mkdir(parents=True, exist_ok=True)
    with style.offscreen():
        for name in only or PARTS:
            PARTS[name](out, sets, seed)


if __name__ == "__main__":
    main()
