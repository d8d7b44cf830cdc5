"""Turn the `priors` argument into a model's own priors."""

import dataclasses
import difflib
import math
import os
import tomllib
from collections.abc import Mapping
from numbers import Real
from pathlib import Path
from typing import Any, TypeVar

from pydemog._files import StrPath
from pydemog.errors import InputError

Priors = TypeVar("Priors")


def read_toml(path: StrPath) -> dict[str, Any]:
    """A settings file, with its faults reported as bad input."""
    try:
        return tomllib.loads(Path(path).read_text("utf-8-sig"))
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}. Check the path.") from error
    except ValueError as error:
        raise InputError(f"{path} is not a TOML file in UTF-8: {error}.") from error


def choose_priors(choice: Priors | StrPath | Mapping[str, Any], presets: Mapping[str, Priors]) -> Priors:
    """A preset by name, or one changed by a TOML file or a mapping; a priors object passes through.

    The presets are frozen dataclasses that check their own values. In a file or mapping, `base` names the preset
    to start from, and every other key is a field.
    """
    if isinstance(choice, type(presets["default"])):
        return choice
    if isinstance(choice, str) and choice in presets:
        return presets[choice]
    if isinstance(choice, Mapping):
        place, changes = "priors", dict(choice)
    elif isinstance(choice, str | os.PathLike) and Path(choice).is_file():
        place, changes = str(choice), read_toml(choice)
    else:
        raise InputError(f'priors: "{choice}" is not a preset or a file. Use {", ".join(presets)}, or a TOML file.')
    name = changes.pop("base", "default")
    if not isinstance(name, str) or name not in presets:
        raise InputError(f'{place}: base is "{name}". Use one of {", ".join(presets)}.')
    base: Any = presets[name]
    fields = [field.name for field in dataclasses.fields(base)]
    for key, value in changes.items():
        if key not in fields:
            near = difflib.get_close_matches(key, fields) or fields
            raise InputError(f'{place}: there is no prior "{key}". Did you mean {" or ".join(near)}?')
        changes[key] = _like(getattr(base, key), value, f"{place}: {key}")
    try:
        return dataclasses.replace(base, **changes)
    except (TypeError, ValueError) as error:
        raise InputError(f"{place}: {error}") from error


def _is_number(value: object) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool) and not math.isnan(value)


def _like(default: Any, value: Any, place: str) -> Any:
    """`value`, checked to be a tuple of numbers where the default is one."""
    value = tuple(value) if isinstance(value, list) else value
    if isinstance(default, tuple) and default and all(map(_is_number, default)):
        if not (isinstance(value, tuple) and len(value) == len(default) and all(map(_is_number, value))):
            raise InputError(f"{place} is {value!r}. Give {len(default)} numbers, as in {list(default)}.")
    elif _is_number(default) and isinstance(value, str):
        raise InputError(f"{place} is {value!r}. Give a number, as in {default}.")
    return value
