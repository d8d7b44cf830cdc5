"""`pydemog export` and `pydemog import`."""

import json
import os
import shlex
import shutil
from contextlib import chdir
from pathlib import Path
from typing import Any

import click

from pydemog import models
from pydemog._files import staged
from pydemog._version import __version__
from pydemog.cli import common
from pydemog.cli.fit import finish, model_parameters, read_files
from pydemog.errors import InputError

_MANIFEST = "pydemog.json"


class _Recording(click.Command):
    """Keeps its arguments as typed, for import to parse again."""

    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        ctx.meta["typed"] = list(args)
        return super().parse_args(ctx, args)


def _copy_inputs(typed: list[str], folder: Path) -> list[str]:
    """The arguments without --out, with each file that they name copied into the export."""
    words = iter(part for word in typed for part in (word.split("=", 1) if word.startswith("--") else [word]))
    arguments: list[str] = []
    for word in words:
        if word == "--out":
            next(words)
        elif os.path.isfile(word):
            copy = Path("input", Path(word).name)
            if (folder / copy).exists():
                copy = copy.with_stem(f"{copy.stem}_{len(arguments)}")
            (folder / copy).parent.mkdir(exist_ok=True)
            shutil.copyfile(word, folder / copy)
            arguments.append(copy.as_posix())
        else:
            arguments.append(word)
    return arguments


def _build(model: str) -> click.Command:
    def run(files: tuple[str, ...], out: Path, seed: int | None, **options: Any) -> None:
        from pydemog.inference import choose_seed
        from pydemog.results.exchange import Exported, Exporter, outputs
        from pydemog.results.run_script import write_jobs

        if old := [path for place in [out, *out.glob("*/")] for path in outputs(place)]:
            raise InputError(f"{old[0]} is CmdStan's output for an earlier export. Move it away, or change --out.")
        seed = choose_seed(seed)
        tables = read_files(model, files, options)
        try:
            models.spec(model).fit(*tables, seed=seed, engine=Exporter(), **common.given(options))
            batch = []
        except Exported as stop:
            batch = list(stop.batch)
        if not batch:
            raise InputError("With these options the draws are exact and need no Stan program. Use pydemog fit.")
        with staged(out, keep=files) as scratch:
            write_jobs(batch, scratch)
            arguments = _copy_inputs(click.get_current_context().meta["typed"], scratch)
            manifest = {
                "pydemog": __version__,
                "model": model,
                "arguments": ["--seed", str(seed), *arguments],
            }
            (scratch / _MANIFEST).write_text(json.dumps(manifest, indent=2) + "\n")
        folder, script = (shlex.quote(path.as_posix()) for path in (out, out / "run.sh"))
        common.show([f"Run:  CMDSTAN=/path/to/cmdstan sh {script}", f"Then: pydemog import {folder}"])

    return _Recording(model, callback=run, params=model_parameters(model), help=models.spec(model).input_help)


def _import(folder: Path, out: Path | None, strict: bool) -> None:
    from pydemog.results.exchange import Importer

    try:
        manifest = json.loads((folder / _MANIFEST).read_text())
        model, arguments = manifest["model"], list(manifest["arguments"])
        parser = click.Command(model, params=model_parameters(model))
    except (OSError, ValueError, LookupError, TypeError, ImportError) as error:
        raise InputError(f"{folder} has no readable {_MANIFEST}. Give a folder that pydemog export wrote.") from error
    engine = Importer(folder.absolute())
    with chdir(folder):
        options = parser.make_context(model, ["--out", ".", *arguments]).params
        del options["out"]
        tables = read_files(model, options.pop("files"), options)
        fit = models.spec(model).fit(*tables, engine=engine, **common.given(options))
    finish(fit, out or folder, strict)


export_command = common.model_group(
    "export",
    "Write a stand-alone Stan program, its data, initial values, metric and the commands to run.",
    _build,
)
import_command = click.Command(
    "import",
    callback=_import,
    params=[
        click.Argument(["folder"], type=click.Path(exists=True, file_okay=False, path_type=Path), metavar="DIR"),
        common.out_option(required=False, help="The folder for the results. [default: the exported one]"),
        common.STRICT,
    ],
    help="Turn the CSV files that CmdStan wrote in an exported folder into a fit and report.",
)
