"""Which rates fall with density, with the density of which stages, and in what form."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from pydemog._options import check_choice
from pydemog.errors import InputError
from pydemog.matrices.life_cycle import LifeCycle
from pydemog.models.stage_frequency.reading.surveys import Surveys
from pydemog.tables.names import listing

CROWDING = {"births": ("births",), "survival": ("survival",), "all": ("births", "survival")}
FORMS = {"ricker": "Ricker", "beverton-holt": "Beverton–Holt"}
_LEAST_SURVEYS = 4  # three totals fix a level, a growth rate and a bend, and leave nothing to test them


@dataclass(frozen=True)
class Crowding:
    """Each of `rates` is multiplied by `factor(c D)`, where D is a density and c is that rate's own strength."""

    rates: tuple[str, ...]  # "births", "survival" or both
    form: str
    by: np.ndarray  # 1 for each stage that counts towards D
    on: np.ndarray  # 1 for each stage whose survival falls

    def factor(self, pressure: np.ndarray) -> np.ndarray:
        """What is left of a rate where c D is `pressure`."""
        return np.exp(-pressure) if self.form == "ricker" else 1 / (1 + pressure)

    def largest_density(self, cycle: LifeCycle, surveys: Surveys) -> float:
        """Roughly the largest D in the surveys. The total stands in where they don't show those stages."""
        totals = np.exp(surveys.log_density)
        counted = cycle._seen[:-1] @ self.by > 0
        densities = totals * surveys.shares[:, counted].sum(axis=1)
        return float(np.nanmax(densities if (densities > 0).any() else totals))

    def in_words(self, cycle: LifeCycle) -> str:
        """As in "births fall with the total density"."""
        stages = np.array(cycle.stages)
        survival = "survival" if self.on.all() else f"the survival of {listing(stages[self.on > 0].tolist())}"
        rates = " and ".join(survival if rate == "survival" else rate for rate in self.rates)
        total = np.array_equal(self.by, cycle._seen[-1])
        density = "total density" if total else f"density of {listing(stages[self.by > 0].tolist())}"
        return f"{rates} {'falls' if self.rates == ('survival',) else 'fall'} with the {density}"


def chosen_stages(cycle: LifeCycle, names: Sequence[str], option: str) -> np.ndarray:
    """A 1 for each named stage. The name of stages that are counted together stands for them all."""
    chosen = np.zeros(len(cycle.stages))
    for name in [names] if isinstance(names, str) else names:
        chosen[cycle._classes.get(name) or cycle._stage(str(name), option)] = 1
    if not chosen.any():
        raise InputError(f"{option} names no stage. Use some of {listing(cycle.stages)}, or leave it out.")
    return chosen


def choose_crowding(
    cycle: LifeCycle, rates: str | None, form: str | None, by: Sequence[str] | None, on: Sequence[str] | None
) -> Crowding | None:
    """The crowding that the user's options ask for, if any."""
    if rates is None:
        for option, value in {"--crowding-form": form, "--crowding-by": by, "--crowding-on": on}.items():
            if value is not None:
                raise InputError(f"{option} needs --crowding births, survival or all. Add one, or leave it out.")
        return None
    check_choice("crowding", rates, list(CROWDING))
    check_choice("crowding_form", form or "ricker", list(FORMS))
    if on is not None and rates == "births":
        raise InputError("--crowding-on names the stages whose survival falls. Use --crowding survival or all.")
    crowding = Crowding(
        CROWDING[rates],
        form or "ricker",
        by=cycle._seen[-1] if by is None else chosen_stages(cycle, by, "--crowding-by"),
        on=np.ones(len(cycle.stages)) if on is None else chosen_stages(cycle, on, "--crowding-on"),
    )
    moves, births = cycle._allowed
    if "births" in crowding.rates and not births.any():
        raise InputError("The life cycle has no births for crowding to lower. Use --crowding survival.")
    if "survival" in crowding.rates and not moves[:, crowding.on > 0].any():
        raise InputError("In this life cycle nobody survives those stages, crowded or not. Change --crowding-on.")
    return crowding


def check_enough_surveys(surveys: Surveys) -> None:
    """Refuse surveys that are too few to show crowding."""
    totals = int((~np.isnan(surveys.log_density)).sum())
    if totals < _LEAST_SURVEYS:
        raise InputError(
            f"There are too few surveys to show crowding: {totals} with an abundance, and it takes at least "
            f"{_LEAST_SURVEYS}, from low density to high. Fit more surveys, or leave out --crowding."
        )
