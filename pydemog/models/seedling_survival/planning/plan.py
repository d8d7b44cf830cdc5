"""The precision of a planned study with and without flags, in tables, words and plots."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from pydemog._words import figure
from pydemog.fits.summary import COLUMNS
from pydemog.models.seedling_survival.planning import plots
from pydemog.models.seedling_survival.report import CITATION
from pydemog.report.content import Report

NAMES = ["survival_old", "survival_new"]


@dataclass(frozen=True, repr=False)
class Plan:
    """The precision of a study with and without flags. Get one from `plan`.

    Attributes
    ----------
    settings : dict
        The arguments of `plan`, with the seed.
    information : pandas.DataFrame
        Fisher information matrices, indexed by (design, flags, variable). The design "pair" is one transition of one
        old and one new seedling, as in the paper, and "study" is the whole planned study.
    studies : pandas.DataFrame
        For each simulated study, variable and use of flags: the `mle` and the interval's `length`.
    lengths : pandas.DataFrame
        The mean length of each survival's interval without flags, by number of quadrats.
    """

    settings: dict[str, Any]
    information: pd.DataFrame
    studies: pd.DataFrame
    lengths: pd.DataFrame

    def summary(self) -> pd.DataFrame:
        """The comparison, with a column for each survival.

        Returns
        -------
        pandas.DataFrame
            `sd_ratio` is the paper's equation 6. `sd_flagged` and `sd_unflagged` are the large-sample sds of the
            whole study, and `asymptotic_quadrats` the unflagged quadrats that they call for. `length_flagged` and
            `length_unflagged` are mean simulated lengths, and `equivalent_quadrats` the unflagged quadrats whose
            mean length equals that of the planned ones with flags. `mle_*` describe the simulated estimates.
        """
        from pydemog.models.seedling_survival.planning.information import sd_ratio

        quadrats, truth = self.settings["quadrats"], np.array([self.settings[name] for name in NAMES])
        rows: dict[str, Any] = {"sd_ratio": sd_ratio(truth, truth[::-1])}
        for flags in ("flagged", "unflagged"):
            rows[f"sd_{flags}"] = _large_sample_sd(self.information.loc["study"].loc[flags].to_numpy())
        with np.errstate(invalid="ignore"):
            rows["asymptotic_quadrats"] = quadrats * (rows["sd_unflagged"] / rows["sd_flagged"]) ** 2
        grouped = self.studies.groupby(["flags", "variable"])
        for name, values in (
            ("length", grouped["length"].mean()),
            ("mle_mean", grouped["mle"].mean()),
            ("mle_sd", grouped["mle"].std()),
        ):
            rows |= {f"{name}_{flags}": values[flags][NAMES].to_numpy() for flags in ("flagged", "unflagged")}
        rows["length_ratio"] = rows["length_unflagged"] / rows["length_flagged"]
        rows["equivalent_quadrats"] = [
            _quadrats_for(target, self.lengths[name])
            for name, target in zip(NAMES, rows["length_flagged"], strict=True)
        ]
        return pd.DataFrame.from_dict(rows, orient="index", columns=NAMES).rename_axis("quantity")

    def findings(self) -> list[str]:
        """The comparison in sentences."""
        table, settings, lines = self.summary(), self.settings, []
        for name in NAMES:
            row, largest = table[name], self.lengths.index[-1]
            needed = row["equivalent_quadrats"]
            lines.append(
                f"For {name.removeprefix('survival_')} seedlings, {settings['quadrats']:,} quadrats over "
                f"{settings['years']} years give a {100 * settings['probability']:g}% interval for survival that is "
                f"{figure(row['length_flagged'], 2)} long on average with flags, and "
                f"{figure(row['length_unflagged'], 2)} without. About {needed:,.0f} unflagged quadrats give the "
                f"same precision{f' (extrapolated from {largest:,})' * bool(needed > largest)}, so flags pay only "
                f"if a flagged quadrat costs less than {needed / settings['quadrats']:.1f} unflagged ones."
            )
        old, new = table.loc["sd_ratio"]
        lines.append(
            "With one seedling of each age in a quadrat, the large-sample sd with flags over that without "
            f"(equation 6 of Lavine et al.) is {old:.3f} for old seedlings and {new:.3f} for new ones."
            + " It is 0 when the survivals are equal, which overstates the loss; rely on the simulation."
            * (old == 0)
        )
        return lines

    def plot(self, *, ax: Any = None) -> Any:
        """Draw interval length against the number of unflagged quadrats, on two axes, and return them."""
        return plots.precision(self.lengths, self.summary(), self.settings, ax)

    def plot_lengths(self, *, ax: Any = None) -> Any:
        """Draw each simulated study's interval length without flags against that with them, on two axes."""
        return plots.lengths(self.studies, ax)

    def plot_estimates(self, *, ax: Any = None) -> Any:
        """Draw the simulated studies' maximum-likelihood estimates, on two axes."""
        return plots.estimates(self.studies, self.settings, ax)

    def plot_sd_ratio(self, *, ax: Any = None) -> Any:
        """Draw the contours of equation 6 for old seedlings, with the planned survivals marked."""
        return plots.sd_ratio(self.settings, ax)

    def _flat_summary(self) -> pd.DataFrame:
        """The summary in the form of a summary.csv."""
        values = {f"{quantity}[{name}]": row[name] for quantity, row in self.summary().iterrows() for name in NAMES}
        table = pd.Series(values, name="mean").replace(np.inf, np.nan).rename_axis("variable")
        return table.to_frame().reindex(columns=COLUMNS)

    def _tables(self) -> str:
        """The summary and the information, for a terminal."""
        summary, information = (table.to_string(float_format=figure) for table in (self.summary(), self.information))
        return f"{summary}\n\nFisher information\n{information}"

    def _report(self) -> Report:
        settings = self.settings
        return Report(
            title="Is flagging worth it?",
            findings=self.findings(),
            figures={
                "Mean interval length without flags, against the planned study with flags.": self.plot,
                "Each simulated study, analysed with and without its flags.": self.plot_lengths,
                "Maximum-likelihood estimates from the simulated studies.": self.plot_estimates,
                "Equation 6 for old seedlings. Low values favour flags.": self.plot_sd_ratio,
            },
            tables={"Fisher information": self.information.reset_index()},
            files={"information": self.information, "studies": self.studies, "lengths": self.lengths},
            priors={"Each survival": "Beta(1.5, 1.5)"},
            methods=(
                f"We simulated {settings['studies']:,} studies of {settings['quadrats']:,} quadrats over "
                f"{settings['years']} years (seed {settings['seed']}), with yearly survivals of "
                f"{settings['survival_old']:g} for old seedlings and {settings['survival_new']:g} for new ones, "
                f"{settings['initial_old']:,} old in each quadrat at the start, and Poisson arrivals with mean "
                f"{settings['arrival_rate']:g}. Every new seedling was seen and no flag was lost. Each study was "
                "analysed with and without its flags on an exact grid, for the shortest posterior interval of each "
                "survival. The unflagged quadrats were then doubled until their mean interval was as short."
            ),
            citation=CITATION,
        )

    def __repr__(self) -> str:
        return "\n".join(self.findings())


def _large_sample_sd(information: np.ndarray) -> np.ndarray:
    """Root of the diagonal of the inverse; infinite for a survival that the study doesn't identify."""
    own = np.diag(information)
    left = own - information[0, 1] ** 2 / np.maximum(own[::-1], 1e-300)
    return np.where(left > 1e-12 * own, np.maximum(left, 1e-300) ** -0.5, np.inf)


def _quadrats_for(target: float, lengths: pd.Series) -> float:
    """Where the mean length falls to `target`: between the sizes simulated, or by the square-root law beyond."""
    sizes, values = np.log(lengths.index.to_numpy(float)), np.log(np.minimum.accumulate(lengths.to_numpy()))
    if np.log(target) < values[-1]:
        return float(np.exp(sizes[-1] + 2 * (values[-1] - np.log(target))))
    return float(np.exp(np.interp(np.log(target), values[::-1], sizes[::-1])))
