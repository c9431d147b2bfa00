"""Runs the `sh` and `python` blocks of the docs, and checks their commands and links."""

import os
import re
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
import typer.main

import sdchain
import sdchain_cosim
import sdchain_hdl
import sdchain_tools
from sdchain.quantize.fixing import apply_words
from sdchain_tools.cli import app
from sdchain_tools.installation.starters import example_spec
from support import ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
FENCE = re.compile(r'^```(\w*)(?: title="(.+?)")?\n(.*?)^```$', re.MULTILINE | re.DOTALL)
LINK = re.compile(r"\]\((?!https?:)([^)#]*)(?:#([^)]+))?\)")
COMMANDS = typer.main.get_command(app).commands

each_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))


@pytest.fixture(scope="module")
def starting_files(tmp_path_factory):
    folder = tmp_path_factory.mktemp("reader")
    (folder / "spec.toml").write_text(example_spec("safe"), encoding="utf-8")
    spec = sdchain.load_spec(folder / "spec.toml")
    design = apply_words(sdchain.design_modulator(spec), spec.fixed)
    for name in ("design.json", "fixed.json"):
        sdchain.save_design(design, folder / name)
    shutil.copytree(ROOT / "examples", folder / "examples")
    return folder


def blocks(page):
    return FENCE.findall(page.read_text(encoding="utf-8"))


RUNNABLE = [page for page in PAGES if any(kind in ("sh", "python") for kind, *_ in blocks(page))]


@pytest.mark.parametrize("page", RUNNABLE, ids=lambda page: str(page.relative_to(ROOT)))
@pytest.mark.slow
def test_examples_run(page, starting_files, tmp_path):
    folder = shutil.copytree(starting_files, tmp_path / "reader")
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    shells = {"sh": ["sh", "-ec"], "python": [sys.executable, "-c"]}
    for kind, title, text in blocks(page):
        if title:
            (folder / title).parent.mkdir(parents=True, exist_ok=True)
            (folder / title).write_text(text, encoding="utf-8")
        elif kind in shells:
            done = subprocess.run(
                [*shells[kind], text],
                cwd=folder,
                env={**os.environ, "PATH": path},
                capture_output=True,
                text=True,
            )
            assert done.returncode == 0, f"{text}\n{done.stdout}\n{done.stderr}"


def unknown_words(line):
    """The command or flags of an sdchain command line that do not exist."""
    _, name, *arguments = shlex.split(line, comments=True)
    if name not in COMMANDS:
        return [] if name in ("--help", "--version") else [name]
    flags = {flag for p in COMMANDS[name].params for flag in (*p.opts, *p.secondary_opts)}
    given = (word.split("=")[0] for word in arguments if re.match(r"--[a-z]", word))
    return [flag for flag in given if flag not in flags | {"--help"}]


def test_the_flag_check_can_fail():
    assert unknown_words("sdchain ber spec.toml -o x --wokers 2") == ["--wokers"]
    assert unknown_words("sdchain bear") == ["bear"]


@each_page
def test_quoted_commands_exist(page):
    text = page.read_text(encoding="utf-8").replace("\\\n", " ")
    lines = re.findall(r"^\$ (sdchain [^|&\n]+)", text, re.MULTILINE)
    lines += re.findall(r"`(sdchain [a-z][^`|]*)`", text)
    assert [word for line in lines for word in unknown_words(line)] == []


def prose(page):
    return FENCE.sub("", page.read_text(encoding="utf-8"))


def links(page):
    """The file and the anchor, which may be empty, of each relative link and image."""
    return [
        ((page.parent / target).resolve() if target else page.resolve(), anchor)
        for target, anchor in LINK.findall(prose(page))
    ]


def anchors(page):
    headings = re.findall(r"^#+ (.+)", prose(page), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", text.lower()).replace(" ", "-") for text in headings}


def broken_links(page):
    return [
        (path, anchor)
        for path, anchor in links(page)
        if not path.exists() or (anchor and anchor not in anchors(path))
    ]


def unreachable_pages(folder):
    """The pages of a manual to which no chain of links within it leads from its index."""
    unseen = {page.resolve() for page in folder.rglob("*.md")}
    queue = [(folder / "index.md").resolve()]
    while queue:
        page = queue.pop()
        if page in unseen:
            unseen.remove(page)
            queue += [path for path, _ in links(page)]
    return sorted(unseen)


def test_the_link_checks_can_fail(tmp_path):
    folder = tmp_path.resolve()
    index, page, orphan = folder / "index.md", folder / "part/page.md", folder / "part/orphan.md"
    page.parent.mkdir()
    index.write_text("[a](part/page.md#a-title) [b](part/page.md#comment) [c](gone.md)\n")
    page.write_text("# A `title`\n\n```sh\n# comment\n```\n")
    orphan.write_text("[back](../index.md)\n")
    assert broken_links(index) == [(page, "comment"), (folder / "gone.md", "")]
    assert unreachable_pages(folder) == [orphan]


@each_page
def test_links_lead_somewhere(page):
    assert broken_links(page) == []


def test_every_page_is_reachable_from_the_index():
    assert unreachable_pages(ROOT / "docs") == []


@pytest.mark.parametrize("package", [sdchain, sdchain_hdl, sdchain_cosim, sdchain_tools])
def test_every_public_name_is_listed(package):
    page = (ROOT / "docs/reference/python.md").read_text()
    assert [name for name in package.__all__ if not re.search(rf"`{name}\b", page)] == []
