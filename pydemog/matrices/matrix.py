"""The public class. Each method states a quantity, and hands the work to the module for its topic."""

from __future__ import annotations

import copy
from collections.abc import Callable, Hashable, Mapping, Sequence
from itertools import combinations
from typing import TYPE_CHECKING, Any, Self

import xarray as xr

from pydemog._files import StrPath
from pydemog.errors import warn
from pydemog.matrices import (
    answers,
    asymptotics,
    axes,
    collapsing,
    comparison,
    entropy,
    life_history,
    perturbation,
    plots,
    projection,
    saving,
    stochastic,
    structure,
    transients,
)
from pydemog.matrices.arguments import Seed, number
from pydemog.matrices.store import Matrices
from pydemog.matrices.structure import Structure
from pydemog.trust.checks import failure_warnings
from pydemog.trust.diagnostics import Diagnostics

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class ProjectionMatrix:
    """One projection matrix, or any number of them along leading axes, with n(t + 1) = A n(t).

    Columns are the stage that individuals come from and rows the stage that they go to. Methods
    return labelled arrays that keep the leading axes. A quantity that doesn't exist is NaN, with one
    `PydemogWarning` that says why.

    Parameters
    ----------
    A
        The whole matrix: an array of shape (..., n, n), a DataFrame, or a DataArray with dims "to"
        and "from". A bare array's leading axes are named (draw) or (chain, draw, dim_2, ...).
    survival, fecundity, clonal
        The parts U, F and C of A = U + F + C, in the same forms. Give them in place of `A`, or give
        `A` with one of the first two and the other is the remainder.
    stages
        Names for the stages. By default the input's own labels, or else "1", "2", ...
    survival_tolerance
        How far above 1 a stage's survival may be from rounding. It is then used as it stands, with a warning.

    Raises
    ------
    InputError
        If a cell is missing, negative or not a number, or a table isn't square.

    Notes
    -----
    An input above 64 MB is used in place and not copied, so don't change it afterwards.

    Examples
    --------
    >>> matrix = ProjectionMatrix([[0, 4], [0.5, 1]], stages=["young", "adult"])
    >>> round(float(matrix.growth_rate()), 6)
    2.0
    """

    def __init__(
        self,
        A: Any = None,
        *,
        survival: Any = None,
        fecundity: Any = None,
        clonal: Any = None,
        stages: Sequence[Hashable] | None = None,
        survival_tolerance: Any = Matrices.tolerance,
    ) -> None:
        self._data = Matrices(A, survival=survival, fecundity=fecundity, clonal=clonal, stages=stages)
        self._data.tolerance = number(survival_tolerance, "survival_tolerance", zero=True)
        # The answers of the census or fit that these matrices came from. None for plain numbers.
        self._answers: Diagnostics | Callable[[], Diagnostics] | None = None

    @property
    def stages(self) -> list[Any]:
        """The names of the stages, in order."""
        return self._data.stages

    @property
    def A(self) -> xr.DataArray:
        """The whole matrix, with dims (..., to, from)."""
        return self._data.A

    @property
    def survival(self) -> xr.DataArray | None:
        """The part U that moves living individuals, or None if the parts aren't known."""
        return self._data.parts.get("survival")

    @property
    def fecundity(self) -> xr.DataArray | None:
        """The part F that makes offspring, or None if there is none or it isn't known."""
        return self._data.parts.get("fecundity")

    @property
    def clonal(self) -> xr.DataArray | None:
        """The part C that makes clonal offspring, or None if there is none or it isn't known."""
        return self._data.parts.get("clonal")

    def diagnostics(self) -> Diagnostics:
        """Whether the data were read as they were meant, the draws represent the posterior, and the model fits.

        A matrix from `from_census`, `from_counts` or a fit gives the answers for those data, and keeps them through
        `sel`, `mean` and `concat`. Plain numbers are checked for being transposed, for a stage that holds the dead,
        and for survival above 1.
        """
        if self._answers is None:
            return answers.for_numbers(self._data)
        return self._answers() if callable(self._answers) else self._answers

    def __repr__(self) -> str:
        data = self._data
        leading = "".join(f", {dim}: {size}" for dim, size in zip(data.dims, data.shape, strict=True))
        parts = f"; {' + '.join(data.parts)}" if data.parts else ""
        names = [str(stage) for stage in self.stages]
        shown = ", ".join(names if len(names) <= 8 else [*names[:3], "…", names[-1]])
        return f"<{type(self).__name__} {data.size} × {data.size} ({shown}){leading}{parts}>"

    def save(self, path: StrPath) -> None:
        """Write the matrices and their three answers to a netCDF file, which `load` and `pydemog analyse` open."""
        saving.write(path, self._data, self.diagnostics())

    @classmethod
    def load(cls, path: StrPath) -> Self:
        """Open a file from `save`, or the matrix.nc that `pydemog analyse` writes for a posterior."""
        arguments, found = saving.read(path)
        return cls(**arguments)._with_answers(found)

    def collapse(self, groups: Mapping[Hashable, Any]) -> Self:
        """Matrices with some stages merged, as in ``collapse({"young": ["egg", "larva"]})``. Other stages stay.

        Members are weighted by their stable abundance, so λ and the stable stage distribution are kept exactly.
        R₀, reproductive values, lifetimes and transients are in general not.
        """
        return self._with_data(collapsing.collapse(self._data, groups))

    # The leading axes.

    def sel(self, **labels: Any) -> Self:
        """The matrices at some labels of the leading axes, as in ``matrix.sel(group=2)``."""
        return self._with_data(axes.select(self._data, labels))

    def mean(self, dim: str | Sequence[str] | None = None) -> Self:
        """The mean matrix over the leading axes named in `dim`, or over all of them."""
        return self._with_data(axes.mean(self._data, dim))

    @classmethod
    def concat(cls, matrices: Mapping[Any, Any] | Sequence[Any], dim: str) -> Self:
        """Several matrices along a new leading axis, as in ``concat({2023: wet, 2024: dry}, "year")``.

        Stages are matched by name. The parts are kept if every matrix has them.
        """
        given = matrices.items() if isinstance(matrices, Mapping) else enumerate(matrices, start=1)
        members = {label: each if isinstance(each, ProjectionMatrix) else cls(each) for label, each in given}
        joined = cls(**axes.concat({label: each._data for label, each in members.items()}, dim).sources)
        joined._data.tolerance = min(each._data.tolerance for each in members.values())
        _warn_if_correlated(members)
        if any(each._answers is not None for each in members.values()):
            joined._answers = answers.combined({str(label): each.diagnostics() for label, each in members.items()})
        return joined

    # Long-run growth and structure.

    def growth_rate(self) -> xr.DataArray:
        """The long-run growth rate λ per time step: the spectral radius, which every matrix has."""
        return asymptotics.growth_rate(self._data)

    def growth_probability(self, threshold: float = 1.0) -> xr.DataArray:
        """P(λ > threshold) over "chain" and "draw". Other leading axes are kept."""
        return asymptotics.growth_probability(self._data, threshold)

    def stable_stage(self) -> xr.DataArray:
        """The stable stage distribution w, with A w = λ w and Σ w = 1, along "stage".

        A pure cycle never settles on w, but its abundances divided by λᵗ average to it. NaN where
        λ = 0, or where separate parts of the life cycle tie for λ so that the start decides the outcome.
        """
        return asymptotics.stable_stage(self._data)

    def reproductive_value(self, *, relative_to: Hashable | None = None) -> xr.DataArray:
        """The reproductive value v, with vᵀ A = λ vᵀ, along "stage". NaN unless λ is a simple root.

        Parameters
        ----------
        relative_to
            The stage whose value is set to 1. By default v · w = 1, so that an average individual of
            the stable population is worth 1.
        """
        return asymptotics.reproductive_value(self._data, relative_to=relative_to)

    def sensitivity(self) -> xr.DataArray:
        """∂λ/∂aᵢⱼ = vᵢ wⱼ for every cell, zeros included, along ("to", "from"). NaN unless λ is simple."""
        return asymptotics.sensitivity(self._data)

    def elasticity(self, *, part: str | None = None) -> xr.DataArray:
        """∂log λ/∂log aᵢⱼ = aᵢⱼ vᵢ wⱼ / λ, along ("to", "from"). NaN unless λ is simple and positive.

        Parameters
        ----------
        part
            "survival", "fecundity" or "clonal", for the elasticity to that part's entries alone.
            Those of the whole matrix sum to 1.
        """
        return asymptotics.elasticity(self._data, part=part)

    def elasticity_by_part(self) -> xr.DataArray:
        """The share of elasticity owed to survival, fecundity and any clonal part, along "part".

        The shares are vᵀ U w / λ and so on. They sum to 1, and need no array of every cell's elasticity.
        """
        return asymptotics.elasticity_by_part(self._data)

    def damping_ratio(self) -> xr.DataArray:
        """λ / |λ₂|, the factor by which departures from the stable structure shrink each step.

        It is 1 for a pure cycle, which never settles, and infinite where every other root is 0.
        NaN for a single stage, where λ = 0, and where rounding hides λ₂.
        """
        return asymptotics.damping_ratio(self._data)

    def period(self) -> xr.DataArray:
        """The length in steps of the oscillation that fades most slowly: 2π / arg λ₂.

        For a pure cycle it is the cycle's length. It is infinite where λ₂ is real and positive, so that the
        slowest transient doesn't oscillate, and NaN where there is no second root but 0.
        """
        return asymptotics.period(self._data)

    def structure(self) -> Structure:
        """Whether the matrix is irreducible and primitive, and which stages need a second look."""
        return structure.structure(self._data)

    # Life history. Reproduction is fecundity and any clonal part together, and the first census is age 1.

    def fundamental_matrix(self) -> xr.DataArray:
        """N = (I − U)⁻¹, the mean number of censuses in stage "to" of an individual now in stage "from".

        It is infinite for stages that are never left, and NaN after a stage whose survival is above 1.
        """
        return life_history.fundamental_matrix(self._data)

    def life_expectancy(self, *, start: Any = None, by_stage: bool = False) -> xr.DataArray:
        """The mean number of censuses at which an individual is alive, the present one included.

        It is infinite if some never die, and NaN if they pass a stage whose survival is above 1.

        Parameters
        ----------
        start
            The stage that they start in, or a mix of stages as for `project`. By default they are newborn,
            in the mix of stages that the stable population produces. "maturity" starts them at their first
            reproduction, in the mix of `stage_at_maturity`.
        by_stage
            Give the value from every stage instead, along "stage".
        """
        return life_history.life_expectancy(self._data, start=start, by_stage=by_stage)

    def life_expectancy_variance(self, *, start: Any = None, by_stage: bool = False) -> xr.DataArray:
        """The variance among individuals of the lifespan whose mean is `life_expectancy`, with its options."""
        return life_history.life_expectancy_variance(self._data, start=start, by_stage=by_stage)

    def net_reproductive_rate(self) -> xr.DataArray:
        """R₀, the growth per generation: the spectral radius of (F + C)(I − U)⁻¹.

        It is 0 if newborns can't reach reproduction, and infinite if individuals reproduce for ever.
        """
        return life_history.net_reproductive_rate(self._data)

    def generation_time(self, definition: str | None = None) -> xr.DataArray:
        """The generation time in steps, by one definition, or by all three along "definition".

        Parameters
        ----------
        definition
            "replacement" is log R₀ / log λ, the time to grow by a factor R₀, or its limit where λ = 1.
            "parent_age" is λ / (vᵀ F w), the mean age of parents in the stable population, with offspring
            weighted by reproductive value. "cohort" is the mean age at which a cohort of newborns has its
            offspring. The first two are NaN unless a loop through reproduction sets λ.
        """
        return life_history.generation_time(self._data, definition)

    def maturity_probability(self, *, start: Any = None) -> xr.DataArray:
        """The chance of living to enter a stage that reproduces. `start` is as for `life_expectancy`."""
        return life_history.maturity_probability(self._data, start=start)

    def age_at_maturity(self, *, start: Any = None) -> xr.DataArray:
        """The mean age on first entering a stage that reproduces, among those that do.

        The first census is age 1. `start` is as for `life_expectancy`.
        """
        return life_history.age_at_maturity(self._data, start=start)

    def stage_at_maturity(self, *, start: Any = None) -> xr.DataArray:
        """The share of first reproductions in each stage, along "stage". `start` is as for `life_expectancy`."""
        return life_history.stage_at_maturity(self._data, start=start)

    def lifetime_offspring(self, *, start: Any = None) -> xr.DataArray:
        """The mean number of offspring in the rest of a life. `start` is as for `life_expectancy`."""
        return life_history.lifetime_offspring(self._data, start=start)

    def entropy(self, definition: str, *, start: Any = None) -> xr.DataArray:
        """How widely reproduction or death is spread over the ages x, in natural logarithms.

        Parameters
        ----------
        definition
            "demetrius" is −Σ p log p, where p(x) = λ⁻ˣ l(x) m(x) is the share of parents of age x. It is 0 if all
            breed at one age. "demetrius_rate" is the entropy per step of the stages along a line of ancestors, and
            needs no parts; for age classes it is the first over the mean age of parents.
            "keyfitz" is −Σ l log l / Σ l. "keyfitz_discrete" is the life expectancy lost at death, over that at the
            start. Only this one is exactly 1 under constant mortality, and below 1 if mortality rises with age.
        start
            For Keyfitz's entropies, as for `life_expectancy`.
        """
        return entropy.entropy(self._data, definition, start=start)

    def life_table(self, ages: int, *, start: Any = None) -> xr.Dataset:
        """`survivorship` and `fertility` along "age", from 1 (the first census) to `ages`.

        Survivorship is the share of a cohort that is alive. Fertility is the offspring per living
        individual, so it is NaN once none is left. `start` is as for `life_expectancy`.
        """
        return life_history.life_table(self._data, ages, start=start)

    # Vital rates. Uᵢⱼ = σⱼ γᵢⱼ, where σⱼ is survival and γᵢⱼ is the chance that a survivor moves from j to i.

    def vital_rate_sensitivity(self) -> xr.Dataset:
        """The derivative of λ with respect to each vital rate, the others held fixed.

        Returns
        -------
        xarray.Dataset
            `survival` along "stage", which is NaN for a stage with no survivors to show where more would go.
            `growth` along ("to", "from"), for a move given survival, at the expense of staying. It is 0
            for age classes (a Leslie matrix), whose survivors can do nothing but age.
            `fecundity` and any `clonal` along ("to", "from").
        """
        return perturbation.vital_rate_sensitivity(self._data)

    def vital_rate_elasticity(self) -> xr.Dataset:
        """The proportional form of `vital_rate_sensitivity`. Those of survival and reproduction sum to 1."""
        return perturbation.vital_rate_elasticity(self._data)

    def second_derivatives(self, cell: tuple[Hashable, Hashable] | None = None) -> xr.DataArray:
        """∂²λ/∂aᵢⱼ∂aₖₗ along ("to", "from", "to_2", "from_2"). NaN unless λ is simple.

        Parameters
        ----------
        cell
            One (to, from) pair of stages for (k, l). The result is then along ("to", "from") only.
        """
        return perturbation.second_derivatives(self._data, cell)

    def change_needed(
        self, target: float = 1.0, *, part: str | None = None, stage: Any = None, to: Any = None
    ) -> xr.Dataset:
        """The exact change in a rate that brings λ to a target, with all other rates fixed.

        The result is NaN where no value of the rate does, or where it would take survival above 1.

        Parameters
        ----------
        target
            The λ to reach.
        part
            "survival", "fecundity" or "clonal". By default the entries of the whole matrix change.
        stage, to
            The stage or stages whose rates change (columns), and their destinations (rows). All by default.
            So ``part="survival", stage="adult"`` is adult survival, and `stage` with `to` is one entry.

        Returns
        -------
        xarray.Dataset
            `factor`, which multiplies the chosen entries. For a single stage, also their sum as it is
            (`current`), as it must be (`needed`), and the difference (`change`).
        """
        return perturbation.change_needed(self._data, target, part=part, stage=stage, to=to)

    def transfer_function(
        self, changes: Any, *, part: str | None = None, stage: Any = None, to: Any = None, direction: Any = None
    ) -> xr.DataArray:
        """The exact λ after each change in a rate, along "change". `change_needed` is its inverse.

        It is NaN where a rate would be negative, or survival would pass 1.

        Parameters
        ----------
        changes
            The amounts to add. Several chosen entries share each amount in proportion to their sizes.
        part, stage, to
            The entries that change, as for `change_needed`.
        direction
            In place of `stage` and `to`, a square table D, for the λ of A + change × D. It may have negative
            entries, as when growth comes at the expense of staying.
        """
        return perturbation.transfer_function(self._data, changes, part=part, stage=stage, to=to, direction=direction)

    # Transients. Each index is a total size under A / λ, from a start that sums to 1.

    def reactivity(self, initial: Any = None, *, bound: str = "upper") -> xr.DataArray:
        """The size after one step, relative to a stable population's. NaN where λ = 0.

        Parameters
        ----------
        initial
            Abundance by stage, as for `project`; only the proportions matter. By default the result is
            the bound over every possible start.
        bound
            "upper" or "lower". The lower bound is also called first-step attenuation.
        """
        return transients.reactivity(self._data, initial, bound=bound)

    def inertia(self, initial: Any = None, *, bound: str = "upper") -> xr.DataArray:
        """The size in the long run, relative to a stable population's: v · n(0). Options as for `reactivity`.

        NaN unless λ is simple, and for a pure cycle, whose relative size has no limit.
        """
        return transients.inertia(self._data, initial, bound=bound)

    def max_amplification(self, initial: Any = None) -> xr.DataArray:
        """The greatest relative size at any time, the start included, so at least 1. NaN unless λ is simple.

        `initial` is as for `reactivity`: by default the result is the bound over every start.
        """
        return transients.max_amplification(self._data, initial)

    def max_attenuation(self, initial: Any = None) -> xr.DataArray:
        """The least relative size at any time, so at most 1. Otherwise as `max_amplification`."""
        return transients.max_attenuation(self._data, initial)

    # Life-table response experiments (Caswell 2001, chapter 10).

    def ltre(self, reference: Any, *, part: str | None = None) -> xr.DataArray:
        """Each entry's contribution to λ − λ(reference), along ("to", "from").

        It is the difference in the entry times the sensitivity at the matrix midway between the two. The
        contributions sum to the difference in λ approximately, with a warning if they are far off.

        Parameters
        ----------
        reference
            A matrix with the same stages. Draws are paired in order, and an axis that only one side has
            is kept, so ``matrix.ltre(matrix.mean("site"))`` compares every site with the mean.
        part
            "survival", "fecundity" or "clonal", for the contributions of that part alone.
        """
        return comparison.ltre(self._data, self._reference(reference), part=part)

    def exact_ltre(self, reference: Any, *, order: int = 2) -> xr.DataArray:
        """Contributions that sum exactly to λ − λ(reference), along "term", which has the coordinate "order".

        A main effect, such as "young -> adult", is the change in the reference's λ when that entry alone takes this
        matrix's value. An interaction, with "&" in its name, is what several entries do beyond their separate effects.

        Parameters
        ----------
        reference
            As for `ltre`.
        order
            The most entries in one interaction. All larger ones are summed in the last term, "higher orders".
        """
        return comparison.exact_ltre(self._data, self._reference(reference), order=order)

    def vital_rate_ltre(self, reference: Any) -> xr.Dataset:
        """The contributions of `ltre`, regrouped by the vital rates of `vital_rate_sensitivity`.

        Returns
        -------
        xarray.Dataset
            `survival` along "stage"; `growth`, `fecundity` and any `clonal` along ("to", "from").
        """
        return comparison.vital_rate_ltre(self._data, self._reference(reference))

    def random_ltre(self, over: str) -> xr.DataArray:
        """Each entry's contribution to the variance of λ along a leading axis, along ("to", "from").

        It is sᵢⱼ Σₖₗ Cov(aᵢⱼ, aₖₗ) sₖₗ, with the sample covariance and the sensitivities of the mean matrix,
        so it includes half of each covariance term and can be negative. They sum to the first-order
        approximation of the variance.
        """
        return comparison.random_ltre(self._data, over)

    # Forecasts.

    def project(
        self,
        initial: Any,
        steps: int,
        *,
        demographic: bool = False,
        over: str | None = None,
        weights: Any = None,
        markov: Any = None,
        replicates: int | None = None,
        seed: Seed = None,
    ) -> xr.DataArray:
        """Abundance from n(t + 1) = A n(t), along ("time", "stage"), for times 0 to `steps`.

        `bands` turns the result, or its sum over "stage", into credible bands.

        Parameters
        ----------
        initial
            Abundance by stage: numbers in order, a mapping (stages left out have none), or a DataArray
            along "stage", which may have draws or groups of its own.
        steps
            How many time steps to project.
        demographic
            Simulate individuals, with multinomial fates and Poisson offspring. This needs the parts of the
            matrix and whole numbers in `initial`.
        over
            A leading axis of environments, such as "year". Each step draws one of them.
        weights
            How often each environment occurs, in order or by label. Equal by default.
        markov
            Makes each environment depend on the last: an autocorrelation, or a square table of chances whose columns
            are the present environment and rows the next. By default they are independent.
        replicates
            Paths for each matrix, along "replicate". By default there is one, and no such axis.
        seed
            Makes the noise repeatable.
        """
        self._warn_of_sampling_noise(over)
        return projection.project(
            self._data,
            initial,
            steps,
            demographic=demographic,
            over=over,
            weights=weights,
            markov=markov,
            replicates=replicates,
            seed=seed,
        )

    def quasi_extinction(
        self,
        initial: Any,
        steps: int,
        *,
        threshold: float,
        counted: Sequence[Hashable] | None = None,
        demographic: bool = False,
        over: str | None = None,
        weights: Any = None,
        markov: Any = None,
        replicates: int | None = None,
        seed: Seed = None,
    ) -> xr.DataArray:
        """The chance that abundance has been at or below a threshold by each time, along "time".

        There is one curve for each draw. Their mean is the risk with parameter uncertainty included.

        Parameters
        ----------
        initial, steps, demographic, over, weights, markov, seed
            As for `project`.
        threshold
            The abundance at which the population counts as lost. It can be 0 with demographic noise.
        counted
            The stages that count towards it, so as to leave out seeds, say. All by default.
        replicates
            Paths for each matrix. By default enough for 10,000 in all, and at least 20 each.
        """
        self._warn_of_sampling_noise(over)
        return projection.quasi_extinction(
            self._data,
            initial,
            steps,
            threshold=threshold,
            counted=counted,
            demographic=demographic,
            over=over,
            weights=weights,
            markov=markov,
            replicates=replicates,
            seed=seed,
        )

    # Varying environments. One leading axis holds them, and each step draws one.

    def stochastic_growth_rate(
        self,
        over: str,
        *,
        method: str = "simulation",
        weights: Any = None,
        markov: Any = None,
        steps: int = 5000,
        seed: Seed = None,
    ) -> xr.DataArray:
        """The long-run growth rate λs in a varying environment: a factor like λ, not its logarithm.

        Parameters
        ----------
        over
            The leading axis of environments, such as "year". The result keeps the other axes.
        method
            "simulation", or "tuljapurkar" for the small-noise approximation
            log λs ≈ log λ − Var(vᵀ A w) / (2 λ²), with the λ, v and w of the mean matrix. The approximation
            is NaN where that λ is not simple or the life cycle is a pure cycle.
        weights, markov
            As for `project`. With `markov`, the approximation gains a term for the autocorrelation.
        steps, seed
            The length of the simulated sequence, which all draws share, and its seed. The largest standard
            error of log λs is in the result's ``attrs["simulation_error"]``.
        """
        self._warn_of_sampling_noise(over)
        return stochastic.stochastic_growth_rate(
            self._data, over, method=method, weights=weights, markov=markov, steps=steps, seed=seed
        )

    def stochastic_elasticity(
        self,
        over: str,
        *,
        to: str = "rate",
        weights: Any = None,
        markov: Any = None,
        steps: int = 5000,
        seed: Seed = None,
    ) -> xr.DataArray:
        """∂log λs/∂log aᵢⱼ by simulation, along ("to", "from"). NaN where λs is 0 or parts tie for it.

        Parameters
        ----------
        over, weights, markov, steps, seed
            As for `stochastic_growth_rate`.
        to
            "rate" scales an entry in every environment, and these sum to 1. They split into the
            elasticities to the entry's "mean" and to its "spread" about that mean.
        """
        return stochastic.stochastic_elasticity(
            self._data, over, to=to, weights=weights, markov=markov, steps=steps, seed=seed
        )

    # Plots. Each takes `ax` and returns its axes.

    def plot(self, *, ax: Any = None) -> list[Axes]:
        """The stable stage distribution and reproductive values, with 50% and 95% intervals, on two axes."""
        return plots.stable_structure(self._data, ax)

    def plot_life_cycle(self, *, ax: Axes | None = None) -> Axes:
        """The life-cycle graph of the mean matrix, with each arc's rate. For up to 16 stages."""
        return plots.life_cycle(self._data, ax)

    def plot_heat_map(
        self, quantity: str | xr.DataArray = "elasticity", *, zeros: bool = False, ax: Axes | None = None
    ) -> Axes:
        """A heat map of the mean over draws of any quantity along ("to", "from").

        Parameters
        ----------
        quantity
            "elasticity", "sensitivity", "A", the name of a part, or a result such as that of `ltre`.
        zeros
            Also fill the cells that are 0 in every matrix. Their sensitivities often dwarf the rest.
        ax
            Where to draw; a new figure by default.
        """
        return plots.heat_map(self._data, quantity, zeros, ax)

    def plot_projection(
        self, initial: Any, steps: int, *, by_stage: bool = False, ax: Axes | None = None, **options: Any
    ) -> Axes:
        """Total abundance, or each stage's, as a median with 50% and 95% bands.

        The arguments and `options` are those of `project`. With noise, there are enough replicates for the bands.
        """
        paths = self.project(initial, steps, **projection.with_replicates(self._data, options))
        return plots.abundance(paths if by_stage else paths.sum("stage", skipna=False), ax)

    def plot_quasi_extinction(
        self, initial: Any, steps: int, *, threshold: float, ax: Axes | None = None, **options: Any
    ) -> Axes:
        """The risk over time, averaged over draws. The arguments and `options` are those of `quasi_extinction`."""
        return plots.risk(self.quasi_extinction(initial, steps, threshold=threshold, **options), threshold, ax)

    def plot_life_table(self, ages: int, *, start: Any = None, ax: Any = None) -> list[Axes]:
        """Survivorship and fertility by age, as `life_table` gives them, on two axes."""
        return plots.life_table(self.life_table(ages, start=start), ax)

    # For the rest of pydemog.

    def _with_data(self, data: Matrices) -> Self:
        """Other matrices from the same source, which therefore have the same answers."""
        other = copy.copy(self)
        other._data = data
        data.tolerance = self._data.tolerance
        return other

    def _with_answers(self, source: Diagnostics | Callable[[], Diagnostics] | None) -> Self:
        """These matrices, with their source's answers, or with a method such as `fit.diagnostics` that gives them."""
        other = copy.copy(self)
        other._answers = source
        return other

    def _warn_of_sampling_noise(self, over: str | None) -> None:
        if over is not None and self._answers is not None:
            for message in failure_warnings(answers.sampling_noise(self._data, over)):
                warn(message)

    def _reference(self, reference: Any) -> Any:
        """The arrays behind a ProjectionMatrix. Any other form of matrix is passed on as it is."""
        if not isinstance(reference, ProjectionMatrix):
            return reference
        _warn_if_correlated({"the matrix": self, "the reference": reference})
        return reference._data


def _warn_if_correlated(named: Mapping[Any, ProjectionMatrix]) -> None:
    """Fits that were saved in format 1 with one seed share their random numbers. Their reading is unchecked."""
    of_fits = {label: each for label, each in named.items() if callable(each._answers)}
    old = {label: each for label, each in of_fits.items() if len(of_fits) > 1 and each.diagnostics().reading_ok is None}
    for first, second in combinations(old, 2):
        same_fit = old[first].diagnostics() == old[second].diagnostics()
        if not same_fit and comparison.correlated(old[first]._data, old[second]._data):
            warn(
                f"The draws of {first} and {second} are correlated, because those fits were saved in format 1 with one "
                "seed. Intervals for their difference are far too narrow. Fit them again, or use pydemog analyse."
            )
            return
