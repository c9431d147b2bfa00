"""Where a fixed-point design's noise comes from, beside the noise that it really makes."""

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

from .floors import Floors
from .noise_terms import Paths, Power

AGREEMENT_DB = 1.0
SMALL_SIGNAL_DB = -40

_SPUR_DB = 3.0
_FINE_FRAC = 24
_CHANNELS = 64
_SAMPLES = 1 << 19
_STEERING_BLOCK = 1 << 21


@dataclass(frozen=True, eq=False, kw_only=True)
class NoiseBudget(Displayable):
    """Noise powers P/A² toward each direction: `terms` predicted, and `measured` for each signal.

    The terms add up to `predicted`. `shaped_error` is the float design's on an endless array;
    `array_edge` and `tap_quantization`, which includes the change of amplitude, are corrections to
    it and can be negative. A tuned design also has `overload`, which is measured, not predicted.
    A front end adds `dither`.
    Imperfect DACs add `gain_and_phase`, `dead_antennas`, `dac_levels` and `scattered_signal`.
    `served` marks the directions in the sector or at the users, and `cut` those along the azimuth
    from -90° to 90°. `spur_db` is what the bias adds at broadside.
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
        """The least and the greatest of measured less predicted noise, in dB."""
        difference = decibels(self.measured[signal]) - decibels(self.predicted)
        return float(difference.min()), float(difference.max())

    def holds(self, signal: str) -> bool:
        """Whether the prediction is within 1 dB of this signal's noise in every direction."""
        return max(map(abs, self.disagreement(signal))) <= AGREEMENT_DB

    @property
    def spur_warning(self) -> str | None:
        """Given for `floor`, and for any other rounding whose bias doubles the noise at 0°."""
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
        """The broadside spur, if there is one, and each signal on which the prediction fails."""
        found = [self.spur_warning] if self.spur_warning else []
        for signal in self.measured:
            if not self.holds(signal):
                least, most = self.disagreement(signal)
                lowest = f"{least:+.1f} dB" if least > -100 else "nothing at all"
                found.append(
                    f"the white-noise assumption fails on the {signal} signal: against the "
                    f"prediction, its noise runs from {lowest} to {most:+.1f} dB with the direction"
                )
        return found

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
    constant. A tuned design's overload is always that of `busy`.

    `impairments` has the keys of that table, and is by default that of the design's spec. Its
    floors are for the powers that the antennas send with the first signal.
    """
    fixed = design.require_fixed()
    azimuth, elevation, served, cut = _directions(design)
    frequencies = design.array.frequencies(azimuth, elevation)
    broadside = {name: power[0] for name, power in predict(design, 0 * frequencies[:1]).items()}
    total = sum(broadside.values())
    terms, probes = predict(design, frequencies), _probes(design)
    if design.tuned:
        terms["overload"] = _overload(design, probes["busy"], frequencies)
    signals = probes if signals is None else signals
    if floors := _floors(design, impairments):
        x, output = _modulated(design, next(iter(signals.values()), probes["busy"]))
        unshaped = design.quantized.drive**-2
        noise, signal = (1.5 * unshaped * float(np.mean(np.abs(v) ** 2)) for v in (output - x, x))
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
    endless = noise_power(design, frequencies, "asymptotic") / design.drive**2
    finite = noise_power(design, frequencies, "finite") / design.drive**2
    paths, scale = Paths.of(quantized, frequencies), quantized.drive**-2
    rounding = paths.rounding_terms(design.require_fixed())
    return {
        "shaped_error": endless,
        "array_edge": finite - endless,
        "tap_quantization": paths.shaped * scale - finite,
        **{name: power * scale for name, power in rounding.items()},
        **(
            {"dither": 3 * design.front.dither_power * paths.shaped * scale} if design.front else {}
        ),
    }


def measure(
    design: Design,
    signal: ArrayLike,
    frequencies: NDArray[np.float64],
    floors: Floors | None = None,
) -> Power:
    """P/A² of the bit-accurate modulator's output less the unrounded signal."""
    array, (x, output) = design.array, _modulated(design, signal)
    error = floors.error(x, output) if floors else output - x
    blocks = np.array_split(frequencies, -(-len(frequencies) * array.antennas // _STEERING_BLOCK))
    power = [np.mean(np.abs(error @ array.response(part).T) ** 2, axis=0) for part in blocks]
    return np.concatenate(power) / (2 * array.antennas / 3) / design.quantized.drive**2


def _modulated(design: Design, signal: ArrayLike) -> tuple[Complex, Complex]:
    """The signal and the modulator's output, each with a row for a vector."""
    x = finite_complex(signal)
    output = modulate_levels(design, x).values
    if not len(x):
        raise InputError("the signal has no vectors")
    return x.reshape(len(x), -1), output.reshape(len(x), -1)


def _floors(design: Design, given: ImpairmentsSpec | Mapping[str, Any] | None) -> Floors | None:
    if given is None and design.spec:
        given = design.spec.impairments
    spec = ImpairmentsSpec.parse(dict(given or {}))
    return Floors(spec, design.array.antennas) if spec.changes_gains or spec.level_error else None


def _overload(design: Design, x: Complex, frequencies: NDArray[np.float64]) -> Power:
    """The noise that a tuned design has beyond that of the same loop with endless levels.

    Such a loop's error repeats with each step of the input, so a few levels can stand for them all.
    """
    fixed, drive = design.require_fixed(), design.drive
    norm, front = tap_norm(design.quantized.taps), design.front
    reach = norm + (front.dither * (1 + norm) if front else 0)
    spare = min(math.ceil(reach / 2), MAX_LEVELS // 2 - 2)
    endless = design.replace(
        levels=2 + 2 * spare + design.levels % 2,
        rms=1,
        front=front and front.replace(input_bits=_FINE_FRAC, input_rms_dbfs=-15),
        fixed=fixed.replace(data_frac=min(fixed.data_frac, _FINE_FRAC)),
    )
    folded = x - 2 * np.round(x / 2)
    return measure(design, x, frequencies) - measure(endless, folded, frequencies) / drive**2


def _probes(design: Design) -> dict[str, Complex]:
    vectors = int(np.clip(_SAMPLES // design.array.antennas, 512, 2048)) // _CHANNELS
    busy = np.concatenate([precoded_signal(design, vectors, seed=n) for n in range(_CHANNELS)])
    idle = np.full((1, *design.array.shape), design.quantized.drive * (1 + 1j) / 3)
    return {"busy": busy, "small": busy * 10 ** (SMALL_SIGNAL_DB / 20), "idle": idle}


def _directions(design: Design) -> tuple[NDArray[Any], ...]:
    """A cut along the azimuth, and after it any served directions that the cut misses."""
    target = design.spec.design if design.spec else None
    sweep, height = np.linspace(-90, 90, 361), 0.0
    served, extra = np.zeros(len(sweep), dtype=np.bool_), np.zeros((2, 0))
    if target and target.serves_users:
        extra = np.array([(user.azimuth, user.elevation) for user in target.users]).T
    elif target and target.azimuth and target.elevation:
        axes = (np.linspace(*span, 13) for span in (target.azimuth, target.elevation))
        extra, height = np.reshape(np.meshgrid(*axes), (2, -1)), float(np.mean(target.elevation))
    elif target and target.azimuth:
        extra = np.array([np.linspace(*target.azimuth, 121), np.zeros(121)])
    else:
        served[:] = True
    cut = np.arange(len(sweep) + extra.shape[1]) < len(sweep)
    azimuth, elevation = np.concatenate([[sweep, np.full(len(sweep), height)], extra], axis=1)
    return azimuth, elevation, np.concatenate([served, ~cut[len(sweep) :]]), cut
