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
_ONE_AXIS = re.compile(r"(row_)?vector|array\[[^,]*\]\s*real")


def program_path(program: str) -> Path:
    """The file of a bundled program, or the path itself where one ending in .stan is given."""
    return Path(program) if program.endswith(".stan") else STAN / f"{program}.stan"


def source(program: str) -> str:
    """The program with its includes written in, so that it stands alone."""
    path = program_path(program)

    def expand(file: Path) -> str:
        return _INCLUDE.sub(lambda line: expand(path.parent / line[1]).rstrip(), file.read_text("utf-8"))

    return expand(path)


def _parameters(program: str) -> dict[str, str]:
    """The type of each variable of the parameters block, which has one declaration for each."""
    block = _PARAMETERS.search(_COMMENT.sub("", source(program)))
    return {name: kind for kind, name in re.findall(r"\s*([^;]*?)(\w+)\s*;", block[1] if block else "")}


def parameter_names(program: str) -> list[str]:
    """The variables of the parameters block."""
    return list(_parameters(program))


def to_json(values: Mapping[str, Any]) -> str:
    """Stan's JSON for data or initial values, with every digit kept."""
    arrays = {name: np.asarray(value) for name, value in values.items()}
    return json.dumps({name: (a.astype(int) if a.dtype == bool else a).tolist() for name, a in arrays.items()})


def cmdstan_inits(program: str, inits: Mapping[str, Any]) -> dict[str, Any]:
    """Initial values without the empty parameters of several axes. CmdStan refuses `[]` for those, and needs none."""
    kinds = _parameters(program)
    return {name: value for name, value in inits.items() if np.size(value) or _ONE_AXIS.match(kinds.get(name, ""))}
