"""`pydemog analyse MATRIX --out DIR`."""

from __future__ import annotations

import secrets
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from pydemog.cli import common
from pydemog.cli.console import say
from pydemog.errors import InputError

if TYPE_CHECKING:
    from pydemog.matrices import MatrixCollection, ProjectionMatrix

_HELP = """Analyse a projection matrix, and write a summary and a report.

FILE is a square table whose columns are the stage moved from, with or without labels, or a saved fit.nc. Give
--survival and --fecundity instead for R₀, generation times and life expectancy too, or --counts for a posterior from
marked individuals. Several files, or a repeated part, are analysed side by side along the axis "matrix".

FILE may also be a COMPADRE or COMADRE file, or a life cycle (.toml) with formulas of published rates.

The table for --counts has the columns from, to (a stage, or dead), count and offspring. Without count, each row is
one individual. For a matrix, --ignore leaves out a stage.
"""
_PARTS = ("survival", "fecundity", "clonal")
# The options that go with --counts: for reading the cells, for finding the stages, and for the posterior.
_CODES = ("missing", "codes", "sheets_as", "fill_down", "across")
_LAYOUT = ("columns", "by", "offspring_stage", "parents")
_MODEL = ("possible", "impossible", "prior_weight", "dispersion", "draws")
_FOR_DATABASE = ("select", "start", "survival_tolerance", "seed")


def _names(_context: click.Context, _option: click.Parameter, text: str | None) -> list[str] | None:
    return None if text is None else [name.strip() for name in text.split(",")]


def _initial(_context: click.Context, _option: click.Parameter, text: str | None) -> Any:
    return None if text is None else _numbers_by_stage("--initial", text)


def _groups(_context: click.Context, _option: click.Parameter, texts: tuple[str, ...]) -> dict[str, list[str]] | None:
    groups = {}
    for text in texts:
        name, _, members = (part.strip() for part in text.partition("="))
        if not name or not members or name in groups:
            raise InputError(f"--collapse {text}: name each new stage once, with its members, as in young=egg,larva.")
        groups[name] = [member.strip() for member in members.split(",")]
    return groups or None


def _numbers_by_stage(flag: str, text: str) -> Any:
    try:
        if "=" not in text:
            return [float(number) for number in text.split(",")]
        pairs = [item.rsplit("=", 1) for item in text.split(",")]
        named = {stage.strip(): float(number) for stage, number in pairs}
    except ValueError as error:
        raise InputError(f"{flag} {text}: give numbers in order, as in 40,0,12, or as egg=40,adult=12.") from error
    if len(named) < len(pairs):
        raise InputError(f"{flag} {text}: a stage is named twice. Give each once.")
    return named


_PARAMETERS = [
    click.Argument(["files"], nargs=-1, metavar="[FILE]..."),
    common.out_option(),
    *(click.Option([f"--{part}"], multiple=True, metavar="FILE", help=f"The matrix's {part} part.") for part in _PARTS),
    click.Option(["--stages"], callback=_names, metavar="A,B,...", help="Names for the stages, or their order."),
    click.Option(
        ["--rows"], type=click.Choice(["to", "from"]), help="The stage that a matrix's rows are. [default: to]"
    ),
    click.Option(["--counts"], metavar="FILE", help="The fates and offspring of marked individuals."),
    common.COLUMN,
    click.Option(["--by"], metavar="COLUMN", help="With --counts: a matrix for each value of this column."),
    click.Option(["--offspring-stage"], metavar="STAGE", help="With --counts: the stage that offspring enter."),
    click.Option(["--parents"], callback=_names, metavar="A,B,...", help="With --counts: who made the new rows."),
    click.Option(
        ["--possible"],
        multiple=True,
        metavar="MOVE",
        help='With --counts: an unseen move that can happen, as in "small -> large", or a birth, as in "adult => egg".',
    ),
    click.Option(["--impossible"], multiple=True, metavar="MOVE", help="With --counts: a move that can't happen."),
    click.Option(["--prior-weight"], type=float, help="With --counts: the prior's worth in individuals. [default: 1]"),
    click.Option(
        ["--dispersion"], type=float, help="With --counts: offspring's variance over their mean. [default: 1]"
    ),
    click.Option(["--draws"], type=int, help="With --counts or published rates: posterior draws. [default: 4000]"),
    click.Option(["--initial"], callback=_initial, metavar="N,N,...", help="Project from these numbers, or STAGE=N."),
    click.Option(["--steps"], type=int, help="Time steps to project. [default: 20]"),
    click.Option(["--threshold"], type=float, help="Give the risk of falling to this total."),
    click.Option(["--demographic"], is_flag=True, default=None, help="Project with demographic noise."),
    click.Option(["--environments"], is_flag=True, help="Take the several matrices as years that come at random."),
    click.Option(["--target"], type=float, help="Give the change in each rate that reaches this λ."),
    click.Option(["--reference"], metavar="FILE", help="Explain the difference in λ from this matrix, fit or census."),
    click.Option(["--interactions"], type=int, metavar="N", help="With --reference: exact effects of up to N rates."),
    click.Option(["--markov"], metavar="R|FILE", help="With --environments: their autocorrelation, or transitions."),
    click.Option(["--start"], metavar="STAGE", help="Follow lives from this stage, from maturity, or from STAGE=N,..."),
    click.Option(["--collapse"], multiple=True, callback=_groups, metavar="NAME=A,B", help="Merge stages, keeping λ."),
    click.Option(["--survival-tolerance"], type=float, help="How far rounding takes survival above 1. [default: 0.01]"),
    click.Option(["--select"], multiple=True, metavar="COLUMN=VALUE", help="Of a database, only these matrices."),
    common.SEED,
    common.STRICT,
    *common.READING,
]


def _check(given: dict[str, Sequence[str]], options: dict[str, Any], census_reference: bool, published: bool) -> None:
    """Refuse an option that would have no effect."""
    if bool(given) == ("counts" in options):
        raise InputError("Give a matrix or a fit, or --survival and --fecundity, or else --counts. See --help.")
    if given and "A" not in given and ("survival" not in given or len(given) < 2):
        raise InputError("Give both --survival and --fecundity, or one of them with the whole matrix.")
    if "rows" in options and not given and "reference" not in options:
        raise InputError("--rows goes with a matrix, and not with --counts. Leave it out.")
    if "select" in options:
        raise InputError("--select goes with one COMPADRE or COMADRE file. Leave it out.")
    needs = {
        "counts": []
        if census_reference
        else [*_CODES, *_LAYOUT, *(n for n in _MODEL if n != "draws" or not published)],
        "initial": ["steps", "threshold", "demographic"],
        "reference": ["interactions"],
        "environments": ["markov"],
    }
    for needed, names in needs.items():
        for name in names:
            if name in options and needed not in options:
                raise InputError(f"{_flag(name)} goes with --{needed}. Add that, or leave it out.")


def _flag(name: str) -> str:
    return "--" + {"columns": "column"}.get(name, name.replace("_", "-"))


def _environment_axis(matrix: ProjectionMatrix) -> str:
    axes = [str(dim) for dim in matrix._data.dims if dim not in ("chain", "draw")]
    if not axes:
        raise InputError("--environments needs several matrices. Give a file for each, or use --counts with --by.")
    return axes[-1]


def _take(options: dict[str, Any], names: Sequence[str]) -> dict[str, Any]:
    """Remove these options from `options`, and return those that were given."""
    return {name: options.pop(name) for name in names if name in options}


def _run(files: tuple[str, ...], out: Path, environments: bool, strict: bool, **options: Any) -> None:
    from pydemog.analysis.database import open_database
    from pydemog.analysis.inputs import is_fit

    reading = common.take_reading(options)
    given = common.given({"A": files, **{part: options.pop(part) for part in _PARTS}})
    options = {name: value for name, value in common.given(options).items() if value is not False}
    if (out / "fit.nc").exists():
        raise InputError(f"--out {out} holds a fit, whose summary and report would be replaced. Choose another folder.")
    alone = len(files) == len(given) == 1 and not is_fit(files[0])
    if alone and (collection := open_database(files[0])) is not None:
        if (
            others := [name for name in options | reading if name not in _FOR_DATABASE]
            + ["environments"] * environments
        ):
            raise InputError(f"{_flag(others[0])} doesn't apply to a database. Leave it out.")
        options.pop("seed", None)
        _run_database(collection, files[0], out, strict, **options)
    else:
        _run_matrix(given, out, environments, strict, reading, options)


def _run_database(
    collection: MatrixCollection, file: str, out: Path, strict: bool, select: Sequence[str] = (), **options: Any
) -> None:
    from pydemog.analysis import database
    from pydemog.results.folder import write_analysis

    table = collection.select(*select).analyse(**options)
    diagnostics, page = database.answers(table), database.report(table, f"Matrix analysis: {Path(file).name}")
    notes = [f"{len(table):,} of {len(collection):,} matrices have {' and '.join(select)}."] * bool(select)
    _say_all(notes, diagnostics.warnings)
    write_analysis(page, out, diagnostics=diagnostics, notes=notes, keep=[file])
    common.show([*page.qualified(diagnostics), f"Report: {out / 'report.html'}"])
    common.conclude(diagnostics._answers(), strict)


def _say_all(notes: Sequence[str], warnings: Sequence[str]) -> None:
    for kind, messages in (("note", notes), ("warning", warnings)):
        for message in messages:
            say(kind, message)


def _run_matrix(
    given: dict[str, Sequence[str]],
    out: Path,
    environments: bool,
    strict: bool,
    reading: dict[str, Any],
    options: dict[str, Any],
) -> None:
    from pydemog.analysis import inputs, run
    from pydemog.analysis.environments import with_sampling_noise
    from pydemog.analysis.report import report
    from pydemog.analysis.sources import Sources
    from pydemog.analysis.summary import summary_table
    from pydemog.results.folder import write_analysis
    from pydemog.tables.names import listing
    from pydemog.trust.diagnostics import answered

    reference = options.get("reference", "")
    census_reference = bool(reference) and inputs.is_census(reference, reading, options.get("columns"))
    published = any(map(inputs.is_life_cycle, [*given.get("A", ()), reference]))
    _check(given, options | reading | ({"environments": True} if environments else {}), census_reference, published)
    seed = options.pop("seed", secrets.randbelow(2**31))
    if "start" in options and "=" in options["start"]:
        options["start"] = _numbers_by_stage("--start", options["start"])
    if "markov" in options:
        options["markov"] = inputs.read_markov(options["markov"])

    with run.gathered() as cautions:
        sources = Sources(
            given,
            options.pop("counts", None),
            reading=reading | _take(options, ["rows"]),
            layout=_take(options, [*_LAYOUT, "stages"]),
            model=_take(options, _MODEL) | {"seed": seed},
            changes=_take(options, ["collapse", "survival_tolerance"]),
        )
        matrix = sources.matrix
        if reference:
            options["reference"] = sources.open_reference(reference, is_census=census_reference)
        for name in ("demographic", "start"):
            if name in options and matrix.survival is None:
                raise InputError(f"--{name} needs the parts of the matrix. Give --survival and --fecundity.")
        request = run.Request(seed=seed, over=_environment_axis(matrix) if environments else None, **options)
        found, diagnostics = run.analyse(matrix, request), sources.diagnostics
        if rates := sources.published:
            found.add(rates.rates, rates.sensitivity(), rates.elasticity())
        if request.over is not None:
            diagnostics = with_sampling_noise(diagnostics, found.matrix, request, sources.pooled(request.over))
    diagnostics = answered(diagnostics, doubts=None, checks=None, cautions=cautions)
    summary, without_mean = summary_table(found.values)
    notes = sources.notes + found.notes
    if without_mean:
        notes.append(f"Some means of {listing(without_mean)} may not exist, and are left empty. Use the medians.")

    _say_all(notes, diagnostics.warnings)
    census = sources.census.posterior if sources.census else None
    page = report(found, f"Matrix analysis: {sources.names}", census, rates)
    saved = {inputs.SAVED_DRAWS: matrix.save} if census or rates else {}
    write_analysis(
        page, out, summary=summary, diagnostics=diagnostics, seed=seed, notes=notes, keep=sources.paths, others=saved
    )
    common.show([*page.qualified(diagnostics), f"Report: {out / 'report.html'}"])
    common.conclude(diagnostics._answers(), strict)


command = click.Command("analyse", callback=_run, params=_PARAMETERS, help=_HELP)
