"""`pydemog fit MODEL FILE... --out DIR`."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from pydemog import models
from pydemog.cli import common
from pydemog.cli.console import exit_status
from pydemog.errors import InputError

if TYPE_CHECKING:
    from pydemog.fits.fit import Fit
    from pydemog.tables import Table

_PRIORS = click.Option(["--priors"], metavar="default|paper|FILE.toml", help="Weak priors, the paper's, or your own.")
_BY = click.Option(["--by"], metavar="COLUMN", help="Fit each value of this column on its own, and compare them.")


def model_parameters(model: str) -> list[click.Parameter]:
    """What describes one fit, wherever it is sampled."""
    files = click.Argument(["files"], nargs=-1, required=True, metavar="FILE...")
    own = models.spec(model).options
    return [files, common.out_option(), *own, _PRIORS, common.COLUMN, *common.SAMPLING, *common.READING]


def read_files(model: str, files: Sequence[str], options: dict[str, Any]) -> list[Table]:
    """Read the input, taking the reading options out of `options`."""
    from pydemog.tables import read_tables

    most = models.spec(model).most_files
    if len(files) > most:
        raise InputError(f"{model} takes at most {most} file{'s' * (most > 1)}, and got {len(files)}. See --help.")
    reading = common.take_reading(options)
    return read_tables(files, **reading)


def finish(fit: Fit, out: Path, strict: bool, keep: Sequence[str] = ()) -> None:
    """Write a fit's results, and say what it found."""
    from pydemog.results.folder import write_results

    write_results(fit, out, keep=keep)
    common.show([*fit.findings(), f"Report: {out / 'report.html'}"])
    common.conclude(fit.diagnostics()._answers(), strict)


def _build(model: str) -> click.Command:
    spec = models.spec(model)

    def run(files: tuple[str, ...], out: Path, by: str | None, strict: bool, **options: Any) -> None:
        from pydemog.results.groups import fit_by
        from pydemog.trust.diagnostics import overall

        tables = read_files(model, files, options)
        if by is None:
            finish(spec.fit(*tables, **common.given(options)), out, strict, keep=files)
            return
        fits = fit_by(spec.fit, *tables, by=by, out=out, **common.given(options))
        for label, fit in fits.items():
            common.show([label, *(f"  {line}" for line in [*fit.findings(), *fit.diagnostics()._answers()])])
        common.show([f"Comparison: {out / 'report.html'}"])
        answers = overall({label: fit.diagnostics() for label, fit in fits.items()})
        common.conclude(answers, strict and not fits.errors)
        if fits.errors:
            click.get_current_context().exit(max(map(exit_status, fits.errors.values())))

    parameters = [*model_parameters(model), _BY, common.JOBS, common.ENGINE, common.STRICT]
    return click.Command(model, callback=run, params=parameters, help=f"{models.MODELS[model]}\n\n{spec.input_help}")


command = common.model_group("fit", "Fit a model to your data, and write the fit, a summary and a report.", _build)
