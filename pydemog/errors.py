"""The errors and the warning that pydemog raises on purpose."""

import warnings
from pathlib import Path
from sys import _getframe

_PACKAGE = str(Path(__file__).parent)


class PydemogError(Exception):
    """Base of every error that carries a message written for the user."""


class InputError(PydemogError, ValueError):
    """The data or an option can't be used. Each line of the message names a place and its fix."""


class EngineError(PydemogError, RuntimeError):
    """Stan could not compile or sample a program."""


class OutputError(PydemogError, OSError):
    """A result could not be written."""


class PydemogWarning(UserWarning):
    """A result needs care, or is undefined."""


def warn(message: str, category: type[PydemogWarning] = PydemogWarning) -> None:
    """Issue a `PydemogWarning` that points at the caller's own line, outside this package."""
    frame, level = _getframe(), 1
    while frame.f_back is not None and frame.f_code.co_filename.startswith(_PACKAGE):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)
