"""`sdchain doctor`: list installed and missing dependencies."""

from dataclasses import asdict

import typer
from rich.text import Text

from sdchain_tools.console.terminal import print_facts, print_json, spinner
from sdchain_tools.installation.health import Dependency, find_dependencies
from sdchain_tools.options.common import Json


def _line(dependency: Dependency) -> Text:
    purpose = f" (for {dependency.needed_for})" if dependency.needed_for else ""
    if dependency.found:
        return Text.assemble(("ok       ", "green"), dependency.found, (purpose, "dim"))
    colour = "yellow" if dependency.needed_for else "bold red"
    return Text.assemble(("missing  ", colour), str(dependency.problem), (purpose, "dim"))


def command(json: Json = False) -> None:
    """List installed and missing dependencies. The status is 3 if `sdchain run` cannot work."""
    with spinner("Looking for the tools"):
        dependencies = find_dependencies()
    ready = all(dependency.found or dependency.needed_for for dependency in dependencies)
    if json:
        print_json("doctor", {"ready": ready, "findings": list(map(asdict, dependencies))})
    else:
        print_facts((dependency.name, _line(dependency)) for dependency in dependencies)
    if not ready:
        raise typer.Exit(3)
