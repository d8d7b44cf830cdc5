"""The analyses of Gross, Craig and Hutchison (2002), with the paper's figures beside ours."""

import warnings
from functools import partial
from typing import Any

import click
import numpy as np
import pandas as pd

import pydemog as pdm
from pydemog._batch import map_tasks
from pydemog.matrices import ProjectionMatrix, probability
from pydemog.models.stage_frequency import StageFrequencyFit

YOUNG, OLD, ADULT = STAGES = ["young_nymphs", "old_nymphs", "adults"]
FIELDS = ["Arlington 1980", "Madison 1980", "Arlington 1982"]
AMENDED = "Arlington 1982, first mean 0.54"

# Table 2 as printed: our name for each row, then a mean and an interval for each field.
TABLE_2 = {
    "P1": (f"A[{YOUNG},{YOUNG}]", (0.127, 0, 0.319), (0.204, 0, 0.462), (0.174, 0, 0.538)),
    "F": (f"A[{YOUNG},{ADULT}]", (6.270, 4.916, 7.818), (5.547, 4.170, 6.811), (5.371, 2.839, 6.964)),
    "G1": (f"A[{OLD},{YOUNG}]", (0.458, 0.370, 0.539), (0.449, 0.348, 0.528), (0.522, 0.138, 0.679)),
    "P2": (f"A[{OLD},{OLD}]", (0.092, 0, 0.234), (0.171, 0, 0.370), (0.209, 0, 0.868)),
    "G2": (f"A[{ADULT},{OLD}]", (0.650, 0.465, 0.827), (0.613, 0.312, 0.852), (0.307, 0.055, 0.456)),
    "P3": (f"A[{ADULT},{ADULT}]", (0.139, 0, 0.335), (0.429, 0.085, 0.920), (0.303, 0, 0.956)),
    "k": ("clumping", (0.540, 0.331, 0.799), (0.874, 0, 1.890), (0.624, 0, 1.372)),
    "n1": (f"initial[{YOUNG}]", (0.190, 0.135, 0.254), (0.641, 0.516, 0.794), (0.491, 0.366, 0.624)),
    "n2": (f"initial[{OLD}]", (0.185, 0.137, 0.244), (0.110, 0.071, 0.161), (0.142, 0.098, 0.191)),
    "n3": (f"initial[{ADULT}]", (0.048, 0.029, 0.070), (0.098, 0.062, 0.141), (0.066, 0.041, 0.105)),
    "lambda": ("lambda", (1.345, 1.318, 1.373), (1.423, 1.384, 1.458), (1.176, 1.147, 1.207)),
    "w1": (f"stable_stage[{YOUNG}]", (0.641, 0.613, 0.672), (0.633, 0.611, 0.656), (0.580, 0.549, 0.609)),
    "w2": (f"stable_stage[{OLD}]", (0.234, 0.210, 0.258), (0.227, 0.209, 0.246), (0.312, 0.285, 0.340)),
    "w3": (f"stable_stage[{ADULT}]", (0.125, 0.106, 0.145), (0.140, 0.125, 0.155), (0.108, 0.090, 0.127)),
    "dλ/dG1": (f"sensitivity[{OLD},{YOUNG}]", (0.895, 0.758, 1.067), (0.838, 0.635, 0.995), (0.603, 0.463, 0.802)),
    "dλ/dG2": (f"sensitivity[{ADULT},{OLD}]", (0.638, 0.503, 0.831), (0.634, 0.475, 0.898), (1.079, 0.743, 1.771)),
}
# From its text, for each field.
PRINTED_G1_LEADS = (0.96, 0.87, 0.02)
PRINTED_FIRST_MODE = ("", "", "0.90")
# The paper doesn't give its prior on the Dirichlet-multinomial's concentration. This one keeps it low.
LOW_CONCENTRATION = {"base": "paper", "concentration": {"lower": 25, "upper": 100}}


def surveys(name: str) -> pd.DataFrame:
    """The first five surveys of a field."""
    table = pdm.dataset("pea_aphids")
    table = table[table["population"] == name.split(",")[0]].drop(columns="population").head(5)
    return table.assign(mean=[0.54, *table["mean"][1:]]) if name == AMENDED else table


def g1_leads(fit: StageFrequencyFit) -> float:
    """P(∂λ/∂G₁ > ∂λ/∂G₂)."""
    sensitivity = fit.matrix.sensitivity()
    first, second = (sensitivity.sel({"to": to, "from": source}) for source, to in ((YOUNG, OLD), (OLD, ADULT)))
    return float(probability(first.reset_coords(drop=True), ">", second.reset_coords(drop=True)))


def table_2(fits: dict[str, StageFrequencyFit]) -> None:
    """Means with the shortest of three 95% intervals."""
    words = "{:.3f} ({:.3f}, {:.3f})".format
    for name, fit in fits.items():
        column, ours = FIELDS.index(name.split(",")[0]), fit.summary(interval="shortest")[["mean", "lower", "upper"]]
        rows = {row: (words(*printed[column]), words(*ours.loc[key])) for row, (key, *printed) in TABLE_2.items()}
        A = fit.posterior["A"].to_numpy()
        rows["P(dλ/dG1 > dλ/dG2)"] = (f"{PRINTED_G1_LEADS[column]:.2f}", f"{g1_leads(fit):.3f}")
        rows["P(P2 + P3 < 1)"] = (PRINTED_FIRST_MODE[column], f"{(A[..., 1, 1] + A[..., 2, 2] < 1).mean():.3f}")
        print(f"\n{name}\n{pd.DataFrame(rows, ['paper', 'pydemog']).T.to_string()}\n{fit.diagnostics().verdict}")


def reweighted(fit: StageFrequencyFit) -> dict[str, float]:
    """The effect of Dirichlet(½) priors by importance sampling, which checks the refits without a second sampler."""
    rates = fit.posterior["rate"].to_numpy().reshape(-1, 6)
    P1, P2, P3, G1, G2, _ = rates.T
    weights = (P1 * G1 * (1 - P1 - G1) * P2 * G2 * (1 - P2 - G2) * P3 * (1 - P3)) ** -0.5
    change = 100 * (np.average(rates, axis=0, weights=weights) / rates.mean(axis=0) - 1)
    return {
        "means of the rates, change in %": np.abs(change).mean(),
        "the same, with signs": change.mean(),
        "P(P2 + P3 > 1), before": (P2 + P3 > 1).mean(),
        "P(P2 + P3 > 1), after": np.average(P2 + P3 > 1, weights=weights),
    }


def refits(fits: dict[str, StageFrequencyFit], sampling: dict[str, Any]) -> None:
    """The paper's two refits, averaged as it averages them, on the data that reproduce its Table 2."""
    overdispersed = {"stage_sample": "dirichlet-multinomial"}
    options = {
        "weak": overdispersed,
        "low": overdispersed | {"priors": LOW_CONCENTRATION},
        "alternative": {"priors": "paper-alternative"},
    }
    found = pd.concat({name: fits[name].robustness(options, **sampling) for name in (*FIELDS[:2], AMENDED)})

    def over(refit: str, quantity: str, column: str, fields: slice = slice(None)) -> pd.Series:
        return 100 * found.xs((refit, quantity), level=[1, 2])[column].iloc[fields]

    rows = {
        "width for the rates": ("+53", "rates", "width_change", "mean"),
        "mean of λ, at most": ("1.2", "lambda", "mean_change", "max"),
        "width for λ": ("+9", "lambda", "width_change", "mean"),
        "means of w": ("3", "stable_stage", "mean_change", "mean"),
        "width for w": ("+160", "stable_stage", "width_change", "mean"),
    }
    table = {
        row: [printed, *(f"{over(refit, quantity, column).agg(how):.1f}" for refit in ("weak", "low"))]
        for row, (printed, quantity, column, how) in rows.items()
    }
    print("\nDirichlet-multinomial stage samples: change in %")
    print(pd.DataFrame(table, ["paper", "concentration 2 to 2,000", "concentration 25 to 100"]).T.to_string())

    early, late, every = slice(2), slice(2, 3), slice(3)
    others = {
        "means of the rates, 1980": ("1.0", "rates", "mean_change", early),
        "width for the rates, 1980": ("2.4", "rates", "width_change", early),
        "means of the rates, 1982": ("7.0", "rates", "mean_change", late),
        "width for the rates, 1982": ("-12.1", "rates", "width_change", late),
        "mean of λ": ("0.4", "lambda", "mean_change", every),
        "width for λ": ("12.3", "lambda", "width_change", every),
        "means of w": ("0.2", "stable_stage", "mean_change", every),
        "width for w": ("2.1", "stable_stage", "width_change", every),
    }
    table = {row: [printed, f"{over('alternative', *how).mean():.1f}"] for row, (printed, *how) in others.items()}
    print(f"\nAlternative priors: change in %\n{pd.DataFrame(table, ['paper', 'pydemog']).T.to_string()}")
    passed = found["sampler_ok"].groupby(level=[0, 1]).all()
    for name, refit in passed.index[~passed]:
        print(f"The sampler had problems with the {refit} refit of {name}, so its figures are rough.")
    check = pd.DataFrame({name: reweighted(fits[name]) for name in (*FIELDS[:2], AMENDED)})
    print(f"\nAlternative priors, by reweighting the first fit's draws\n{check.round(2).to_string()}")


def _recover(sampling: dict[str, Any], case: tuple[int, np.ndarray, dict[str, Any]]) -> dict[str, Any]:
    number, matrix, design = case
    truth = ProjectionMatrix(matrix, stages=STAGES)
    table = pdm.stage_frequency.simulate(truth, **design["simulate"])
    with warnings.catch_warnings(action="ignore", category=pdm.PydemogWarning):
        fit = pdm.stage_frequency.fit(table, priors=design["priors"], **sampling)
    summary, growth = fit.summary(interval="shortest"), float(truth.growth_rate())
    cells = summary.loc[[f"A[{to},{source}]" for to in STAGES for source in STAGES]]
    inside = (cells["lower"] <= matrix.ravel()) & (matrix.ravel() <= cells["upper"])
    row = summary.loc["lambda", ["mean", "lower", "upper"]]
    return {"matrix": number, "true λ": growth, **row, "covered": row["lower"] <= growth <= row["upper"]} | {
        "rates covered": int(inside[matrix.ravel() > 0].sum()),
        "divergences": fit.diagnostics().divergences,
        "sampler ok": fit.diagnostics().sampler_ok,
    }


def simulation_study(madison: StageFrequencyFit, sampling: dict[str, Any], jobs: int) -> None:
    """Five matrices from the prior, and five data sets from each with the design of Madison 1980."""
    rng, table = np.random.default_rng(sampling["seed"]), surveys("Madison 1980")
    shape, rate, *_ = madison._model.scale_priors["clumping"].coefficients
    priors = {"base": "paper", "clumping": {"shape": shape, "rate": rate}}
    growth = madison.prior_matrix.growth_rate().to_numpy().ravel()
    matrices = madison.prior_matrix.A.to_numpy()[0][(growth >= 0.5) & (growth <= 2)][:5]
    design = {"days": table["day"].tolist(), "units": table["stems"].tolist()}
    design["sample_size"] = table[STAGES].sum(axis=1).tolist()
    cases = []
    for number, matrix in enumerate(matrices, start=1):
        truth = design | {"initial": rng.random(3), "clumping": rng.gamma(shape, 1 / rate)}
        seeds = rng.integers(2**31, size=5)
        cases += [(number, matrix, {"priors": priors, "simulate": truth | {"seed": int(seed)}}) for seed in seeds]
    found = pd.DataFrame(map_tasks(partial(_recover, sampling), cases, jobs=jobs, label="Simulation study"))
    print(f"\nSimulation study\n{found.round(3).to_string(index=False)}")
    print(f"The interval for λ covers the truth in {found['covered'].sum()} of 25 data sets (paper: 25).")
    print(f"Those for the rates cover it in {found['rates covered'].sum()} of 150 cases.")


@click.command(help=__doc__, context_settings={"show_default": True})
@click.option("--refits", "with_refits", is_flag=True, help="Add the Dirichlet-multinomial and other-prior refits.")
@click.option("--study", is_flag=True, help="Add the study of 25 simulated data sets.")
@click.option("--seed", default=1)
@click.option("--draws", type=int, help="Draws from each chain.")
@click.option("--engine", default="auto", type=click.Choice(["auto", "cmdstan", "embedded"]))
@click.option("--jobs", default=1, help="Worker processes for the study.")
def main(with_refits: bool, study: bool, jobs: int, **sampling: Any) -> None:
    fits = {name: pdm.stage_frequency.fit(surveys(name), priors="paper", **sampling) for name in [*FIELDS, AMENDED]}
    table_2(fits)
    if with_refits:
        refits(fits, sampling)
    if study:
        simulation_study(fits["Madison 1980"], sampling, jobs)


if __name__ == "__main__":
    main()
