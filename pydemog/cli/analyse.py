"""`pydemog analyse MATRIX --out DIR`."""

from __future__ import annotations

import secrets
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from pydemog.cli import common
from pydemog.cli.console import say
from pydemog.errors import InputError, warn

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr

    from pydemog.matrices import ProjectionMatrix

_HELP = """Analyse a projection matrix, and write a summary and a report.

FILE is a square table whose columns are the stage moved from, with or without labels, or a saved fit.nc. Give
--survival and --fecundity instead for R₀, generation times and life expectancy too, or --counts for a posterior from
marked individuals. Several files, or a repeated part, are analysed side by side along the axis "matrix".

The table for --counts has the columns from, to (a stage, or dead), count and offspring. Without count, each row is
one individual.
"""
_PARTS = ("survival", "fecundity", "clonal")
_CENSUS = ("columns", "by", "offspring_stage", "parents")
_PRIORS = {
    "Survival of each stage": "Beta(½, ½), with the survivors' half spread evenly over the moves that were seen",
    "Each birth rate that was seen": "Gamma with shape ½ and rate 0 (Jeffreys' prior)",
}
# For a variable with more elements than this, estimating the mixing of each takes longer than all the rest.
_MOST_CHECKED = 1000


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
    click.Option(["--counts"], metavar="FILE", help="The fates and offspring of marked individuals."),
    common.COLUMN,
    click.Option(["--by"], metavar="COLUMN", help="With --counts: a matrix for each value of this column."),
    click.Option(["--offspring-stage"], metavar="STAGE", help="With --counts: the stage that offspring enter."),
    click.Option(["--parents"], callback=_names, metavar="A,B,...", help="With --counts: who made the new rows."),
    click.Option(["--draws"], type=int, help="With --counts: posterior draws. [default: 4000]"),
    click.Option(["--initial"], callback=_initial, metavar="N,N,...", help="Project from these numbers, or STAGE=N."),
    click.Option(["--steps"], type=int, help="Time steps to project. [default: 20]"),
    click.Option(["--threshold"], type=float, help="Give the risk of falling to this total."),
    click.Option(["--demographic"], is_flag=True, default=None, help="Project with demographic noise."),
    click.Option(["--environments"], is_flag=True, help="Take the several matrices as years that come at random."),
    click.Option(["--target"], type=float, help="Give the change in each rate that reaches this λ."),
    click.Option(["--reference"], metavar="FILE", help="Explain the difference in λ from this matrix or fit."),
    common.SEED,
    *common.READING,
]


def _is_fit(file: str) -> bool:
    return file.lower().endswith(".nc") or Path(file, "fit.nc").is_file()


def _from_fit(file: str) -> ProjectionMatrix:
    from pydemog.matrices import ProjectionMatrix
    from pydemog.results.folder import load

    fit = load(file)
    matrix = getattr(fit, "matrix", None)
    if not isinstance(matrix, ProjectionMatrix):
        raise InputError(f"{file} is a fit without a projection matrix, so there is nothing to analyse.")
    for problem in fit.diagnostics().warnings:
        warn(f"{file}: {problem}")
    return matrix


def _from_tables(files: dict[str, str], stages: list[str] | None, reading: dict[str, Any]) -> ProjectionMatrix:
    """One matrix from a file for the whole, for each part, or both."""
    import pandas as pd

    from pydemog.matrices import ProjectionMatrix
    from pydemog.tables import read_matrix

    tables: dict[str, Any] = {}
    for name, file in files.items():
        values, labels = read_matrix(file, **reading)
        tables[name] = pd.DataFrame(values, labels, labels)
    try:
        return ProjectionMatrix(**tables, stages=stages)
    except InputError as error:
        raise InputError(f"{', '.join(files.values())}: {error}") from error


def _from_files(given: dict[str, Sequence[str]], stages: list[str] | None, reading: dict[str, Any]) -> ProjectionMatrix:
    """A matrix or fit, or several along "matrix". A part that is given once is shared by all."""
    from pydemog.matrices import ProjectionMatrix

    longest = max(given.values(), key=len)
    if any(len(files) not in (1, len(longest)) for files in given.values()):
        raise InputError(f"Give each part once, or {len(longest)} times: once for each matrix.")
    matrices = []
    for index in range(len(longest)):
        files = {name: own[index % len(own)] for name, own in given.items()}
        if not _is_fit(files.get("A", "")):
            matrices.append(_from_tables(files, stages, reading))
        elif len(files) > 1 or stages is not None:
            raise InputError(f"{files['A']} is a fit, which has its own parts and stages. Give it alone.")
        else:
            matrices.append(_from_fit(files["A"]))
    if len(matrices) == 1:
        return matrices[0]
    stems = [Path(file).stem for file in longest]
    labels = stems if len(set(stems)) == len(stems) else longest
    if len(set(labels)) < len(labels):
        raise InputError("A file is given twice. Give each matrix once.")
    return ProjectionMatrix.concat(dict(zip(labels, matrices, strict=True)), "matrix")


def _check(given: dict[str, Sequence[str]], options: dict[str, Any]) -> None:
    """Refuse an option that would have no effect."""
    if bool(given) == ("counts" in options):
        raise InputError("Give a matrix or a fit, or --survival and --fecundity, or else --counts. See --help.")
    if given and "A" not in given and ("survival" not in given or len(given) < 2):
        raise InputError("Give both --survival and --fecundity, or one of them with the whole matrix.")
    for needed, names in {"counts": (*_CENSUS, "draws"), "initial": ("steps", "threshold", "demographic")}.items():
        for name in names:
            if name in options and needed not in options:
                flag = {"columns": "column"}.get(name, name.replace("_", "-"))
                raise InputError(f"--{flag} goes with --{needed}. Add that, or leave it out.")


def _environment_axis(matrix: ProjectionMatrix) -> str:
    axes = [str(dim) for dim in matrix._dims if dim not in ("chain", "draw")]
    if not axes:
        raise InputError("--environments needs several matrices. Give a file for each, or use --counts with --by.")
    return axes[-1]


def _summary(values: dict[str, xr.DataArray]) -> pd.DataFrame:
    import pandas as pd

    from pydemog.fits.summary import summarise

    blocks = []
    for name, array in values.items():
        sampled = "chain" in array.dims and array.size <= _MOST_CHECKED * array.sizes["chain"] * array.sizes["draw"]
        block = summarise({name: array.assign_attrs(independent=not sampled)})
        if not sampled:
            block[["ess_bulk", "ess_tail", "r_hat"]] = float("nan")
        blocks.append(block)
    return pd.concat(blocks)


def _run(files: tuple[str, ...], out: Path, environments: bool, **options: Any) -> None:
    from pydemog import _words
    from pydemog.matrices import _analysis, _census, _report, from_counts
    from pydemog.results.folder import write_analysis
    from pydemog.tables import read_table

    reading = common.take_reading(options)
    given = common.given({"A": files, **{part: options.pop(part) for part in _PARTS}})
    options = {name: value for name, value in common.given(options).items() if value is not False}
    _check(given, options)
    if (out / "fit.nc").exists():
        raise InputError(f"--out {out} holds a fit, whose summary and report would be replaced. Choose another folder.")
    stages, seed = options.pop("stages", None), options.pop("seed", secrets.randbelow(2**31))
    inputs = [file for own in given.values() for file in own] or [options.pop("counts")]
    title, notes, priors = f"Matrix analysis: {', '.join(Path(file).name for file in inputs[:3])}", [], {}
    with _analysis.gathered() as cautions:
        if given:
            matrix = _from_files(given, stages, reading)
            if not all(map(_is_fit, inputs)):
                notes.append("Columns were read as the stage moved from, and rows as the stage moved to.")
        else:
            chosen = {name: options.pop(name, None) for name in _CENSUS}
            census = _census.read_census(read_table(inputs[0], **reading), stages=stages, **chosen)
            matrix = from_counts(**census.counts, draws=options.pop("draws", 4000), seed=seed)
            notes, priors = [*census.notes, f"The posterior was drawn exactly, with seed {seed}."], _PRIORS
        if "reference" in options:
            inputs.append(options["reference"])
            options["reference"] = _from_files({"A": inputs[-1:]}, None if _is_fit(inputs[-1]) else stages, reading)
        if "demographic" in options and matrix.survival is None:
            raise InputError("--demographic needs the parts of the matrix. Give --survival and --fecundity.")
        over = _environment_axis(matrix) if environments else None
        found = _analysis.analyse(matrix, _analysis.Request(seed=seed, over=over, **options))
    notes += found.notes
    for kind, messages in (("note", notes), ("warning", cautions)):
        for message in messages:
            say(kind, message)
    report = _report.report(found, title, _report.Wording(_words.figure, _words.estimate, _words.chance), priors)
    write_analysis(report, out, summary=_summary(found.values), notes=notes, warnings=cautions, keep=inputs)
    common.show([*report.findings, f"Report: {out / 'report.html'}"])


command = click.Command("analyse", callback=_run, params=_PARAMETERS, help=_HELP)
