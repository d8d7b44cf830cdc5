"""The integral projection model on the command line."""

import click

from pydemog.fits.spec import PRIOR_ONLY, Example, ModelSpec, list_of, option
from pydemog.models.integral_projection.fit import fit
from pydemog.models.integral_projection.rates.formulas import RATES
from pydemog.models.integral_projection.reading import choices
from pydemog.models.integral_projection.result import IntegralProjectionFit
from pydemog.models.integral_projection.simulate import simulate

SPEC = ModelSpec(
    fit=fit,
    fit_class=IntegralProjectionFit,
    input_help=(
        "FILE has a row for each individual and year: id, year and size. Or it has size, size_next and survived, where "
        "a recruit has no first size. Either may have site, flowered, and offspring or fruits. A formula gets size if "
        'it doesn\'t name it, and (1|year) + (1|site) if it has no random effects; "1 + size" is taken as written.'
    ),
    options=[
        *(
            option(f"--{rate.replace('_', '-')}", f"A formula for {rate.replace('_', ' ')}.", metavar="FORMULA")
            for rate in RATES
        ),
        option("--growth-sd", "A formula in size for the log of growth's sd. [default: constant]", metavar="FORMULA"),
        option(
            "--growth-family",
            "[default: normal, or negative-binomial for small whole sizes]",
            type=click.Choice(choices.GROWTH_FAMILIES),
        ),
        option("--fecundity-family", "[default: negative-binomial]", type=click.Choice(choices.COUNT_FAMILIES)),
        option("--flowering-kills/--no-flowering-kills", "[default: it kills if none that flowered survived]"),
        option("--survivors-breed", "Reproduction comes after survival, so the dead leave none.", is_flag=True),
        option(
            "--known",
            "Stated rates: establishment; recruit_size, recruit_sd; germination, seed_survival; to_dormancy, "
            "stay_dormant, waking. Repeatable.",
            multiple=True,
            metavar="NAME=NUMBER,...",
        ),
        option("--size-scale", "Take logs, or not. [default: log]", type=click.Choice(choices.SIZE_SCALES)),
        option(
            "--size-range", "The kernel's limits, as sizes in the table.", metavar="LOW,HIGH", callback=list_of(float)
        ),
        option("--where", 'Use only the rows that meet this, such as "age >= 0".', metavar="CONDITION"),
        option("--recruits", 'The rows that are recruits, such as "age < 1".', metavar="CONDITION"),
        option(
            "--measured-dead", "What a dead individual with a next size is.", type=click.Choice(choices.MEASURED_DEAD)
        ),
        option("--not-visited", "Censuses that were missed. [default: from the data]", metavar="SITE:YEAR,...|none"),
        option("--forecast", "Steps to forecast. [default: 20]", type=int, metavar="N"),
        option("--threshold", "The number that counts as lost. [default: a tenth of now]", type=float, metavar="N"),
        PRIOR_ONLY,
    ],
    simulate=lambda **options: {"simulated_herb": simulate(**options)},
    simulate_options=[
        option("--years", "Censuses. [default: 6]", type=int),
        option("--sites", "Sites. [default: 1]", type=int),
        option("--individuals", "At each site at the start. [default: 150]", type=int),
        option("--year-sd", "The sd of the years' effects on survival and flowering. [default: 0.3]", type=float),
        option("--site-sd", "The same for sites. [default: 0.2]", type=float),
        option("--flowering-kills", "Those that flower die.", is_flag=True),
    ],
    examples={"simulated-herb": Example(["simulated_herb.csv"])},
)
