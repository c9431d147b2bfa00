"""The EVM gate: is a design's error vector within a stated percentage?"""

from sdchain.link.quality import EvmCheck, check_max_evm
from sdchain.records.design import Design
from sdchain.records.spec import Spec
from sdchain.system.files import StrPath
from sdchain.system.progress import Progress, no_progress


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
    from sdchain.link.channel import Scenario
    from sdchain.link.engine import Engine, StopRule
    from sdchain.tuning.bench import Runner

    from .schemes import plan_points

    link = spec.require_link()
    check_max_evm(link, max_evm)
    alone = spec.replace(link=link.replace(schemes=spec.design.method))
    scheme, points = plan_points(alone, design, Runner(workers, progress)).popitem()
    engine = Engine(workers=workers, scheduler=scheduler, checkpoint=checkpoint, progress=progress)
    measured = engine.measure(Scenario.of(spec), points, StopRule(trials=link.trials), "Gate: EVM")
    curve = zip(link.snr_db, measured, strict=True)
    return EvmCheck.of((point.quality(scheme, snr_db) for snr_db, point in curve), max_evm)
