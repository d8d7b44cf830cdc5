"""The priors as a user states them."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np
import xarray as xr

from pydemog.errors import InputError
from pydemog.priors import Beta, Distribution, Gamma, HalfNormal, LogitNormal, LogNormal, Normal, Uniform
from pydemog.priors.fields import Number, PriorSet, Table, Width, declare, summed_log_prior

Statement = Mapping[str, float]
POSITIVE = Table([LogNormal, Gamma])
# Whether a rate is a birth or a move, and so which of these suits it, is known only with the life cycle.
_RATE = Table([LogNormal, Beta, LogitNormal])


def in_words(statement: Statement) -> str:
    """A statement as it was made."""
    if "lower" in statement:
        return f"95% between {statement['lower']:g} and {statement['upper']:g}"
    return " and ".join(f"{name.replace('_', ' ')} {value:g}" for name, value in statement.items())


@dataclass(frozen=True, kw_only=True)
class Priors(PriorSet):
    """Priors of the stage-frequency model. The defaults are weak at any scale.

    A statement is ``{"mean": m, "sd": s}``, a 95% interval ``{"lower": a, "upper": b}``, or a distribution from
    `pydemog.priors`. `initial`, `clumping`, `concentration`, `density_sd` and `crowding` can also be gammas.

    Parameters
    ----------
    rates : mapping of str to statement
        What another study says of single rates, named as in `LifeCycle.rates`.
    smoothness : float, optional
        The sd of the difference between a rate and the same rate of the stage before, in log odds for
        moves and in logs for births. Smaller is smoother. By default rates are unrelated.
    fates : float
        The Dirichlet parameter of each move from a stage, and of death. 1 is flat.
    fecundity : statement
        A lognormal for each fecundity that `rates` leaves out.
    max_fecundity : float, optional
        Makes those fecundities uniform from 0 to this instead.
    initial : statement, optional
        A lognormal for the total density at the first survey. By default it is centred on the data, and
        spans a factor of 350 either way. The stages' shares of it are flat.
    max_initial : float, optional
        Makes each stage's initial density uniform from 0 to this instead.
    clumping : statement or {"weak", "paper"}
        "paper" is a gamma fitted to the moment estimates of k from each survey's mean and sd. "weak" is a
        wider lognormal around them. Both are a very wide lognormal when the estimates are too few.
        ``{"shape": a, "rate": b}`` is a gamma of your own.
    concentration : statement
        A lognormal for the concentration of a Dirichlet-multinomial stage sample.
    density_sd : statement
        A lognormal for the sd of the log of a measured density.
    noise : float
        The scale of the half-normal priors on the sds of process noise in one time step.
    crowding : statement, optional
        A lognormal for each strength of crowding, c. By default, c times the largest density seen is 0.01 to 100.
    weather : float
        The sd of the normal prior on each weather coefficient, for one sd of its covariate from day to day.
    """

    rates: Mapping[str, Statement] = field(default_factory=dict)
    smoothness: float | None = declare(Width(Normal, optional=True), None, "difference between neighbouring stages")
    fates: float = declare(Number(0.25), 1.0, "a stage's moves and death")  # Less puts rates within rounding of 0.
    fecundity: Statement = declare(Table([LogNormal]), {"lower": 0.04, "upper": 600.0}, "each fecundity")
    max_fecundity: float | None = declare(Width(Uniform, optional=True), None, "each fecundity")
    initial: Statement | None = declare(POSITIVE, None, "initial total", also=[None])
    max_initial: float | None = declare(Width(Uniform, optional=True), None, "each stage's initial density")
    clumping: Statement | str = declare(POSITIVE, "weak", "clumping", also=["weak", "paper"])
    concentration: Statement = declare(POSITIVE, {"lower": 2.0, "upper": 2000.0}, "concentration")
    density_sd: Statement = declare(POSITIVE, {"lower": 0.02, "upper": 2.0}, "density_sd")
    noise: float = declare(Width(HalfNormal), 0.2, "shared_noise, stage_noise")
    crowding: Statement | None = declare(POSITIVE, None, "crowding", also=[None])
    weather: float = declare(Width(Normal), 0.5, "each weather coefficient, for one sd of its covariate")

    def __post_init__(self) -> None:
        super().__post_init__()
        if not isinstance(self.rates, Mapping):
            raise InputError('rates must be a table, as in "young -> adult" = {mean = 0.5, sd = 0.1}.')
        self._set("rates", {str(name): _RATE.read(f'rates: "{name}"', value) for name, value in self.rates.items()})
        if self.initial is not None and self.max_initial is not None:
            raise InputError("initial and max_initial are two priors for one thing. Set max_initial = inf.")
        if self.max_fecundity is not None and self.fecundity != Priors().fecundity:
            raise InputError("fecundity and max_fecundity are two priors for one thing. Set max_fecundity = inf.")


PRESETS = {
    "default": Priors(),
    "paper": Priors(max_fecundity=10, max_initial=100, clumping="paper"),
    "paper-alternative": Priors(fates=0.5, max_fecundity=20, max_initial=10, clumping="paper"),
}


def log_prior(priors: Priors, posterior: xr.Dataset, scales: Mapping[str, Distribution]) -> dict[str, np.ndarray]:
    """The log density of each prior in every draw, apart from those of the rates, which `RatePrior` gives.

    `scales` has the priors of the positive parameters, some of which depend on the surveys.
    """
    draws = {name: posterior[name] for name in scales if name in posterior}
    found = {}
    if not priors.max_initial:
        draws["initial"] = draws["initial"].sum("stage")
        found["initial shares"] = np.zeros(draws["initial"].shape)
    found |= {name: summed_log_prior(scales[name], values) for name, values in draws.items()}
    if "shared_noise" in posterior:
        sds = posterior["shared_noise"], posterior["stage_noise"]
        found["noise"] = summed_log_prior(priors.distribution("noise"), *sds)
    return found
