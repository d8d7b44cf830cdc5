"""Run a Stan program on CmdStan or on the embedded engine."""

import os

from pydemog.engines.automatic import Automatic
from pydemog.engines.base import Draws, Engine, Job
from pydemog.engines.cmdstan import CmdStan
from pydemog.engines.density import LogDensity
from pydemog.engines.embedded import Embedded
from pydemog.engines.installation import HOW_TO_GET_CMDSTAN, find_cmdstan
from pydemog.errors import InputError

__all__ = ["Draws", "Engine", "Job", "LogDensity", "choose_engine", "find_cmdstan"]


def choose_engine(choice: str | Engine) -> Engine:
    """The engine of that name. PYDEMOG_ENGINE can name one in place of "auto". A named engine never falls back."""
    if isinstance(choice, Engine):
        return choice
    place = ""
    if choice == "auto" and (named := os.environ.get("PYDEMOG_ENGINE", "").strip()):
        choice, place = named.lower(), "PYDEMOG_ENGINE: "
    if choice not in ("auto", "cmdstan", "embedded"):
        raise InputError(f'{place}There is no engine "{choice}". Use auto, cmdstan or embedded.')
    home = None if choice == "embedded" else find_cmdstan()
    if choice != "cmdstan":
        return Embedded() if home is None else Automatic(home)
    if home is None:
        raise InputError(f"{place}No CmdStan was found. {HOW_TO_GET_CMDSTAN}")
    engine = CmdStan(home)
    if objection := engine.installation.objection():
        raise InputError(f"{place}{objection} Or use --engine embedded.")
    return engine
