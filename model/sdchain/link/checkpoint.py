"""Finished batches of trials, saved as they arrive so that a killed run can resume."""

import hashlib
import sqlite3
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import cache
from importlib.metadata import version
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from sdchain.records.schema import Model
from sdchain.system.errors import InputError

_FILE = "trials-v1.sqlite"


@cache
def code_digest() -> str:
    """A hash of the model's source, and of the versions of the libraries that affect results."""
    root = Path(__file__).parents[1]
    digest = hashlib.sha256(" ".join(map(version, ("numpy", "clarabel"))).encode())
    for source in sorted(root.rglob("*.py")):
        digest.update(source.read_bytes())
    return digest.hexdigest()


def result_key(kind: str, *records: Model) -> str:
    """The checkpoint key for scores of this `kind`, from these records and the current code."""
    text = "\n".join([code_digest(), kind, *(record.model_dump_json() for record in records)])
    return hashlib.sha256(text.encode()).hexdigest()[:32]


def _has_write_ahead_log(path: Path) -> bool:
    with suppress(FileNotFoundError), path.open("rb") as file:
        return file.read(20)[18:] == b"\2\2"
    return False


class Checkpoint:
    """Stores batches of scores by key and first trial number, in a SQLite file in `folder`.

    The file uses a rollback journal, because a write-ahead log needs shared memory, which network
    file systems lack. A file with a write-ahead log is converted under an exclusive lock, which
    needs no shared memory. Commits survive a killed process. They do not wait for the disk, since
    that can take longer than computing a batch.
    """

    def __init__(self, folder: Path) -> None:
        self._path = folder / _FILE
        with self._report_errors():
            folder.mkdir(parents=True, exist_ok=True)
            has_log = _has_write_ahead_log(self._path)
            self._db = sqlite3.connect(self._path, timeout=60)
            if has_log:
                self._db.executescript(
                    "PRAGMA locking_mode = EXCLUSIVE; PRAGMA journal_mode = DELETE;"
                    "PRAGMA locking_mode = NORMAL"
                )
            self._db.executescript(
                "PRAGMA synchronous = OFF; PRAGMA user_version = 1;"
                "CREATE TABLE IF NOT EXISTS batches (key TEXT, first INTEGER, errors BLOB,"
                " PRIMARY KEY (key, first)) WITHOUT ROWID"
            )

    @contextmanager
    def _report_errors(self) -> Iterator[None]:
        try:
            yield
        except (sqlite3.OperationalError, OSError) as error:
            raise InputError(f"{self._path}: cannot save finished trials: {error}") from None
        except sqlite3.DatabaseError as error:
            raise InputError(f"{self._path}: {error}; delete it to start afresh") from None

    def load(self, key: str, trials: range, dtype: np.dtype[np.void]) -> NDArray[np.void] | None:
        with self._report_errors():
            query = "SELECT errors FROM batches WHERE key = ? AND first = ?"
            row = self._db.execute(query, (key, trials.start)).fetchone()
        if row is None or len(row[0]) < len(trials) * dtype.itemsize:
            return None
        return np.frombuffer(row[0], dtype, len(trials))

    def save(self, keys: list[str], trials: range, scores: NDArray[np.void]) -> None:
        """Store one row of `scores` under each key, all or none."""
        blobs = (row.tobytes() for row in scores)
        rows = [(key, trials.start, blob) for key, blob in zip(keys, blobs, strict=True)]
        with self._report_errors(), self._db:
            self._db.executemany("INSERT OR REPLACE INTO batches VALUES (?, ?, ?)", rows)

    def close(self) -> None:
        self._db.close()
