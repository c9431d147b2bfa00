"""Atomic file writes that never overwrite a user's own files."""

import hashlib
import json
import os
import secrets
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Self

from filelock import FileLock

from .errors import InputError

StrPath = str | os.PathLike[str]


@contextmanager
def _report_write_errors(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise InputError(f"{path}: cannot write: {error.strerror or error}") from None


def _temporary_in(folder: Path) -> Path:
    return folder / f".{secrets.token_hex(6)}.partial"


def _sync(path: Path) -> None:
    with path.open("rb+") as file:
        os.fsync(file.fileno())


@contextmanager
def staged(path: StrPath) -> Iterator[Path]:
    """Yield a temporary path, which replaces `path` if the block ends without an exception."""
    target = Path(os.path.realpath(path))
    temporary = _temporary_in(target.parent)
    try:
        with _report_write_errors(Path(path)):
            if target.exists() and not target.is_file():
                raise InputError(f"{path}: cannot write: it is not a regular file")
            target.parent.mkdir(parents=True, exist_ok=True)
            temporary.touch(exist_ok=False)
            yield temporary
            _sync(temporary)
            temporary.replace(target)
    finally:
        with suppress(OSError):
            temporary.unlink()


def write_file(path: StrPath, content: str | bytes) -> None:
    """Replace `path` atomically. Text is written as UTF-8 with LF line endings."""
    with staged(path) as temporary:
        temporary.write_bytes(_encoded(content))


def _encoded(content: str | bytes) -> bytes:
    return content.encode(errors="backslashreplace") if isinstance(content, str) else content


def check_destination(
    path: Path, *, inputs: Iterable[StrPath] = (), force: bool, ours: Callable[[Path], bool]
) -> None:
    """Refuse to overwrite an input, or a file that sdchain did not write, unless forced.

    `ours` tells whether an existing file is an unchanged output of sdchain.
    """
    if force or not path.exists():
        return
    if any(Path(source).exists() and path.samefile(source) for source in inputs):
        raise InputError(f"{path}: is an input of this command; write elsewhere, or pass --force")
    if path.is_dir():
        raise InputError(f"{path}: is a folder; name a file")
    if not ours(path):
        raise InputError(
            f"{path}: exists and is not an unchanged sdchain output; "
            "write elsewhere, or pass --force to replace it"
        )


def file_digest(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


class OutputFolder:
    """A folder of results, used as a context manager.

    The SHA-256 of each file written is recorded in a ledger in the hidden `state` subfolder. A
    later run overwrites only files that still match the ledger, so a user's files and edits are
    safe. The folder is locked, so a second run into it waits for the first.
    """

    def __init__(
        self, path: StrPath, *, inputs: Iterable[StrPath] = (), force: bool = False
    ) -> None:
        self.path = Path(path)
        self.state = self.path / ".sdchain"
        self.force = force
        self._inputs = tuple(inputs)
        self._ledger_path = self.state / "written.json"
        self._ledger: dict[str, list[str]] = {}

    def __enter__(self) -> Self:
        if self.path.exists() and not self.path.is_dir():
            raise InputError(f"{self.path}: is a file; name a folder")
        with _report_write_errors(self.path):
            self.state.mkdir(parents=True, exist_ok=True)
            self._lock = FileLock(self.state / "lock")
            self._lock.acquire()
            for leftover in self.state.glob(".*.partial"):
                leftover.unlink()
        with suppress(OSError, ValueError, KeyError, TypeError):
            self._ledger = dict(json.loads(self._ledger_path.read_bytes())["files"])
        return self

    def __exit__(self, *exception: object) -> None:
        self._lock.release()

    def claim(self, *names: str) -> None:
        """Raise an error now, before any long work, if these files may not be overwritten."""
        for name in names:
            check_destination(
                self.path / name, inputs=self._inputs, force=self.force, ours=self._is_ours
            )

    def discard(self, *names: str) -> None:
        """Remove an earlier run's files, such as its verdict, so that they do not go stale."""
        self.claim(*names)
        for name in names:
            with _report_write_errors(self.path / name):
                (self.path / name).unlink(missing_ok=True)

    def write(self, name: str, content: str | bytes) -> Path:
        """Write one file, and return its path."""
        with self.staged(name) as temporary:
            temporary.write_bytes(_encoded(content))
        return self.path / name

    @contextmanager
    def staged(self, name: str) -> Iterator[Path]:
        """Yield a temporary path that becomes `name` if the block ends without an exception."""
        self.claim(name)
        target = self.path / name
        temporary = _temporary_in(self.state)
        with _report_write_errors(target):
            temporary.touch()
            try:
                yield temporary
                _sync(temporary)
                # The ledger lists both digests, so it is valid before and after the rename.
                old = [file_digest(target)] if target.is_file() and self._is_ours(target) else []
                self._ledger[name] = [*old, file_digest(temporary)]
                ledger = {"format": "sdchain-ledger", "version": 1, "files": self._ledger}
                write_file(self._ledger_path, json.dumps(ledger, indent=1))
                target.parent.mkdir(parents=True, exist_ok=True)
                temporary.replace(target)
            finally:
                temporary.unlink(missing_ok=True)

    def _is_ours(self, path: Path) -> bool:
        return file_digest(path) in self._ledger.get(path.relative_to(self.path).as_posix(), ())


class ResultFiles:
    """The names of a command's result files, which it removes before it starts.

    A run that crashes then leaves no stale result behind. `guards` names the result files that a
    user may pass back in as input, such as a replay file. They are checked first, so that a refusal
    to delete one of them leaves all the files in place.
    """

    def __init__(self, *names: str, guards: tuple[str, ...] = ()) -> None:
        self.names, self.guards = names, guards

    def clear(self, folder: OutputFolder) -> None:
        """Remove the last run's files, in the order of `names`."""
        folder.claim(*self.guards)
        for name in self.names:
            folder.discard(name)

    def remove_old_verdict(
        self, path: StrPath, *, inputs: Iterable[StrPath] = (), force: bool
    ) -> None:
        """Like `clear`, for use before the inputs are read. It creates no folder."""
        if any(Path(path, name).exists() for name in self.names):
            with OutputFolder(path, inputs=inputs, force=force) as folder:
                self.clear(folder)
