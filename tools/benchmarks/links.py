"""Compare the schemes on a range of links, for the table of docs/explanation/where-it-pays.md."""

import math
from typing import Any

from sdchain import Spec
from sdchain.ber.schemes import plan_points
from sdchain.link.engine import Engine, Point, StopRule
from sdchain.link.survey import survey_channels
from sdchain.wordlength.loss.statistic import Goal
from sdchain.wordlength.loss.tracer import CurveTracer

SCHEMES = ("unquantized_tuned", "direct_tuned", "sector", "users")
BASE: dict[str, Any] = {
    "array": {"shape": 128, "spacing": 0.25},
    "modulator": {"levels": 4, "order": 4},
    "design": {"azimuth": [-30, 30], "drive": "tuned"},
    "link": {"users": 4, "block": 192, "trials": 200, "snr_db": 0, "schemes": SCHEMES},
}
HALF = {"array": {"spacing": 0.5}}
CDL = {"link": {"multipath": {"profile": "cdl-c"}}}
OFDM = {"fft": 256, "subcarriers": 192, "cyclic_prefix": 32, "sample_rate_mhz": 7.68}
ECHOES = {"angular_spread": 5, "delay_spread_ns": 300}
CHANGES: dict[str, dict[str, Any]] = {
    "The base": {},
    "2 levels": {"modulator": {"levels": 2}},
    "16 levels": {"modulator": {"levels": 16}},
    "λ/2 apart": HALF,
    "λ/2 apart, users in ±60°": HALF | {"design": {"azimuth": [-60, 60]}},
    "8 paths, spread by 5°": {"link": {"multipath": {"angular_spread": 5}}},
    "8 paths, spread by 20°": {"link": {"multipath": {"angular_spread": 20}}},
    "CDL-C": CDL,
    "CDL-C, λ/2 apart": CDL | HALF,
    "CDL-C, 65° elements": {"link": {"multipath": {"profile": "cdl-c", "element": "tr38901"}}},
    "OFDM, 3/4 of the band": {"link": {"ofdm": OFDM}},
    "The same, spread by 5° and 300 ns": {"link": {"ofdm": OFDM, "multipath": ECHOES}},
    "Errors of 0.5 dB and 3°": {"impairments": {"gain_db": 0.5, "phase_deg": 3}},
    "Errors of 1.5 dB and 10°": {"impairments": {"gain_db": 1.5, "phase_deg": 10}},
    "Level errors of 0.1 steps": {"impairments": {"level_error": 0.1}},
    "4 dead antennas": {"impairments": {"dead_antennas": 4}},
    "Estimate in error by -15 dB": {"link": {"estimate_error_db": -15}},
}


def cell(tracer: CurveTracer, point: Point) -> str:
    """One table cell: the SNR needed for the target BER, and the EVM at that SNR.

    The BER comes from counted errors. If it never reaches the target, its lowest value is shown.
    """
    curve = tracer.locate(lambda _: point.transmitter, [0], "")
    snr_db, needed = curve.crossing, f"{curve.crossing:.1f} dB"
    if not math.isfinite(snr_db):
        best = min(curve.points(""), key=lambda it: it.ber)
        snr_db, needed = best.snr_db, f"never ({best.ber:.0e})"
    at, stop = point.replace(snr_db=round(snr_db)), StopRule(trials=tracer.trials)
    (measured,) = tracer.engine.measure(tracer.scenario, [at], stop, "")
    return f"{needed}, {measured.quality('', snr_db).evm_percent:.1f}%"


def row(name: str, change: dict[str, Any]) -> str:
    spec = Spec.parse({key: BASE.get(key, {}) | change.get(key, {}) for key in BASE | change})
    tracer, survey = CurveTracer.of(spec, Engine(), Goal()), survey_channels(spec)
    outside = f"{survey.outside_sector:.0%}" if survey else ""
    cells = (cell(tracer, point) for (point,) in plan_points(spec).values())
    return f"| {' | '.join([name, outside, *cells])} |"


if __name__ == "__main__":
    for name, change in CHANGES.items():
        print(row(name, change), flush=True)
