"""The mixture on the command line."""

import click

from pydemog.fits.spec import PRIOR_ONLY, Example, ModelSpec, list_of, option
from pydemog.models.usher_mixture.data import LIFE_CYCLES
from pydemog.models.usher_mixture.fit import fit
from pydemog.models.usher_mixture.priors import PRESETS
from pydemog.models.usher_mixture.reading.censuses import MAX_CENSUSES
from pydemog.models.usher_mixture.result import UsherMixtureFit
from pydemog.models.usher_mixture.simulate import simulate_tables

SPEC = ModelSpec(
    fit=fit,
    fit_class=UsherMixtureFit,
    input_help=(
        "FILE has a row for each tree: species, size_before and size_after (empty or 0 for a recruit, and for a dead "
        "tree). Or it has counts: species, from, to, count. Or give ForestGEO census files, the earliest first: "
        "stemID or treeID, sp, dbh, status, date, plot; or all in one file, with a column census. "
        f"--priors also takes {', '.join(list(PRESETS)[2:])}."
    ),
    most_files=MAX_CENSUSES,
    options=[
        option("--annual/--no-annual", "Yearly rates, from each tree's own interval. [default: for over two censuses]"),
        option("--interval", "The years between censuses, where there are no dates.", type=float, metavar="YEARS"),
        option(
            "--breaks",
            "The limits between diameter classes, in the unit of the data. [default: from the sizes]",
            metavar="15,20,...",
            callback=list_of(float),
        ),
        option("--groups", "The numbers of groups to try. [default: as many as needed]", metavar="N|1-12"),
        option("--min-trees", "Rarer species are assigned afterwards. [default: 20]", type=int, metavar="N"),
        option("--life-cycle", "The moves that a survivor can make. [default: usher]", type=click.Choice(LIFE_CYCLES)),
        option(
            "--initial-sizes/--no-initial-sizes", "Group by the size distribution too, or by rates alone. [default: on]"
        ),
        option("--girth", "The sizes are girths. --breaks and the results are diameters.", is_flag=True),
        option("--min-size", "The inventory threshold; smaller trees aren't yet recruited.", type=float),
        option("--whole-trees", "Follow trees, not stems, through the censuses.", is_flag=True),
        option("--classes", "For counts, the classes from first to last.", metavar="A,B,...", callback=list_of(str)),
        option("--loo/--no-loo", "Cross-validate the rivals of the best number of groups. [default: on]"),
        option("--compare", "A grouping of your own to score: species, group.", metavar="FILE"),
        option("--forecast", "Forecast N intervals ahead; N years, for yearly rates.", type=int, metavar="N"),
        option("--later", "A census taken at the end of the forecast: species, size.", metavar="FILE"),
        PRIOR_ONLY,
    ],
    simulate=simulate_tables,
    simulate_options=[
        option("--species", "Number of species. [default: 100]", type=int),
        option("--groups", "Number of groups. [default: 5]", type=int),
        option("--trees", "Trees of every species, or of each. [default: 100]", metavar="N,...", callback=list_of(int)),
        option("--level", "The paper's Ldiff: 1 for very distinct groups, up to 5. [default: 1]", type=int),
        option("--lifelike", "Rates and abundances like a real forest's, in place of the paper's.", is_flag=True),
        option("--later", "Also take a census N intervals after the second.", type=int, metavar="N"),
    ],
    examples={
        "simulated-forest": Example(["simulated_forest.csv"], ["--breaks", "15,20,25,30,40,50,60", "--forecast", "4"])
    },
)
