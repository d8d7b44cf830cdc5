"""The fitted stage-frequency model."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd
import xarray as xr

from pydemog._options import check_choice
from pydemog.errors import warn
from pydemog.fits.fit import Fit, flat, thin
from pydemog.inference import Sampler
from pydemog.matrices import ProjectionMatrix
from pydemog.matrices.life_cycle import LifeCycle
from pydemog.models.stage_frequency import checks, plots, report
from pydemog.models.stage_frequency.analyses import intervals, outlook, predictions
from pydemog.models.stage_frequency.analyses.forecast import forecast_of, later_surveys, read_again, under_weather
from pydemog.models.stage_frequency.analyses.modes import mode_table
from pydemog.models.stage_frequency.analyses.posterior import groups_of, matrix_of
from pydemog.models.stage_frequency.assumptions.model import CHOICES, Model
from pydemog.models.stage_frequency.assumptions.scale_priors import ScalePrior, format_1_clumping
from pydemog.models.stage_frequency.priors import Priors, log_prior
from pydemog.models.stage_frequency.reading.surveys import Surveys
from pydemog.models.stage_frequency.reading.weather import Weather
from pydemog.models.stage_frequency.sampling import forms, refits, runs
from pydemog.priors.fields import summed_log_prior
from pydemog.report.content import Report
from pydemog.tables import Source

_PRIOR_DRAWS = 4000
_WEATHER_TIME = "time on the scale of the surveys"


class StageFrequencyFit(Fit):
    """A projection matrix estimated from surveys, with its checks, forecasts and plots."""

    model = "stage-frequency"
    _headline = ("lambda", "stochastic_lambda", "equilibrium", "stable_stage")

    @classmethod
    def _sample(
        cls,
        model: Model,
        sampler: Sampler,
        *,
        source: str,
        frame: pd.DataFrame,
        reading: Mapping[str, Any],
        all_surveys: Surveys,
        others: Mapping[str, Model] | None = None,
    ) -> Self:
        """Fit a model, and any `others` to set beside it.

        `reading` holds the options `first`, `forecast` and `threshold`, and the tables' notes, doubts and warnings.
        `all_surveys` has those that `first` left out too.
        """
        others = others or {}
        sampler.depend_on(*model.surveys.observations)
        for each in (model, *others.values()):
            each.rate_prior.draw(1, sampler.rng("prior"))  # Refuses priors that contradict each other.
        plan = runs.plan(model, sampler)
        rivals = forms.rivals(model) if forms.compares_by_default(model) else {}
        draws, *rest = sampler.run(plan.run, *refits.runs_of(others, sampler), *forms.runs_of(rivals, sampler))
        side_runs, rival_runs = rest[: len(others)], rest[len(others) :]
        groups = groups_of(model, draws, sampler.rng("predictions"))
        posterior, summits = groups["posterior"], plan.mode_rates
        tables = {"data": frame} | ({} if model.marked is None else {"marked": model.marked})
        if others:
            tables["robustness"] = refits.robustness_table(model, posterior, others, side_runs, sampler).reset_index()
        cautions = [*reading["warnings"], *checks.cautions(model, posterior, summits)]
        if rivals:
            table, left_out = forms.forms_table(model, groups, rival_runs, sampler)
            tables["crowding_comparison"] = table.reset_index()
            cautions += left_out
        later = later_surveys(model, all_surveys)
        options = {name: getattr(model, name) for name in CHOICES}
        options |= {"life_cycle": asdict(model.cycle), "step": model.surveys.step_length}
        if (weather := model.weather) is not None:
            tables["weather"] = weather.days.reset_index(names=_WEATHER_TIME)
            options["weather"] = {name: getattr(weather, name) for name in ("name", "formulas", "base_temperature")}
        return cls._assemble(
            sampler,
            draws,
            groups=groups,
            tables=tables,
            priors=asdict(model.priors),
            options=options | {name: reading.get(name) for name in ("first", "forecast", "threshold")},
            source=source,
            notes=[*reading["notes"], *(note for name in model.scales if (note := model.scale_priors[name].note))],
            # Format 1 didn't check the reading.
            doubts=reading.get("doubts"),
            checks=checks.model_checks(model, posterior, later, sampler),
            side_runs=side_runs,
            sampler_problems=checks.missed_mode(model, posterior, summits, plan.mode_weights),
            warnings=cautions,
            details={
                "surveys": asdict(model.surveys),
                "all_surveys": asdict(all_surveys),
                "reading": reading,
                "summits": summits,
                "clumping_prior": model.scale_priors["clumping"].words,
            },
        )

    @cached_property
    def _model(self) -> Model:
        options, weather = self.options, None
        if "weather" in options:
            weather = Weather(days=self._tables["weather"].set_index(_WEATHER_TIME), **options["weather"])
        return Model(
            Surveys.from_plain(self._info["details"]["surveys"]),
            LifeCycle(**options["life_cycle"]),
            Priors(**self.priors),
            marked=self._tables.get("marked"),
            weather=weather,
            **{name: options[name] for name in CHOICES if name in options},
        )

    @cached_property
    def _all_surveys(self) -> Surveys:
        """The fitted surveys, and any that `first` left out."""
        if "all_surveys" in self._info["details"]:
            return Surveys.from_plain(self._info["details"]["all_surveys"])
        return read_again(self._model, self.data)

    @property
    def _later(self) -> Surveys:
        return later_surveys(self._model, self._all_surveys)

    @cached_property
    def matrix(self) -> ProjectionMatrix:
        """Every draw's matrix at low density and in average weather, with its survival and fecundity parts."""
        return matrix_of(self._model.cycle, self.posterior["rate"].to_numpy())._with_answers(self.diagnostics)

    @cached_property
    def _prior_rates(self) -> np.ndarray:
        return self._model.rate_prior.draw(_PRIOR_DRAWS, self._rng("prior"))

    @cached_property
    def prior_matrix(self) -> ProjectionMatrix:
        """Matrices drawn from the prior, to set any quantity's prior beside its posterior."""
        return matrix_of(self._model.cycle, self._prior_rates[None])

    def _summarised(self) -> Mapping[Any, xr.DataArray]:
        cycle = self._model.cycle
        # The rates are the cells of A over again, unless some are shared or a cell has both a move and a birth.
        plain = not cycle.shared and len(cycle._cells) == len(cycle._arcs)
        return {name: array for name, array in self.posterior.items() if not (plain and name == "rate")}

    def summary(self, *, probability: float = 0.95, interval: str = "central") -> pd.DataFrame:
        """Summarise every variable.

        Parameters
        ----------
        probability : float
            The mass of the interval from `lower` to `upper`.
        interval : {"central", "shortest"}
            "shortest" is the paper's: the shortest of the central interval and the two that reach a bound.

        Returns
        -------
        pandas.DataFrame
            Indexed by `variable`, with the columns mean, sd, lower, upper, ess_bulk, ess_tail, r_hat and
            median.
        """
        check_choice("interval", interval, ("central", "shortest"))
        table = super().summary(probability=probability)
        if interval == "shortest":
            ends = intervals.shortest_table(self._model, self._summarised(), probability)
            table[["lower", "upper"]] = ends[["lower", "upper"]].to_numpy()
        return table

    @cached_property
    def _predictions(self) -> predictions.Predictions:
        self._needs_data("predictions")
        return predictions.predictions(self._model, self._groups, self._rng("checks"))

    def predictive_check(self) -> pd.DataFrame:
        """Each survey's mean, stage shares and variance between units, beside what the fit predicts.

        Returns
        -------
        pandas.DataFrame
            Indexed by `quantity` and `survey`: the `observed` value, the predictive `mean`, its 95% interval
            (`lower`, `upper`), the `probability_above` the observed value, and whether that is `covered`.
        """
        return predictions.predictive_table(self._model.surveys.labels, self._predictions)

    def narrowing(self) -> pd.DataFrame:
        """How much the data narrowed the prior of each rate, and of λ.

        Returns
        -------
        pandas.DataFrame
            The 95% intervals of prior and posterior, and `narrowed`: the share of the prior's width that is
            gone, measured in logs for fecundities and λ. Near 0, the estimate is the prior's.
        """
        return intervals.narrowing_table(self._model, self._prior_rates, self.posterior)

    def modes(self) -> pd.DataFrame:
        """The posterior's main mode, and a second one if the draws show it.

        Returns
        -------
        pandas.DataFrame
            A column for each mode: its `weight`, and the means of λ and of each rate within it.
        """
        summits = np.reshape(self._info["details"]["summits"], (-1, len(self._model.cycle.rates)))
        return mode_table(self._model, self.posterior, summits)

    def forecast(self, steps: int | None = None, *, weather: Source | None = None) -> xr.DataArray:
        """Each stage's density from the last survey on, if the model holds.

        Parameters
        ----------
        steps : int, optional
            Time steps ahead. By default those given to `fit`, or else a third of the surveyed period.
        weather : path or DataFrame, optional
            The weather from the last survey on, which by default sets `steps`. Without it, a fit that has weather
            uses its own table while that lasts, and then average weather, with a warning.

        Returns
        -------
        xarray.DataArray
            With dims (chain, draw, time, stage), where time is the table's days or dates. Any process noise
            is included, and sampling error is not. `pydemog.matrices.bands` gives its bands. `diagnostics` says
            whether surveys that `first` left out contradict it.
        """
        self._needs_data("forecast")
        if weather is not None:
            model, steps = under_weather(self._model, weather, steps)
            return forecast_of(model, self.posterior, steps, self._rng("forecast"))
        ahead = self._forecast(self.posterior, steps)
        count = ahead.sizes["time"] - 1
        if self._model.weather and len(self._model.weather_ahead().degree_days) < count:
            warn(outlook.assumed_weather(self._model, count)[0])
        return ahead

    def threshold_chance(
        self,
        threshold: float,
        steps: int | None = None,
        *,
        weather: Source | None = None,
        stages: Sequence[str] | None = None,
    ) -> pd.DataFrame:
        """The chance that the density reaches a threshold, by each time of the forecast.

        Parameters
        ----------
        threshold : float
            A true density on one unit, without sampling error.
        steps, weather : optional
            As in `forecast`.
        stages : sequence of str, optional
            The stages that count towards it. By default, all that the surveys see.

        Returns
        -------
        pandas.DataFrame
            Indexed by `time`. `chance_by_then` is that of having reached the threshold at any step from the last
            survey on, and `chance_then` that of being at or above it.
        """
        return outlook.threshold_table(self._model, self.forecast(steps, weather=weather), threshold, stages)

    def _forecast(self, posterior: xr.Dataset, steps: int | None) -> xr.DataArray:
        self._needs_data("forecast")
        steps = self.options["forecast"] if steps is None else steps
        return forecast_of(self._model, posterior, steps, self._rng("forecast"))

    def refit(self, **options: Any) -> Self:
        """Fit the same surveys again, with some choices changed.

        Parameters
        ----------
        **options
            Any of `fit`'s priors, counts, stage_sample, process_noise, prior_only, first and the four of crowding,
            and those of `pydemog.Sampling`. The seed is this fit's unless one is given.

        Returns
        -------
        StageFrequencyFit
        """
        changes, sampler = refits.split_options(options, self.seed)
        model, reading = refits.changed(self._model, changes), dict(self._info["details"]["reading"])
        if "first" in changes:
            notes = [*reading["notes"], f"This refit used only the first {changes['first']} of those surveys."]
            reading |= {"first": changes["first"], "notes": notes}
        return self._sample(
            model, sampler, source=self._info["source"], frame=self.data, reading=reading, all_surveys=self._all_surveys
        )

    def _side_sampler(self, sampling: Mapping[str, Any]) -> Sampler:
        """A sampler for more runs on these surveys, with this fit's seed unless another is given."""
        sampler = Sampler(**{"seed": self.seed, **sampling})
        sampler.depend_on(*self._model.surveys.observations)
        return sampler

    def robustness(self, alternatives: Mapping[str, Mapping[str, Any]] | None = None, **sampling: Any) -> pd.DataFrame:
        """Refit under other assumptions, and measure how much the results move.

        Parameters
        ----------
        alternatives : mapping of str to mapping, optional
            The options of `refit` for each refit, by name. By default, other weak priors and another
            observation model. Those aren't run again if `fit` was given ``robustness=True``.
        **sampling
            See `pydemog.Sampling`.

        Returns
        -------
        pandas.DataFrame
            For each `refit`, and for the rates, λ and the stable stage: the average and the largest relative
            change in the means, the average relative change in the width of the paper's 95% intervals, and
            whether the refit's sampler passed its checks.
        """
        if alternatives is None and not sampling and "robustness" in self._tables:
            return self._tables["robustness"].set_index(["refit", "quantity"])
        model, sampler = self._model, self._side_sampler(sampling)
        others = refits.alternatives(model, alternatives)
        side_runs = sampler.run(*refits.runs_of(others, sampler))
        for run in side_runs:
            for problem in run.problems:
                warn(problem)
        return refits.robustness_table(model, self.posterior, others, side_runs, sampler)

    def compare_crowding(self, **sampling: Any) -> pd.DataFrame:
        """Set this fit beside the other form of crowding, and beside none.

        Parameters
        ----------
        **sampling
            See `pydemog.Sampling`. Without any, a comparison that `fit` made already isn't run again.

        Returns
        -------
        pandas.DataFrame
            From best to worst by LOO, with columns as in `pydemog.compare`, the median of `lambda`, and the median
            and 95% interval of the `equilibrium`. A rival whose sampler fails is left out, with a warning.
        """
        self._needs_data("comparison")
        if not sampling and "crowding_comparison" in self._tables:
            return self._tables["crowding_comparison"].set_index("model")
        model, sampler = self._model, self._side_sampler(sampling)
        rival_runs = sampler.run(*forms.runs_of(forms.rivals(model), sampler))
        table, left_out = forms.forms_table(model, self._groups, rival_runs, sampler)
        for warning in left_out:
            warn(warning)
        return table

    @property
    def _headlines(self) -> dict[str, xr.DataArray]:
        # An equilibrium can be infinite, and then has no mean for a prior to move.
        return {name: draws for name, draws in super()._headlines.items() if not np.isinf(draws).any()}

    @property
    def _scale_priors(self) -> dict[str, ScalePrior]:
        """The priors on the positive parameters that this fit was made under."""
        model = self._model
        if model.priors.clumping == "weak" and "clumping_prior" not in self._info["details"]:
            return model.scale_priors | {"clumping": format_1_clumping(model.surveys)}
        return model.scale_priors

    def _log_prior(self) -> dict[str, np.ndarray]:
        model = self._model
        scales = {name: prior.distribution for name, prior in self._scale_priors.items()}
        of_rates = model.rate_prior.log_prior(self.posterior["rate"].to_numpy())
        found = of_rates | log_prior(model.priors, self.posterior, scales)
        if model.weather_effects and (effects := model.weather_effects.effects):
            scaled = [self.posterior[each.coefficient] * each.scale for each in effects]
            found["weather"] = summed_log_prior(model.priors.distribution("weather"), *scaled)
        return found

    def plot(self, *, ax: Any = None) -> Any:
        """Observed and predicted total density. Returns the axes."""
        if self._model.prior_only:
            return plots.prior_growth(self.posterior, ax)
        return plots.density(self._model.surveys, self._predictions, ax)

    def plot_stages(self, *, ax: Any = None) -> Any:
        """Observed and predicted stage shares. Takes and returns one axes for each class."""
        return plots.stages(self._model.surveys, self._predictions, ax)

    def plot_variances(self, *, ax: Any = None) -> Any:
        """Observed and predicted variances between units. Returns the axes."""
        return plots.variances(self._model.surveys, self._predictions, ax)

    def plot_growth(self, *, ax: Any = None) -> Any:
        """The prior and posterior of λ. Takes and returns two axes: the whole prior, and a closer view."""
        return plots.growth(self._model.surveys, self.prior_matrix, self.posterior, ax)

    def plot_rates(self, *, ax: Any = None) -> Any:
        """Joint densities of the rates that share a row. Takes and returns one axes for each pair, up to 9."""
        return plots.rate_pairs(self._model.cycle, flat(self.posterior["rate"]), ax)

    def plot_narrowing(self, *, ax: Any = None) -> Any:
        """How much the data narrowed each rate's prior. Returns the axes."""
        return plots.narrowing(self.narrowing(), ax)

    def plot_stable_stage(self, *, ax: Any = None) -> Any:
        """The stable stage distribution, in a triangle if there are three stages. Returns the axes."""
        return plots.stable_stage(self.prior_matrix, self.posterior, ax)

    def plot_sensitivities(self, *, ax: Any = None) -> Any:
        """The sensitivity and elasticity of λ to each cell. Takes and returns two axes."""
        return plots.sensitivities(self._model.cycle, self.posterior, ax)

    def plot_forecast(self, steps: int | None = None, *, ax: Any = None) -> Any:
        """The total density that the surveys would see, `steps` ahead, with 50% and 95% bands. Returns the axes."""
        ahead = self._forecast(thin(self.posterior, 1000), steps)
        return plots.forecast(self._model, self.posterior, ahead, self._later, ax)

    @cached_property
    def _content(self) -> Report:
        prior_only = self._model.prior_only
        results = report.Results(
            self._model,
            self.posterior,
            self._prior_rates,
            self._scale_priors,
            predictions={} if prior_only else self._predictions,
            ahead=None if prior_only else self._forecast(thin(self.posterior, 2000), None),
            later=self._later,
            shortest=intervals.shortest_table(self._model, self._summarised()),
            modes=self.modes(),
            robustness=self.robustness() if "robustness" in self._tables else None,
            forms=self.compare_crowding() if "crowding_comparison" in self._tables else None,
            threshold=self.options.get("threshold"),
            seed=self.seed,
            version=self.versions["pydemog"],
        )
        return report.build(results)

    def _report(self) -> Report:
        return self._content

    def _prior_report(self) -> Report:
        return self._content
