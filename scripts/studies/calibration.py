"""Simulation-based calibration (Talts et al. 2018): where the truth ranks among the posterior's draws."""

import re
import shutil
import tempfile
import warnings
import zlib
from collections.abc import Iterator, Mapping
from concurrent.futures import Executor
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any
from unittest import mock

import numpy as np
import pandas as pd
from scipy import special, stats

from pydemog import PydemogError, PydemogWarning
from pydemog._batch import map_tasks
from pydemog.engines import Draws, Engine, Job, choose_engine, programs
from pydemog.fits.fit import flat
from pydemog.report import style
from studies.cases import Calibration, Trial, collect, elements

KEPT = 199  # draws that the truth is ranked among, spread evenly over the chains to leave little autocorrelation
LEVEL = 0.01  # of each program's test, over all its quantities
LOG_LIKELIHOOD = "log likelihood"
_KEPT_FOR_LIKELIHOOD = 39  # it is computed one draw at a time
_BINS = 10
_TERMS = 4


@dataclass(frozen=True)
class Fault:
    """A deliberate change to a Stan file."""

    file: str
    old: str  # a regular expression
    new: str


# Counts the probit's Jacobian twice in the Usher coordinates. The posterior stays proper, and samples well.
BROKEN_JACOBIAN = Fault("functions/usher_coordinates.stan", r"(dot_self\(position\)) / 2", r"\1")
# How the likelihood's statement starts, in the programs where it isn't `sum(log_lik)`.
_LIKELIHOODS = {
    "clonal_plant_fates": "dot_product(died",
    "pooled_survival_beta": "log_rising_sum(",
    "pooled_survival_logit": "dot_product(to_vector(successes)",
    "pooled_survival_nested": "sum(lgamma(a[site]",
    "seedling_survival": "dot_product(weight",
    "stage_frequency": "sum(count_log_lik)",
    "usher_mixture": "equal_mixture(",
    "standalone/pooled_survival": "kappa < 1e9",
}


def no_likelihood(program: str) -> Fault:
    """The program with its likelihood multiplied by 0, so that it samples its prior."""
    if program == "integral_projection":  # It has a statement for each family.
        return Fault(f"{program}.stan", r"if \(!prior_only\)", "if (0)")
    start = next((text for name, text in _LIKELIHOODS.items() if program.startswith(name)), "sum(log_lik)")
    return Fault(f"{program}.stan", rf"target \+= ({re.escape(start)}[^;]*);", r"target += 0 * (\1);")


@dataclass(frozen=True)
class Outcome:
    """One data set's result. Under calibration each rank is uniform on (0, 1)."""

    ranks: dict[str, float]
    diverged: bool = False
    error: str | None = None


class _Watched(Engine):
    """Passes jobs on, and keeps whether the last run of each program diverged."""

    def __init__(self, engine: Engine) -> None:
        self._engine, self.name, self.version = engine, engine.name, engine.version
        self.diverged: dict[str, bool] = {}

    def sample(self, job: Job, *, progress: bool = False) -> Draws:
        draws = self._engine.sample(job)
        self.diverged[job.program] = bool(draws.stats["diverging"].any())
        return draws


@contextmanager
def _with_fault(fault: Fault | None) -> Iterator[None]:
    """Have fits read a changed copy of the Stan programs."""
    if fault is None:
        yield
        return
    with tempfile.TemporaryDirectory() as folder:
        copy = Path(shutil.copytree(programs.STAN, Path(folder, "stan")))
        text, changes = re.subn(fault.old, fault.new, (copy / fault.file).read_text("utf-8"))
        if not changes:
            raise LookupError(f"{fault.file} no longer has {fault.old!r}. Update the fault.")
        (copy / fault.file).write_text(text, "utf-8")
        with mock.patch.object(programs, "STAN", copy):
            yield


def rank(truth: float, draws: np.ndarray, rng: np.random.Generator) -> float:
    """The truth's place among thinned draws, with ties broken at random. NaN where there is nothing to rank."""
    kept = draws.ravel()[np.linspace(0, draws.size - 1, min(KEPT, draws.size)).astype(int)]
    if np.isnan(truth) or np.allclose(kept, truth, rtol=1e-10, atol=0):
        return np.nan
    return float(((kept < truth).sum() + rng.random() * ((kept == truth).sum() + 1)) / (len(kept) + 1))


def _run_one(name: str, seed: int, sampling: Mapping[str, Any], fault: Fault | None, index: int) -> Outcome:
    (case,) = (case for case in collect("CALIBRATIONS", [name]) if case.name == name)
    rng = np.random.default_rng([seed, zlib.crc32(name.encode()), index])
    engine = _Watched(choose_engine(sampling["engine"]))
    # Warnings about one fit don't excuse it: every fit is ranked, and divergences are counted.
    with _with_fault(fault), warnings.catch_warnings(action="ignore", category=PydemogWarning):
        trial = case.simulate(rng)
        try:
            fit = trial.fit(**{**sampling, "engine": engine}, seed=int(rng.integers(2**31)), progress=False)
        except PydemogError as error:
            return Outcome({}, error=str(error).splitlines()[0])
        draws = trial.draws(fit)
    if case.program not in engine.diverged:
        return Outcome({}, error=f"The fit ran {sorted(engine.diverged)}, not {case.program}.")
    ranks = {}
    for variable, truth in trial.truth.items():
        found = elements(variable, draws[variable], 2)
        ranks |= {key: rank(float(value), found[key], rng) for key, value in elements(variable, truth, 0).items()}
    ranks[LOG_LIKELIHOOD] = rank(*_log_likelihoods(trial, fit.posterior), rng)
    return Outcome(ranks, any(engine.diverged.values()))


def _log_likelihoods(trial: Trial, posterior: Mapping[Any, Any]) -> tuple[float, np.ndarray]:
    """The joint log likelihood at the truth, and at some draws."""
    truth = {name: np.asarray(value) for name, value in {**trial.truth, **trial.parameters}.items()}
    draws = {name: flat(posterior[name]) for name in truth if name in posterior}
    chosen = np.linspace(0, len(next(iter(draws.values()))) - 1, _KEPT_FOR_LIKELIHOOD).astype(int)
    points = [truth, *(truth | {name: values[index] for name, values in draws.items()} for index in chosen)]
    with np.errstate(all="ignore"):  # A draw that makes the data impossible ranks lowest.
        found = np.nan_to_num([trial.log_likelihood(point) for point in points], nan=-1e300, neginf=-1e300)
    return found[0], found[1:]


def uniformity(ranks: np.ndarray) -> float:
    """The p-value of Neyman's smooth test, whose first terms find bias and intervals of the wrong width."""
    orders = np.arange(1, _TERMS + 1)[:, None]
    terms = np.sqrt(2 * orders + 1) * special.eval_sh_legendre(orders, ranks)
    return float(stats.chi2.sf((terms.sum(axis=1) ** 2).sum() / len(ranks), _TERMS))


@dataclass(frozen=True)
class Study:
    """The outcomes of one case."""

    case: Calibration
    outcomes: list[Outcome]

    @property
    def ranks(self) -> pd.DataFrame:
        """A row for each data set, and a column for each quantity."""
        return pd.DataFrame([outcome.ranks for outcome in self.outcomes]).dropna(axis=1, how="all")

    @property
    def errors(self) -> list[str]:
        """Why each failed fit failed."""
        return [outcome.error for outcome in self.outcomes if outcome.error]

    def quantities(self) -> pd.DataFrame:
        """Each quantity's test and coverage. A failed fit counts as an interval that missed."""
        rows = {}
        for name, column in self.ranks.items():
            ranks = column.dropna().to_numpy()
            sets = len(ranks) + len(self.errors)
            rows[name] = {"p": uniformity(ranks)} | {
                f"cover_{mass}": (np.abs(ranks - 0.5) < mass / 200).sum() / sets for mass in (50, 95)
            }
        return pd.DataFrame(rows, index=["p", "cover_50", "cover_95"]).T.rename_axis("quantity")

    def verdict(self) -> dict[str, Any]:
        """One row of the study's table. `p` is the least p-value times the number of quantities (Bonferroni)."""
        table = self.quantities()
        p = float(np.minimum(1, table["p"].min() * len(table)))
        growth = table.loc["lambda"] if "lambda" in table.index else {}
        return {
            "case": self.case.name,
            "program": self.case.program,
            "sets": len(self.outcomes),
            "failed": len(self.errors),
            "diverged": sum(outcome.diverged for outcome in self.outcomes),
            "quantities": len(table),
            "p": p,
            "likelihood_p": table["p"].get(LOG_LIKELIHOOD, np.nan),
            "cover_50": table["cover_50"].mean(),
            "cover_95": table["cover_95"].mean(),
            "lambda_50": growth.get("cover_50", np.nan),
            "lambda_95": growth.get("cover_95", np.nan),
            "passed": p > LEVEL and len(self.errors) <= 0.02 * len(self.outcomes),
        }

    def plot(self) -> Any:
        """A histogram of each quantity's ranks, over the band that holds 99% of a uniform one's bars."""
        ranks, table = self.ranks, self.quantities()
        axes = style.panels(None, ranks.shape[1], columns=6, size=(2.1, 1.7))
        for ax, (name, column) in zip(axes, ranks.items(), strict=True):
            ax.axhspan(*stats.binom.interval(0.99, column.count(), 1 / _BINS), color=style.PRIOR, alpha=0.25, lw=0)
            ax.hist(column.dropna(), _BINS, range=(0, 1), color=style.POSTERIOR, alpha=0.7)
            ax.set_title(f"{name}\np = {table.loc[name, 'p']:.2g}", fontsize=8)
            ax.set(xticks=[0, 1], xlim=(0, 1))
        axes[0].figure.suptitle(f"{self.case.name}: rank of the truth among the draws")
        return axes


def calibrate(
    case: Calibration,
    sets: int,
    *,
    seed: int,
    fault: Fault | None = None,
    jobs: int = 1,
    executor: Executor | None = None,
    **sampling: Any,
) -> Study:
    """Simulate and fit `sets` data sets. The result doesn't depend on the number of workers."""
    task = partial(_run_one, case.name, seed, {"engine": "embedded"} | sampling, fault)
    return Study(case, map_tasks(task, range(sets), jobs=jobs, executor=executor, label=case.name))
