"""The public Python names, with their parameters and members, and the prior presets."""

import dataclasses
import dis
import inspect
import json
from collections.abc import Callable
from typing import Any

import pydemog as pdm
import pydemog.tables
from pydemog.models import MODELS

# Special methods that a program calls through syntax, as in len(table) or fits["north"].
SPECIAL_METHODS = ("__len__", "__iter__", "__getitem__", "__array__")


def _default(parameter: inspect.Parameter, owner: Any) -> Any:
    """A parameter's default as JSON holds it."""
    value = parameter.default
    field = getattr(owner, "__dataclass_fields__", {}).get(parameter.name)
    if field is not None and field.default_factory is not dataclasses.MISSING:
        value = field.default_factory()
    return json.loads(json.dumps(value, default=repr))


def describe_call(function: Callable[..., Any]) -> dict[str, Any]:
    """How each argument can be passed, and which are required."""
    listed = [each for each in inspect.signature(function).parameters.values() if each.name != "self"]
    parameters: dict[str, Any] = {}
    required = []
    for position, parameter in enumerate(listed, start=1):
        if parameter.kind is parameter.VAR_POSITIONAL:
            parameters["*"] = {"position": position}
        elif parameter.kind is parameter.VAR_KEYWORD:
            parameters["**"] = {"by name": True}
        else:
            facts = parameters[parameter.name] = {}
            if parameter.kind is not parameter.KEYWORD_ONLY:
                facts["position"] = position
            if parameter.kind is not parameter.POSITIONAL_ONLY:
                facts["by name"] = True
            if parameter.default is parameter.empty:
                required.append(parameter.name)
            else:
                facts["default value"] = _default(parameter, function)
    return {"kind": "function", "parameters": parameters, "required arguments": required}


def _declared_names(cls: type) -> set[str]:
    """What a class defines or annotates, and the attributes that its __init__ sets."""
    names = {*vars(cls), *inspect.get_annotations(cls)}
    if inspect.isfunction(cls.__init__):
        names |= {step.argval for step in dis.get_instructions(cls.__init__) if step.opname == "STORE_ATTR"}
    return names


def describe_class(cls: type) -> dict[str, Any]:
    """The public members, wherever in the package they are defined, and the classes that isinstance can test."""
    package = cls.__module__.split(".")[0]
    own = [base for base in cls.__mro__ if base.__module__.split(".")[0] == package]
    members = {}
    for name in sorted(set().union(*map(_declared_names, own))):
        if not name.startswith("_") or name in SPECIAL_METHODS:
            member = getattr(cls, name, None)
            is_method = inspect.isfunction(member) or inspect.ismethod(member)
            members[name] = describe_call(member) if is_method else {"kind": "attribute"}
    public_bases = [base for base in cls.__mro__[1:-1] if base not in own or base.__name__ in pdm.__all__]
    return {"kind": "class", "bases": [base.__name__ for base in public_bases], "members": members}


def describe(name: str, value: Any) -> dict[str, Any]:
    """An entry for a name and, if it is a module, for each name in its `__all__`."""
    if inspect.ismodule(value):
        entries = {name: {"kind": "module"}}
        for member in sorted(value.__all__):
            entries |= describe(f"{name}.{member}", getattr(value, member))
        return entries
    if inspect.isclass(value):
        constructor = describe_call(value) if inspect.isfunction(value.__init__) else {}
        return {name: constructor | describe_class(value)}
    return {name: describe_call(value) if callable(value) else {"kind": "attribute"}}


def python_names() -> dict[str, Any]:
    """Everything in `pydemog.__all__`, and what the manual shows beside it."""
    return {
        **describe("pydemog", pdm),
        **describe("pydemog.tables.read_table", pydemog.tables.read_table),
        # read_table returns a Table, which a program never builds itself.
        "pydemog.tables.Table": describe_class(pydemog.tables.Table),
    }


def prior_presets() -> dict[str, Any]:
    """The keys of each preset of each model."""
    found = {}
    for model in MODELS:
        presets = inspect.getmodule(getattr(pdm, model.replace("-", "_")).Priors).PRESETS
        found[model] = {name: [field.name for field in dataclasses.fields(each)] for name, each in presets.items()}
    return found
