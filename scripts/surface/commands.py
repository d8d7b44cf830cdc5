"""Every command, with its arguments and flags."""

from typing import Any

import click

from pydemog.cli import main


def _describe_parameter(parameter: click.Parameter) -> dict[str, Any]:
    if getattr(parameter, "is_flag", False):
        return {"values": 0}
    facts: dict[str, Any] = {"values": parameter.nargs if parameter.nargs > 0 else "any", "type": parameter.type.name}
    if isinstance(parameter.type, click.Choice):
        facts["choices"] = list(parameter.type.choices)
    if parameter.multiple:
        facts["repeats"] = True
    return facts


def describe_command(command: click.Command, name: str, parent: click.Context | None = None) -> dict[str, Any]:
    """An entry for a command and for each one under it."""
    context = click.Context(command, parent, name, **command.context_settings)
    everything = command.get_params(context)
    arguments = [each for each in everything if isinstance(each, click.Argument)]
    named = {f"argument {position}": each for position, each in enumerate(arguments, start=1)}
    for option in everything:
        if isinstance(option, click.Option):
            named |= dict.fromkeys([*option.opts, *option.secondary_opts], option)
    entries = {
        name: {
            "parameters": {flag: _describe_parameter(each) for flag, each in named.items()},
            "required arguments": [flag for flag, each in named.items() if each.required],
        }
    }
    if isinstance(command, click.Group):
        for below in command.list_commands(context):
            entries |= describe_command(command.get_command(context, below), f"{name} {below}", context)
    return entries


def commands() -> dict[str, Any]:
    """The `pydemog` command and all its subcommands."""
    return describe_command(main, "pydemog")
