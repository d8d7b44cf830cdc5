"""The appendix's comparison of survival estimates, from maximum likelihood to partial pooling.

FILE is a table of plot counts, such as the Clarkia plots. Without it, the simulated example is used.
"""

from pathlib import Path

import click
import pandas as pd

import pydemog as pdm
from pydemog import pooled_survival
from pydemog.report import style

# Each model of the appendix, by its equation where it has one.
MODELS = {
    "complete pooling (2)": {"pooling": "complete"},
    "no pooling (3)": {"pooling": "none"},
    "each site and year (4)": {"pooling": "group"},
    "beta by site (5)": {"pooling": "beta", "group": "site"},
    "beta by site and year (6)": {"pooling": "beta"},
    "years in sites": {"pooling": "nested"},
    "log odds": {"pooling": "logit"},
}


@click.command(help=__doc__, context_settings={"show_default": True})
@click.argument("file", required=False, type=click.Path(exists=True))
@click.option("--out", default="results/pooling", type=click.Path(path_type=Path))
@click.option("--seeds", type=click.Path(exists=True), help="Fecundity and seed survival, for the germination figure.")
@click.option("--priors", default="paper", help="paper, default or a TOML file.")
@click.option("--seed", default=1)
def main(file: str | None, out: Path, seeds: str | None, priors: str, seed: int) -> None:
    data = pdm.read_table(file or pdm.dataset("simulated_plots"))
    fits = {name: pooled_survival.fit(data, priors=priors, seed=seed, **options) for name, options in MODELS.items()}
    out.mkdir(parents=True, exist_ok=True)
    for name, fit in fits.items():
        print(name, *fit.findings(), fit.diagnostics(), sep="\n  ", end="\n\n")

    ranking = pdm.compare(fits)
    print(ranking.to_string(float_format="{:.1f}".format))
    ranking.to_csv(out / "comparison.csv")
    means = {name: fits[name].survival["mean"] for name, options in MODELS.items() if _by_site_year(options)}
    pd.concat([pooled_survival.estimates(data), pd.DataFrame(means)], axis=1).to_csv(out / "estimates.csv")

    with style.offscreen():
        axes = style.panels(None, len(fits) - 1, size=(4.6, 3.6))
        for ax, name in zip(axes, list(fits)[1:], strict=True):
            fits[name].plot_shrinkage(ax=ax).set_title(name)
        axes[0].figure.savefig(out / "shrinkage.png")
    # The closing figure takes its survival from the log-odds model.
    last = fits["log odds"]
    if seeds is not None:
        last = pooled_survival.fit(data, pooling="logit", seeds=seeds, priors=priors, seed=seed)
    pdm.write_results(last, out / "log-odds")
    print(f"\nTables and figures: {out}")


def _by_site_year(options: dict[str, str]) -> bool:
    return "group" not in options and options["pooling"] not in ("complete", "none")


if __name__ == "__main__":
    main()
