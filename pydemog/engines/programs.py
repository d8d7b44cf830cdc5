"""The text of a Stan program and of its data."""

import json
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from pydemog._resources import STAN

_INCLUDE = re.compile(r"""^[ \t]*#include[ \t]+["<']?([^\s">']+)[">']?.*$""", re.MULTILINE)
_COMMENT = re.compile(r"//[^\n]*|/\*.*?\*/", re.DOTALL)
_PARAMETERS = re.compile(r"^parameters\s*\{(.*?)\}", re.MULTILINE | re.DOTALL)


def program_path(program: str) -> Path:
    """The file of a bundled program, or the path itself where one ending in .stan is given."""
    return Path(program) if program.endswith(".stan") else STAN / f"{program}.stan"


def source(program: str) -> str:
    """The program with its includes written in, so that it stands alone."""
    path = program_path(program)

    def expand(file: Path) -> str:
        return _INCLUDE.sub(lambda line: expand(path.parent / line[1]).rstrip(), file.read_text("utf-8"))

    return expand(path)


def parameter_names(program: str) -> list[str]:
    """The variables of the parameters block, which has one declaration for each."""
    block = _PARAMETERS.search(_COMMENT.sub("", source(program)))
    return re.findall(r"(\w+)\s*;", block[1]) if block else []


def to_json(values: Mapping[str, Any]) -> str:
    """Stan's JSON for data or initial values, with every digit kept."""
    arrays = {name: np.asarray(value) for name, value in values.items()}
    return json.dumps({name: (a.astype(int) if a.dtype == bool else a).tolist() for name, a in arrays.items()})


def without_empty(inits: Mapping[str, Any]) -> dict[str, Any]:
    """Initial values for CmdStan. It refuses `[]` for an empty matrix, but does without an empty parameter."""
    return {name: value for name, value in inits.items() if np.size(value)}
