"""The schemes that turn precoded symbols into antenna signals."""

import math
from abc import abstractmethod
from collections.abc import Callable, Iterator
from functools import lru_cache
from typing import Any, NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from sdchain.filters.channels import ChannelTarget
from sdchain.filters.designer import solve_design
from sdchain.filters.noise import background_power
from sdchain.modulator.compiled.loops import Codes, new_tile
from sdchain.quantize.fixing import apply_words
from sdchain.records.design import Design
from sdchain.records.schema import Model
from sdchain.records.spec import Baseline, NoiseModel, Spec, TunedBaseline, User

from . import kernels
from .limit import nearest_tiles
from .peaks import lower_peaks
from .precoded import Precoded, Tile
from .trial import Heard, Trial

Received = NDArray[np.complex128]


class Loop(Protocol):
    """A fixed-point modulator with the interface of `FixedLoop`, such as simulated RTL."""

    dtype: type

    def run(self, tile: NDArray[Any], codes: Codes) -> None: ...


LoopFactory = Callable[[Design], Loop]


class Reception(NamedTuple):
    """The symbols that arrive without background noise, and the gain that each user expects.

    `heard` is None where nothing but those symbols was sent.
    """

    clean: Received
    gain: NDArray[np.float64] | float
    heard: Heard | None = None

    @classmethod
    def of(cls, trial: Trial, heard: Heard, gain: NDArray[np.float64] | float) -> "Reception":
        if isinstance(gain, np.ndarray) and gain.shape[1] > 1:
            gain = np.tile(gain, heard.bins.shape[1])
        clean = trial.waveform.subcarriers(heard.bins).reshape(trial.symbols.shape)
        return cls(clean, gain, heard)


class _Scheme(Model):
    @property
    @abstractmethod
    def dac_levels(self) -> int: ...

    @abstractmethod
    def send(self, trial: Trial, snr_db: float, fixed_loop: LoopFactory) -> Reception:
        """The trial's symbols as they arrive. The SNR enters only the weights D and the taps."""

    def transmit(self, trial: Trial, snr_db: float, fixed_loop: LoopFactory) -> Received:
        """What the users receive, with the noise, divided by the gain that each expects."""
        clean, gain, _ = self.send(trial, snr_db, fixed_loop)
        return (clean + trial.noise * np.sqrt(background_power(self.dac_levels, snr_db))) / gain


class Unshaped(_Scheme):
    """No modulator: full resolution, or each antenna quantized by itself.

    A tuned baseline has an `rms`. That of `limit` is the one that zero forcing would need to give
    the users the same gain.
    """

    kind: Baseline | TunedBaseline
    levels: int
    rms: float | None = None

    @property
    def dac_levels(self) -> int:
        return self.levels

    @property
    def drive_rms(self) -> float | None:
        return self.rms

    def send(self, trial: Trial, snr_db: float, fixed_loop: LoopFactory) -> Reception:
        if self.kind in ("direct_weighted", "direct_tuned"):
            return SigmaDelta(design=self._plain_quantizer(trial)).send(trial, snr_db, fixed_loop)
        # The others have no weights, so one pass serves every SNR.
        return trial.once(self, lambda: self._unweighted(trial))

    def _unweighted(self, trial: Trial) -> Reception:
        top, block = self.levels - 1, trial.precode()
        if self.rms:
            gain = self.rms / block.rms()
            if self.kind == "limit":
                return Reception.of(trial, trial.receive(nearest_tiles(trial, gain, top)), gain)
            return Reception.of(trial, trial.receive(_clipped(block, gain, top)), gain)
        peak = trial.once("peak", block.peak)
        if self.kind == "direct":
            gain = self.levels / peak
            return Reception.of(
                trial, trial.through(self._plain_quantizer(trial), block, gain), gain
            )
        if trial.is_exact:
            return Reception(trial.symbols * (top / peak), top / peak)
        return Reception.of(trial, trial.receive(_clipped(block, top / peak, top)), top / peak)

    def _plain_quantizer(self, trial: Trial) -> Design:
        peak = None if self.rms else self.levels
        return Design(levels=self.levels, array=trial.array, amplitude=peak, rms=self.rms, taps=())


class SigmaDelta(_Scheme):
    """One design for every trial, in floating point or, if `fixed`, bit for bit.

    `noise_model` gives a safe design's weights D. A tuned design's are always `finite`.
    """

    design: Design
    fixed: bool = False
    noise_model: NoiseModel = "asymptotic"

    @property
    def dac_levels(self) -> int:
        return self.design.levels

    @property
    def drive_rms(self) -> float | None:
        return self.design.rms

    def send(self, trial: Trial, snr_db: float, fixed_loop: LoopFactory) -> Reception:
        weights, block, scale = self.drive(trial, snr_db)
        expected = self.design.weights.expected_gain if self.design.weights else 1
        heard = self.modulate(trial, block, scale, fixed_loop)
        return Reception.of(trial, heard, expected * scale * weights)

    def modulate(
        self, trial: Trial, block: Precoded, scale: float, fixed_loop: LoopFactory
    ) -> Heard:
        """What the trial's channel makes of the modulator's output for `scale` times the block."""
        if not self.fixed:
            return trial.through(self.design, block, scale)
        tiles = _bit_accurate(self.design, fixed_loop, block, scale)
        return trial.receive(tiles, self.design.levels)

    def signal(
        self, trial: Trial, snr_db: float, most: int | None = None
    ) -> NDArray[np.complex128]:
        """The modulator's input, cyclic prefixes included, of shape (times, *array shape)."""
        _, block, scale = self.drive(trial, snr_db)
        times = np.arange(block.times).reshape(-1, trial.waveform.size)
        samples = block.samples(trial.waveform.with_prefix(times)[:most])
        return np.multiply(samples.T, scale, order="C").reshape(-1, *trial.array.shape)

    def drive(self, trial: Trial, snr_db: float) -> tuple[NDArray[np.float64], Precoded, float]:
        """The weights D, H†Ds, and the factor that brings it to the design's amplitude or `rms`."""
        design = _quantized(self.design) if self.fixed else self.design
        shaped = trial.shaped_noise(design, "finite" if design.tuned else self.noise_model)
        weights = np.sqrt(shaped + background_power(design.levels, snr_db))
        if design.weights:
            weights = weights * trial.beam_power**-design.weights.tilt
        block = trial.precode(weights)
        if design.peaks:
            block = lower_peaks(trial, block, design.peaks)
        return weights, block, design.drive / (block.rms() if design.tuned else block.peak())


class Targeted(_Scheme):
    """A new design for the users of each trial, by the method of `spec`."""

    spec: Spec
    fixed: bool = False

    @property
    def dac_levels(self) -> int:
        return self.spec.modulator.levels

    @property
    def drive_rms(self) -> float | None:
        return self.spec.design.rms

    def send(self, trial: Trial, snr_db: float, fixed_loop: LoopFactory) -> Reception:
        design = design_for_trial(self.spec, trial)
        if self.fixed and self.spec.fixed:
            design = apply_words(design, self.spec.fixed)
        model = self.spec.design.noise_model
        modulator = SigmaDelta(design=design, fixed=self.fixed, noise_model=model)
        return modulator.send(trial, snr_db, fixed_loop)


Transmitter = Unshaped | SigmaDelta | Targeted


def design_for_trial(spec: Spec, trial: Trial) -> Design:
    """The design for this trial's users, shared by a scheme and its fixed-point twin."""

    def solve() -> Design:
        if spec.design.method == "users" and not trial.knows_angles:
            target = ChannelTarget.of(spec, trial.estimate.rows)
            return solve_design(spec.replace(design=target), quickly=True)
        drawn = zip(trial.azimuth, trial.elevation, trial.gain, strict=True)
        users = [User(azimuth=a, elevation=e, gain=g) for a, e, g in drawn]
        return solve_design(spec.with_design(users=users), quickly=True)

    return trial.once(spec, solve)


def _clipped(block: Precoded, scale: float, top: int) -> Iterator[Tile]:
    return (np.clip(np.multiply(x, scale, out=x), -top, top, out=x) for x in block.tiles())


def _bit_accurate(
    design: Design, fixed_loop: LoopFactory, block: Precoded, scale: float
) -> Iterator[Tile]:
    """The fixed-point modulator's output levels for `scale`·H†Ds, tile by tile."""
    fixed, loop = design.require_fixed(), fixed_loop(design)
    word = design.formats.input
    low, high = (-fixed.amplitude, fixed.amplitude) if fixed.amplitude else (word.min, word.max)
    words, codes = new_tile(design.array, loop.dtype), new_tile(design.array, np.int16)
    for tile in block.tiles():
        kernels.round_tile(tile, scale * 2.0**fixed.data_frac, _within(low), _within(high), words)
        loop.run(words, codes)
        kernels.codes_to_levels(codes, design.levels - 1, tile)
        yield tile


def _within(limit: int) -> float:
    """The double nearest to a word that is no larger in magnitude."""
    nearest = float(limit)
    return nearest if abs(nearest) <= abs(limit) else math.nextafter(nearest, 0)


@lru_cache(maxsize=256)
def _quantized(design: Design) -> Design:
    return design.quantized
