"""Each Stan program's data block and output variables."""

import re
from typing import Any

from pydemog._resources import STAN
from pydemog.engines.programs import source

COMMENT = re.compile(r"//[^\n]*|/\*.*?\*/", re.DOTALL)
# A type, with any bounds and sizes, then a name and perhaps a value.
DECLARATION = re.compile(
    r"(?P<type>(?:array\s*\[.*?\]\s*)?\w+\s*(?:<.*?>)?\s*(?:\[.*?\])?)\s+(?P<name>\w+)\s*(?:=.*)?",
    re.DOTALL,
)
OUTPUT_BLOCKS = ("parameters", "transformed parameters", "generated quantities")


def blocks(code: str) -> dict[str, list[str]]:
    """The statements at the top level of each block. What lies in further braces is left out."""
    found: dict[str, list[str]] = {}
    depth, block, previous = 0, "", ""
    for piece in re.split(r"([{};])", COMMENT.sub("", code)):
        if piece == "{" and depth == 0:
            block = " ".join(previous.split())
            found[block] = []
        elif piece in ("{", ";") and depth == 1:
            found[block].append(previous.strip())
        depth += (piece == "{") - (piece == "}")
        previous = piece
    return found


def _declarations(statements: list[str]) -> dict[str, str]:
    """The type of each declared variable, without spaces."""
    matches = [DECLARATION.fullmatch(statement) for statement in statements]
    return {match["name"]: "".join(match["type"].split()) for match in matches if match}


def describe_program(code: str) -> dict[str, Any]:
    """What a CmdStan user gives a program, and gets from it."""
    found = blocks(code)
    data = _declarations(found["data"])
    if len(data) != len(found["data"]):
        raise ValueError("The data block has a declaration that can't be read. Declare one variable at a time.")
    outputs = [name for block in OUTPUT_BLOCKS for name in _declarations(found.get(block, []))]
    return {"data block": data, "outputs": outputs}


def stan_programs() -> dict[str, Any]:
    """Every program under stan/, by path, with its includes written in."""
    paths = sorted(path for path in STAN.rglob("*.stan") if "functions" not in path.relative_to(STAN).parts)
    return {f"stan/{path.relative_to(STAN).as_posix()}": describe_program(source(str(path))) for path in paths}
