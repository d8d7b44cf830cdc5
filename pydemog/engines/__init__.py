"""Run a Stan program on CmdStan or on the embedded engine."""

from pydemog.engines.base import Draws, Engine, Job
from pydemog.engines.cmdstan import HOW_TO_GET_CMDSTAN, CmdStan, find_cmdstan
from pydemog.engines.embedded import Embedded, LogDensity
from pydemog.errors import InputError

__all__ = ["Draws", "Engine", "Job", "LogDensity", "choose_engine"]


def choose_engine(choice: str | Engine) -> Engine:
    """The engine of that name. "auto" is CmdStan where one is installed; a named engine never falls back."""
    if isinstance(choice, Engine):
        return choice
    if choice not in ("auto", "cmdstan", "embedded"):
        raise InputError(f'There is no engine "{choice}". Use auto, cmdstan or embedded.')
    home = None if choice == "embedded" else find_cmdstan()
    if home is not None:
        return CmdStan(home)
    if choice == "cmdstan":
        raise InputError(f"No CmdStan was found. {HOW_TO_GET_CMDSTAN}")
    return Embedded()
