"""How a tuned design fares away from the drive and the load that it was tuned for."""

from dataclasses import dataclass

from sdchain.link.engine import Engine
from sdchain.records.design import Design
from sdchain.records.formats import input_reach
from sdchain.records.spec import Spec
from sdchain.system.errors import InputError
from sdchain.system.limits import MAX_SNR_DB

from .descent import descend
from .figures import as_built, judging_trials, link_spec

DRIVE_OFFSETS_DB = (-2, -1, 0, 1, 2)

_STAGE = "Varying the drive and the users"


@dataclass(frozen=True, kw_only=True)
class Condition:
    """The SNR needed for the design's `at_ber` under one change, and the error floor there.

    `snr_db` is infinite if the floor is above that BER. Both are None if the array or the input
    word has no room for the change.
    """

    drive_db: float
    users: int
    snr_db: float | None
    floor: float | None


def measure_sensitivity(design: Design, engine: Engine) -> list[Condition]:
    """The drive moved by up to 2 dB, and half and twice the users if the link draws them.

    The taps stay as they are. The list is empty unless the design is tuned and records its link.
    """
    if not design.tuned or (spec := link_spec(design)) is None:
        return []
    link = spec.require_link()
    users = link.users or len(spec.design.users)
    changes = [(float(offset), users) for offset in DRIVE_OFFSETS_DB]
    if spec.design.azimuth:
        changes += [(0.0, count) for count in (users // 2, 2 * users) if count]
    near = design.figures.link.snr_db if design.figures and design.figures.link else None
    return [_measure(design, spec, *change, engine, near) for change in changes]


def _measure(
    design: Design, spec: Spec, drive_db: float, users: int, engine: Engine, near: float | None
) -> Condition:
    rms = design.drive * 10 ** (drive_db / 20)
    impossible = Condition(drive_db=drive_db, users=users, snr_db=None, floor=None)
    if rms > input_reach(design.levels):
        return impossible
    transmitter = as_built(design.replace(rms=rms))
    try:
        loaded = spec.replace(link=spec.require_link().replace(users=users))
        trials = judging_trials(loaded, engine, _STAGE)
        needed = descend(trials, lambda _: transmitter, {}, near).margins.needed_db
    except InputError:
        return impossible
    (silent,) = trials.measure([transmitter], MAX_SNR_DB)
    return Condition(drive_db=drive_db, users=users, snr_db=needed, floor=silent.floor)
