"""The design: one immutable record that drives the models, the RTL and the checker."""

import hashlib
import json
import math
import os
from collections import Counter
from collections.abc import Sequence
from importlib.metadata import version as installed_version
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, model_validator

from sdchain.system.errors import InputError
from sdchain.system.files import StrPath, file_digest, write_file
from sdchain.system.limits import MAX_ORDER, MAX_PEAK_PASSES, MAX_TAPS
from sdchain.system.text import read_document, reading

from .array import Array, Delay, Shape
from .figures import Figures
from .formats import (
    Formats,
    Frac,
    Levels,
    Rms,
    Rounding,
    Word,
    check_rms,
    input_word,
    safe_amplitude,
)
from .front import FrontEnd, FrontFormats
from .schema import Document, Int, Model, Real, Several, between
from .spec import Crest, ExpectedGain, Spec, Tilt

# Allows for another tool summing the same taps in a different order.
_AMPLITUDE_TOLERANCE = 1e-9


def _check_causal(delay: Delay) -> Delay:
    if min(delay, default=0) < 0 or not any(delay) or max(delay) > MAX_ORDER:
        raise ValueError(
            f"{list(delay)} is not a causal delay within the limit: each entry must be from 0 to "
            f"{MAX_ORDER}, and one of them above 0"
        )
    return delay


CausalDelay = Annotated[Several[Int], AfterValidator(_check_causal)]


class Tap(Model):
    """One coefficient g[delay] of the feedback filter."""

    delay: CausalDelay
    re: Annotated[Real, between(-(10**100), 10**100)]
    im: Annotated[Real, between(-(10**100), 10**100)] = 0.0

    @property
    def value(self) -> complex:
        return complex(self.re, self.im)


class FixedTap(Model):
    """One coefficient as raw integers, in units of 2^-coef_frac."""

    delay: CausalDelay
    re: Int
    im: Int = 0


class FixedPoint(Model):
    """The fixed-point form of a design. `amplitude` is a raw input word, or None if tuned."""

    data_frac: Frac
    coef_frac: Frac
    error_frac: Frac
    rounding: Rounding = "half_even"
    amplitude: Int | None = None
    taps: Several[FixedTap]

    @property
    def tap_norm(self) -> int:
        """Σ(|Re g| + |Im g|) of the raw integer taps."""
        return sum(abs(tap.re) + abs(tap.im) for tap in self.taps)


class Weights(Model):
    """A tuned design's adjustments to the paper's user weights D.

    Each user's weight is divided by the power of its zero-forcing beam raised to `tilt`. Overload
    shrinks the signal, so the receivers assume only `expected_gain` times the transmitted gain.
    """

    tilt: Tilt = 0.0
    expected_gain: ExpectedGain = 1.0


class Peaks(Model):
    """Peak reduction for a tuned design: precoder `passes` that lower peaks above `crest` · rms."""

    passes: Annotated[Int, between(1, MAX_PEAK_PASSES)]
    crest: Crest


class Versions(Model):
    """The versions of the packages that made a design."""

    sdchain: str
    cvxpy: str | None = None
    clarabel: str | None = None

    @classmethod
    def installed(cls, *solvers: str) -> Self:
        return cls(**{name: installed_version(name) for name in ("sdchain", *solvers)})


class Design(Document):
    """A modulator: its levels, array, taps and drive, in the paper's units.

    Taps that are not listed are zero. A safe design has an `amplitude`, checked against the
    no-overload bound. A tuned design has an `rms` instead, at which a few samples overload, and may
    carry the `figures` that were measured there. With a `subarray`, the loop restarts in each block
    of that many antennas. A `front` end turns baseband words into the loop's input.
    """

    format: Literal["sdchain-design"] = "sdchain-design"
    version: Literal[1, 2, 3] = 1
    levels: Levels
    array: Array
    subarray: Shape | None = None
    amplitude: Real | None = None
    rms: Rms | None = None
    weights: Weights | None = None
    peaks: Peaks | None = None
    taps: Several[Tap]
    fixed: FixedPoint | None = None
    front: FrontEnd | None = None
    figures: Figures | None = None
    spec: Spec | None = None
    versions: Versions | None = None

    @model_validator(mode="wrap")
    @classmethod
    def _normalize(cls, data: Any, validate: Any) -> Any:
        """Set the lowest file version that can hold the design, and drop any stale `figures`."""
        if isinstance(data, dict):
            data = {key: value for key, value in data.items() if key != "checksum"}
        design = validate(data)
        if design.front:
            version = 3
        elif design.tuned or design.subarray:
            version = 2
        else:
            version = 1
        object.__setattr__(design, "version", version)
        if design.figures and design.figures.fingerprint != design.fingerprint:
            object.__setattr__(design, "figures", None)
        return design

    @model_validator(mode="after")
    def _check(self) -> Self:
        _check_delays("taps", self.taps, self.array)
        if self.fixed:
            _check_delays("fixed.taps", self.fixed.taps, self.array)
        self.array.check_subarray("subarray", self.subarray)
        if self.front and self.front.tile:
            self.front.tile.check(self.array.shape)
        if self.spec and self.spec.array.axes != self.array.axes:
            raise ValueError("spec.array: has another number of axes than the design's array")
        if self.rms is None:
            self._check_amplitudes()
        elif self.amplitude is not None:
            raise ValueError("amplitude: a tuned design has rms in its place; give one of the two")
        elif self.fixed and self.fixed.amplitude is not None:
            raise ValueError("fixed.amplitude: a tuned design has none; remove it")
        else:
            check_rms("rms", self.rms, self.levels)
            if self.fixed:
                input_word(self.levels, self.fixed.data_frac)
        return self

    def _check_amplitudes(self) -> None:
        if self.weights or self.peaks:
            key = "weights" if self.weights else "peaks"
            raise ValueError(f"{key}: only a tuned design, with an rms, can have this key")
        if self.amplitude is None:
            raise ValueError("amplitude: is required, or rms for a tuned design")
        norm = tap_norm(self.taps)
        require_safe_amplitude(self.levels, norm, "taps: these taps")
        if not 0 < self.amplitude <= self.levels - norm + _AMPLITUDE_TOLERANCE:
            raise ValueError(
                f"amplitude: must be above 0 and at most the safe amplitude of these taps, "
                f"{self.levels - norm:.12g}, not {self.amplitude}"
            )
        if fixed := self.fixed:
            if fixed.amplitude is None:
                raise ValueError("fixed.amplitude: is required")
            safe = safe_amplitude(self.levels, fixed.data_frac, fixed.coef_frac, fixed.tap_norm)
            if safe < 1:
                raise ValueError(
                    f"fixed.taps: the quantized taps leave no input amplitude with {self.levels} "
                    f"levels and data_frac {fixed.data_frac}"
                )
            if not 1 <= fixed.amplitude <= safe:
                raise ValueError(
                    f"fixed.amplitude: must be from 1 to the safe amplitude of the quantized "
                    f"taps, {safe}, not {fixed.amplitude}"
                )

    @property
    def tuned(self) -> bool:
        return self.rms is not None

    @property
    def drive(self) -> float:
        """The level that the input is scaled to: the peak `amplitude` if safe, `rms` if tuned."""
        return self.rms or self.amplitude or 0.0

    @property
    def full_load_rms(self) -> float | None:
        """The rms of the loop's input at full load, or None if each block is scaled to its peak.

        The front end of a safe design maps the baseband word's full scale to the safe amplitude.
        """
        if self.rms or self.front is None:
            return self.rms
        peak = self.safe_word * 2.0**-self.fixed.data_frac if self.fixed else self.drive
        return peak * 10 ** (self.front.input_rms_dbfs / 20)

    @property
    def bare(self) -> "Design":
        """A copy of the design without its front end."""
        return self.replace(front=None) if self.front else self

    def require_front(self) -> FrontEnd:
        """The front end, or an `InputError` that says how to get one."""
        if self.front is None:
            raise InputError("the design has no front end; add a [front] table to its spec")
        return self.front

    @property
    def front_formats(self) -> FrontFormats:
        """The gain, the dither and the words of the fixed-point front end."""
        front, fixed = self.require_front(), self.require_fixed()
        return FrontFormats.derive(
            front,
            rms=self.full_load_rms or 0,
            data_frac=fixed.data_frac,
            coef_frac=fixed.coef_frac,
            tap_norm=fixed.tap_norm,
        )

    @property
    def port_word(self) -> Word:
        """The format of one rail at a core's input: baseband with a front end, else the loop's."""
        return self.front.input_word if self.front else self.formats.input

    @property
    def safe_word(self) -> int:
        """The largest raw input that can never overload. For a tuned design, it may be 0."""
        fixed = self.require_fixed()
        safe = safe_amplitude(self.levels, fixed.data_frac, fixed.coef_frac, fixed.tap_norm)
        return fixed.amplitude or max(safe, 0)

    @property
    def loop_shape(self) -> tuple[int, ...]:
        """The block of antennas that one loop runs across: the subarray, or else the array."""
        return self.subarray or self.array.shape

    def require_fixed(self) -> FixedPoint:
        """The fixed-point form, or an `InputError` that says how to make one."""
        if self.fixed is None:
            raise InputError("the design has no fixed-point form; make one with `sdchain fix`")
        return self.fixed

    @property
    def formats(self) -> Formats:
        """The word formats of the fixed-point form."""
        fixed = self.require_fixed()
        return Formats.derive(
            levels=self.levels,
            data_frac=fixed.data_frac,
            coef_frac=fixed.coef_frac,
            error_frac=fixed.error_frac,
            parts=[part for tap in fixed.taps for part in (tap.re, tap.im)],
        )

    @property
    def quantized(self) -> "Design":
        """The floating-point design whose taps and amplitude are those of the fixed-point form."""
        fixed = self.require_fixed()
        step = 2.0**-fixed.coef_frac
        return self.replace(
            amplitude=fixed.amplitude * 2.0**-fixed.data_frac if fixed.amplitude else None,
            taps=[Tap(delay=t.delay, re=t.re * step, im=t.im * step) for t in fixed.taps],
            fixed=None,
        )

    @property
    def longest_delay(self) -> Delay:
        """The order of the floating-point taps along each axis."""
        axes = range(self.array.axes)
        return tuple(max((tap.delay[axis] for tap in self.taps), default=0) for axis in axes)

    @property
    def fingerprint(self) -> str:
        """Sixteen hex digits that identify the arithmetic, whatever spec or release made it."""
        return _digest(self.model_dump(exclude={"figures", "spec", "versions"}, exclude_none=True))

    def to_json(self, folder: StrPath | None = None) -> str:
        """The text of a design file. Its checksum serves only to tell whether it was edited.

        If the destination `folder` is given, the path of a channel file is written relative to it,
        together with the channel file's SHA-256.
        """
        content = self.model_dump(exclude_none=True)
        channels = content.get("spec", {}).get("link", {}).get("channels")
        if folder is not None and channels and "array" not in channels:
            file = Path(channels["file"])
            if "sha256" in channels or file.is_file():
                with reading(file):
                    channels["sha256"] = channels.get("sha256") or file_digest(file)
                location = file.absolute().parent.resolve() / file.name
                channels["file"] = os.path.relpath(location, Path(folder).resolve())
        return json.dumps({**content, "checksum": _digest(content)}, indent=1) + "\n"


def _digest(content: dict[str, Any]) -> str:
    return hashlib.sha256(json.dumps(content, sort_keys=True).encode()).hexdigest()[:16]


def tap_norm(taps: Sequence[Tap]) -> float:
    """‖g‖_IQ-1 = Σ(|Re g| + |Im g|)."""
    return math.fsum(abs(part) for tap in taps for part in (tap.re, tap.im))


def require_safe_amplitude(levels: int, norm: float, subject: str) -> None:
    """Refuse taps whose ‖g‖_IQ-1 leaves no safe amplitude. The error gives the levels needed."""
    if norm > levels - _AMPLITUDE_TOLERANCE:
        raise InputError(
            f"{subject} need at least {math.floor(norm + _AMPLITUDE_TOLERANCE) + 1} levels, not "
            f"{levels}: Σ(|Re g| + |Im g|) = {norm:.6g} leaves no input amplitude"
        )


def _check_delays(key: str, taps: Sequence[Tap | FixedTap], array: Array) -> None:
    if len(taps) > MAX_TAPS:
        raise ValueError(f"{key}: lists {len(taps):,} taps; at most {MAX_TAPS:,}")
    for delay, count in Counter(tap.delay for tap in taps).items():
        if len(delay) != array.axes:
            raise ValueError(
                f"{key}: delay {list(delay)} needs one entry for each of the array's "
                f"{array.axes} axes"
            )
        if count > 1:
            raise ValueError(f"{key}: duplicate delay {list(delay)}; list each delay once")


def _unique_keys(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    for key, count in Counter(key for key, _ in pairs).items():
        if count > 1:
            raise ValueError(f"the key {key!r} appears twice")
    return dict(pairs)


def load_design(path: StrPath) -> Design:
    """Read and check a design file."""
    text = read_document(Path(path))
    try:
        data = json.loads(text, object_pairs_hook=_unique_keys)
    except (ValueError, RecursionError) as error:
        hint = "; a spec becomes a design with `sdchain design`" if "[array]" in text else ""
        raise InputError(f"{path}: is not valid JSON, or is cut short: {error}{hint}") from None
    if not isinstance(data, dict) or data.get("format") != "sdchain-design":
        raise InputError(f'{path}: is not a design: it lacks "format": "sdchain-design"')
    if "version" not in data:
        raise InputError(f"{path}: version: is required")
    for key in ("rms", "subarray"):
        if data["version"] == 1 and data.get(key) is not None:
            raise InputError(f'{path}: {key}: needs "version": 2')
    if data["version"] in (1, 2) and data.get("front") is not None:
        raise InputError(f'{path}: front: needs "version": 3')
    design = Design.parse(data, str(path))
    channels = design.spec.link.channels if design.spec and design.spec.link else None
    if design.spec and channels and channels.sha256:
        return design.replace(spec=design.spec.in_folder(Path(path).resolve().parent))
    return design


def save_design(design: Design, path: StrPath) -> None:
    """Write a design file atomically."""
    write_file(path, design.to_json(Path(path).resolve().parent))
