"""The script that installs system packages, against a mock package manager."""

import subprocess

import pytest

from support import ROOT


@pytest.fixture
def install(tmp_path):
    def run(**programs):
        for name, body in programs.items():
            (tmp_path / name.replace("_", "-")).write_text(f"#!/bin/sh\n{body}\n")
            (tmp_path / name.replace("_", "-")).chmod(0o755)
        (tmp_path / "sh").symlink_to("/bin/sh")
        command = [ROOT / "tools/setup/system-packages.sh", "iverilog"]
        options = {"stdin": subprocess.DEVNULL, "capture_output": True, "text": True}
        done = subprocess.run(command, env={"PATH": str(tmp_path)}, **options)
        return done.returncode, done.stderr

    return run


def test_nothing_happens_when_it_is_installed(install):
    assert install(iverilog="", apt_get="exit 1") == (0, "")


def test_it_says_what_it_will_do_and_then_does_it(install):
    status, said = install(id="echo 0", dnf='echo "ran $*"')
    assert status == 0
    assert said.index("Installing with: dnf") < said.index("ran install -y iverilog")


@pytest.mark.parametrize(
    "programs",
    [{}, {"apt_get": ""}, {"apt_get": "", "sudo": "exit 1"}],
    ids=["no package manager", "no sudo", "sudo wants a password"],
)
def test_it_prints_the_command_where_it_cannot_install(install, programs):
    status, said = install(id="echo 1000", **programs)
    assert status == 3
    assert "sudo apt-get install" in said
    assert said.endswith("iverilog\n")
