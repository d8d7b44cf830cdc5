"""The fitted stage-frequency model."""

from collections.abc import Mapping
from dataclasses import asdict
from functools import cached_property
from typing import Any, Self

import pandas as pd
import xarray as xr

from pydemog.fits.fit import Fit
from pydemog.fits.sampler import Sampler
from pydemog.fits.summary import estimate
from pydemog.matrices import ProjectionMatrix
from pydemog.models.stage_frequency import tuning
from pydemog.models.stage_frequency.life_cycle import LifeCycle
from pydemog.models.stage_frequency.model import Model
from pydemog.models.stage_frequency.posterior import groups_of, matrix_of
from pydemog.models.stage_frequency.priors import Priors
from pydemog.models.stage_frequency.surveys import Surveys
from pydemog.report.content import Report

_CHOICES = ("counts", "stage_sample", "process_noise", "prior_only")


class StageFrequencyFit(Fit):
    """A projection matrix estimated from surveys, with its checks, forecasts and plots."""

    model = "stage-frequency"
    _headline = ("lambda", "stochastic_lambda", "stable_stage")

    @classmethod
    def _sample(
        cls, model: Model, sampler: Sampler, *, source: str, frame: pd.DataFrame, reading: Mapping[str, Any]
    ) -> Self:
        """Fit a model. `reading` holds `first`, and the notes and warnings from the tables."""
        model.rate_prior.draw(1, sampler.rng("prior"))  # Refuses priors that contradict each other.
        run = tuning.plan(model, sampler)
        (draws,) = sampler.run(run)
        groups = groups_of(model, draws, run.program, sampler.rng("predictions"))
        options = {name: getattr(model, name) for name in _CHOICES}
        notes = [note for name in model.scales if (note := model.scale_priors[name].note)]
        return cls._assemble(
            sampler,
            draws,
            groups=groups,
            tables={"data": frame} | ({} if model.marked is None else {"marked": model.marked}),
            priors=asdict(model.priors),
            options=options
            | {"life_cycle": asdict(model.cycle), "step": model.surveys.step_length, "first": reading["first"]},
            source=source,
            notes=[*reading["notes"], *notes],
            warnings=[*reading["warnings"]],
            details={"surveys": asdict(model.surveys), "reading": reading},
        )

    @cached_property
    def _model(self) -> Model:
        options = self.options
        return Model(
            Surveys.from_plain(self._info["details"]["surveys"]),
            LifeCycle(**options["life_cycle"]),
            Priors(**self.priors),
            marked=self._tables.get("marked"),
            **{name: options[name] for name in _CHOICES},
        )

    @cached_property
    def matrix(self) -> ProjectionMatrix:
        """The matrix of every draw, with its survival and fecundity parts."""
        return matrix_of(self._model.cycle, self.posterior["rate"].to_numpy())

    def _summarised(self) -> Mapping[Any, xr.DataArray]:
        cycle = self._model.cycle
        # The rates are the cells of A over again, unless some are shared or a cell has both a move and a birth.
        plain = not cycle.shared and len({arc[1:] for arc in cycle._arcs}) == len(cycle._arcs)
        return {name: array for name, array in self.posterior.items() if not (plain and name == "rate")}

    def plot(self, *, ax: Any = None) -> Any:
        """Observed and predicted density, and stage shares."""
        from pydemog.models.stage_frequency import plots

        return plots.surveys(self, ax)

    def _report(self) -> Report:
        growth = f"λ is {estimate(self.posterior['lambda'], 4)} per {self._model.surveys.step_name}."
        return Report("Projection matrix from stage-frequency surveys", [growth], figures={"Surveys.": self.plot})
