"""The `pydemog` command. Each subcommand is imported only when it is used, so that help is instant."""

import gc
from importlib import import_module

import click

from pydemog._version import __version__
from pydemog.cli.console import LazyGroup, ending_cleanly, speaking

# name: (module and attribute, line of help)
_COMMANDS = {
    "fit": ("fit:command", "Fit a model to your data."),
    "analyse": ("analyse:command", "Analyse a projection matrix."),
    "example": ("example:command", "Fit one of the bundled examples."),
    "simulate": ("simulate:command", "Write simulated data in the form that `fit` reads."),
    "plan": ("plan:command", "Say whether flagging seedlings is worth it, for a planned study."),
    "export": ("exchange:export_command", "Write the files to fit a model with CmdStan yourself."),
    "import": ("exchange:import_command", "Turn CmdStan's output for an export into a fit and report."),
    "doctor": ("doctor:command", "Say which engines were found, and try them."),
}


def _load(name: str) -> click.Command:
    module, attribute = _COMMANDS[name][0].split(":")
    return getattr(import_module(f"{__name__}.{module}"), attribute)


@click.group(
    "pydemog",
    cls=LazyGroup,
    summaries={name: summary for name, (_, summary) in _COMMANDS.items()},
    load=_load,
    context_settings={"help_option_names": ["-h", "--help"]},
)
@click.version_option(__version__, prog_name="pydemog")
@click.pass_context
def main(context: click.Context) -> None:
    """Bayesian population demography from imperfect field counts."""
    context.with_resource(speaking())
    context.with_resource(ending_cleanly())


def start() -> None:
    """Run the command as a program of its own."""
    # Most objects here are modules and figures that live to the end. Searching them often for garbage, and once
    # more at the exit, would take a tenth of a small fit's time.
    gc.set_threshold(100_000)
    try:
        main()
    finally:
        gc.freeze()
