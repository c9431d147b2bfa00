"""Register bus masters that run beside a `Driver`, as generators over the same clock cycles.

In each cycle a master yields the harness's `bus_drive` word, and is sent `bus_seen` as a string of
bits.
"""

from collections.abc import Collection, Generator
from itertools import zip_longest
from random import Random
from typing import Any, NamedTuple

from .driver import Cycles, Driver, Violation

# The masks and bit offsets of the fields of `bus_drive`, then indices into the string `bus_seen`.
_AWVALID, _WVALID, _BREADY, _ARVALID, _RREADY = 1, 2, 4, 8, 16
_STROBE, _AWADDR, _ARADDR, _WDATA, _BITS = 5, 9, 25, 41, 73
_AWREADY, _WREADY, _ARREADY, _BVALID, _RVALID = range(5)
_PSEL, _PENABLE, _PWRITE, _PREADY, _PSLVERR = _AWVALID, _WVALID, _BREADY, _AWREADY, _BVALID
# For each response's valid: its ready, and its payload.
_RESPONSES = {_BVALID: (_BREADY, slice(5, 7)), _RVALID: (_RREADY, slice(7, None))}

_TIMEOUT_CYCLES = 1000
# For overlapping accesses, BREADY and RREADY stay low this long, so requests queue up in the core.
_BACKLOG_CYCLES = 10


class _Channel(NamedTuple):
    valid: int
    ready: int
    mask: int


_AW = _Channel(_AWVALID, _AWREADY, 0xFFFF << _AWADDR)
_W = _Channel(_WVALID, _WREADY, 0xFFFFFFFF << _WDATA | 0xF << _STROBE)
_AR = _Channel(_ARVALID, _ARREADY, 0xFFFF << _ARADDR)
_Requests = dict[_Channel, list[tuple[int, int]]]


class RegisterMaster:
    """Makes AXI4-Lite accesses in order, with channel skew, late readies and random idle data.

    An access with a `hold` pauses the input stream at that beat. The pause lasts `settle_cycles`
    longer after a commit, and after the last access with the same `hold`.
    """

    def __init__(
        self,
        accesses: list[dict[str, Any]],
        driver: Driver,
        *,
        settle_cycles: int = 0,
        has_ready: bool = True,
    ) -> None:
        self.accesses, self._driver = accesses, driver
        self._settle_cycles, self._has_ready = settle_cycles, has_ready
        self._random = Random(driver.seed + 3)
        # For each access: the cycle in which its response was first valid, and that response.
        self.responses: list[tuple[int, str]] = []
        # Whether a beat leaves the core in this cycle. The driver records it only after the master
        # has stepped, which would be too late for an access in the very next cycle.
        self.beat_leaves = False

    def play(self) -> Cycles:
        """Run for as long as it is stepped, or until the core breaks the protocol."""
        driver = self._driver
        driver.bus_busy, batches = bool(self.accesses), _batches(self.accesses)
        try:
            for batch, following in zip_longest(batches, batches[1:]):
                access = batch[0]
                driver.beat_limit = float("inf") if access["hold"] is None else access["hold"]
                while not driver.streaming:
                    yield 0
                yield from self._batch(batch)
                if access["commits"] or not following or following[0]["hold"] != access["hold"]:
                    for _ in range(self._settle_cycles):
                        yield from self._step(self._idle_word())
            driver.beat_limit, driver.bus_busy = float("inf"), False
            while not driver.streaming:
                yield 0
            while True:
                yield from self._step(self._idle_word())
        except Violation as violation:
            driver.violation = violation.args

    def while_disabled(self) -> int:
        """A random bus word, for a cycle in which the core must ignore the bus."""
        return self._random.getrandbits(_BITS)

    def _idle_word(self) -> int:
        return self._random.getrandbits(_BITS) & ~(_AWVALID | _WVALID | _ARVALID)

    def _step(self, drive: int, awaited: Collection[int] = ()) -> Generator[int, str, str]:
        outputs = yield drive
        if outputs[: _RVALID + 1].strip("01"):
            raise Violation("unknown", "a ready or a valid of the register bus is X or Z")
        if any(outputs[valid] == "1" for valid in _RESPONSES if valid not in awaited):
            raise Violation("surplus", "the register bus responds without a request")
        return outputs

    def _offer(
        self, drive: int, requests: _Requests, channels: list[_Channel], awaited: Collection[int]
    ) -> Generator[int, str, str]:
        """Offer the next request on each of `channels` for one cycle, and remove those accepted."""
        offered = [channel for channel in channels if requests[channel]]
        for channel in offered:
            drive = drive & ~channel.mask | requests[channel][0][1] | channel.valid
        outputs = yield from self._step(drive, awaited)
        for channel in offered:
            if outputs[channel.ready] == "1":
                del requests[channel][0]
        return outputs

    def _batch(self, batch: list[dict[str, Any]]) -> Cycles:
        """Make overlapping accesses: each request is sent without waiting for earlier responses."""
        requests: _Requests = {_AW: [], _W: [], _AR: []}
        unanswered: dict[int, list[int]] = {_BVALID: [], _RVALID: []}
        for index, access in enumerate(batch):
            for channel, value in _requests(access):
                requests[channel].append((index, value))
            unanswered[_BVALID if access["write"] else _RVALID].append(index)
        # No skew for a commit, or for a write whose address or data was sent early: these must
        # complete in a chosen cycle of the stream.
        skew = (0,) if batch[0]["commits"] else (0, 0, 0, 1, 2)
        sent_early = self._random.choice(([], [_AW], [_W]))
        while len(self._driver.emitted) + self.beat_leaves < batch[0]["after_out"]:
            if sent_early:
                skew = (0,)
            yield from self._offer(self._idle_word(), requests, sent_early, ())
        starts = {channel: self._random.choice(skew) for channel in requests}
        answers: dict[int, tuple[int, str]] = {}
        earlier_responses = len(self.responses)
        for waited in range(_TIMEOUT_CYCLES):
            drive = self._idle_word()
            if len(batch) > 1 and waited < _BACKLOG_CYCLES:
                drive &= ~(_BREADY | _RREADY)
            unsent = {index for queue in requests.values() for index, _ in queue}
            due = {
                valid_bit: queue[0]
                for valid_bit, queue in unanswered.items()
                if queue and queue[0] not in unsent
            }
            started = [channel for channel, start in starts.items() if start <= waited]
            outputs = yield from self._offer(drive, requests, started, due)
            for valid, index in due.items():
                ready, payload = _RESPONSES[valid]
                response = outputs[payload]
                if index in answers and (outputs[valid] != "1" or response != answers[index][1]):
                    address = batch[index]["address"]
                    raise Violation("hold", f"the response for {address:#06x} changed before ready")
                if outputs[valid] == "1":
                    answers.setdefault(index, (self._driver.cycle, response))
                    if drive & ready:
                        del unanswered[valid][0]
            while (answer := answers.get(len(self.responses) - earlier_responses)) is not None:
                self.responses.append(answer)
            if not any(unanswered.values()):
                return
        address = batch[min(queue[0] for queue in unanswered.values() if queue)]["address"]
        raise Violation("missing", f"no response for {address:#06x} in {_TIMEOUT_CYCLES} cycles")


class StrobeMaster(RegisterMaster):
    """Writes with a one-cycle strobe. A negative address pulses the commit strobe instead."""

    def _step(self, drive: int, awaited: Collection[int] = ()) -> Generator[int, str, str]:
        return (yield drive)

    def _batch(self, batch: list[dict[str, Any]]) -> Cycles:
        for access in batch:
            while len(self._driver.emitted) + self.beat_leaves < access["after_out"]:
                yield self._idle_word()
            for _ in range(self._random.choice((0, 0, 1, 3))):
                yield self._idle_word()
            fields = access["address"] % 2**16 << _AWADDR | access["value"] % 2**32 << _WDATA
            status = yield from self._write(access["address"], fields | 0xF << _STROBE)
            self.responses.append((self._driver.cycle, status))

    def _write(self, address: int, fields: int) -> Generator[int, str, str]:
        """Run the cycles of one write, and return its response as the two bits of BRESP."""
        yield self._idle_word() | _ARVALID if address < 0 else fields | _AWVALID
        return "00"


class ApbMaster(StrobeMaster):
    """Writes over APB: a set-up cycle, and then access cycles until PREADY."""

    def _idle_word(self) -> int:
        # PENABLE is shared among a bus's slaves, so it can be high while this one is not selected.
        return self._random.getrandbits(_BITS) & ~_PSEL

    def _write(self, address: int, fields: int) -> Generator[int, str, str]:
        yield fields | _PSEL | _PWRITE
        for _ in range(_TIMEOUT_CYCLES):
            outputs = yield fields | _PSEL | _PWRITE | _PENABLE
            if outputs[_PREADY] not in "01":
                raise Violation("unknown", "PREADY is X or Z")
            if outputs[_PREADY] == "1" or not self._has_ready:
                return outputs[_PSLVERR] + "0"
        raise Violation("missing", f"no response for {address:#06x} in {_TIMEOUT_CYCLES} cycles")


MASTERS = {"axi4-lite": RegisterMaster, "strobes": StrobeMaster, "apb": ApbMaster}


def _requests(access: dict[str, Any]) -> list[tuple[_Channel, int]]:
    if not access["write"]:
        return [(_AR, access["address"] << _ARADDR)]
    data = access["value"] % 2**32 << _WDATA | access["strobe"] << _STROBE
    return [(_AW, access["address"] << _AWADDR), (_W, data)]


def _batches(accesses: list[dict[str, Any]]) -> list[list[dict[str, Any]]]:
    """Group the accesses that overlap. An `eager` access joins the one before it."""
    batches: list[list[dict[str, Any]]] = []
    for access in accesses:
        if batches and access["eager"]:
            batches[-1].append(access)
        else:
            batches.append([access])
    return batches
