"""Bit error rates of a spec's schemes."""

from pathlib import Path

from .design import Design
from .files import StrPath
from .link.results import BerResult
from .progress import Progress, no_progress
from .spec import Spec


def simulate_ber(
    spec: Spec,
    *,
    design: Design | None = None,
    checkpoint: StrPath | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: Progress = no_progress,
) -> BerResult:
    """Count bit errors for each scheme and SNR of the spec's `[link]`.

    Every scheme sees the same channels, symbols and noise, and the counts depend on the spec alone,
    not on `workers` or on the Dask `scheduler`. A `design` is used for the spec's method in place
    of designing it. With a `checkpoint` folder, finished trials are saved there as they arrive,
    and an interrupted run resumes.
    """
    from .link.engine import Engine
    from .link.schemes import measure

    folder = None if checkpoint is None else Path(checkpoint)
    engine = Engine(workers=workers, scheduler=scheduler, checkpoint=folder, progress=progress)
    return measure(spec, engine, design)
