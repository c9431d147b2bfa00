"""The callback through which long-running functions report their progress."""

from collections.abc import Callable

Progress = Callable[[str, int, int], None]
"""Called with the name of a stage, the units of work done, and the total."""


def no_progress(stage: str, done: int, total: int) -> None:
    """The default `Progress`, which reports nothing."""
