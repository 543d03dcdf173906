"""The public names, signatures and flags, as plain data. Run it to record those of a release."""

import argparse
import dataclasses
import enum
import inspect
import json
from importlib import import_module

from models.cli import _parser

MODULES = ("conic", "conic.cvxpy", "gbd", "gbd.cvxpy", "models")
_BY_POSITION = (inspect.Parameter.POSITIONAL_ONLY, inspect.Parameter.POSITIONAL_OR_KEYWORD)


def parameters(function):
    """Each as `name` or `name=default`, with a `*` before those that have no position."""
    try:
        found = inspect.signature(function).parameters.values()
    except (TypeError, ValueError):
        return []
    return [
        "*" * (each.kind not in _BY_POSITION) + each.name + _default(each)
        for each in found
        if each.name != "self" and not each.name.startswith("_")
    ]


def _default(parameter):
    value = parameter.default
    if value is parameter.empty:
        return "=…" * (parameter.kind in (parameter.VAR_POSITIONAL, parameter.VAR_KEYWORD))
    return f"={value!r}" if isinstance(value, int | float | str | None) else "=…"


def members(kind):
    own = [base for base in kind.__mro__ if base.__module__.split(".")[0] in MODULES]
    names = {name for base in own for name in (*vars(base), *inspect.get_annotations(base))}
    if dataclasses.is_dataclass(kind):
        names |= {field.name for field in dataclasses.fields(kind)}
    return sorted(name for name in names if not name.startswith("_"))


def names():
    """The parameters of each public name, and of each member of a public class."""
    found = {}
    for module in map(import_module, MODULES):
        for name in module.__all__:
            path, thing = f"{module.__name__}.{name}", getattr(module, name)
            is_called = inspect.isfunction(thing) or inspect.isclass(thing)
            found[path] = (
                parameters(thing) if is_called and type(thing) is not enum.EnumType else []
            )
            for member in members(thing) if inspect.isclass(thing) else ():
                value = getattr(thing, member, None)
                found[f"{path}.{member}"] = parameters(value) if inspect.isroutine(value) else []
    return found


def commands():
    """The flags of each command."""
    (action,) = (a for a in _parser()._actions if isinstance(a, argparse._SubParsersAction))
    return {
        name: [flag for each in parser._actions for flag in each.option_strings]
        for name, parser in action.choices.items()
    }


if __name__ == "__main__":
    print(json.dumps({"names": names(), "commands": commands()}, indent=0, ensure_ascii=False))
