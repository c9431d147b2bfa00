"""The replay file: the bursts of one failure, with their pauses and register accesses."""

import json
from collections.abc import Sequence
from dataclasses import asdict, replace
from pathlib import Path
from typing import Annotated, Any, Literal

import numpy as np

from sdchain import InputError
from sdchain.modulator.words import checked_words
from sdchain.records.schema import Document, Int, Model, between
from sdchain_cosim.blocks.scenarios import block_model
from sdchain_cosim.dut.target import Target
from sdchain_cosim.stimulus.bursts import (
    FULL_RATE,
    Access,
    Burst,
    Power,
    ResetInputs,
    Scenario,
    Traffic,
)

_Count = Annotated[Int, between(1, 2**31)]
# The keys of a stored burst that differ from the names of `Burst`'s fields.
_FIELD_OF_KEY = {"jam": "stall_after_cut", "closed": "ends_with_last"}


class _Burst(Model):
    words: list[Any]
    traffic: Traffic = FULL_RATE
    seed: Int = 0
    length: _Count | None = None
    cut: _Count | None = None
    jam: Annotated[Int, between(0, 1000)] = 0
    cut_at_output: bool = False
    closed: bool = False
    reset: bool | ResetInputs = True
    power: Power | None = None
    span: _Count | None = None
    accesses: tuple[Access, ...] = ()
    port: list[Any] | None = None
    dither: list[bool] | None = None


class _Replay(Document):
    format: Literal["sdchain-replay"]
    version: Literal[1, 2, 3]
    bursts: list[_Burst]


def replay_text(bursts: Sequence[Burst]) -> str:
    """The JSON of a replay file, in the lowest version that can hold these bursts."""
    rows = []
    for burst in bursts:
        fields = {key: getattr(burst, _FIELD_OF_KEY.get(key, key)) for key in _Burst.model_fields}
        arrays = {
            key: value.tolist() for key, value in fields.items() if isinstance(value, np.ndarray)
        }
        rows.append(_Burst(**fields | arrays))
    needs_version_3 = any(row.port is not None or row.traffic.script for row in rows)
    replay = _Replay(format="sdchain-replay", version=3 if needs_version_3 else 2, bursts=rows)
    return replay.model_dump_json(exclude_defaults=True, by_alias=True) + "\n"


def load_replay(path: Path, target: Target) -> Scenario:
    """Read a replay file, and check that it suits the design and the core."""
    try:
        replay = _Replay.parse(json.loads(path.read_bytes()), str(path))
    except OSError as error:
        raise InputError(f"{path}: cannot read: {error.strerror}") from None
    except (json.JSONDecodeError, UnicodeDecodeError, RecursionError) as error:
        raise InputError(f"{path}: is not valid JSON, or is cut short: {error}") from None
    try:
        bursts = tuple(_checked(row, target) for row in replay.bursts)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    if not bursts:
        raise InputError(f"{path}: bursts: is empty")
    return Scenario("replay", bursts)


def _checked(row: _Burst, target: Target) -> Burst:
    design, layout = target.core.design, target.interface.layout
    words = checked_words(row.words, design.formats.input).astype(np.int64)
    if words.shape[1:] != (*design.array.shape, 2) or len(words) % layout.interleave:
        raise InputError(f"words: the shape {words.shape} does not suit this design and core")
    arrays: dict[str, Any] = {"words": words}
    if row.port is None:
        target.domain.check("words", words)
    elif model := block_model(target):
        arrays["port"] = checked_words(row.port, model.port).astype(np.int64)
        arrays["dither"] = None if row.dither is None else np.array(row.dither)
        if arrays["port"].shape != words.shape or len(row.dither or words) != len(words):
            raise InputError("port and dither: must have as many vectors as words")
    else:
        raise InputError("port: needs the front end or the --model with which this was recorded")
    if row.span and (row.span > layout.antennas or row.span % layout.lanes):
        raise InputError(f"span: {row.span} does not suit this design and core")
    burst = Burst(**{_FIELD_OF_KEY.get(key, key): value for key, value in row} | arrays)
    total_beats = replace(burst, length=None).beats(layout)
    if not (burst.cut or 0) <= burst.beats(layout) <= total_beats:
        raise InputError(f"length and cut: must be at most the {total_beats} beats of the words")
    traffic = row.traffic
    if not all(0 <= share <= 0.9 for share in (traffic.gaps, traffic.stalls, traffic.disables)):
        raise InputError(f"traffic: shares must be from 0 to 0.9, not {asdict(traffic)}")
    if not 0 <= traffic.long_stall <= 10_000:
        raise InputError(f"traffic.blackout: must be from 0 to 10,000, not {traffic.long_stall}")
    if isinstance(row.reset, ResetInputs) and not 0 <= row.reset.false_start <= 1 << 20:
        raise InputError(f"reset.false_start: must be from 0 to 2^20, not {row.reset.false_start}")
    if burst.accesses and not (target.core.programmable or target.interface.registers):
        raise InputError("accesses: need a programmable core, or [registers] in the port map")
    for access in burst.accesses:
        if access.after_out > min(
            burst.beats(layout), total_beats if access.hold is None else access.hold
        ):
            raise InputError("accesses: an access waits for more output beats than can come")
    return burst
