"""The parameters of one generated core."""

import math
from dataclasses import KW_ONLY, dataclass, field, replace
from functools import cached_property
from itertools import product
from typing import Literal, Self, get_args

from sdchain import Design, InputError
from sdchain.io.memories.writer import padded_bits
from sdchain.records.array import Delay
from sdchain.records.formats import Word
from sdchain.records.front import TilePlace
from sdchain.system.limits import MAX_ORDER, MAX_TAPS

from .names import check_name
from .schedule import QUEUE_LATENCY, STREAM_LATENCY, ChainSchedule, Schedule, front_schedule

Arch = Literal["stream", "chain"]
Reset = Literal["sync-high", "sync-low", "async-high", "async-low"]
DEFAULT_NAME = "sdchain_core"
MAX_INTERLEAVE = 256
MAX_VECTOR_BITS = 65_536  # the widest vector that IEEE 1364 requires a tool to support
MAX_LINE_WORDS = 65_536
REGISTER_BITS = 32


@dataclass(frozen=True)
class Parameters:
    """The fields of a `Core`, their validation, and the derived values that need no HDL."""

    design: Design
    _: KW_ONLY
    name: str = DEFAULT_NAME
    arch: Arch = "stream"
    interleave: int = 1
    programmable: bool = False
    order: int | tuple[int, ...] | None = None
    free_running: bool = False
    reset: Reset = "sync-high"
    tile_of: Design | None = field(default=None, repr=False, compare=False)
    tile_index: int = field(default=0, repr=False, compare=False)

    def __post_init__(self) -> None:
        if not isinstance(self.design, Design):
            found = type(self.design).__name__
            raise InputError(f"design: must be a Design, as from sdchain.load_design, not {found}")
        self.design.require_fixed()
        check_name(self.name)
        if self.arch not in get_args(Arch):
            raise InputError(f"arch: must be 'stream' or 'chain', not {self.arch!r}")
        if type(self.interleave) is not int or not 1 <= self.interleave <= MAX_INTERLEAVE:
            raise InputError(
                f"interleave: must be an integer from 1 to {MAX_INTERLEAVE}, "
                f"not {self.interleave!r}"
            )
        if self.reset not in get_args(Reset):
            raise InputError(
                f"reset: must be one of {', '.join(get_args(Reset))}, not {self.reset!r}"
            )
        if self.arch == "chain":
            self._check_chain()
        elif self.free_running:
            raise InputError("free_running: only the chain can be free-running; add --arch chain")
        elif self.row_length and self.row_length * self.interleave > MAX_LINE_WORDS:
            raise InputError(
                f"interleave: must be at most {MAX_LINE_WORDS // self.row_length} for rows of "
                f"{self.row_length:,} antennas; a line buffer holds up to {MAX_LINE_WORDS:,} words"
            )
        if self.programmable:
            self._check_programmable()
        elif self.order is not None:
            raise InputError("order: only a programmable core takes this option")

    def _check_chain(self) -> None:
        if self.interleave > 1:
            raise InputError(
                "interleave: only the stream core takes it; the chain is already pipelined"
            )
        # The limit keeps one bit free for `tlast` beside a beat's samples. Words that are padded to
        # whole bytes have spare bits already.
        last_bits = 1 if self.design.port_word.bits % 8 == 0 else 0
        limit = (MAX_VECTOR_BITS - last_bits) // self.sample_bits
        if self.lanes > limit:
            raise InputError(
                f"arch: a chain takes at most {limit:,} antennas of {self.sample_bits} bits, not "
                f"{self.lanes:,}, since Verilog tools need not accept a port wider than "
                f"{MAX_VECTOR_BITS:,} bits; use the stream core"
            )

    def _check_programmable(self) -> None:
        word, order, axes = self.tap_word, self.tap_order, self.design.array.axes
        if word.bits > REGISTER_BITS:
            raise InputError(
                f"programmable: a tap must fit a {REGISTER_BITS}-bit register, so coef_frac must "
                f"be at most {word.frac + REGISTER_BITS - word.bits}, not {word.frac}"
            )
        if len(order) != axes or not all(type(n) is int and 0 <= n <= MAX_ORDER for n in order):
            raise InputError(
                f"order: needs an integer from 0 to {MAX_ORDER} for each of the array's {axes} "
                f"axes, not {list(order)}"
            )
        if not 1 <= (taps := math.prod(n + 1 for n in order) - 1) <= MAX_TAPS:
            raise InputError(f"order: {list(order)} gives {taps:,} taps; from 1 to {MAX_TAPS:,}")
        if 2 * taps * word.bits > MAX_VECTOR_BITS:
            raise InputError(
                f"{taps:,} complex taps of {word} need a bank wider than {MAX_VECTOR_BITS:,} bits; "
                "use a lower order or fewer fraction bits"
            )
        self.check_reach(self.design)

    def check_reach(self, design: Design) -> None:
        """Refuse a design with a tap for which this programmable core has no register."""
        for tap in design.require_fixed().taps:
            beyond = any(lag > n for lag, n in zip(tap.delay, self.tap_order, strict=True))
            if beyond and (tap.re or tap.im):
                raise InputError(
                    f"order: the tap at delay {list(tap.delay)} lies beyond the core's order, "
                    f"{list(self.tap_order)}"
                )

    def tile(self, index: int = 0) -> Self:
        """The same core for one subarray alone, for example for one of several chips.

        Subarrays are numbered row by row. Tiles differ only in the part of the dither sequence that
        their front end uses.
        """
        design = self.design
        if design.subarray is None:
            raise InputError(
                "tile: the design has no subarrays; set modulator.subarray in its spec"
            )
        count = design.array.antennas // math.prod(design.subarray)
        if type(index) is not int or not 0 <= index < count:
            raise InputError(f"tile: its index must be from 0 to {count - 1}, not {index!r}")
        front = design.front
        if front and front.dither:
            columns, (height, width) = design.array.grid[1], self.schedule.grid
            down, across = divmod(index, columns // width)
            first = down * height * columns + across * width
            front = front.replace(tile=TilePlace(shape=design.array.shape, first_antenna=first))
        array = design.array.replace(shape=design.subarray)
        tile_design = design.replace(array=array, subarray=None, front=front)
        return replace(self, design=tile_design, tile_of=design, tile_index=index)

    @property
    def reset_active_low(self) -> bool:
        return self.reset.endswith("low")

    @property
    def reset_is_async(self) -> bool:
        return self.reset.startswith("async")

    @property
    def reset_port(self) -> str:
        """The name of the reset input."""
        return "rst_n" if self.reset_active_low else "rst"

    @property
    def lanes(self) -> int:
        """The number of samples in one beat."""
        return self.design.array.antennas if self.arch == "chain" else 1

    @property
    def sample_bits(self) -> int:
        """Bits of one input sample: I and Q, each sign-extended to whole bytes."""
        return 2 * padded_bits(self.design.port_word)

    @property
    def latency(self) -> int:
        """Clocks from the edge that accepts a beat to the edge at which its result can be taken.

        It is exact while the output does not stall.
        """
        return self.front_latency + self._loop_latency

    @property
    def front_latency(self) -> int:
        """The front end's latency in clocks: an input register, the adders, and the rounding."""
        return self.front_schedule.stages + 2 if self.design.front else 0

    @cached_property
    def front_schedule(self) -> Schedule:
        return front_schedule(self.design, self.schedule.taps)

    @property
    def _loop_latency(self) -> int:
        if self.arch == "stream":
            return STREAM_LATENCY
        if self.free_running:
            return self.schedule.tile_latency
        if self.programmable or self.design.subarray:
            return self.schedule.tile_latency + QUEUE_LATENCY
        return self.schedule.legacy_latency  # kept as it was in earlier releases

    @cached_property
    def schedule(self) -> ChainSchedule:
        """The pipeline schedule that the design has as a chain, whatever `arch` is."""
        return ChainSchedule.of(self.design, self.tap_delays)

    @property
    def tap_delays(self) -> list[Delay]:
        """The delay of each tap register: from 1, or row by row from (0, 1), up to the order."""
        if not self.programmable:
            return []
        return list(product(*(range(n + 1) for n in self.tap_order)))[1:]

    @property
    def row_length(self) -> int | None:
        """The antennas in a row, or `None` for one row or column, whose end `last` marks."""
        rows, columns = self.design.array.grid
        return columns if min(rows, columns) > 1 else None

    @property
    def tap_word(self) -> Word:
        """The format of a tap's real or imaginary part.

        A programmable core's format holds every tap of any design with a safe drive.
        """
        formats = self.design.formats
        if not self.programmable:
            return formats.tap
        # A design with a tuned drive may have larger taps, and the registers must hold those too.
        bits = max(formats.tap.frac + formats.code_bits + 1, formats.tap.bits)
        return Word(bits, formats.tap.frac)

    @property
    def tap_order(self) -> Delay:
        """The longest delay along each axis for which a programmable core has a register.

        Without `order`, it covers the design's float taps, its fixed taps and its spec's order. If
        there are none of these, it is 1.
        """
        if self.order is not None:
            return tuple(self.order) if isinstance(self.order, tuple | list) else (self.order,)
        design = self.design
        delays = [tap.delay for tap in design.taps]
        delays += [tap.delay for tap in design.require_fixed().taps]
        if design.spec and design.spec.modulator.order and any(design.spec.modulator.order):
            delays.append(design.spec.modulator.order)
        return tuple(map(max, zip(*delays, strict=True))) or (1,) * design.array.axes
