"""Loads the user's Python model of the logic before and after the loop, and checks its results."""

import runpy
import sys
import traceback
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sdchain import InputError
from sdchain.system.files import StrPath
from sdchain.system.text import reading

ModelSource = StrPath | Callable[[], Any]
"""A file that defines `Block`, or such a class."""

Words = NDArray[np.int64]


class UserModel:
    """Creates and calls the user's `Block`.

    Any error in the user's code is raised as an `InputError` with its file and line.
    """

    def __init__(self, source: ModelSource) -> None:
        self.path = None if callable(source) else Path(source)
        self._make = source if callable(source) else self._load(Path(source))
        block = self.new()
        self.has_before, self.has_after = (hasattr(block, name) for name in ("before", "after"))
        self.has_write = hasattr(block, "write")
        if not (self.has_before or self.has_after):
            raise InputError(f"{self.path or 'model'}: Block has neither `before` nor `after`")

    def _load(self, path: Path) -> Callable[[], Any]:
        with reading(path):
            path.read_bytes()
        # As when Python runs a script, the file can import modules from its own folder.
        sys.path.insert(0, folder := str(path.absolute().parent))
        try:
            with self._as_input_error():
                names = runpy.run_path(str(path), run_name="sdchain_user_model")
        finally:
            sys.path.remove(folder)
        if not callable(names.get("Block")):
            raise InputError(f"{path}: must define a class Block, with `before`, `after` or both")
        return names["Block"]

    def new(self) -> Any:
        """Create a `Block`, which is in its reset state."""
        with self._as_input_error():
            return self._make()

    def write(self, block: Any, address: int, value: int) -> None:
        """Pass a write to one of the port map's `settings` on to a `Block`."""
        with self._as_input_error():
            block.write(address, value)

    def call(self, block: Any, name: str, values: Words, low: int, high: int) -> Words:
        """Call the method `name` on one vector.

        The result must have the same shape, and hold integers from `low` to `high`.
        """
        method = getattr(block, name)
        with self._as_input_error():
            result = np.asarray(method(values.astype(np.int64)))
        if result.shape != values.shape:
            problem = f"the shape {result.shape} for {values.shape}"
        elif not _are_integers(result):
            problem = f"values of type {result.dtype} that are not integers"
        elif (outside := (result < low) | (result > high)).any():
            argument, returned = values[outside][0], result[outside][0]
            problem = f"{returned} for {argument}, but words must be from {low} to {high}"
        else:
            return result.astype(np.int64)
        code = getattr(method, "__code__", None)
        place = f"{code.co_filename}:{code.co_firstlineno}" if code else self.path or "model"
        raise InputError(f"{place}: Block.{name} returned {problem}")

    @contextmanager
    def _as_input_error(self) -> Iterator[None]:
        try:
            yield
        except SyntaxError as error:
            raise InputError(f"{error.filename}:{error.lineno}: SyntaxError: {error.msg}") from None
        except (Exception, SystemExit) as error:
            frames = [
                frame
                for frame in traceback.extract_tb(error.__traceback__)
                if frame.filename != __file__ and "runpy" not in frame.filename
            ]
            # Report the innermost line in the user's file, not one in a library that it called.
            place = self.path or "model"
            for frame in frames:
                if frame.filename == frames[0].filename:
                    place = f"{frame.filename}:{frame.lineno}"
            raise InputError(f"{place}: {type(error).__name__}: {error}") from None


def _are_integers(values: NDArray[Any]) -> bool:
    if values.dtype.kind == "f":
        return bool((values == np.rint(values)).all())
    if values.dtype == object:
        return all(isinstance(value, int | np.integer) for value in values.flat)
    return values.dtype.kind in "iub"
