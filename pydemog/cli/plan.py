"""`pydemog plan`."""

from pathlib import Path
from typing import Any

import click

from pydemog.cli import common


def _run(out: Path | None, **options: Any) -> None:
    from pydemog.models.seedling_survival import plan

    result = plan(**common.given(options))
    lines = [*result.findings(), "", result._tables(), f"Seed: {result.settings['seed']}"]
    if out is not None:
        from pydemog.results.folder import write_analysis

        write_analysis(result._report(), out, summary=result._flat_summary())
        lines.append(f"Report: {out / 'report.html'}")
    common.show(lines)


command = click.Command(
    "plan",
    callback=_run,
    params=[
        click.Option(["--survival-old"], type=float, metavar="P", help="Yearly, of old seedlings. [default: 0.8]"),
        click.Option(["--survival-new"], type=float, metavar="P", help="Yearly, of new seedlings. [default: 0.3]"),
        click.Option(["--arrival-rate"], type=float, help="New seedlings in a quadrat each year. [default: 1]"),
        click.Option(["--quadrats"], type=int, help="Quadrats that you could flag. [default: 30]"),
        click.Option(["--years"], type=int, help="Yearly censuses. [default: 5]"),
        click.Option(["--initial-old"], type=int, help="Old seedlings in each quadrat at the start. [default: 1]"),
        click.Option(["--studies"], type=int, help="Studies of each size to simulate. [default: 200]"),
        click.Option(["--probability"], type=float, metavar="P", help="The mass of the intervals. [default: 0.9]"),
        common.out_option(required=False, help="A folder for the report, with its plots, and the tables."),
        common.SEED,
        common.JOBS,
    ],
    help=(
        "Say whether flagging seedlings is worth it: the precision of a planned study with and without flags, "
        "and how many unflagged quadrats match the flagged ones."
    ),
)
