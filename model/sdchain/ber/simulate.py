"""The BER of a spec's schemes, and the gate on a design's EVM."""

from sdchain.link.quality import EvmCheck, check_max_evm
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


def check_evm(
    spec: Spec,
    *,
    max_evm: float,
    design: Design | None = None,
    checkpoint: StrPath | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: Progress = no_progress,
) -> EvmCheck:
    """Judge the spec's method, or `design`, in fixed point if it has that form.

    The EVM must be within `max_evm` percent at every SNR of `link.snr_db`, each on all of
    `link.trials`. The other arguments are those of `simulate_ber`.
    """
    from sdchain.link.engine import Engine, StopRule
    from sdchain.link.scenario import LinkScenario

    from .schemes import plan_points

    link = spec.require_link()
    check_max_evm(link, max_evm)
    alone = spec.replace(link=link.replace(schemes=spec.design.method))
    engine = Engine(workers=workers, scheduler=scheduler, checkpoint=checkpoint, progress=progress)
    scheme, points = plan_points(alone, design, engine).popitem()
    measured = engine.measure(
        LinkScenario.of(spec), points, StopRule(trials=link.trials), "Gate: EVM"
    )
    curve = zip(link.snr_db, measured, strict=True)
    return EvmCheck.of((point.quality(scheme, snr_db) for snr_db, point in curve), max_evm)
