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
    from pydemog.matrices import ProjectionMatrix

_HELP = """Analyse a projection matrix, and write a summary and a report.

FILE is a square table whose columns are the stage moved from, with or without labels, or a saved fit.nc. Give
--survival and --fecundity instead for R₀, generation times and life expectancy too, or --counts for a posterior from
marked individuals. Several files, or a repeated part, are analysed side by side along the axis "matrix".

The table for --counts has the columns from, to (a stage, or dead), count and offspring. Without count, each row is
one individual. For a matrix, --ignore leaves out a stage.
"""
_PARTS = ("survival", "fecundity", "clonal")
# The options that go with --counts: for reading the cells, for finding the stages, and for the posterior.
_CODES = ("missing", "codes")
_LAYOUT = ("columns", "by", "offspring_stage", "parents")
_MODEL = ("possible", "impossible", "prior_weight", "dispersion", "draws")


def _names(_context: click.Context, _option: click.Parameter, text: str | None) -> list[str] | None:
    return None if text is None else [name.strip() for name in text.split(",")]


def _initial(_context: click.Context, _option: click.Parameter, text: str | None) -> Any:
    if text is None:
        return None
    try:
        if "=" not in text:
            return [float(number) for number in text.split(",")]
        pairs = [item.rsplit("=", 1) for item in text.split(",")]
        named = {stage.strip(): float(number) for stage, number in pairs}
    except ValueError as error:
        raise InputError(f"--initial {text}: give numbers in order, as in 40,0,12, or as egg=40,adult=12.") from error
    if len(named) < len(pairs):
        raise InputError(f"--initial {text}: a stage is named twice. Give each once.")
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
    click.Option(["--draws"], type=int, help="With --counts: posterior draws. [default: 4000]"),
    click.Option(["--initial"], callback=_initial, metavar="N,N,...", help="Project from these numbers, or STAGE=N."),
    click.Option(["--steps"], type=int, help="Time steps to project. [default: 20]"),
    click.Option(["--threshold"], type=float, help="Give the risk of falling to this total."),
    click.Option(["--demographic"], is_flag=True, default=None, help="Project with demographic noise."),
    click.Option(["--environments"], is_flag=True, help="Take the several matrices as years that come at random."),
    click.Option(["--target"], type=float, help="Give the change in each rate that reaches this λ."),
    click.Option(["--reference"], metavar="FILE", help="Explain the difference in λ from this matrix or fit."),
    common.SEED,
    common.STRICT,
    *common.READING,
]


def _check(given: dict[str, Sequence[str]], options: dict[str, Any]) -> None:
    """Refuse an option that would have no effect."""
    if bool(given) == ("counts" in options):
        raise InputError("Give a matrix or a fit, or --survival and --fecundity, or else --counts. See --help.")
    if given and "A" not in given and ("survival" not in given or len(given) < 2):
        raise InputError("Give both --survival and --fecundity, or one of them with the whole matrix.")
    if "rows" in options and not given and "reference" not in options:
        raise InputError("--rows goes with a matrix, and not with --counts. Leave it out.")
    needs = {"counts": (*_CODES, *_LAYOUT, *_MODEL), "initial": ("steps", "threshold", "demographic")}
    for needed, names in needs.items():
        for name in names:
            if name in options and needed not in options:
                flag = {"columns": "column"}.get(name, name.replace("_", "-"))
                raise InputError(f"--{flag} goes with --{needed}. Add that, or leave it out.")


def _environment_axis(matrix: ProjectionMatrix) -> str:
    axes = [str(dim) for dim in matrix._data.dims if dim not in ("chain", "draw")]
    if not axes:
        raise InputError("--environments needs several matrices. Give a file for each, or use --counts with --by.")
    return axes[-1]


def _take(options: dict[str, Any], names: Sequence[str]) -> dict[str, Any]:
    """Remove these options from `options`, and return those that were given."""
    return {name: options.pop(name) for name in names if name in options}


def _run(files: tuple[str, ...], out: Path, environments: bool, strict: bool, **options: Any) -> None:
    from pydemog.analysis import inputs, run
    from pydemog.analysis.environments import with_sampling_noise
    from pydemog.analysis.report import report
    from pydemog.analysis.summary import summary_table
    from pydemog.matrices.answers import combined
    from pydemog.results.folder import write_analysis
    from pydemog.tables.names import listing
    from pydemog.trust.diagnostics import answered

    reading = common.take_reading(options)
    given = common.given({"A": files, **{part: options.pop(part) for part in _PARTS}})
    options = {name: value for name, value in common.given(options).items() if value is not False}
    _check(given, options | reading)
    if (out / "fit.nc").exists():
        raise InputError(f"--out {out} holds a fit, whose summary and report would be replaced. Choose another folder.")
    stages, seed = options.pop("stages", None), options.pop("seed", secrets.randbelow(2**31))
    paths = [file for own in given.values() for file in own] or [options.pop("counts")]
    names = ", ".join(Path(file).name for file in paths[:3])
    # With --counts, the columns to ignore are the census's, and not stages of a reference matrix.
    for_census = {} if given else _take(reading, [*_CODES, "ignore"])
    matrix_files = inputs.MatrixFiles(stages, reading | _take(options, ["rows"]))

    with run.gathered() as cautions:
        census, notes = None, []
        if given:
            rows, columns = ("from", "to") if matrix_files.transposes else ("to", "from")
            matrix = matrix_files.open(given)
            if not all(map(inputs.is_fit, paths)):
                notes.append(f"Columns were read as the stage moved {columns}, and rows as the stage moved {rows}.")
        else:
            layout, model = _take(options, _LAYOUT) | {"stages": stages}, _take(options, _MODEL) | {"seed": seed}
            census = inputs.CensusFile(paths[0], reading | for_census, layout, model)
            matrix = census.posterior.matrix
            notes = [*census.posterior.notes, f"The posterior was drawn exactly, with seed {seed}."]
        diagnostics = matrix.diagnostics()
        if "reference" in options:
            paths.append(options["reference"])
            options["reference"] = matrix_files.open_one({"A": paths[-1]})
            diagnostics = combined({names: diagnostics, "the reference": options["reference"].diagnostics()})
        if "demographic" in options and matrix.survival is None:
            raise InputError("--demographic needs the parts of the matrix. Give --survival and --fecundity.")
        request = run.Request(seed=seed, over=_environment_axis(matrix) if environments else None, **options)
        found = run.analyse(matrix, request)
        if request.over is not None:
            pooled = census.pooled(request.over) if census else None
            diagnostics = with_sampling_noise(diagnostics, found.matrix, request, pooled)
    diagnostics = answered(diagnostics, doubts=None, checks=None, cautions=cautions)
    summary, without_mean = summary_table(found.values)
    notes += found.notes
    if without_mean:
        notes.append(f"Some means of {listing(without_mean)} may not exist, and are left empty. Use the medians.")

    for kind, messages in (("note", notes), ("warning", diagnostics.warnings)):
        for message in messages:
            say(kind, message)
    page = report(found, f"Matrix analysis: {names}", census.posterior if census else None)
    write_analysis(page, out, summary=summary, diagnostics=diagnostics, seed=seed, notes=notes, keep=paths)
    common.show([*page.qualified(diagnostics), f"Report: {out / 'report.html'}"])
    common.conclude(diagnostics._answers(), strict)


command = click.Command("analyse", callback=_run, params=_PARAMETERS, help=_HELP)
