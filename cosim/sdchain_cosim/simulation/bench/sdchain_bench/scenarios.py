"""The cocotb tests, one for each scenario of the plan in the folder `SDCHAIN_RUN`."""

import os
import pickle
import time
from pathlib import Path
from typing import Any

import cocotb
from cocotb.clock import Clock
from cocotb.triggers import Timer

from .driver import DISABLE, OUT_VALID, READY, Driver
from .power import PowerUpState
from .registers import MASTERS, RegisterMaster

_PERIOD_NS = 10
_SETTLING_PS = 200
_DEPOSIT = 0
_REPORT_SECONDS = 0.2

FOLDER = Path(os.environ["SDCHAIN_RUN"])
PLAN = pickle.loads((FOLDER / "plan").read_bytes())
SCENARIOS: list[list[dict[str, Any]]] = PLAN["scenarios"]


class CocotbBench:
    """Steps the harness once a cycle, just before the rising edge, when all signals are stable."""

    def __init__(self) -> None:
        self.beats = 0
        self.timed_out = False
        self.power_up_state: PowerUpState | None = None
        self._next_report = 0.0

    async def play(
        self, dut: Any, driver: Driver, master: RegisterMaster, power: str | None, *, gated: bool
    ) -> None:
        """Run one burst. While the enable is low, a `gated` master pauses and its bus is random."""
        # Bypassing `.value` and its LogicArray saves a third of the cost of a cycle.
        read = dut.seen._handle.get_signal_val_binstr
        write = dut.drive._handle.set_signal_val_binstr
        tick, binary = Timer(_PERIOD_NS, "ns"), f"0{len(dut.drive)}b"
        cycles = driver.play()
        accesses = master.play() if master.accesses or gated else None
        dut.bus_drive.value = bus = next(accesses) if accesses else 0
        dut.drive.value = drive = next(cycles)
        wait = tick
        if power and self.power_up_state:
            self.power_up_state.restore()
            await Timer(_SETTLING_PS, "ps")
            if power != "unknown":
                self.power_up_state.resolve(power, driver.seed)
            wait = Timer(1000 * _PERIOD_NS - _SETTLING_PS, "ps")
        while True:
            await wait
            wait = tick
            if time.monotonic() > self._next_report:
                self._report(self.beats + len(driver.accepted))
            seen = read()
            try:
                if accesses and not (gated and drive & DISABLE):
                    leaves = seen[OUT_VALID] == "1" and drive & (READY | DISABLE) == READY
                    master.beat_leaves = leaves
                    bus = accesses.send(str(dut.bus_seen.value))
                write(_DEPOSIT, format(drive := cycles.send(seen), binary))
                if accesses:
                    frozen = gated and drive & DISABLE
                    dut.bus_drive.value = master.while_disabled() if frozen else bus
            except StopIteration:
                break
        self.beats += len(driver.beats)
        self.timed_out = driver.violation is not None and driver.violation[0] == "missing"

    def _report(self, beats: int) -> None:
        self._next_report = time.monotonic() + _REPORT_SECONDS
        (FOLDER / "progress").write_text(str(beats))


BENCH = CocotbBench()


@cocotb.test()
@cocotb.parametrize(index=range(len(SCENARIOS)))
async def scenario(dut: Any, index: int) -> None:
    if BENCH.timed_out:
        return
    Clock(dut.clk, _PERIOD_NS, "ns", impl="gpi").start(start_high=False)
    await Timer(_PERIOD_NS // 2 - 1, "ns")
    if index == 0 and any(burst["power"] for bursts in SCENARIOS for burst in bursts):
        BENCH.power_up_state = PowerUpState(PLAN["two_state"])
    records = []
    for burst in SCENARIOS[index]:
        driver = Driver(**burst["stream"])
        master = MASTERS[burst["bus"]](
            [*burst["load"], *burst["accesses"]], driver, **burst["master"]
        )
        await BENCH.play(dut, driver, master, burst["power"], gated=burst["gated"])
        records.append({**driver.record(), "responses": master.responses[len(burst["load"]) :]})
        if driver.violation:
            break
    (FOLDER / f"records-{index}").write_bytes(pickle.dumps(records))
