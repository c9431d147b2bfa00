"""Measures a design's EVM and ACLR in the corners of an envelope."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np

from sdchain.link.aclr import AclrCheck, measure_powers, worst_aclr
from sdchain.link.engine import Engine, Measured, Point, StopRule
from sdchain.link.quality import Decision, decide, evm_percent
from sdchain.link.scenario import LinkScenario
from sdchain.link.statistics import mean_interval, percentile_interval
from sdchain.link.transmitters import SigmaDelta, design_transmitters
from sdchain.records.design import Design
from sdchain.records.spec import Spec, User
from sdchain.system.progress import no_progress

from .corners import Corner, corner_scenario

DEFAULT_TRIALS = 20  # for each direction of one user
MIN_TRIALS = 10
PERCENTILE = 90
SCREENED_CHANNELS = 1000

_WORST_CHANNELS = 12
_PERCENTILE_FACTOR = 6  # a percentile takes this many times the trials of one direction
_ACLR_DIVISOR = 4  # the ACLR needs fewer trials, since each one averages over all antennas


@dataclass(frozen=True, kw_only=True)
class CornerEvm:
    """A corner's EVM in percent, with a 95% interval, and the `direction` of its worst case.

    With one user, the EVM is the rms over the trials in the worst direction. If the channels come
    from a file, `channel` is the worst one, counted from 0, and `direction` is None. With several
    users, the EVM is the worst user's at the 90th percentile of the trials, and `direction` and
    `channel` are both None. `by_direction` has the EVM in every direction that was tried.
    """

    corner: Corner
    evm_percent: float
    evm_low: float
    evm_high: float
    trials: int
    snr_db: float
    direction: User | None = None
    channel: int | None = None
    by_direction: dict[User, float] = field(default_factory=dict, repr=False)

    def decision(self, max_evm: float) -> Decision:
        return decide(self.evm_low, self.evm_high, at_most=max_evm)

    @property
    def place(self) -> str:
        """The corner, with its worst direction or channel."""
        if self.channel is not None:
            return f"{self.corner}, on channel {self.channel} of the file"
        return _place(self.corner, self.direction)

    @property
    def statistic(self) -> str:
        if self.channel is not None:
            return "worst channel"
        return "worst direction" if self.direction else f"worst user, percentile {PERCENTILE}"

    def __str__(self) -> str:
        if math.isinf(self.evm_percent):
            return f"a user receives no signal with {self.place}"
        interval = f"95%: {self.evm_low:.2f} to {self.evm_high:.2f}"
        return f"{self.evm_percent:.2f}% ({interval}) with {self.place}"

    def as_dict(self) -> dict[str, Any]:
        return {
            "users": self.corner.users,
            "allocation": self.corner.allocation,
            "backoff_db": self.corner.backoff_db,
            "azimuth": self.direction and self.direction.azimuth,
            "elevation": self.direction and self.direction.elevation,
            "channel": self.channel,
            "subcarriers": self.corner.subcarriers,
            "evm_percent": self.evm_percent,
            "evm_low": self.evm_low,
            "evm_high": self.evm_high,
            "statistic": self.statistic,
            "trials": self.trials,
        }


def _place(corner: Corner, direction: User | None) -> str:
    if direction is None:
        return str(corner)
    upward = f" and an elevation of {direction.elevation:.3g}°" if direction.elevation else ""
    return f"{corner}, toward {direction.azimuth:.3g}°{upward}"


def worst_of(results: Sequence[CornerEvm]) -> CornerEvm:
    return max(results, key=lambda result: (result.evm_percent, result.evm_high))


@dataclass(frozen=True, kw_only=True)
class CornerTrials:
    """Runs the corners of the link in `spec`, with `trials` trials for each direction."""

    spec: Spec
    full_load: LinkScenario
    engine: Engine
    trials: int = DEFAULT_TRIALS
    stage: str = "Sign-off"

    @classmethod
    def of(cls, spec: Spec, engine: Engine, seed_offset: int = 0) -> Self:
        scenario = LinkScenario.of(spec)
        scenario = scenario.replace(seed=scenario.seed + seed_offset)
        return cls(spec=spec, full_load=scenario, engine=engine)

    def measure_all(self, design: Design, corners: Sequence[Corner]) -> list[CornerEvm]:
        """Measure every corner in turn, under one progress bar."""
        results: list[CornerEvm] = []

        def progress(stage: str, done: int, total: int) -> None:
            self.engine.progress(
                stage, 100 * len(results) + 100 * done // total, 100 * len(corners)
            )

        with_progress = replace(self, engine=replace(self.engine, progress=progress))
        for corner in corners:
            results.append(with_progress.measure(design, corner))
        return results

    def measure(self, design: Design, corner: Corner, only: CornerEvm | None = None) -> CornerEvm:
        """Measure one corner. With `only`, repeat just that result's worst direction and SNR."""
        scenario, snrs = corner_scenario(self.full_load, corner), self.spec.require_link().snr_db
        # The SNR sets the weights that share the power among the users, so try both extremes.
        snrs_to_try = sorted({min(snrs), max(snrs)}) if corner.users > 1 else [max(snrs)]
        if only is not None:
            snrs_to_try = [only.snr_db]
            scenario = scenario.replace(
                sweep=[only.direction] if only.direction else [],
                row_sweep=[] if only.channel is None else [only.channel],
            )
        transmitter = self._transmitter(design, corner)
        points = [Point(transmitter=transmitter, snr_db=snr_db) for snr_db in snrs_to_try]
        if only is None and corner.users == 1 and scenario.table:
            scenario = scenario.replace(row_sweep=self._worst_channels(scenario, points[0]))
        cases = len(scenario.sweep or scenario.row_sweep)
        stop = StopRule(trials=self.trials * (cases or _PERCENTILE_FACTOR))
        measured = self.engine.measure(scenario, points, stop, self.stage)
        results = [
            _corner_evm(corner, scenario, *pair) for pair in zip(snrs_to_try, measured, strict=True)
        ]
        return _with_highest_bound(results)

    def _worst_channels(self, scenario: LinkScenario, point: Point) -> list[int]:
        """Screen the file's channels with one trial each, on another seed, and list the worst."""
        assert scenario.table
        rows = scenario.table.sample_rows(SCREENED_CHANNELS)
        if len(rows) > _WORST_CHANNELS:
            each_once = scenario.replace(row_sweep=rows, seed=scenario.seed + 1)
            quiet = replace(self.engine, progress=no_progress)
            (measured,) = quiet.measure(each_once, [point], StopRule(trials=len(rows)), self.stage)
            rows = [rows[n] for n in np.argsort(measured.worst_evm)[-_WORST_CHANNELS:]]
        return sorted(rows)

    def aclr(self, design: Design, corner: Corner, min_aclr: float) -> AclrCheck:
        """The corner's ACLR: its leakage relative to the same users' carrier at full power.

        An ACLR is defined at the rated power. Relative to a weak signal, the allowed leakage would
        fall with the load, while a quantizer's noise does not.
        """
        ofdm = self.full_load.ofdm
        assert ofdm
        full = Corner(users=corner.users, allocation=1, backoff_db=0, subcarriers=ofdm.subcarriers)
        sweep = corner_scenario(self.full_load, corner).sweep
        trials = max(self.trials // _ACLR_DIVISOR, 3) * (len(sweep) or _PERCENTILE_FACTOR)
        powers = {}
        for load in dict.fromkeys([corner, full]):
            snr_db = max(self.spec.require_link().snr_db)
            point = Point(transmitter=self._transmitter(design, load), snr_db=snr_db)
            scenario = corner_scenario(self.full_load, load)
            (powers[load],) = measure_powers(self.engine, scenario, [point], trials, self.stage)
        # Column 0 is the carrier's power in each trial, and the others are the leakage.
        rows = np.column_stack([powers[full][:, 0], powers[corner][:, 1:]])
        places = [_place(corner, direction) for direction in sweep or [None]]
        return worst_aclr(
            [
                AclrCheck.of(rows[first :: len(places)], min_aclr, f"with {place}")
                for first, place in enumerate(places)
            ]
        )

    def _transmitter(self, design: Design, corner: Corner) -> SigmaDelta:
        """The design's transmitter in this corner, with its gain fixed as at full load."""
        transmitter = design_transmitters(design, design.spec or self.spec)[-1]
        rms = transmitter.full_load_rms(self.full_load, max(self.spec.require_link().snr_db))
        return transmitter.replace(rms=rms * corner.amplitude)


def _corner_evm(
    corner: Corner, scenario: LinkScenario, snr_db: float, measured: Measured
) -> CornerEvm:
    # Fitting a gain to n symbols removes 1/n of their error power, so correct for that.
    squares = measured.worst_evm.astype(np.float64) * scenario.symbols / (scenario.symbols - 1)

    def result(powers: tuple[float, ...], trials: int, **where: Any) -> CornerEvm:
        evm, low, high = map(evm_percent, powers)
        return CornerEvm(
            corner=corner,
            evm_percent=evm,
            evm_low=low,
            evm_high=high,
            trials=trials,
            snr_db=snr_db,
            **where,
        )

    cases = scenario.row_sweep or scenario.sweep
    if not cases:
        return result(percentile_interval(squares, PERCENTILE), len(squares))
    # The trials cycle through the channels or the directions, so each column is one case.
    columns = squares.reshape(-1, len(cases)).T
    key = "channel" if scenario.row_sweep else "direction"
    results = [
        result((float(column.mean()), *mean_interval(column)), len(column), **{key: case})
        for case, column in zip(cases, columns, strict=True)
    ]
    by_direction = {each.direction: each.evm_percent for each in results if each.direction}
    return replace(_with_highest_bound(results), by_direction=by_direction)


def _with_highest_bound(results: Sequence[CornerEvm]) -> CornerEvm:
    """The worst result, with an upper bound that also holds for each of the others."""
    return replace(worst_of(results), evm_high=max(result.evm_high for result in results))
