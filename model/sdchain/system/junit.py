"""JUnit XML, the format in which CI servers read test results."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Literal
from xml.etree import ElementTree

Outcome = Literal["passed", "failure", "error", "skipped"]

_NOT_XML = re.compile("[^\t\n\r\x20-\ud7ff\ue000-\ufffd\U00010000-\U0010ffff]")


@dataclass(frozen=True)
class JUnitCase:
    """One test case. `text` explains any outcome other than "passed"."""

    name: str
    outcome: Outcome = "passed"
    text: str = ""


@dataclass(frozen=True)
class JUnitSuite:
    """The test cases of one check on `subject`, such as a top module or a scheme."""

    subject: str
    cases: Sequence[JUnitCase]
    properties: Mapping[str, object] = field(default_factory=dict)
    seconds: float = 0.0

    def to_xml(self, name: str) -> bytes:
        """A complete JUnit document that holds this suite under `name`."""
        outcomes = [case.outcome for case in self.cases]
        totals = {
            "tests": str(len(outcomes)),
            "failures": str(outcomes.count("failure")),
            "errors": str(outcomes.count("error")),
            "skipped": str(outcomes.count("skipped")),
            "time": f"{self.seconds:.3f}",
        }
        root = ElementTree.Element("testsuites", totals)
        suite = ElementTree.SubElement(root, "testsuite", {"name": name, **totals})
        properties = ElementTree.SubElement(suite, "properties")
        for key, value in self.properties.items():
            ElementTree.SubElement(properties, "property", name=key, value=_xml_safe(str(value)))
        classname = _xml_safe(f"sdchain.{self.subject}")
        for case in self.cases:
            row = ElementTree.SubElement(
                suite, "testcase", classname=classname, name=_xml_safe(case.name)
            )
            if case.outcome != "passed":
                text = _xml_safe(case.text)
                first_line = text.partition("\n")[0]
                ElementTree.SubElement(row, case.outcome, message=first_line).text = text
        ElementTree.indent(root)
        return ElementTree.tostring(root, encoding="utf-8", xml_declaration=True) + b"\n"


def _xml_safe(text: str) -> str:
    """Replace the characters that XML cannot hold, such as a simulator's colour codes."""
    return _NOT_XML.sub("?", text)
