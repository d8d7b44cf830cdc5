"""`pydemog example NAME --out DIR`."""

import shlex
import shutil
from pathlib import Path

import click

from pydemog import models
from pydemog._files import staged
from pydemog._resources import DATA
from pydemog.cli import common, fit
from pydemog.cli.console import say
from pydemog.errors import InputError


def _run(name: str | None, out: Path | None, extra: tuple[str, ...]) -> None:
    known: dict[str, str] = {}
    for model in models.MODELS:
        known |= dict.fromkeys(models.spec(model).examples, model)
        if name in known:
            break
    if name is None:
        common.show(f"{example:24}{model}" for example, model in known.items())
        return
    if name not in known:
        raise InputError(f'There is no example "{name}". Use one of {", ".join(known)}.')
    if out is None:
        raise InputError(f"The results need a folder. Add, for instance, --out {name}.")
    example = models.spec(known[name]).examples[name]
    with staged(out) as scratch:
        for file in example.files:
            if not (out / file).exists():
                shutil.copyfile(DATA / file, scratch / file)
            elif (out / file).read_bytes() != (DATA / file).read_bytes():
                raise InputError(f"{out / file} differs from the example's file of that name. Change --out.")
    arguments = [known[name], *(str(out / file) for file in example.files), *example.arguments, *extra]
    arguments += ["--out", str(out)]
    say("note", f"This example is: pydemog fit {shlex.join(arguments)}")
    with fit.command.make_context("fit", arguments, parent=click.get_current_context()) as context:
        fit.command.invoke(context)


command = click.Command(
    "example",
    callback=_run,
    params=[
        click.Argument(["name"], required=False),
        click.Argument(["extra"], nargs=-1, type=click.UNPROCESSED, metavar="[FIT OPTIONS]"),
        common.out_option(required=False),
    ],
    context_settings={"ignore_unknown_options": True},
    help="Copy an example's data into DIR and fit it. Without a name, list the examples.",
)
