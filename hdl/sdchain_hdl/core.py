"""`Core`: the parameters of one generated core, with its Amaranth component and its Verilog."""

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

from .parameters.record import Parameters

if TYPE_CHECKING:
    from amaranth.lib import wiring


@dataclass(frozen=True)
class Core(Parameters):
    """A design and the architecture that runs it. Unsupported combinations raise `InputError`.

    - `arch="stream"` takes one antenna per beat, from `interleave` vectors in turn.
    - `arch="chain"` takes a whole vector per beat, and has no `tready` if `free_running`.
    - A `programmable` core has a tap register for every delay up to `order`. The default is the
      order in the design's spec, or else the design's longest delay.
    - `reset` affects only the Verilog. A component uses the reset of its clock domain.
    - `tile()` returns the core for one subarray, whose `tile_of` is the whole array's design.
    - If the design has a front end, the core includes it. `Core(design.bare)` is the loop alone.
    """

    def component(self) -> "wiring.Component":
        """A new `wiring.Component` for use in an Amaranth design, in the `sync` domain.

        It has the streams `i` and `o`, and an AXI4-Lite `bus` if it is programmable.
        """
        from .cores.architectures import StreamWrapper

        return StreamWrapper(self)

    def verilog(self) -> str:
        """The core as one Verilog-2005 file, the same text on every run."""
        return self._verilog

    @cached_property
    def _verilog(self) -> str:
        from .emit.verilog import emit

        return emit(self)
