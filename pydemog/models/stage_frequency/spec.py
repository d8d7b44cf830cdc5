"""The stage-frequency model on the command line."""

import click

from pydemog.fits.spec import PRIOR_ONLY, Example, ModelSpec, list_of, option
from pydemog.models.stage_frequency.assumptions.crowding import CROWDING, FORMS
from pydemog.models.stage_frequency.assumptions.model import COUNTS, STAGE_SAMPLES
from pydemog.models.stage_frequency.fit import fit
from pydemog.models.stage_frequency.populations.comparison import comparison_tables
from pydemog.models.stage_frequency.result import StageFrequencyFit
from pydemog.models.stage_frequency.simulate import simulate_tables

_CROWDING = [
    option("--crowding", "The rates that fall with density.", type=click.Choice(list(CROWDING))),
    option("--crowding-form", "How they fall. [default: ricker]", type=click.Choice(list(FORMS))),
    option("--crowding-by", "The stages that crowd. [default: all seen]", metavar="A,B,...", callback=list_of(str)),
    option("--crowding-on", "The stages whose survival falls. [default: all]", metavar="A,...", callback=list_of(str)),
]
_BASE_TEMPERATURE = option("--base-temperature", "Development follows degree-days above this.", type=float, metavar="T")

SPEC = ModelSpec(
    fit=fit,
    fit_class=StageFrequencyFit,
    input_help=(
        "FILE has a row for each survey: day or date; units (or stems); mean or total; optionally sd; and a "
        "column for each stage, in order, with its number in a sample. Without mean and total, those are direct "
        "counts. Long tables (stage, count) and a row for each stem (unit) are read too. "
        "--priors also takes paper-alternative."
    ),
    options=[
        option("--first", "Fit only the first N surveys. The rest check the forecast.", type=int, metavar="N"),
        option("--life-cycle", "The moves and births allowed. [default: usher]", metavar="usher|leslie|FILE"),
        option(
            "--stages", "The stages of an Usher or Leslie cycle, in order.", metavar="A,B,...", callback=list_of(str)
        ),
        option("--step", "The matrix's time step, shorter than each stage. [default: 1]", metavar="N|week|month|year"),
        option("--counts", "How abundance is observed. [default: negative-binomial]", type=click.Choice(COUNTS)),
        option(
            "--stage-sample", "How the stages are sampled. [default: multinomial]", type=click.Choice(STAGE_SAMPLES)
        ),
        option("--process-noise", "Let the population stray from the matrix's projection.", is_flag=True),
        *_CROWDING,
        option("--weather", "A row for each day or date, with covariates such as temperature.", metavar="FILE"),
        option("--development", "The weather that acts on development. [default: all, on all]", metavar="FORMULA"),
        option("--fecundity", "The weather that acts on births.", metavar="FORMULA"),
        option("--survival", "The weather that acts on survival.", metavar="FORMULA"),
        _BASE_TEMPERATURE,
        option("--marked", "Marked individuals followed for one step: from, to, count.", metavar="FILE"),
        PRIOR_ONLY,
        option("--robustness", "Also refit under other priors and another observation model.", is_flag=True),
        option("--forecast", "Time steps to forecast. [default: a third of those surveyed]", type=int, metavar="N"),
        option("--threshold", "Give the chance that the total on one unit reaches this.", type=float, metavar="X"),
    ],
    simulate=simulate_tables,
    simulate_options=[
        option("--matrix", "The projection matrix. [default: one like the pea aphid's]", metavar="FILE"),
        option("--life-cycle", "Says which stages are unseen or counted together.", metavar="FILE"),
        option("--initial", "Each stage's mean on one unit at the start.", metavar="X,...", callback=list_of(float)),
        option("--days", "The surveys' time steps. [default: 1,4,8,11,15]", metavar="N,...", callback=list_of(int)),
        option("--units", "Units searched in each survey. [default: 192]", metavar="N,...", callback=list_of(int)),
        option(
            "--sample-size",
            "Individuals staged in each survey. [default: 500]",
            metavar="N,...",
            callback=list_of(int),
        ),
        option("--direct-counts", "Count each stage, in place of a total and a sample.", is_flag=True),
        option("--clumping", "The negative binomial's k; inf for Poisson. [default: 0.7]", type=float),
        option("--concentration", "Make the stage sample Dirichlet-multinomial.", type=float),
        option("--shared-noise", "The sd of each step's shock to the whole population.", type=float),
        option("--stage-noise", "The sd of each step's shock to each stage.", type=float),
        *_CROWDING,
        option("--crowding-strength", "c in exp(-c N) or 1 / (1 + c N). [default: 0.01]", type=float),
        option("--weather", "A row for each day, with its temperature.", metavar="FILE"),
        _BASE_TEMPERATURE,
    ],
    compare=comparison_tables,
    examples={
        "aphids": Example(["pea_aphids.csv"], ["--by", "population", "--first", "5", "--priors", "paper"]),
        "crowded-aphids": Example(["pea_aphids_1980.csv"], ["--by", "population", "--crowding", "births"]),
    },
)
