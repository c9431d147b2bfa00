"""Measures a tuned design's sensitivity to its drive level and to the number of users."""

from dataclasses import dataclass

from sdchain.link.engine import Engine
from sdchain.records.design import Design
from sdchain.records.formats import input_full_scale
from sdchain.records.spec import Spec
from sdchain.system.errors import InputError
from sdchain.system.limits import MAX_SNR_DB

from .descent import find_required_snr
from .figures import evaluation_trials, link_spec, transmitter_for

DRIVE_OFFSETS_DB = (-2, -1, 0, 1, 2)

_STAGE = "Varying the drive and the users"


@dataclass(frozen=True, kw_only=True)
class Condition:
    """The SNR needed for the design's `at_ber`, and the error floor, at one drive and load.

    `snr_db` is infinite if the floor is above that BER. `snr_db` and `floor` are None if the link
    cannot serve that many users, or if the drive exceeds the input word's range.
    """

    drive_db: float
    users: int
    snr_db: float | None
    floor: float | None


def measure_sensitivity(design: Design, engine: Engine) -> list[Condition]:
    """Measure at drives within ±2 dB and, if users are drawn, with half and twice as many.

    The taps stay as they are. The list is empty unless the design is tuned and records its link.
    """
    if not design.tuned or (spec := link_spec(design)) is None:
        return []
    link = spec.require_link()
    users = link.users or len(spec.design.users)
    changes = [(float(offset), users) for offset in DRIVE_OFFSETS_DB]
    if spec.design.azimuth:
        changes += [(0.0, count) for count in (users // 2, 2 * users) if count]
    start_db = design.figures.link.snr_db if design.figures and design.figures.link else None
    return [_measure(design, spec, *change, engine, start_db) for change in changes]


def _measure(
    design: Design, spec: Spec, drive_db: float, users: int, engine: Engine, start_db: float | None
) -> Condition:
    rms = design.drive * 10 ** (drive_db / 20)
    impossible = Condition(drive_db=drive_db, users=users, snr_db=None, floor=None)
    if rms > input_full_scale(design.levels):
        return impossible
    transmitter = transmitter_for(design.replace(rms=rms))
    try:
        loaded = spec.replace(link=spec.require_link().replace(users=users))
        trials = evaluation_trials(loaded, engine, _STAGE)
        needed = find_required_snr(trials, transmitter, start_db).margins.needed_db
    except InputError:
        return impossible
    (noiseless,) = trials.measure([transmitter], MAX_SNR_DB)
    return Condition(drive_db=drive_db, users=users, snr_db=needed, floor=noiseless.floor)
