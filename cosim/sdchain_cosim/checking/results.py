"""The files that a co-simulation leaves: the verdict as JSON and as JUnit XML, and the log."""

import json
import re
import shutil
from pathlib import Path
from xml.etree import ElementTree

from sdchain.system.files import OutputFolder, ResultFiles

from .verdict import Verdict

VERDICT, JUNIT, LOG = "verdict.json", "junit.xml", "simulator.log"
REPLAY, WAVEFORM = "replay.json", "failure.vcd"
# A replay file stands only beside a failure, so an objection to it can leave all in place.
FILES = ResultFiles(VERDICT, JUNIT, LOG, REPLAY, WAVEFORM, guards=(REPLAY,))

_NOT_XML = re.compile("[^\t\n\r\x20-\ud7ff\ue000-\ufffd\U00010000-\U0010ffff]")

# A test case's name, and its outcome: None for a pass, or an element's tag and text.
_Case = tuple[str, tuple[str, str] | None]


def copy_into(folder: OutputFolder, name: str, source: Path) -> Path | None:
    if not source.is_file():
        return None
    with folder.staged(name) as temporary:
        shutil.copyfile(source, temporary)
    return folder.path / name


def write_verdict(folder: OutputFolder, verdict: Verdict) -> None:
    cases: list[_Case] = []
    for result in verdict.scenarios:
        outcome = None
        if result.failure:
            first = result.failure is verdict.failure
            outcome = "failure", "\n".join(verdict.findings()) if first else str(result.failure)
        elif not result.passed:
            outcome = "error", "nothing was compared" if result.ran else "the run ended before it"
        cases.append((result.name, outcome))
    empty = "\n".join(f"never hit: {item.group}: {item.name}" for item in verdict.coverage.empty)
    if not verdict.failure:
        cases.append(("coverage", ("failure", empty) if empty else None))
    if verdict.lint:
        cases.append(
            ("lint", ("failure" if verdict.strict else "skipped", "\n".join(verdict.lint)))
        )
    cases += [(f"not checked: {line}", ("skipped", line)) for line in verdict.unchecked]
    facts = {key: getattr(verdict, key) for key in ("design", "simulator", "seed", "samples")}
    folder.write(JUNIT, _junit(verdict.top, cases, facts, verdict.seconds))
    document = {"format": "sdchain-cosim", "version": 1, **verdict.as_dict()}
    folder.write(VERDICT, json.dumps(document, indent=1) + "\n")


def write_error(folder: OutputFolder, error: Exception) -> None:
    """A report for CI of a run that reached no verdict."""
    folder.write(JUNIT, _junit("setup", [("simulation", ("error", str(error)))], {}, 0))


def _junit(top: str, cases: list[_Case], facts: dict[str, object], seconds: float) -> bytes:
    tags = [outcome[0] for _, outcome in cases if outcome]
    totals = {
        "tests": str(len(cases)),
        "failures": str(tags.count("failure")),
        "errors": str(tags.count("error")),
        "skipped": str(tags.count("skipped")),
        "time": f"{seconds:.3f}",
    }
    root = ElementTree.Element("testsuites", totals)
    suite = ElementTree.SubElement(root, "testsuite", {"name": "sdchain.cosim", **totals})
    properties = ElementTree.SubElement(suite, "properties")
    for name, value in facts.items():
        ElementTree.SubElement(properties, "property", name=name, value=str(value))
    for name, outcome in cases:
        name = _NOT_XML.sub("?", name)
        case = ElementTree.SubElement(suite, "testcase", classname=f"sdchain.{top}", name=name)
        if outcome:
            text = _NOT_XML.sub("?", outcome[1])
            ElementTree.SubElement(case, outcome[0], message=text.partition("\n")[0]).text = text
    ElementTree.indent(root)
    return ElementTree.tostring(root, encoding="utf-8", xml_declaration=True) + b"\n"
