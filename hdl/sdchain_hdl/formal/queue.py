"""Proves that the chain's output queue delivers each word once and in order, for any data.

The proof has two parts:

1. A structural check of the netlist shows that words move, unchanged, along a single path: the long
   FIFO, the registers `fetched_word` and `held`, the short FIFO, and the output register.
2. Yices proves an invariant by induction. A monitor counts the words that enter and leave, and tags
   one arbitrary word as it arrives. The invariant says that the tagged word's distance from the
   output equals the number of words ahead of it. So the word is output exactly when all earlier
   words have left, and no word is output that did not arrive.

Signal names are those of `blocks.buffers.Queue`. The strings here are SMT-LIB terms. `arrival` is
the number of clocks from accepting a beat until its word is written to the long FIFO, and `due` is
the number until the queue counts that word as ready to fetch.
"""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import pairwise

from sdchain_hdl.parameters.record import Parameters
from sdchain_hdl.toolchain import Workspace

from .netlist import Netlist, require
from .smt import COUNT, SmtState, all_of, is_provable, number, one_if, plus

_QUEUE = "output_queue."
_LONG, _SHORT = f"{_QUEUE}long_fifo.", f"{_QUEUE}short_fifo."
_FETCHING = f"{_QUEUE}fetching"
_ZERO = number(0)

RamTags = Callable[[str], str]
"""Maps a RAM address to a term that is true if the word there is tagged."""


def _check_data_path(top: Netlist) -> None:
    """Check in the netlist that words pass through both FIFOs, and that each is a plain RAM."""
    word, fetched, held, oldest = (
        top.net(_QUEUE + name) for name in ("word", "fetched_word", "held", "oldest")
    )
    require(top.register_input(held) == fetched, "the queue's FIFOs are not joined by a register")
    for fifo, source, target in (_LONG, word, fetched), (_SHORT, held, oldest):
        ports = [c for c in top.cells if c.parameters.get("MEMID") == f"\\{fifo}words"]
        not_plain = f"{fifo}words is not a plain RAM on the queue's path"
        require(len(ports) == 2 and sum(port.kind == "$memrd" for port in ports) == 1, not_plain)
        reader, writer = sorted(ports, key=lambda port: port.kind)
        head, tail, read, write = (
            top.net(fifo + name) for name in ("head", "tail", "read", "write")
        )
        write_muxes = [top.mux_inputs(writer.inputs[port]) for port in ("EN", "ADDR", "DATA")]
        shape = {"width": len(word), "start_offset": 0, "size": 1 << len(head)}
        require(
            [(select, high) for select, _, high in write_muxes]
            == [(write, (1,) * len(word)), (write, tail), (write, source)]
            and write_muxes[0][1] == (0,) * len(word)
            and top.mux_inputs(top.register_input(target)) == (read, target, reader.outputs["DATA"])
            and reader.inputs["ADDR"] == head
            and len(tail) == len(head)
            and shape.items() <= top.memories[f"{fifo}words"].items(),
            not_plain,
        )


def _depth(rtl: SmtState, fifo: str) -> int:
    return 1 << len(rtl.netlist.net(f"{fifo}head"))


def _address(rtl: SmtState, fifo: str, offset: str) -> str:
    """The address `offset` entries after the FIFO's read pointer."""
    return f"(bvand {plus(rtl.count(f'{fifo}head'), offset)} {number(_depth(rtl, fifo) - 1)})"


@dataclass(frozen=True)
class _Tags:
    """For each RAM and register on the data path, whether it holds the tagged word."""

    long: RamTags
    fetched: str
    held: str
    short: RamTags
    oldest: str

    def next_state(self, rtl: SmtState, tagged: str) -> "_Tags":
        """The tags one clock later. They move as `_check_data_path` showed that the words do."""

        def write(fifo: str, ram: RamTags, word: str) -> RamTags:
            enable, tail = rtl.bit(f"{fifo}write"), rtl.count(f"{fifo}tail")
            return lambda address: (
                f"(ite (and {enable} (= {address} {tail})) {word} {ram(address)})"
            )

        def read(fifo: str, ram: RamTags, register: str) -> str:
            return f"(ite {rtl.bit(f'{fifo}read')} {ram(rtl.count(f'{fifo}head'))} {register})"

        return _Tags(
            long=write(_LONG, self.long, tagged),
            fetched=read(_LONG, self.long, self.fetched),
            held=self.fetched,
            short=write(_SHORT, self.short, self.held),
            oldest=read(_SHORT, self.short, self.oldest),
        )


@dataclass(frozen=True)
class _Monitor:
    """The state of the monitor, which exists only in the proof.

    - `history[n]`: whether a beat was accepted n + 1 clocks ago.
    - `recent[n]`: the number of beats accepted in the last n clocks.
    - `tags`: where the tagged word is.
    - `occupancy`: the number of words that have arrived and have not left.
    - `in_long_fifo`: the number of words written to the long FIFO and not yet read. It is needed
      only to make the invariant inductive.
    - `tracking`: whether a tagged word is in the queue.
    - `ahead`: the number of words ahead of the tagged one, while `tracking`.
    """

    history: list[str]
    recent: dict[int, str]
    tags: _Tags
    occupancy: str = "occupancy"
    in_long_fifo: str = "in_long_fifo"
    tracking: str = "tracking"
    ahead: str = "ahead"

    def constraints(self) -> list[str]:
        """Constraints on `recent` that always hold, because it counts entries of `history`."""
        counts = {0: _ZERO, **self.recent}
        constraints = [f"(bvule {count} {number(n)})" for n, count in counts.items()]
        for early, late in pairwise(sorted(counts)):
            least = plus(counts[early], one_if(self.history[late - 1]))
            constraints.append(f"({'=' if late == early + 1 else 'bvule'} {least} {counts[late]})")
        return constraints

    def next_state(self, rtl: SmtState, arrival: int) -> "_Monitor":
        """The monitor one clock later. The free variable `tag_now` chooses the word to tag."""
        accept = all_of(rtl.bit("s_axis_tvalid"), rtl.bit("s_axis_tready"))
        take = all_of(rtl.bit("m_axis_tvalid"), rtl.bit("m_axis_tready"))
        arrives = self.history[arrival - 1]
        tagged = all_of("tag_now", arrives, f"(not {self.tracking})")
        leaves = all_of(take, f"(= {self.ahead} {_ZERO})")

        def counted(count: str, up: str, down: str) -> str:
            return f"(bvsub {plus(count, one_if(up))} {one_if(down)})"

        return _Monitor(
            history=[accept, *self.history[:-1]],
            recent={n: counted(c, accept, self.history[n - 1]) for n, c in self.recent.items()},
            tags=self.tags.next_state(rtl, tagged),
            occupancy=counted(self.occupancy, arrives, take),
            in_long_fifo=counted(self.in_long_fifo, arrives, rtl.bit(_FETCHING)),
            tracking=f"(or {tagged} (and {self.tracking} (not {leaves})))",
            ahead=f"(bvsub (ite {tagged} {self.occupancy} {self.ahead}) {one_if(take)})",
        )


def _invariant(rtl: SmtState, monitor: _Monitor, arrival: int, due: int) -> list[str]:
    """The claims that make up the invariant, which relates the queue's state to the monitor's."""
    # 1 if a word is being read from the long FIFO, is in `fetched_word`, or is in `held`.
    reading, in_fetched, in_held = (one_if(rtl.bit(_FETCHING, n)) for n in range(3))
    offered, tags, ahead = one_if(rtl.bit("m_axis_tvalid")), monitor.tags, monitor.ahead
    booked, fetched = rtl.count(f"{_QUEUE}booked"), rtl.count(f"{_QUEUE}fetched")
    stored, waiting = rtl.count(f"{_QUEUE}stored", 1), rtl.count(f"{_QUEUE}waiting", 1)
    delivered = one_if(rtl.bit(f"{_QUEUE}delivered"))
    flight = (rtl.bit(f"{_QUEUE}flight", n) for n in range(max(arrival, due)))
    words_inside = plus(offered, waiting, in_held, in_fetched, monitor.in_long_fifo)
    claims = [
        all_of(*(f"(= {a} {b})" for a, b in zip(flight, monitor.history, strict=False))),
        f"(= {monitor.occupancy} {words_inside})",
        f"(= {booked} {plus(monitor.in_long_fifo, monitor.recent[arrival])})",
        f"(= {booked} {plus(reading, stored, monitor.recent[due])})",
        f"(= {fetched} {plus(delivered, waiting, in_held, in_fetched, reading)})",
        f"(bvule {monitor.in_long_fifo} {booked})",
        f"(bvule {plus(reading, monitor.recent[due + 1])} {booked})",
        f"(bvule {booked} {number(_depth(rtl, _LONG))})",
        f"(bvule {fetched} {number(_depth(rtl, _SHORT))})",
        f"(= {_address(rtl, _LONG, monitor.in_long_fifo)} {rtl.count(f'{_LONG}tail')})",
        f"(= {_address(rtl, _SHORT, waiting)} {rtl.count(f'{_SHORT}tail')})",
        f"(=> {monitor.tracking} (bvult {ahead} {monitor.occupancy}))",
    ]
    # For each stage, from the output backwards: its number of words, and the tag at an offset.
    stages: list[tuple[str, RamTags]] = [
        (offered, lambda _: tags.oldest),
        (waiting, lambda offset: tags.short(_address(rtl, _SHORT, offset))),
        (in_held, lambda _: tags.held),
        (in_fetched, lambda _: tags.fetched),
        (monitor.in_long_fifo, lambda offset: tags.long(_address(rtl, _LONG, offset))),
    ]
    start = _ZERO
    for words, tag_at in stages:
        end = plus(start, words)
        here = all_of(monitor.tracking, f"(bvule {start} {ahead})", f"(bvult {ahead} {end})")
        claims.append(f"(=> {here} {tag_at(f'(bvsub {ahead} {start})')})")
        start = end
    return claims


def _progress_claim(now: SmtState, then: SmtState) -> str:
    """The claim that a word is accepted, fetched and output whenever there is room for it."""
    long, short = (
        f"(bvult {now.count(_QUEUE + counter)} {number(_depth(now, fifo))})"
        for counter, fifo in (("booked", _LONG), ("fetched", _SHORT))
    )
    stored, waiting = (
        f"(distinct {now.count(_QUEUE + n, 1)} {_ZERO})" for n in ("stored", "waiting")
    )
    return all_of(
        f"(=> {long} {now.bit('s_axis_tready')})",
        f"(=> {all_of(stored, short)} {then.bit(_FETCHING)})",
        *(f"(= {now.bit(_FETCHING, n)} {then.bit(_FETCHING, n + 1)})" for n in range(2)),
        f"(=> {waiting} {then.bit('m_axis_tvalid')})",
    )


def _control_logic(space: Workspace, core: Parameters) -> str:
    """The core's control logic as SMT-LIB. The outputs of the tiles and RAMs are unconstrained."""
    space.yosys(
        "read_verilog -nomem2reg core.v",
        f"hierarchy -top {core.name}",
        f"cutpoint t:{core.name}__tile",
        f"hierarchy -top {core.name}",
        "proc -norom",
        "flatten -noscopeinfo",
        "delete t:$mem* m:*",
        "async2sync",
        "dffunmap",
        "setundef -undriven -anyseq",
        "write_smt2 -wires control.smt2",
    )
    return space.read("control.smt2")


def prove_queue(space: Workspace, top: Netlist, core: Parameters) -> None:
    """Prove that `output_queue.oldest` delivers the word of each accepted beat, once and in order.

    A beat's word is the value of `output_queue.word` one tile latency after the beat is accepted.
    """
    _check_data_path(top)
    now, then = (SmtState(top, core.name, name) for name in ("now", "then"))
    arrival, due = core.schedule.tile_latency, core.latency - 6
    ages = sorted({arrival, due, due + 1})
    history, recent = [f"accepted{n}" for n in range(ages[-1])], {n: f"recent{n}" for n in ages}
    tags = _Tags("(long {})".format, "fetched", "held", "(short {})".format, "oldest")
    monitor = _Monitor(history, recent, tags)
    empty = _Monitor(
        history=["false"] * ages[-1],
        recent=dict.fromkeys(ages, _ZERO),
        tags=tags,
        occupancy=_ZERO,
        in_long_fifo=_ZERO,
        tracking="false",
    )
    sorts = {
        **dict.fromkeys(["now", "then"], f"() |{core.name}_s|"),
        **dict.fromkeys([*history, "tracking", "tag_now", "fetched", "held", "oldest"], "() Bool"),
        **dict.fromkeys([*recent.values(), "occupancy", "in_long_fifo", "ahead"], f"() {COUNT}"),
        **dict.fromkeys(["long", "short"], f"({COUNT}) Bool"),
    }
    model = [
        _control_logic(space, core),
        *(f"(declare-fun {n} {sort})" for n, sort in sorts.items()),
    ]

    def running(rtl: SmtState) -> str:
        """The reset is inactive."""
        return f"(= {rtl.bit(core.reset_port)} {'true' if core.reset_active_low else 'false'})"

    def follows(claim: str, *given: str) -> bool:
        """Whether `given` implies `claim`, over one clock that ends with the reset inactive."""
        clock = f"(|{core.name}_t| now then)"
        return is_provable(
            space, [*model, f"(assert {all_of(clock, running(then), *given)})"], claim
        )

    # The base case.
    emptied = follows(all_of(*_invariant(then, empty, arrival, due)), f"(not {running(now)})")
    require(emptied, "a reset does not empty the queue")
    given = running(now), *monitor.constraints(), *_invariant(now, monitor, arrival, due)
    # The induction step. Yices is fast on each claim alone, and slow on their conjunction.
    next_claims = _invariant(then, monitor.next_state(now, arrival), arrival, due)
    ordered = all(follows(claim, *given) for claim in next_claims)
    require(ordered, "the queue does not deliver each vector once and in order")
    for fifo in (_LONG, _SHORT):
        same = f"(= {now.count(f'{fifo}head')} {now.count(f'{fifo}tail')})"
        collision = all_of(now.bit(f"{fifo}read"), now.bit(f"{fifo}write"), same)
        require(
            follows(f"(not {collision})", *given),
            f"{fifo}words can be read and written at one address in the same clock",
        )
    require(
        follows(_progress_claim(now, then), *given),
        "the queue can delay a vector although there is room for it",
    )
