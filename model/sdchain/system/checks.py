"""The base class of every check's result: co-simulation, soak, dump, the gates and proof."""

import html
import json
import math
from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from functools import cached_property
from typing import Any, ClassVar

from .errors import InputError, SdchainError
from .files import OutputFolder, ResultFiles
from .junit import JUnitCase, JUnitSuite


def json_text(kind: str, data: Mapping[str, Any]) -> str:
    """A JSON document of the format `sdchain-<kind>`. Infinities and NaN become null."""
    document = {"format": f"sdchain-{kind}", "version": 1, **data}
    return json.dumps(finite_or_none(document), indent=1, default=str) + "\n"


def finite_or_none(value: Any) -> Any:
    """Copy nested lists and dicts, replacing infinities and NaN, which JSON lacks, with None."""
    if isinstance(value, dict):
        return {key: finite_or_none(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [finite_or_none(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


class VerdictFiles(ResultFiles):
    """The files of one kind of check: JSON, JUnit, and `others` such as logs and waveforms.

    `kind` names the JSON format and the JUnit suite.
    """

    def __init__(
        self, kind: str, json: str, junit: str, *others: str, guards: tuple[str, ...] = ()
    ) -> None:
        super().__init__(json, junit, *others, guards=guards)
        self.kind, self.json, self.junit = kind, json, junit

    def write(self, folder: OutputFolder, result: "CheckResult") -> None:
        """Write the JUnit file, then the JSON file, whose presence marks a finished run."""
        folder.write(self.junit, result.to_junit())
        folder.write(self.json, result.to_json())

    @contextmanager
    def replacing(self, folder: OutputFolder) -> Iterator[None]:
        """Remove the earlier verdict. If the block raises, record the error in the JUnit file."""
        self.clear(folder)
        try:
            yield
        except SdchainError as error:
            with suppress(InputError):
                suite = JUnitSuite("setup", [JUnitCase("simulation", "error", str(error))])
                folder.write(self.junit, suite.to_xml(f"sdchain.{self.kind}"))
            raise


class CheckResult(ABC):
    """The outcome of a check. `bool(result)` is `result.passed`, so `assert result` can fail."""

    FILES: ClassVar[VerdictFiles]

    @property
    @abstractmethod
    def passed(self) -> bool:
        """Whether the check ran to completion and found no error."""

    # Unlike a plain property, a cached one can be replaced by a field of a subclass.
    @cached_property
    def status(self) -> str:
        """The outcome in one word. A check with more than two outcomes overrides this."""
        return "passed" if self.passed else "failed"

    def __bool__(self) -> bool:
        return self.passed

    @abstractmethod
    def as_dict(self) -> dict[str, Any]:
        """The result as plain data."""

    def to_json(self) -> str:
        """The result as a versioned JSON document."""
        outcome = {"passed": self.passed, "status": self.status}
        return json_text(self.FILES.kind, outcome | self.as_dict())

    def to_junit(self) -> bytes:
        """The result as JUnit XML."""
        return self._junit_suite().to_xml(f"sdchain.{self.FILES.kind}")

    def _repr_html_(self) -> str:
        """Show the verdict in a notebook. A subclass may override this to show a table."""
        text = getattr(self, "reason", None) or str(self)
        return f"<pre><b>{self.status.upper()}</b>: {html.escape(text)}</pre>"

    def _junit_suite(self) -> JUnitSuite:
        """Report the whole check as one test case. A subclass may override this to list several."""
        kind, reason = self.FILES.kind, getattr(self, "reason", str(self))
        case = JUnitCase(kind) if self.passed else JUnitCase(kind, "failure", reason)
        return JUnitSuite(kind, [case])
