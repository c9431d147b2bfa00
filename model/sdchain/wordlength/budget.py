"""The noise budget: a fixed-point design's predicted noise by source, and its measured noise."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from sdchain.filters.noise import decibels, noise_power
from sdchain.link import precoded_signal
from sdchain.link.waveform import Complex
from sdchain.modulator.front import modulate_levels
from sdchain.modulator.words import finite_complex
from sdchain.records.design import Design, tap_norm
from sdchain.records.radio import ImpairmentsSpec
from sdchain.system.display import Displayable
from sdchain.system.errors import InputError
from sdchain.system.limits import MAX_LEVELS

from .floors import ImpairmentFloors
from .noise_terms import NoiseTransfer, Power

AGREEMENT_DB = 1.0
SMALL_SIGNAL_DB = -40

_SPUR_DB = 3.0  # a bias that doubles the noise at 0°
_FINE_FRAC = 24
_CHANNELS = 64
_SAMPLES = 1 << 19
_STEERING_BLOCK = 1 << 21


@dataclass(frozen=True, eq=False, kw_only=True)
class NoiseBudget(Displayable):
    """Noise powers P/A² toward each direction: `terms` predicted, and `measured` for each signal.

    The terms add up to `predicted`. `shaped_error` is the float design's noise on an infinite
    array. `array_edge` and `tap_quantization`, which includes the change of amplitude, are
    corrections to it and can be negative. A tuned design also has `overload`, which is measured,
    not predicted. A front end adds `dither`. Impairments add `gain_and_phase`, `dead_antennas`,
    `dac_levels` and `scattered_signal`.

    `served` marks the directions in the sector or at the users, and `cut` marks the azimuth sweep
    from -90° to 90°. `spur_db` is the rise in noise at broadside caused by rounding bias.
    """

    azimuth: NDArray[np.float64]
    elevation: NDArray[np.float64]
    served: NDArray[np.bool_]
    cut: NDArray[np.bool_]
    terms: dict[str, Power]
    measured: dict[str, Power]
    spur_db: float
    rounding: str

    @property
    def predicted(self) -> Power:
        return np.sum(list(self.terms.values()), axis=0)

    def mean(self, power: Power) -> float:
        """The mean of a term or a measurement over the served directions."""
        return float(power[self.served].mean())

    def disagreement(self, signal: str) -> tuple[float, float]:
        """The minimum and maximum over directions of measured minus predicted noise, in dB."""
        difference = decibels(self.measured[signal]) - decibels(self.predicted)
        return float(difference.min()), float(difference.max())

    def holds(self, signal: str) -> bool:
        """Whether the prediction is within 1 dB of this signal's noise in every direction."""
        return max(map(abs, self.disagreement(signal))) <= AGREEMENT_DB

    @property
    def spur_warning(self) -> str | None:
        """A warning if the rounding is `floor` or its bias doubles the noise at 0°; else None."""
        if self.rounding != "floor" and self.spur_db <= _SPUR_DB:
            return None
        remedy = "a longer word" if self.rounding == "half_even" else "half_even"
        return (
            f"with rounding {self.rounding!r} the errors are biased, and the bias adds up to a "
            f"spur at broadside: the noise toward 0° rises by {self.spur_db:.1f} dB; {remedy} "
            "lowers it"
        )

    @property
    def warnings(self) -> list[str]:
        """Warnings of a broadside spur, and of each signal for which the prediction fails."""
        warnings = [self.spur_warning] if self.spur_warning else []
        for signal in self.measured:
            if not self.holds(signal):
                least, most = self.disagreement(signal)
                lowest = f"{least:+.1f} dB" if least > -100 else "nothing at all"
                warnings.append(
                    f"the white-noise assumption fails on the {signal} signal: against the "
                    f"prediction, its noise runs from {lowest} to {most:+.1f} dB with the direction"
                )
        return warnings

    def to_dict(self) -> dict[str, Any]:
        curves = {"azimuth": self.azimuth, "elevation": self.elevation, "served": self.served}
        return {
            **{name: values.tolist() for name, values in curves.items()},
            "terms": {name: power.tolist() for name, power in self.terms.items()},
            "predicted": self.predicted.tolist(),
            "measured": {name: power.tolist() for name, power in self.measured.items()},
            "disagreement_db": {name: self.disagreement(name) for name in self.measured},
            "spur_db": self.spur_db,
            "warnings": self.warnings,
        }


def noise_budget(
    design: Design,
    *,
    signals: Mapping[str, ArrayLike] | None = None,
    impairments: ImpairmentsSpec | Mapping[str, Any] | None = None,
) -> NoiseBudget:
    """Predict a fixed-point design's noise, source by source, and measure it bit for bit.

    `signals` are named complex arrays of shape (T, *array shape) in the design's units; a few
    hundred vectors are needed to measure within 1 dB. By default there are three: `busy`, precoded
    QAM for 64 channels, each at the design's drive; `small`, the same 40 dB lower; and `idle`, a
    constant. A tuned design's overload term is always measured with `busy`.

    `impairments` has the keys of the `[impairments]` table, and defaults to the table in the
    design's spec. Its noise floors are computed from the powers sent with the first signal.
    """
    fixed = design.require_fixed()
    azimuth, elevation, served, cut = _directions(design)
    frequencies = design.array.frequencies(azimuth, elevation)
    broadside = {name: power[0] for name, power in predict(design, 0 * frequencies[:1]).items()}
    total = sum(broadside.values())
    terms, test_signals = predict(design, frequencies), _test_signals(design)
    if design.tuned:
        terms["overload"] = _overload_noise(design, test_signals["busy"], frequencies)
    signals = test_signals if signals is None else signals
    if floors := _impairment_floors(design, impairments):
        x, output = _input_and_output(design, next(iter(signals.values()), test_signals["busy"]))
        # An unshaped quantizer's complex error has a power of 2/3, which is the unit of P.
        unshaped = design.quantized.drive**-2
        noise = 1.5 * unshaped * float(np.mean(np.abs(output - x) ** 2))
        signal = 1.5 * unshaped * float(np.mean(np.abs(x) ** 2))
        terms |= floors.terms(np.sum(list(terms.values()), axis=0), noise, signal, unshaped)
    return NoiseBudget(
        azimuth=azimuth,
        elevation=elevation,
        served=served,
        cut=cut,
        terms=terms,
        measured={name: measure(design, x, frequencies, floors) for name, x in signals.items()},
        spur_db=float(decibels(total) - decibels(total - broadside["rounding_bias"])),
        rounding=fixed.rounding,
    )


def predict(design: Design, frequencies: NDArray[np.float64]) -> dict[str, Power]:
    """Each source's P/A² toward these spatial frequencies."""
    quantized = design.quantized
    asymptotic = noise_power(design, frequencies, "asymptotic") / design.drive**2
    finite = noise_power(design, frequencies, "finite") / design.drive**2
    transfer, scale = NoiseTransfer.of(quantized, frequencies), quantized.drive**-2
    rounding = transfer.rounding_terms(design.require_fixed())
    terms = {
        "shaped_error": asymptotic,
        "array_edge": finite - asymptotic,
        "tap_quantization": transfer.shaped * scale - finite,
        **{name: power * scale for name, power in rounding.items()},
    }
    if design.front:
        terms["dither"] = 3 * design.front.dither_power * transfer.shaped * scale
    return terms


def measure(
    design: Design,
    signal: ArrayLike,
    frequencies: NDArray[np.float64],
    floors: ImpairmentFloors | None = None,
) -> Power:
    """P/A² of the bit-accurate modulator's output minus the unrounded signal."""
    array, (x, output) = design.array, _input_and_output(design, signal)
    error = floors.error(x, output) if floors else output - x
    count = math.ceil(len(frequencies) * array.antennas / _STEERING_BLOCK)
    blocks = np.array_split(frequencies, count)
    power = [np.mean(np.abs(error @ array.response(part).T) ** 2, axis=0) for part in blocks]
    return np.concatenate(power) / (2 * array.antennas / 3) / design.quantized.drive**2


def _input_and_output(design: Design, signal: ArrayLike) -> tuple[Complex, Complex]:
    """The signal and the modulator's output, each with one row per vector."""
    x = finite_complex(signal)
    output = modulate_levels(design, x).values
    if not len(x):
        raise InputError("the signal has no vectors")
    return x.reshape(len(x), -1), output.reshape(len(x), -1)


def _impairment_floors(
    design: Design, impairments: ImpairmentsSpec | Mapping[str, Any] | None
) -> ImpairmentFloors | None:
    if impairments is None and design.spec:
        impairments = design.spec.impairments
    spec = ImpairmentsSpec.parse(dict(impairments or {}))
    if spec.changes_gains or spec.level_error:
        return ImpairmentFloors(spec, design.array.antennas)
    return None


def _overload_noise(design: Design, x: Complex, frequencies: NDArray[np.float64]) -> Power:
    """The noise of a tuned design minus the noise of the same loop with unlimited levels.

    With unlimited levels, the error is periodic in the input, with a period of one level step. That
    loop is therefore simulated with the input folded into one step, and just enough levels never to
    overload.
    """
    fixed, drive = design.require_fixed(), design.drive
    norm, front = tap_norm(design.quantized.taps), design.front
    max_feedback = norm + (front.dither * (1 + norm) if front else 0)
    extra_pairs = min(math.ceil(max_feedback / 2), MAX_LEVELS // 2 - 2)
    overload_free = design.replace(
        levels=2 + 2 * extra_pairs + design.levels % 2,
        rms=1,
        front=front and front.replace(input_bits=_FINE_FRAC, input_rms_dbfs=-15),
        fixed=fixed.replace(data_frac=min(fixed.data_frac, _FINE_FRAC)),
    )
    folded = x - 2 * np.round(x / 2)
    return measure(design, x, frequencies) - measure(overload_free, folded, frequencies) / drive**2


def _test_signals(design: Design) -> dict[str, Complex]:
    vectors = int(np.clip(_SAMPLES // design.array.antennas, 512, 2048)) // _CHANNELS
    busy = np.concatenate([precoded_signal(design, vectors, seed=n) for n in range(_CHANNELS)])
    idle = np.full((1, *design.array.shape), design.quantized.drive * (1 + 1j) / 3)
    return {"busy": busy, "small": busy * 10 ** (SMALL_SIGNAL_DB / 20), "idle": idle}


def _directions(design: Design) -> tuple[NDArray[Any], ...]:
    """The `azimuth`, `elevation`, `served` and `cut` arrays of a `NoiseBudget`.

    They list an azimuth sweep, followed by the directions of the users or of the sector.
    """
    target = design.spec.design if design.spec else None
    sweep, cut_elevation = np.linspace(-90, 90, 361), 0.0
    served, extra = np.zeros(len(sweep), dtype=np.bool_), np.zeros((2, 0))
    if target and target.serves_users:
        extra = np.array([(user.azimuth, user.elevation) for user in target.users]).T
    elif target and target.azimuth and target.elevation:
        axes = (np.linspace(*span, 13) for span in (target.azimuth, target.elevation))
        extra = np.reshape(np.meshgrid(*axes), (2, -1))
        cut_elevation = float(np.mean(target.elevation))
    elif target and target.azimuth:
        extra = np.array([np.linspace(*target.azimuth, 121), np.zeros(121)])
    else:
        served[:] = True
    cut = np.arange(len(sweep) + extra.shape[1]) < len(sweep)
    azimuth, elevation = np.concatenate(
        [[sweep, np.full(len(sweep), cut_elevation)], extra], axis=1
    )
    served = np.concatenate([served, np.ones(extra.shape[1], dtype=np.bool_)])
    return azimuth, elevation, served, cut
