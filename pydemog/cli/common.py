"""Options and output that several subcommands share."""

from __future__ import annotations

import os
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from pydemog.cli.console import NOT_TRUSTED, LazyGroup
from pydemog.errors import InputError
from pydemog.models import MODELS

if TYPE_CHECKING:
    from pydemog.trust.diagnostics import Answer


def _check_out(_context: click.Context, _option: click.Parameter, folder: Path | None) -> Path | None:
    """Refuse a folder that can't be written before the work, not after it."""
    if folder is not None:
        existing = next(path for path in [folder.absolute(), *folder.absolute().parents] if os.path.exists(path))
        if not existing.is_dir() or not os.access(existing, os.W_OK):
            raise InputError(f"--out {folder}: {existing} is not a folder that you can write to. Choose another.")
    return folder


def out_option(*, required: bool = True, help: str = "The folder for the results.") -> click.Option:
    """`--out DIR`."""
    kind = click.Path(path_type=Path)
    return click.Option(["--out"], type=kind, metavar="DIR", required=required, callback=_check_out, help=help)


def _roles(_context: click.Context, _option: click.Parameter, pairs: tuple[str, ...]) -> dict[str, str] | None:
    chosen: dict[str, str] = {}
    for pair in pairs:
        role, _, name = (part.strip() for part in pair.partition("="))
        if not role or not name or role in chosen:
            raise InputError(f'--column {pair}: give each role once, as in --column "mean=aphids per stem".')
        chosen[role] = name
    return chosen or None


SEED = click.Option(["--seed"], type=int, help="Repeats a run exactly. By default a new one is drawn and recorded.")
COLUMN = click.Option(
    ["--column", "columns"],
    multiple=True,
    metavar="ROLE=NAME",
    callback=_roles,
    help="The column that plays a role.",
)
JOBS = click.Option(["--jobs"], type=int, help="Worker processes for a batch of fits. [default: 1]")
STRICT = click.Option(
    ["--strict"], is_flag=True, help="Exit with status 3 unless the reading, the sampler and the model all pass."
)
ENGINE = click.Option(
    ["--engine"],
    type=click.Choice(["auto", "cmdstan", "embedded"]),
    help="auto is CmdStan if one works. PYDEMOG_ENGINE sets the default.",
)
SAMPLING = [
    SEED,
    click.Option(["--chains"], type=int, help="Number of chains. [default: 4]"),
    click.Option(["--draws"], type=int, help="Draws kept from each chain."),
    click.Option(["--warmup"], type=int, help="Iterations that each chain spends adapting."),
    click.Option(["--adapt-delta"], type=float, help="Target acceptance rate; raise it against divergences."),
]
READING = [
    click.Option(["--sheet"], help="The sheet of a workbook, the object in an R file, or the file in a zip."),
    click.Option(["--sheets-as"], metavar="NAME", help="Read every sheet, with its name as the site or year."),
    click.Option(["--fill-down"], multiple=True, metavar="COLUMN", help="Its empty cells repeat the row above."),
    click.Option(
        ["--across"], metavar="COLUMN", help="The headers are times, and this column says what each row holds."
    ),
    click.Option(["--encoding"], help="The file's encoding, such as cp1250."),
    click.Option(["--delimiter"], help="The character between cells."),
    click.Option(["--decimal"], type=click.Choice([".", ","]), help="The decimal mark."),
    click.Option(
        ["--date-order"], type=click.Choice(["dmy", "mdy", "ymd"]), help="How to read a date like 01/02/2024."
    ),
    click.Option(["--header-line"], type=int, help="The line that holds the column names."),
    click.Option(["--ignore"], multiple=True, metavar="COLUMN", help="A column to leave out."),
    click.Option(["--missing"], multiple=True, metavar="CODE", help="A code for a missing value, such as 999."),
    click.Option(["--codes"], metavar="CODE=MEANING,...", help='What status codes mean, as in "1=alive,2=dead".'),
]


def given(values: dict[str, Any]) -> dict[str, Any]:
    """The options that the user gave. The library supplies the defaults of the rest."""
    return {name: value for name, value in values.items() if value is not None and value != ()}


def take_reading(options: dict[str, Any]) -> dict[str, Any]:
    """Remove the `READING` options from `options`, and return those that were given."""
    return given({str(option.name): options.pop(str(option.name), None) for option in READING})


def model_group(name: str, help: str, load: Callable[[str], click.Command]) -> click.Group:
    """A command whose first argument is a model."""
    return LazyGroup(name, help=help, summaries=MODELS, load=load, subcommand_metavar="MODEL ...")


def show(lines: Iterable[str]) -> None:
    """Write results to standard output."""
    for line in lines:
        click.echo(line)


def conclude(answers: Sequence[Answer], strict: bool) -> None:
    """End a command with the three answers. With --strict, anything but three yeses is a failure."""
    show(map(str, answers))
    if strict and not all(answer.ok for answer in answers):
        click.get_current_context().exit(NOT_TRUSTED)
