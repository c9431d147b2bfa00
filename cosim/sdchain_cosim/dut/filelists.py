"""Reads `.f` file lists, in the syntax that simulators accept."""

import os
import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from pathlib import Path

from sdchain import InputError
from sdchain.system.text import read_document

_WORD = re.compile(r'/\*.*?\*/|(?://|#)[^\n]*|((?:"[^"\n]*"|[^\s"])+)', re.DOTALL)
_VARIABLE = re.compile(r"\$(?:(\w+)|\{(\w+)\}|\((\w+)\))")
_WITH_ARGUMENT = ("-f", "-F", "-v", "-y", "-I", "-D", "-incdir", "-define", "-timescale")
# Ignored options: sdchain chooses the language, the file suffixes and the timescale itself.
_IGNORED = re.compile(r"-sv|-sverilog|--sv|\+v2k|\+libext\+.*|[-+]timescale[=+].*")


@dataclass
class FileList:
    """Source files in order, with the include folders, library folders and macros for them."""

    files: list[Path] = field(default_factory=list)
    includes: list[Path] = field(default_factory=list)
    libraries: list[Path] = field(default_factory=list)
    defines: dict[str, str] = field(default_factory=dict)


def expand(paths: Iterable[Path]) -> FileList:
    """Replace each `.f` file in `paths` by its contents. A repeated file is kept once."""
    file_list = FileList()
    for path in paths:
        if path.suffix.lower() == ".f":
            _read(path, file_list, ())
        else:
            file_list.files.append(path)
    unique: dict[Path, Path] = {}
    for file in file_list.files:
        unique.setdefault(file.resolve(), file)
    file_list.files = list(unique.values())
    return file_list


def _read(
    path: Path, file_list: FileList, open_lists: tuple[Path, ...], relative_to_list: bool = False
) -> None:
    if path.resolve() in open_lists:
        raise InputError(f"{path}: includes itself")
    open_lists = (*open_lists, path.resolve())
    for flag, value in _entries(path):
        if flag in ("-D", "-define", "+define"):
            name, equals, text = value.partition("=")
            file_list.defines[name] = text if equals else "1"
        elif flag != "-timescale":
            listed = _locate(path, value, relative_to_list=relative_to_list)
            if flag in ("-f", "-F") or (not flag and listed.suffix.lower() == ".f"):
                _read(listed, file_list, open_lists, relative_to_list=flag == "-F")
            elif flag in ("-I", "-incdir", "+incdir"):
                file_list.includes.append(listed)
            elif flag == "-y":
                file_list.libraries.append(listed)
            else:
                file_list.files.append(listed)


def _entries(path: Path) -> Iterator[tuple[str, str]]:
    """Yield each option of a list as (flag, value). A source file has the flag ""."""
    text = read_document(path).replace("\\\n", " ")
    words = (_substitute_variables(path, word) for word in _WORD.findall(text) if word)
    for word in words:
        if word in _WITH_ARGUMENT:
            if (value := next(words, None)) is None:
                raise InputError(f"{path}: {word} needs a value")
            yield word, value
        elif word.startswith(("+incdir+", "+define+")):
            yield from ((word[:7], value) for value in word[8:].split("+") if value)
        elif word.startswith(("-I", "-D")):
            yield word[:2], word[2:]
        elif not word.startswith(("-", "+")):
            yield "", word
        elif not _IGNORED.fullmatch(word):
            raise InputError(
                f"{path}: the option {word} is not understood; a list may hold files, -f, -F, -v, "
                "-y, +incdir+ and +define+"
            )


def _substitute_variables(path: Path, word: str) -> str:
    def value(match: re.Match[str]) -> str:
        name = match[1] or match[2] or match[3]
        if name not in os.environ:
            raise InputError(f"{path}: the environment variable {name} is not set")
        return os.environ[name]

    word = _VARIABLE.sub(value, word)
    # Keep the quotes in a macro's value, where they make it a string.
    return word if "=" in word and not word.startswith('"') else word.replace('"', "")


def _locate(listing: Path, name: str, *, relative_to_list: bool) -> Path:
    """Find a listed file, relative to the list or to the working folder.

    Simulators differ in which of the two they use, so a name that exists in both is an error.
    """
    name = name.replace("\\", "/")
    places = [listing.parent / name]
    if not relative_to_list:
        places.append(Path(name))
    existing = {place.resolve(): place for place in places if place.exists()}
    if len(existing) > 1:
        raise InputError(
            f"{listing}: {name} exists both beside the list and in the working folder; "
            "give its absolute path"
        )
    if not existing:
        raise InputError(f"{listing}: {name} is neither beside the list nor in the working folder")
    return next(iter(existing.values()))
