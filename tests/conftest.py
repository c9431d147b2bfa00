import json
from dataclasses import dataclass

import pytest
from hypothesis import HealthCheck, settings

from sdchain_tools.cli import run_command
from support import SHARED

settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, suppress_health_check=HealthCheck
)
settings.load_profile("seeded")


@dataclass
class Outcome:
    status: int
    stdout: str
    stderr: str

    @property
    def json(self):
        return json.loads(self.stdout)


@pytest.fixture
def cli(capfd, tmp_path, monkeypatch):
    """Run a command line in this process, from an empty folder."""
    monkeypatch.chdir(tmp_path)

    def run(*arguments):
        capfd.readouterr()
        with pytest.raises(SystemExit) as ended:
            run_command([str(argument) for argument in arguments])
        return Outcome(ended.value.code or 0, *capfd.readouterr())

    return run


@pytest.fixture
def shared():
    if not SHARED.is_dir():
        pytest.skip("the folder ../shared, with outside reference data, is absent")
    return SHARED


@pytest.fixture
def toolbox(shared):
    """Designs, inputs and the codes that Schreier's Delta-Sigma Toolbox gave for them."""
    return json.loads((shared / "vectors/toolbox.json").read_text())
