"""Turn the `priors` argument into a model's own priors."""

import dataclasses
import difflib
import inspect
import os
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Any, TypeVar

from pydemog._files import StrPath
from pydemog.errors import InputError
from pydemog.priors.numbers import is_number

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
    keys = list(inspect.signature(type(base)).parameters)
    for key in changes:
        if key not in keys:
            near = difflib.get_close_matches(str(key), keys) or keys
            raise InputError(f'{place}: there is no prior "{key}". Did you mean {" or ".join(near)}?')
    try:
        chosen = dataclasses.replace(base, **changes)
    except InputError as error:
        raise InputError(f"{place}: {error}") from error
    # A whole distribution can set other fields, as a gamma sets a shape and a rate.
    for key, value in changes.items():
        if (isinstance(value, str) or is_number(value)) and (kept := getattr(chosen, key)) != value:
            raise InputError(f"{place}: {key} is {value!r}, but another prior makes it {kept!r}. Remove one of them.")
    return chosen
