"""The stage-census model on the command line."""

import click

from pydemog.fits.spec import PRIOR_ONLY, Example, ModelSpec, list_of, option
from pydemog.models.stage_census.fit import CENSUS, fit
from pydemog.models.stage_census.rates.formulas import POOLING
from pydemog.models.stage_census.result import StageCensusFit
from pydemog.models.stage_census.simulate import simulate

SPEC = ModelSpec(
    fit=fit,
    fit_class=StageCensusFit,
    input_help=(
        "FILE has a row for each individual and year: id, year, stage or size, and optionally site, status, and "
        "offspring or fruits. A wide sheet, with those columns for each year, is read too, and so are rows of from, "
        "to and count."
    ),
    options=[
        option("--life-cycle", "Stages, moves, births and known rates. [default: from the data]", metavar="FILE"),
        option("--stages", "The stages in order.", metavar="A,B,...", callback=list_of(str)),
        option("--breaks", "The limits of size classes, with or without names.", metavar="small,24,large"),
        option("--parents", "The stages that recruits are put down to.", metavar="A,B,...", callback=list_of(str)),
        option("--offspring-stage", "The stage that offspring enter. [default: the first]", metavar="STAGE"),
        option("--census", "Whether it is before or after breeding. [default: before]", type=click.Choice(CENSUS)),
        option(
            "--not-visited", "The missed censuses. [default: those that found nobody]", metavar="SITE:YEAR,...|none"
        ),
        *(
            option(f"--{rate}", f"A formula for {rate}. [default: (1|year) + (1|site)]", metavar="FORMULA")
            for rate in ("survival", "growth", "fecundity", "establishment")
        ),
        option("--correlated", "Let the year effects on different rates be correlated.", is_flag=True),
        option("--pooling", "How years and sites share information. [default: partial]", type=click.Choice(POOLING)),
        option("--forecast", "Steps to forecast. [default: 50]", type=int, metavar="N"),
        option("--threshold", "Quasi-extinction. [default: a tenth of the last census]", type=float, metavar="N"),
        option(
            "--what-if", 'A scenario, such as "survival*0.9" or "rain=500". Repeatable.', multiple=True, metavar="TEXT"
        ),
        PRIOR_ONLY,
    ],
    simulate=lambda **options: {"simulated_census": simulate(**options)},
    simulate_options=[
        option("--years", "Censuses. [default: 8]", type=int),
        option("--sites", "Sites. [default: 3]", type=int),
        option("--individuals", "In each stage and site at the start. [default: 20]", type=int),
        option("--year-sd", "The sd of the years' effects on each rate. [default: 0.3]", type=float),
        option("--site-sd", "The sd of the sites' effects on each rate. [default: 0.2]", type=float),
    ],
    examples={"simulated-census": Example(["simulated_census.csv"], ["--what-if", "survival[adult]*0.9"])},
)
