"""The pooled-survival model on the command line."""

import click

from pydemog.fits.spec import PRIOR_ONLY, Example, ModelSpec, option
from pydemog.models.pooled_survival.data import EXCESS, POOLINGS
from pydemog.models.pooled_survival.fit import fit
from pydemog.models.pooled_survival.prediction.loo import UNITS
from pydemog.models.pooled_survival.result import PooledSurvivalFit
from pydemog.models.pooled_survival.simulate import simulate_tables

SPEC = ModelSpec(
    fit=fit,
    fit_class=PooledSurvivalFit,
    input_help=(
        "FILE has a row for each plot and year: trials, successes and the grouping columns, such as site and year. "
        "Counts named after life stages (seedlings, fruiting) are recognised. A wide sheet has a pair of counts "
        "for each year, such as seedlings_2006 and fruiting_2006."
    ),
    options=[
        option("--pooling", "How much the groups share. [default: beta]", type=click.Choice(POOLINGS)),
        option("--group", "The grouping columns. [default: site,year]", metavar="A,B"),
        option("--excess", "What to do where successes exceed trials. [default: raise]", type=click.Choice([*EXCESS])),
        option("--covariates", 'A formula for logit pooling, such as "rain + (1|plot)".', metavar="FORMULA"),
        option("--plot-effects", "Give each row its own effect under logit pooling.", is_flag=True),
        option("--plot", "The columns of a permanent plot, whose rows share one effect.", metavar="A,B"),
        option("--compare", "Also rank all pooling schemes, holding out this unit.", type=click.Choice(UNITS)),
        option(
            "--seeds",
            "For the optimal germination: site, year, fecundity, seed_survival and optionally germination.",
            metavar="FILE",
        ),
        PRIOR_ONLY,
    ],
    simulate=simulate_tables,
    simulate_options=[
        option("--sites", "Number of sites. [default: 8]", type=int),
        option("--years", "Number of years. [default: 8]", type=int),
        option("--plots", "Plots at each site. [default: 6]", type=int),
        option("--trials", "Mean individuals in a plot. [default: 10]", type=float),
        option("--survival", "Typical survival, or the mode with --concentration. [default: 0.3]", type=float),
        option("--site-sd", "Sd of the sites' effects on the log odds. [default: 0.5]", type=float),
        option("--year-sd", "Sd of the years' effects. [default: 0.6]", type=float),
        option("--site-year-sd", "Sd of the site-years' effects. [default: 0.5]", type=float),
        option("--plot-sd", "Sd of the plots' effects. [default: 0]", type=float),
        option("--concentration", "Draw the site-years' rates from a beta distribution instead.", type=float),
        option("--detection", "Chance of being seen at the first count. [default: 1]", type=float),
        option("--missing", "Chance that a first count is missing. [default: 0]", type=float),
    ],
    examples={"simulated-plots": Example(["simulated_plots.csv"], ["--group", "site,year", "--pooling", "beta"])},
)
