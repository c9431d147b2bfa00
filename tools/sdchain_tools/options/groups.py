"""Groups of flags that a command receives as one object."""

import functools
import inspect
from collections.abc import Callable
from dataclasses import dataclass, fields
from typing import Any


@dataclass(frozen=True, kw_only=True)
class Group:
    """Base class of a group of flags. Each field is one flag, annotated like a Typer parameter."""


def with_groups(command: Callable[..., None]) -> Callable[..., None]:
    """Wrap `command` for Typer: its signature lists each `Group` parameter's flags one by one."""
    groups: dict[str, type[Group]] = {}
    flat: list[inspect.Parameter] = []
    for name, parameter in inspect.signature(command).parameters.items():
        kind = parameter.annotation
        if inspect.isclass(kind) and issubclass(kind, Group):
            groups[name] = kind
            flat += inspect.signature(kind).parameters.values()
        else:
            flat.append(parameter.replace(kind=parameter.KEYWORD_ONLY))

    @functools.wraps(command)
    def wrapper(**values: Any) -> None:
        instances = {
            name: kind(**{flag.name: values.pop(flag.name) for flag in fields(kind)})
            for name, kind in groups.items()
        }
        command(**values, **instances)

    wrapper.__signature__ = inspect.Signature(flat)  # type: ignore[attr-defined]
    wrapper.__annotations__ = {parameter.name: parameter.annotation for parameter in flat}
    return wrapper
