"""The public surface as plain data: names, parameters, attributes and flags.

`python tests/surface.py > tests/released/NAME.json` records a release, once.
"""

import dataclasses
import importlib
import inspect
import json
import typing

import typer.main

from sdchain.wordlength.exploration.results import Exploration
from sdchain_tools.cli import app

PACKAGES = ["sdchain", "sdchain.link", "sdchain_hdl", "sdchain_cosim", "sdchain_tools"]
# Public objects hold these, but the manual promises nothing of them.
INTERNAL = {"Stored", "Layout", "Space"}


def parameters(function):
    """Each parameter's position, or None if it is given by name alone, and its default."""
    found = {}
    for index, parameter in enumerate(inspect.signature(function).parameters.values()):
        default = parameter.default
        if default is parameter.empty:
            shown = "required"
        else:
            shown = repr(default) if isinstance(default, int | float | str | None) else "optional"
        found[parameter.name] = [None if parameter.kind is parameter.KEYWORD_ONLY else index, shown]
    return found


def is_ours(thing):
    return getattr(thing, "__module__", "").startswith("sdchain")


def members(cls):
    for base in filter(is_ours, reversed(cls.__mro__)):
        yield from ((name, None) for name in inspect.get_annotations(base))
        yield from vars(base).items()


def classes_in(thing):
    """Our classes that a function returns, or that a class has in its fields."""
    hints = inspect.get_annotations(getattr(thing, "fget", thing))
    pending = list(hints.values()) if inspect.isclass(thing) else [hints.get("return")]
    while pending:
        hint = pending.pop()
        pending += typing.get_args(hint)
        if inspect.isclass(hint) and is_ours(hint) and hint.__name__ not in INTERNAL:
            yield hint


def python_surface():
    # `explore_word_lengths` names its result in quotes, since importing it is slow.
    surface, pending, seen = {}, [Exploration], set()
    for package in map(importlib.import_module, PACKAGES):
        for name in package.__all__:
            thing = getattr(package, name)
            built = inspect.isfunction(thing) or dataclasses.is_dataclass(thing)
            surface[f"{package.__name__}.{name}"] = parameters(thing) if built else {}
            pending += [thing] if inspect.isclass(thing) else classes_in(thing)
    while pending:
        if (cls := pending.pop()) in seen:
            continue
        seen.add(cls)
        pending += classes_in(cls)
        for name, member in members(cls):
            if not name.startswith(("_", "model_")) or name == "__init__":
                method = inspect.isfunction(member) and is_ours(member)
                if name != "__init__" or not dataclasses.is_dataclass(cls):
                    surface[f"{cls.__name__}.{name}"] = parameters(member) if method else {}
                if method or isinstance(member, property):
                    pending += classes_in(member)
    return surface


def command_surface():
    surface = {}
    for name, command in typer.main.get_command(app).commands.items():
        flags = surface[f"sdchain {name}"] = {}
        arguments = [p for p in command.params if p.param_type_name == "argument"]
        for p in command.params:
            default = "required" if p.required else repr(p.default)
            if p in arguments:
                flags[f"argument {arguments.index(p)}"] = [None, default]
                continue
            for flag in (*p.opts, *p.secondary_opts):
                flags[flag] = [None, default]
                for choice in p.type_descriptor.choices or ():
                    flags[f"{flag} {choice}"] = [None, "optional"]
    return surface


def surface():
    return python_surface() | command_surface()


if __name__ == "__main__":
    rows = (f" {json.dumps(name)}: {json.dumps(item)}" for name, item in sorted(surface().items()))
    print("{\n" + ",\n".join(rows) + "\n}")
