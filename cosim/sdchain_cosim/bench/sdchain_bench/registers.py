"""An AXI4-Lite master that runs beside a `Driver`, as a generator over the same clock cycles.

Each cycle it yields the harness's `bus_drive` word, and is sent `bus_seen` as a string of bits.
"""

from collections.abc import Generator
from random import Random
from typing import Any

from .driver import Cycles, Driver, Violation

# The fields of `bus_drive`, and the characters of `bus_seen`.
_AWVALID, _WVALID, _BREADY, _ARVALID, _RREADY = 1, 2, 4, 8, 16
_STROBE, _AWADDR, _ARADDR, _WDATA, _BITS = 5, 9, 25, 41, 73
_AWREADY, _WREADY, _ARREADY, _BVALID, _RVALID = range(5)
_BRESP, _RRESP_AND_DATA = slice(5, 7), slice(7, None)

_PATIENCE = 1000


class RegisterMaster:
    """Makes accesses one at a time, with skewed channels, late readies and junk in between."""

    def __init__(self, accesses: list[dict[str, Any]], driver: Driver) -> None:
        self.accesses, self._driver = accesses, driver
        self._random = Random(driver.seed + 3)
        # For each access: the cycle in which its response was first valid, and that response.
        self.responses: list[tuple[int, str]] = []

    def play(self) -> Cycles:
        """Runs for as long as it is stepped, unless the core breaks the protocol."""
        driver = self._driver
        driver.bus_busy = True
        try:
            for access in self.accesses:
                driver.released = float("inf") if access["hold"] is None else access["hold"]
                while not driver.streaming:
                    yield 0
                while len(driver.emitted) < access["after_out"]:
                    yield from self._step(self._junk(), None)
                yield from self._access(access)
            driver.released, driver.bus_busy = float("inf"), False
            while True:
                yield from self._step(self._junk(), None)
        except Violation as violation:
            driver.violation = violation.args

    def _junk(self) -> int:
        return self._random.getrandbits(_BITS) & ~(_AWVALID | _WVALID | _ARVALID)

    def _step(self, drive: int, awaited: int | None) -> Generator[int, str, str]:
        seen = yield drive
        if seen[: _RVALID + 1].strip("01"):
            raise Violation("unknown", "a ready or a valid of the register bus is X or Z")
        if any(seen[valid] == "1" for valid in (_BVALID, _RVALID) if valid != awaited):
            raise Violation("surplus", "the register bus responds without a request")
        return seen

    def _access(self, access: dict[str, Any]) -> Cycles:
        random, address = self._random, access["address"]
        if access["write"]:
            data = access["value"] % 2**32 << _WDATA | access["strobe"] << _STROBE
            requests = [
                (_AWVALID, _AWREADY, 0xFFFF << _AWADDR, address << _AWADDR),
                (_WVALID, _WREADY, 0xFFFFFFFF << _WDATA | 0xF << _STROBE, data),
            ]
            valid, ready, payload = _BVALID, _BREADY, _BRESP
        else:
            requests = [(_ARVALID, _ARREADY, 0xFFFF << _ARADDR, address << _ARADDR)]
            valid, ready, payload = _RVALID, _RREADY, _RRESP_AND_DATA
        # A commit is aimed at one cycle of the stream, so it is never delayed.
        starts = {r: random.choice((0, 0, 0, 1, 2)) * (not access["commits"]) for r in requests}
        held = None
        for waited in range(_PATIENCE):
            drive = self._junk()
            offered = [request for request, start in starts.items() if start <= waited]
            for flag, _, mask, value in offered:
                drive = drive & ~mask | value | flag
            seen = yield from self._step(drive, None if starts else valid)
            for request in offered:
                if seen[request[1]] == "1":
                    del starts[request]
            if held is not None and (seen[valid], seen[payload]) != ("1", held):
                raise Violation("hold", f"the response for {address:#06x} changed before ready")
            if seen[valid] == "1":
                if held is None:
                    held = seen[payload]
                    self.responses.append((self._driver.cycle, held))
                if drive & ready:
                    return
        raise Violation("missing", f"no response for {address:#06x} in {_PATIENCE} cycles")
