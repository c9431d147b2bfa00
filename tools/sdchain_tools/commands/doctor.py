from dataclasses import asdict

import typer
from rich.text import Text

from sdchain_tools.console.terminal import print_facts, print_json, spinner
from sdchain_tools.installation.health import Dependency, find_dependencies
from sdchain_tools.options.common import Json


def _line(finding: Dependency) -> Text:
    purpose = f" (for {finding.needed_for})" if finding.needed_for else ""
    if finding.found:
        return Text.assemble(("ok       ", "green"), finding.found, (purpose, "dim"))
    colour = "yellow" if finding.needed_for else "bold red"
    return Text.assemble(("missing  ", colour), str(finding.problem), (purpose, "dim"))


def command(json: Json = False) -> None:
    """List installed and missing dependencies. The status is 3 if `sdchain run` cannot work."""
    with spinner("Looking for the tools"):
        findings = find_dependencies()
    ready = all(finding.found or finding.needed_for for finding in findings)
    if json:
        print_json("doctor", {"ready": ready, "findings": [asdict(f) for f in findings]})
    else:
        print_facts((finding.name, _line(finding)) for finding in findings)
    if not ready:
        raise typer.Exit(3)
