"""BER curves, and the files that hold them."""

import csv
import io
import json
from collections.abc import Iterable, Sequence
from dataclasses import asdict, astuple, dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from sdchain.filters.noise import decibels
from sdchain.records.spec import Spec
from sdchain.system.display import Displayable
from sdchain.system.files import OutputFolder

from .quality import QualityPoint, evm_warnings
from .statistics import ber_interval, burst_size

if TYPE_CHECKING:
    from .radiation import Spectrum
    from .radio import RadioFigures
    from .survey import ChannelSurvey
    from .transmitters import Transmitter

COLUMNS = ("scheme", "snr_db", "bits", "errors", "ber", "ci_low", "ci_high")
QUALITY_COLUMNS = ("scheme", "snr_db", "evm_percent", "aclr_users_db", "aclr_total_db")
SPECTRUM_COLUMNS = ("scheme", "frequency", "users_db", "total_db")
FILES = ("ber.csv", "ber.json", "quality.csv", "radio.csv", "spectrum.csv")
RADIO_COLUMNS = ("scheme", "snr_db", "aclr_radiated_db", "evm_connector_percent")


@dataclass(frozen=True, kw_only=True)
class BerPoint:
    """One scheme at one SNR, with a 95% interval over trials.

    With no errors, `ber` is 0 and only the bound `ci_high` means anything.
    """

    scheme: str
    snr_db: float
    trials: int
    bits: int
    errors: int
    ber: float
    ci_low: float
    ci_high: float
    trial_errors: NDArray[np.int32] = field(repr=False, compare=False)

    def __str__(self) -> str:
        return f"{self.ber:.2e}" if self.errors else f"<{self.ci_high:.1e}"


def make_curve(
    scheme: str, snr_db: Sequence[float], counts: Sequence[NDArray[np.int32]], trial_bits: int
) -> list[BerPoint]:
    """A scheme's BER points, with their confidence intervals.

    The bound for a point without errors uses the burst size of the nearest point that has errors.
    """
    bursts = {
        snr: burst_size(errors)
        for snr, errors in zip(snr_db, counts, strict=True)
        if errors.any() and len(errors) > 1
    }
    points = []
    for snr, errors in zip(snr_db, counts, strict=True):
        nearest = min(((abs(at - snr), size) for at, size in bursts.items()), default=(0, None))
        low, high = ber_interval(errors, trial_bits, nearest[1])
        total, bits = int(errors.sum()), len(errors) * trial_bits
        points.append(
            BerPoint(
                scheme=scheme,
                snr_db=snr,
                trials=len(errors),
                bits=bits,
                errors=total,
                ber=total / bits,
                ci_low=low,
                ci_high=high,
                trial_errors=errors,
            )
        )
    return points


def csv_text(columns: Sequence[str], rows: Iterable[Iterable[object]]) -> str:
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows([columns, *rows])
    return text.getvalue()


@dataclass(frozen=True, kw_only=True)
class BerResult(Displayable):
    """Every point of a run, scheme by scheme. A scheme in fixed point is named `<scheme>_fixed`.

    `quality` holds the EVM and the leakage of each of the `points`, from the same trials.
    `transmitters` holds each scheme's transmitter at the highest SNR.
    """

    spec: Spec
    points: tuple[BerPoint, ...]
    quality: tuple[QualityPoint, ...] = ()
    transmitters: dict[str, "Transmitter"] = field(default_factory=dict, repr=False, compare=False)

    @property
    def rms(self) -> dict[str, float]:
        """The drive level of each tuned scheme."""
        return {name: it.drive_rms for name, it in self.transmitters.items() if it.drive_rms}

    @property
    def warnings(self) -> list[str]:
        """Warnings about EVMs that are missing or unreliable."""
        return evm_warnings(self.spec.require_link(), self.quality)

    @cached_property
    def spectra(self) -> dict[str, "Spectrum"]:
        """With OFDM, each scheme's spectrum at the highest SNR."""
        from .radiation import measure_spectra
        from .scenario import LinkScenario

        link, scenario = self.spec.require_link(), LinkScenario.of(self.spec)
        return measure_spectra(scenario, self.transmitters, max(link.snr_db), link.trials)

    @cached_property
    def radio(self) -> dict[str, "RadioFigures"]:
        """With OFDM, each scheme's radiated ACLR and connector EVM at the highest SNR."""
        from .radio import can_measure, measure_radio
        from .scenario import LinkScenario

        link, scenario = self.spec.require_link(), LinkScenario.of(self.spec)
        return {
            name: measure_radio(scenario, name, transmitter, max(link.snr_db), link.trials)
            for name, transmitter in self.transmitters.items()
            if can_measure(scenario)
        }

    @cached_property
    def channels(self) -> "ChannelSurvey | None":
        """A survey of the channels of a file or a multipath model; None for single paths."""
        from .survey import survey_channels

        return survey_channels(self.spec)

    @property
    def curves(self) -> dict[str, list[BerPoint]]:
        """Each scheme's points, by rising SNR."""
        curves: dict[str, list[BerPoint]] = {}
        for point in self.points:
            curves.setdefault(point.scheme, []).append(point)
        return {name: sorted(curve, key=lambda p: p.snr_db) for name, curve in curves.items()}

    @property
    def evm_curves(self) -> dict[str, list[QualityPoint]]:
        """Each scheme's `quality`, by rising SNR."""
        rising = sorted(self.quality, key=lambda point: point.snr_db)
        return {name: [p for p in rising if p.scheme == name] for name in self.curves}

    def to_csv(self) -> str:
        return csv_text(COLUMNS, ([getattr(p, name) for name in COLUMNS] for p in self.points))

    def to_dict(self) -> dict[str, Any]:
        names = (*COLUMNS, "trials")
        return {
            "format": "sdchain-ber",
            "version": 1,
            "spec": self.spec.model_dump(mode="json", exclude_none=True),
            "points": [{name: getattr(point, name) for name in names} for point in self.points],
            "rms": self.rms,
            "quality": [point.to_dict() for point in self.quality],
            "channels": asdict(self.channels) if self.channels else None,
            "warnings": self.warnings,
        }


def write_ber(result: BerResult, folder: OutputFolder) -> None:
    """Write the CSV tables, and ber.json, which also holds the spec and the format version."""
    quality = ([getattr(point, name) for name in QUALITY_COLUMNS] for point in result.quality)
    spectrum = [
        (scheme, frequency, f"{users:z.2f}", f"{total:z.2f}")
        for scheme, s in result.spectra.items()
        for frequency, users, total in zip(s.frequency, *decibels([s.users, s.total]), strict=True)
    ]
    radio = [astuple(figures) for figures in result.radio.values()]
    folder.write("ber.json", json.dumps(result.to_dict(), indent=1) + "\n")
    folder.write("quality.csv", csv_text(QUALITY_COLUMNS, quality))
    ofdm_tables = ("spectrum.csv", SPECTRUM_COLUMNS, spectrum), ("radio.csv", RADIO_COLUMNS, radio)
    for name, columns, rows in ofdm_tables:
        if rows:
            folder.write(name, csv_text(columns, rows))
        else:
            folder.discard(name)
    folder.write("ber.csv", result.to_csv())
