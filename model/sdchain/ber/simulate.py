"""Bit error rates of a spec's schemes."""

from sdchain.link.results import BerResult
from sdchain.records.design import Design
from sdchain.records.spec import Spec
from sdchain.system.files import StrPath
from sdchain.system.progress import Progress, no_progress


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
    from sdchain.link.engine import Engine

    from .schemes import measure

    engine = Engine(workers=workers, scheduler=scheduler, checkpoint=checkpoint, progress=progress)
    return measure(spec, engine, design)
