"""The seedling-survival model on the command line."""

import click

from pydemog.fits.spec import PRIOR_ONLY, Example, ModelSpec, option
from pydemog.models.seedling_survival.fit import fit
from pydemog.models.seedling_survival.rates.model import ARRIVALS
from pydemog.models.seedling_survival.result import SeedlingSurvivalFit
from pydemog.models.seedling_survival.simulate import simulate_tables

_REVISIT = option(
    "--revisit-detection",
    "The share of the missed seedlings that a revisit finds. [default: 1]",
    type=float,
    metavar="P",
)

SPEC = ModelSpec(
    fit=fit,
    fit_class=SeedlingSurvivalFit,
    input_help=(
        "FILE has a row for each quadrat and year, with its old and new seedlings; or a row for each quadrat, with "
        'columns such as "old 1993". Flagged quadrats add from_old and from_new: how many of the old seedlings '
        "were flagged as old and as new a year before. Revisited ones add late_new: the new seedlings that the "
        "census had missed. A missed census has empty cells, or 0 in a column censused. A FORMULA joins terms with "
        "+: year, quadrat, (1|quadrat) or (1|any column) for hierarchical effects, position for a line along the "
        "transect, I(position > 24) for a step, and covariates."
    ),
    options=[
        option(
            "--detection",
            "The share of new seedlings that a census sees; 1 takes the counts as true. [default: estimated]",
            type=float,
            metavar="P",
        ),
        option(
            "--arrivals",
            "Negative binomial arrivals of new seedlings come in bursts. [default: poisson]",
            type=click.Choice(ARRIVALS),
        ),
        option("--arrival-effects", "Effects on the arrival of new seedlings.", metavar="FORMULA"),
        option("--old-effects", "Effects on the survival of old seedlings.", metavar="FORMULA"),
        option("--new-effects", "Effects on the survival of new seedlings.", metavar="FORMULA"),
        _REVISIT,
        option("--compare", "Also leave out each term in turn, and rank the models by LOO.", is_flag=True),
        PRIOR_ONLY,
    ],
    simulate=simulate_tables,
    simulate_options=[
        option("--quadrats", "[default: 60]", type=int, metavar="N"),
        option("--years", "[default: 5]", type=int, metavar="N"),
        option("--survival-old", "[default: 0.8]", type=float, metavar="P"),
        option("--survival-new", "[default: 0.3]", type=float, metavar="P"),
        option("--arrival-rate", "New seedlings in a quadrat and year, seen or not. [default: 2]", type=float),
        option("--detection", "The share of them that a census sees. [default: 0.7]", type=float, metavar="P"),
        option(
            "--arrival-shape", "Makes arrivals negative binomial; below 1 gives big bursts.", type=float, metavar="K"
        ),
        option("--old-detection", "The share of unflagged old seedlings seen. [default: 1]", type=float, metavar="P"),
        option("--initial-old", "Old seedlings in each quadrat at the start. [default: 1]", type=int, metavar="N"),
        option("--flagged", "Quadrats whose seedlings are flagged. [default: 0]", type=int, metavar="N"),
        option("--revisited", "Quadrats that are revisited late in the season. [default: 0]", type=int, metavar="N"),
        _REVISIT,
    ],
    examples={"red-maple": Example(["coweeta_red_maple.csv"], ["--priors", "paper"])},
)
