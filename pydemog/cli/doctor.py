"""`pydemog doctor`."""

import platform
import tempfile
from importlib.metadata import version
from pathlib import Path

import click

from pydemog._batch import cores
from pydemog._version import __version__
from pydemog.cli.console import FAILURE
from pydemog.errors import PydemogError

_TRIAL = "parameters { real x; } model { x ~ std_normal(); }"
_LIBRARIES = ("cmdstanpy", "stanli", "arviz", "xarray", "numpy", "scipy", "pandas", "matplotlib")


def _works(name: str) -> bool:
    from pydemog.inference import Sampler, StanRun

    try:
        sampler = Sampler(engine=name, chains=1, draws=100, seed=1)
        with tempfile.TemporaryDirectory() as folder:
            program = Path(folder, "trial.stan")
            program.write_text(_TRIAL)
            sampler.run(StanRun(str(program), {}))
    except PydemogError as error:
        click.echo(f"{name} engine: not usable. {error}")
        return False
    click.echo(f"{name} engine: {sampler.engine.version}; it sampled a trial model.")
    return True


@click.command("doctor")
@click.pass_context
def command(context: click.Context) -> None:
    """Say which engines were found, and try each on a tiny model."""
    from pydemog.engines import choose_engine
    from pydemog.engines.automatic import Automatic
    from pydemog.engines.cmdstan import CmdStan
    from pydemog.engines.installation import cache_folder, find_cmdstan

    click.echo(f"pydemog {__version__}, Python {platform.python_version()}, {platform.platform()}, {cores()} cores")
    click.echo(", ".join(f"{name} {version(name)}" for name in _LIBRARIES))
    working = {name: _works(name) for name in ("embedded", "cmdstan")}
    if working["cmdstan"] and (home := find_cmdstan()):
        CmdStan(home).failure_file.unlink(missing_ok=True)
        click.echo(f"CmdStan is in {home}. Compiled programs are kept in {cache_folder()}.")
    automatic = choose_engine("auto")
    # An "auto" that meets a CmdStan that can't compile falls back.
    falls_back = isinstance(automatic, Automatic) and not working["cmdstan"]
    default = "embedded" if falls_back else automatic.name
    click.echo(f"--engine auto uses: {default}")
    if not working[default]:
        context.exit(FAILURE)
