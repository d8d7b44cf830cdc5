"""The object that every model returns."""

import copy
import logging
import platform
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import asdict, replace
from functools import cached_property
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd
import xarray as xr

from pydemog._files import StrPath
from pydemog._seeds import stream
from pydemog._version import __version__
from pydemog._words import figure
from pydemog.engines import Draws
from pydemog.errors import InputError, warn
from pydemog.fits import arviz_bridge, storage
from pydemog.fits.loo import Loo, compare_loo, psis_loo
from pydemog.fits.prior_report import PRIOR_ONLY, prior_report
from pydemog.fits.prior_sensitivity import add_to_report, power_scale
from pydemog.fits.summary import summarise
from pydemog.inference import CheckedDraws, Sampler, choose_seed
from pydemog.inference.checks import Health, diagnose
from pydemog.report.content import Report
from pydemog.trust.checks import Check, Predictive, judge
from pydemog.trust.diagnostics import Diagnostics, answered

logger = logging.getLogger(__name__)


def labelled(variables: Mapping[str, tuple[Sequence[str], Any]], coords: Mapping[str, Any]) -> xr.Dataset:
    """A group of draws from `{name: (dims after chain and draw, values)}`, with the coords that it uses."""
    dataset = xr.Dataset({name: (("chain", "draw", *dims), values) for name, (dims, values) in variables.items()})
    return dataset.assign_coords({dim: coords.get(str(dim), np.arange(n)) for dim, n in dataset.sizes.items()})


def thin(dataset: xr.Dataset, most: int) -> xr.Dataset:
    """Evenly spaced draws of each chain, about `most` in all or fewer."""
    return dataset.isel(draw=slice(None, None, -(-dataset.sizes["chain"] * dataset.sizes["draw"] // max(most, 1))))


def flat(array: xr.DataArray | np.ndarray) -> np.ndarray:
    """Draws with chain and draw merged into one axis."""
    values = np.asarray(array)
    return values.reshape(values.shape[0] * values.shape[1], *values.shape[2:])


def _sample_stats(draws: Draws) -> xr.Dataset:
    types = {"diverging": bool, "tree_depth": int, "n_steps": int}
    return labelled({name: ((), v.astype(types.get(name, float))) for name, v in draws.stats.items()}, {})


class Fit(ABC):
    """A fitted model: its draws, the data and priors behind them, and what to make of them.

    Get one from a model's `fit` or from `pydemog.load`.
    """

    #: The model's name on the command line.
    model: ClassVar[str]
    # The variables shown first, and compared between the groups of --by.
    _headline: ClassVar[tuple[str, ...]] = ()

    def __init__(self, groups: storage.Groups, tables: storage.Tables, info: dict[str, Any]) -> None:
        # These three are the whole state, which is why a saved fit loses nothing.
        self._groups = groups
        self._tables = tables
        self._info = info

    @classmethod
    def _assemble(
        cls,
        sampler: Sampler,
        draws: CheckedDraws | None,
        *,
        groups: Mapping[str, xr.Dataset],
        tables: Mapping[str, pd.DataFrame],
        priors: Mapping[str, Any],
        options: Mapping[str, Any],
        source: str,
        notes: Sequence[str] = (),
        doubts: Sequence[str] | None = (),
        checks: Sequence[Check | Predictive] | None = (),
        side_runs: Sequence[CheckedDraws] = (),
        sampler_problems: Sequence[str] = (),
        warnings: Sequence[str] = (),
        draws_from: str | None = None,
        details: Mapping[str, Any] | None = None,
    ) -> Self:
        """Make the fit, log its notes and issue its warnings. `draws` is None where no Stan run gave them.

        `doubts` are about the reading, `checks` about the model, and `sampler_problems`
        about the draws. `side_runs` are the other runs whose draws reach the output: their problems count too.
        `warnings` are cautions that answer none of the three questions.
        """
        versions = {"pydemog": __version__, "python": platform.python_version(), "numpy": np.__version__}
        if options.get("prior_only"):
            checks, warnings = None, [PRIOR_ONLY, *warnings]
        runs = [*side_runs] if draws is None else [draws, *side_runs]
        notes = [*notes, *(note for run in runs for note in run.notes)]
        sampler_problems = [*sampler_problems, *(problem for run in side_runs for problem in run.problems)]
        info = {
            "model": cls.model,
            "source": source,
            "seed": sampler.seed,
            "engine": sampler.engine.name,
            "versions": versions | {"engine": sampler.engine.version},
            "sampler": {} if draws is None else draws.settings,
            "priors": priors,
            "options": options,
            "notes": list(dict.fromkeys(notes)),
            "draws_from": draws_from or ("exact" if draws is None else "nuts"),
            "doubts": None if doubts is None else list(doubts),
            "checks": None if checks is None else [asdict(check) for check in judge(checks)],
            "sampler_problems": list(dict.fromkeys(sampler_problems)),
            "warnings": list(dict.fromkeys([*warnings, *sampler.engine.warnings])),
            "details": details or {},
        }
        fit = cls(
            dict(groups) | ({} if draws is None else {"sample_stats": _sample_stats(draws)}),
            {name: table.reset_index(drop=True) for name, table in tables.items()},
            storage.to_plain(info),
        )
        for note in fit.notes:
            logger.info(note)
        for warning in fit.diagnostics().warnings:
            warn(warning)
        return fit

    @property
    def posterior(self) -> xr.Dataset:
        """The draws, with dims (chain, draw, ...) under the user's own labels."""
        return self._groups["posterior"]

    @property
    def tree(self) -> xr.DataTree:
        """All groups, under ArviZ's names: posterior, sample_stats, log_likelihood, posterior_predictive..."""
        return xr.DataTree.from_dict(dict(self._groups))

    @property
    def data(self) -> pd.DataFrame:
        """The input data as they were read."""
        return self._tables["data"].copy()

    @property
    def seed(self) -> int:
        """The seed that repeats this fit on its engine."""
        return self._info["seed"]

    @property
    def engine(self) -> str:
        """The engine's name: "cmdstan" or "embedded"."""
        return self._info["engine"]

    @property
    def versions(self) -> dict[str, str]:
        """The versions of pydemog, Python, NumPy and the engine."""
        return dict(self._info["versions"])

    @property
    def priors(self) -> dict[str, Any]:
        """The priors that were used."""
        return copy.deepcopy(self._info["priors"])

    @property
    def options(self) -> dict[str, Any]:
        """The model's own options that were used."""
        return copy.deepcopy(self._info["options"])

    @property
    def notes(self) -> list[str]:
        """What was done to the data."""
        return list(self._info["notes"])

    def _summarised(self) -> Mapping[Any, xr.DataArray]:
        """The variables of the summary and the diagnostics."""
        return self.posterior.data_vars

    @cached_property
    def _summary(self) -> pd.DataFrame:
        return summarise(self._summarised())

    def summary(self, *, probability: float = 0.95) -> pd.DataFrame:
        """Summarise every variable.

        Parameters
        ----------
        probability : float
            The mass of the central interval from `lower` to `upper`.

        Returns
        -------
        pandas.DataFrame
            Indexed by `variable`, with the columns mean, sd, lower, upper, ess_bulk, ess_tail, r_hat and
            median.
        """
        return self._summary.copy() if probability == 0.95 else summarise(self._summarised(), probability=probability)

    def diagnostics(self) -> Diagnostics:
        """The three answers on the reading, the sampler and the model, and every warning with what to do about it."""
        info = self._info
        health = Health(self._summary, self._groups.get("sample_stats"), info["sampler"], info["draws_from"] != "nuts")
        sampler = diagnose(health, engine=self.engine, draws_from=info["draws_from"], others=info["sampler_problems"])
        if info["options"].get("prior_only"):
            sampler = replace(sampler, verdict=sampler.verdict.replace("the posterior", "the priors"))
        checks = None if info["checks"] is None else [Check(**check) for check in info["checks"]]
        return answered(sampler, doubts=info["doubts"], checks=checks, cautions=info["warnings"])

    def findings(self) -> list[str]:
        """The main results in sentences, as in the report. One that can't be relied on says why."""
        return self._full_report().qualified(self.diagnostics())

    def prior_sensitivity(self) -> pd.DataFrame:
        """How much each headline variable depends on the priors, by power-scaling and without refits.

        A power doesn't change a flat prior, so dependence on one doesn't show here.

        Returns
        -------
        pandas.DataFrame
            Indexed by `variable`. For each doubling of the priors' power: the `distance` that its posterior moves
            (0.05 or more matters), and the `shift` of its mean in posterior sds. Then the `main_prior`, which moves
            it most when scaled alone, that `main_distance`, and a `verdict` in words.
        """
        return self._prior_sensitivity.copy()

    @cached_property
    def _prior_sensitivity(self) -> pd.DataFrame:
        return power_scale(self._headlines, self._log_prior())

    @property
    def _headlines(self) -> dict[str, xr.DataArray]:
        return {name: self.posterior[name] for name in self._headline if name in self.posterior}

    @abstractmethod
    def _log_prior(self) -> dict[str, np.ndarray]:
        """Each top-level prior's log density, as (chain, draw). Flat priors are included, as constants."""

    def loo(self) -> Loo:
        """Leave-one-out cross-validation over the units of the model's log likelihood."""
        group = self._groups.get("log_likelihood")
        if not group:
            raise InputError("This fit has no log likelihood to cross-validate. Fit the model to data first.")
        arrays = [array.to_numpy().reshape(*array.shape[:2], -1) for array in group.values()]
        return psis_loo(arrays[0] if len(arrays) == 1 else np.concatenate(arrays, axis=2))

    def _held_out(self) -> xr.Dataset:
        """What the log likelihood is the probability of. LOO can rank only fits that agree on this."""
        return self._groups.get("observed_data", xr.Dataset())

    def to_arviz(self) -> Any:
        """The fit as ArviZ takes it: an InferenceData for ArviZ 0.23, and a DataTree for 1.x."""
        return arviz_bridge.to_arviz(self._groups)

    def save(self, path: StrPath) -> None:
        """Write the whole fit to a netCDF file, atomically. `pydemog.load` reads it back."""
        storage.write(path, self._groups, self._tables, self._info)

    @abstractmethod
    def plot(self, *, ax: Any = None) -> Any:
        """Draw the model's main plot, and return its axes."""

    @abstractmethod
    def _report(self) -> Report:
        """What report.html says. It is called often, so heavy work belongs in its figures."""

    def _full_report(self) -> Report:
        """The model's report, with how much its headlines depend on the priors."""
        if self._info["options"].get("prior_only"):
            return self._prior_report()
        return add_to_report(self._report(), self._prior_sensitivity, self._log_prior())

    def _prior_report(self) -> Report:
        """The report of a run on the priors alone."""
        return prior_report(self._headlines, self._priors_in_words())

    def _priors_in_words(self) -> Mapping[str, str]:
        """Each prior that this fit used, by what it is the prior of."""
        return self._report().priors

    def _needs_data(self, what: str) -> None:
        """Refuse an analysis that means nothing in a run on the priors alone."""
        if self._info["options"].get("prior_only"):
            raise InputError(f"This fit ignored the observations, so it has no {what}. Fit without prior_only.")

    def _rng(self, purpose: str, seed: int | None = None) -> np.random.Generator:
        """A stream for an analysis after the fit. It depends on the draws, so that other fits get other streams."""
        first = next(iter(self.posterior.values())).to_numpy()[0, :10]
        return stream(self.seed if seed is None else choose_seed(seed), purpose, first)

    def _leading(self, most: int) -> pd.DataFrame:
        """The first rows of the summary, with the headline variables on top."""
        later = [name.split("[")[0] not in self._headline for name in self._summary.index]
        return self._summary.iloc[np.argsort(later, kind="stable")[:most]]

    def _heading(self) -> str:
        sizes = self.posterior.sizes
        return (
            f"{self.model} fit of {self._info['source']}: {sizes['chain']} chains of {sizes['draw']:,} draws, "
            f"{self.engine} engine, seed {self.seed}"
        )

    def _omitted(self, shown: int) -> list[str]:
        hidden = len(self._summary) - shown
        return [f"summary() has {hidden:,} more rows."] if hidden > 0 else []

    def __repr__(self) -> str:
        table = self._leading(12).to_string(float_format=lambda value: figure(value, 4), na_rep="")
        return "\n".join([self._heading(), table, *self._omitted(12), str(self.diagnostics())])

    def _repr_html_(self) -> str:
        from html import escape

        table = self._leading(20).to_html(float_format=lambda value: figure(value, 4), na_rep="")
        said = [*self._omitted(20), *str(self.diagnostics()).split("\n")]
        lines = "".join(f"<p>{escape(line)}</p>" for line in said)
        # The classes keep a notebook from reading dollar signs in labels as mathematics.
        return f'<div class="tex2jax_ignore mathjax_ignore"><b>{escape(self._heading())}</b>{table}{lines}</div>'


def compare(fits: Mapping[str, Fit]) -> pd.DataFrame:
    """Rank fits of one model to the same data by leave-one-out cross-validation.

    Parameters
    ----------
    fits : mapping of str to Fit
        The fits, by name.

    Returns
    -------
    pandas.DataFrame
        From best to worst: `elpd` and its `se`, the `difference` from the best (zero or less) and its
        `difference_se`, `effective_parameters`, `unreliable_units` and `reliable`.
    """
    if not fits:
        raise InputError("There are no fits to compare. Pass a mapping of names to fits.")
    first = next(iter(fits.values()))
    for name, fit in fits.items():
        if fit.model != first.model or not fit._held_out().equals(first._held_out()):
            raise InputError(
                f'"{name}" has another model or other data than the first fit, so LOO can\'t rank them. '
                "Compare fits that use the same observations."
            )
    return compare_loo({name: fit.loo() for name, fit in fits.items()})
