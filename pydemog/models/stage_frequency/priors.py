"""The priors as a user states them."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from numbers import Real
from typing import Any

from pydemog.errors import InputError

Statement = Mapping[str, float]
Z_95 = 1.959963984540054


def _positive(value: Any, name: str, *, infinite: bool = False) -> None:
    number = isinstance(value, Real) and not isinstance(value, bool)
    if not (number and value > 0 and (infinite or math.isfinite(value))):
        raise InputError(f"{name} is {value!r}. Give a number above 0.")


def _statement(value: Any, name: str) -> dict[str, float]:
    if not isinstance(value, Mapping) or set(value) not in ({"mean", "sd"}, {"lower", "upper"}):
        raise InputError(
            f"{name} is {value!r}. Give a mean and sd, as in {{mean = 0.5, sd = 0.1}}, "
            "or a 95% interval, as in {lower = 0.3, upper = 0.7}."
        )
    for key, number in value.items():
        _positive(number, f"{name}: {key}")
    if "lower" in value and value["lower"] >= value["upper"]:
        raise InputError(f"{name}: lower must be below upper.")
    return {key: float(number) for key, number in value.items()}


def lognormal(statement: Statement) -> tuple[float, float]:
    """The mean and sd of the log, for the lognormal that matches a statement."""
    if "mean" in statement:
        variance = math.log1p((statement["sd"] / statement["mean"]) ** 2)
        return math.log(statement["mean"]) - variance / 2, math.sqrt(variance)
    lower, upper = math.log(statement["lower"]), math.log(statement["upper"])
    return (lower + upper) / 2, (upper - lower) / (2 * Z_95)


def in_words(statement: Statement) -> str:
    """A statement as it was made."""
    if "mean" in statement:
        return f"mean {statement['mean']:g} and sd {statement['sd']:g}"
    return f"95% between {statement['lower']:g} and {statement['upper']:g}"


@dataclass(frozen=True, kw_only=True)
class Priors:
    """Priors of the stage-frequency model. The defaults are weak at any scale.

    A statement is ``{"mean": m, "sd": s}``, or a 95% interval ``{"lower": a, "upper": b}``.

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
    """

    rates: Mapping[str, Statement] = field(default_factory=dict)
    smoothness: float | None = None
    fates: float = 1.0
    fecundity: Statement = field(default_factory=lambda: {"lower": 0.04, "upper": 600.0})
    max_fecundity: float | None = None
    initial: Statement | None = None
    max_initial: float | None = None
    clumping: Statement | str = "weak"
    concentration: Statement = field(default_factory=lambda: {"lower": 2.0, "upper": 2000.0})
    density_sd: Statement = field(default_factory=lambda: {"lower": 0.02, "upper": 2.0})
    noise: float = 0.2

    def __post_init__(self) -> None:
        if not isinstance(self.rates, Mapping):
            raise InputError('rates must be a table, as in "young -> adult" = {mean = 0.5, sd = 0.1}.')
        rates = {str(name): _statement(value, f'rates: "{name}"') for name, value in self.rates.items()}
        object.__setattr__(self, "rates", rates)
        for name in ("fecundity", "initial", "clumping", "concentration", "density_sd"):
            value = getattr(self, name)
            if name == "clumping" and isinstance(value, Mapping) and set(value) == {"shape", "rate"}:
                for key, number in value.items():
                    _positive(number, f"clumping: {key}")
                object.__setattr__(self, name, {key: float(number) for key, number in value.items()})
            elif (name, value) not in [("initial", None), ("clumping", "weak"), ("clumping", "paper")]:
                object.__setattr__(self, name, _statement(value, name))
        for name in ("fates", "noise"):
            _positive(getattr(self, name), name)
        for name in ("smoothness", "max_fecundity", "max_initial"):
            if (value := getattr(self, name)) is not None:
                _positive(value, name, infinite=True)
                # TOML has no way to write None.
                object.__setattr__(self, name, None if value == math.inf else float(value))
        if self.fates < 0.25:
            raise InputError(f"fates is {self.fates:g}, which puts rates within rounding of 0. Use 0.25 or more.")
        if self.initial is not None and self.max_initial is not None:
            raise InputError("initial and max_initial are two priors for one thing. Set max_initial = inf.")
        if self.max_fecundity is not None and self.fecundity != Priors().fecundity:
            raise InputError("fecundity and max_fecundity are two priors for one thing. Set max_fecundity = inf.")


PRESETS = {
    "default": Priors(),
    "paper": Priors(max_fecundity=10, max_initial=100, clumping="paper"),
    "paper-alternative": Priors(fates=0.5, max_fecundity=20, max_initial=10, clumping="paper"),
}
