"""The user's options for reading a table and for shaping the life cycle, checked."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from pydemog._options import check_choice, within
from pydemog.errors import InputError
from pydemog.tables.names import listing, quote, suggest

SIZE_SCALES = ("log", "as-is")
COUNT_FAMILIES = ("negative-binomial", "poisson")
GROWTH_FAMILIES = ("normal", "student-t", *COUNT_FAMILIES)
MEASURED_DEAD = ("alive", "dead")

# The rates that can be stated, each with its limits. Those in one group are stated together.
_KNOWN: list[dict[str, tuple[float, float]]] = [
    {"establishment": (1e-12, 1e6)},
    {"recruit_size": (-1e12, 1e12), "recruit_sd": (1e-6, 1e12)},
    {"germination": (0.001, 1), "seed_survival": (0, 1)},
    {"to_dormancy": (0, 0.99), "stay_dormant": (0, 0.99), "waking": (0.001, 1)},
]


@dataclass(frozen=True)
class Choices:
    """The options as `fit` documents them."""

    columns: Mapping[str, str] | None = None
    where: str | None = None
    recruits: str | None = None
    not_visited: str | Sequence[str] | None = None
    measured_dead: str | None = None
    size_scale: str | None = None
    growth_family: str | None = None
    fecundity_family: str = "negative-binomial"
    flowering_kills: bool | None = None
    survivors_breed: bool = False
    known: Mapping[str, float] = field(default_factory=dict)

    def __post_init__(self) -> None:
        optional = {"measured_dead": MEASURED_DEAD, "size_scale": SIZE_SCALES, "growth_family": GROWTH_FAMILIES}
        for name, allowed in optional.items():
            if getattr(self, name) is not None:
                check_choice(name, getattr(self, name), allowed)
        check_choice("fecundity_family", self.fecundity_family, COUNT_FAMILIES)
        if self.flowering_kills and self.survivors_breed:
            raise InputError("If flowering kills, the survivors are not those that breed. Use one of the two options.")
        if self.growth_family in COUNT_FAMILIES and self.size_scale == "as-is":
            raise InputError("Sizes that are counts are always logged. Leave out --size-scale, or --growth-family.")


def read_known(given: Mapping[str, float] | str | Sequence[str] | None) -> dict[str, float]:
    """Stated rates, from a mapping or from text such as "germination=0.3,seed_survival=0.8"."""
    if isinstance(given, Mapping):
        known = dict(given)
    else:
        known = {}
        for entry in filter(None, (given if isinstance(given, str) else ",".join(given or ())).split(",")):
            name, _, text = entry.partition("=")
            try:
                known[name.strip().replace("-", "_")] = float(text)
            except ValueError:
                raise InputError(f"--known {quote(entry)}: write NAME=NUMBER, as in establishment=0.02.") from None
    limits = {name: span for group in _KNOWN for name, span in group.items()}
    for name, value in known.items():
        if name not in limits:
            raise InputError(f"--known: there is no rate {quote(name)}. {suggest(name, list(limits), 'rates')}")
        known[name] = within(f"--known {name}", value, *limits[name])
    for group in _KNOWN:
        if 0 < len(group.keys() & known.keys()) < len(group):
            raise InputError(f"--known: {listing(list(group))} go together. State all of them.")
    if known.get("stay_dormant", 0) + known.get("waking", 0) > 1:
        raise InputError("--known: stay_dormant and waking are shares of the dormant, and add up to over 1. Lower one.")
    return known
