"""The clonal-plant model on the command line."""

from typing import Any

import click

from pydemog.fits.spec import PRIOR_ONLY, Example, ModelSpec, option
from pydemog.models.clonal_plant.fit import ALTERNATIVES, fit
from pydemog.models.clonal_plant.life_cycle.vital_rates import HEADS
from pydemog.models.clonal_plant.likelihood.model import FLAGS, SLOPES
from pydemog.models.clonal_plant.result import ClonalPlantFit
from pydemog.models.clonal_plant.simulate import simulate_tables


def _parameters(_context: click.Context, _option: click.Parameter, pairs: tuple[str, ...]) -> dict[str, Any] | None:
    try:
        return {
            name.strip(): [float(v) for v in text.split(",")] for name, text in (p.split("=") for p in pairs)
        } or None
    except ValueError:
        raise click.BadParameter("Give a name and a number, as in growth_cost=-0.2.") from None


_ATTEMPTS = option("--attempts", "Mean attempts at new ramets, a ramet a year. [default: 1]", type=float, metavar="θ")
_HEADS = option(
    "--heads", "Flower heads: two Poisson forms, or one with more scatter. [default: shifted]", type=click.Choice(HEADS)
)

SPEC = ModelSpec(
    fit=fit,
    fit_class=ClonalPlantFit,
    input_help=(
        "The first FILE has a row for each ramet in each year: site, year, size, fate (alive, dead or flowered), "
        "heads, sprouted (1: seen to have made a ramet), and size_next or a ramet id; optionally its known attempts "
        "and successes. The second has a row for each site-year: site, year (the parents' year), new_ramets and "
        "seedlings. Parts with no data are left out."
    ),
    options=[
        _ATTEMPTS,
        option("--slopes", "Whether sites share slopes on size. [default: shared]", type=click.Choice(SLOPES)),
        _HEADS,
        option("--flags", "How sprouted is used. [default: conditioned]", type=click.Choice(FLAGS)),
        click.Option(
            ["--alternative", "alternatives"],
            help="Also fit θ = 1, 2 and 5, the other slopes or the other heads, and compare. May be repeated.",
            type=click.Choice(list(ALTERNATIVES)),
            multiple=True,
        ),
        option("--max-attempts", "Where the sum over attempts stops. [default: from the data]", type=int),
        option("--nodes", "Quadrature nodes for each site-year. [default: from the data]", type=int),
        PRIOR_ONLY,
    ],
    most_files=2,
    simulate=simulate_tables,
    simulate_options=[
        option("--sites", "Number of sites. [default: 7]", type=int),
        option("--years", "Number of censuses. [default: 12]", type=int),
        option("--initial", "Ramets at each site in the first year. [default: 50]", type=int),
        _ATTEMPTS,
        _HEADS,
        option(
            "--detection",
            "The chance of a flag on a parent that is alive, dead or flowered. [default: 0.25 0.6 0.6]",
            type=float,
            nargs=3,
        ),
        option("--known", "The share of ramet-years with known attempts and successes. [default: 0]", type=float),
        click.Option(
            ["--set", "parameters"],
            help="Change one of the paper's estimates, or heads_dispersion. May be repeated.",
            metavar="NAME=VALUE",
            multiple=True,
            callback=_parameters,
        ),
    ],
    examples={
        "simulated-thistle": Example(
            ["simulated_thistle_ramets.csv", "simulated_thistle_totals.csv"], ["--flags", "detection"]
        )
    },
)
