"""The chain's queue gives each word once and in order, whatever the tiles' results are.

The netlist shows that words only move along one path: a long FIFO, two registers, a short FIFO and
the output. An observer counts the words at the ports and marks any one of them as it arrives. By
induction, the mark lies as many places from the output as there are words ahead of it, so it is
offered when there are none; and nothing is offered that did not arrive.
"""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import pairwise

from sdchain_hdl.parameters.record import Parameters
from sdchain_hdl.toolchain import Workspace

from .netlist import Netlist, require
from .smt import COUNT, SmtState, all_of, always, number, one_if, plus

_QUEUE = "output_queue."
_LONG, _SHORT = f"{_QUEUE}long_fifo.", f"{_QUEUE}short_fifo."
_FETCHING = f"{_QUEUE}fetching"
_ZERO = number(0)

Marks = Callable[[str], str]
"""Whether the word at an address of a RAM is marked."""


def _check_path(top: Netlist) -> None:
    word, fetched, held, oldest = (
        top.net(_QUEUE + name) for name in ("word", "fetched_word", "held", "oldest")
    )
    require(top.next_value(held) == fetched, "the queue's FIFOs are not joined by a register")
    for fifo, source, target in (_LONG, word, fetched), (_SHORT, held, oldest):
        ports = [c for c in top.cells if c.parameters.get("MEMID") == f"\\{fifo}words"]
        plain = f"{fifo}words is not a plain RAM on the queue's path"
        require(len(ports) == 2 and sum(port.kind == "$memrd" for port in ports) == 1, plain)
        reader, writer = sorted(ports, key=lambda port: port.kind)
        head, tail, read, write = (
            top.net(fifo + name) for name in ("head", "tail", "read", "write")
        )
        written = [top.choice(writer.inputs[port]) for port in ("EN", "ADDR", "DATA")]
        shape = {"width": len(word), "start_offset": 0, "size": 1 << len(head)}
        require(
            [(select, high) for select, _, high in written]
            == [(write, (1,) * len(word)), (write, tail), (write, source)]
            and written[0][1] == (0,) * len(word)
            and top.choice(top.next_value(target)) == (read, target, reader.outputs["DATA"])
            and reader.inputs["ADDR"] == head
            and len(tail) == len(head)
            and shape.items() <= top.memories[f"{fifo}words"].items(),
            plain,
        )


def _depth(rtl: SmtState, fifo: str) -> int:
    return 1 << len(rtl.netlist.net(f"{fifo}head"))


def _address(rtl: SmtState, fifo: str, offset: str) -> str:
    """`offset` places behind the FIFO's head."""
    return f"(bvand {plus(rtl.count(f'{fifo}head'), offset)} {number(_depth(rtl, fifo) - 1)})"


@dataclass(frozen=True)
class _Path:
    """Which places hold the marked word."""

    long: Marks
    fetched: str
    held: str
    short: Marks
    oldest: str

    def after(self, rtl: SmtState, marked: str) -> "_Path":
        """A clock later, by the moves that `_check_path` found."""

        def write(fifo: str, ram: Marks, word: str) -> Marks:
            enable, tail = rtl.bit(f"{fifo}write"), rtl.count(f"{fifo}tail")
            return lambda address: (
                f"(ite (and {enable} (= {address} {tail})) {word} {ram(address)})"
            )

        def read(fifo: str, ram: Marks, register: str) -> str:
            return f"(ite {rtl.bit(f'{fifo}read')} {ram(rtl.count(f'{fifo}head'))} {register})"

        return _Path(
            long=write(_LONG, self.long, marked),
            fetched=read(_LONG, self.long, self.fetched),
            held=self.fetched,
            short=write(_SHORT, self.short, self.held),
            oldest=read(_SHORT, self.short, self.oldest),
        )


@dataclass(frozen=True)
class _Observer:
    """`history[n]`: a word was accepted n + 1 clocks ago. `recent[n]` counts the first n of those.

    `inside` counts the words that arrived and were not taken. While `following`, there are `ahead`
    words before the marked one. The count of those `written` to the long FIFO and not yet read
    serves the invariant alone.
    """

    history: list[str]
    recent: dict[int, str]
    path: _Path
    inside: str = "inside"
    written: str = "written"
    following: str = "following"
    ahead: str = "ahead"

    def facts(self) -> list[str]:
        """What holds of any history, since `recent` counts it."""
        counts = {0: _ZERO, **self.recent}
        facts = [f"(bvule {count} {number(n)})" for n, count in counts.items()]
        for early, late in pairwise(sorted(counts)):
            least = plus(counts[early], one_if(self.history[late - 1]))
            facts.append(f"({'=' if late == early + 1 else 'bvule'} {least} {counts[late]})")
        return facts

    def after(self, rtl: SmtState, arrival: int) -> "_Observer":
        accept, take = (
            all_of(*(rtl.bit(f"{s}_axis_t{n}") for n in ("valid", "ready"))) for s in "sm"
        )
        arrives = self.history[arrival - 1]
        marked = all_of("choice", arrives, f"(not {self.following})")
        leaves = all_of(take, f"(= {self.ahead} {_ZERO})")

        def moved(count: str, more: str, less: str) -> str:
            return f"(bvsub {plus(count, one_if(more))} {one_if(less)})"

        return _Observer(
            history=[accept, *self.history[:-1]],
            recent={n: moved(c, accept, self.history[n - 1]) for n, c in self.recent.items()},
            path=self.path.after(rtl, marked),
            inside=moved(self.inside, arrives, take),
            written=moved(self.written, arrives, rtl.bit(_FETCHING)),
            following=f"(or {marked} (and {self.following} (not {leaves})))",
            ahead=f"(bvsub (ite {marked} {self.inside} {self.ahead}) {one_if(take)})",
        )


def _invariant(rtl: SmtState, seen: _Observer, arrival: int, due: int) -> list[str]:
    asked, read, held = (one_if(rtl.bit(_FETCHING, n)) for n in range(3))
    offered, path, ahead = one_if(rtl.bit("m_axis_tvalid")), seen.path, seen.ahead
    booked, fetched = rtl.count(f"{_QUEUE}booked"), rtl.count(f"{_QUEUE}fetched")
    stored, waiting = rtl.count(f"{_QUEUE}stored", 1), rtl.count(f"{_QUEUE}waiting", 1)
    delivered = one_if(rtl.bit(f"{_QUEUE}delivered"))
    flight = (rtl.bit(f"{_QUEUE}flight", n) for n in range(max(arrival, due)))
    claims = [
        all_of(*(f"(= {bit} {came})" for bit, came in zip(flight, seen.history, strict=False))),
        f"(= {seen.inside} {plus(offered, waiting, held, read, seen.written)})",
        f"(= {booked} {plus(seen.written, seen.recent[arrival])})",
        f"(= {booked} {plus(asked, stored, seen.recent[due])})",
        f"(= {fetched} {plus(delivered, waiting, held, read, asked)})",
        f"(bvule {seen.written} {booked})",
        f"(bvule {plus(asked, seen.recent[due + 1])} {booked})",
        f"(bvule {booked} {number(_depth(rtl, _LONG))})",
        f"(bvule {fetched} {number(_depth(rtl, _SHORT))})",
        f"(= {_address(rtl, _LONG, seen.written)} {rtl.count(f'{_LONG}tail')})",
        f"(= {_address(rtl, _SHORT, waiting)} {rtl.count(f'{_SHORT}tail')})",
        f"(=> {seen.following} (bvult {ahead} {seen.inside}))",
    ]
    # From the output back: how many words each place holds, and the mark at an offset in it.
    places: list[tuple[str, Marks]] = [
        (offered, lambda _: path.oldest),
        (waiting, lambda offset: path.short(_address(rtl, _SHORT, offset))),
        (held, lambda _: path.held),
        (read, lambda _: path.fetched),
        (seen.written, lambda offset: path.long(_address(rtl, _LONG, offset))),
    ]
    start = _ZERO
    for words, marks in places:
        end = plus(start, words)
        here = all_of(seen.following, f"(bvule {start} {ahead})", f"(bvult {ahead} {end})")
        claims.append(f"(=> {here} {marks(f'(bvsub {ahead} {start})')})")
        start = end
    return claims


def _moves_on(now: SmtState, then: SmtState) -> str:
    """A word is accepted, fetched and offered whenever there is room for it."""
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


def _control(space: Workspace, core: Parameters) -> str:
    """The core as SMT-LIB, with anything at all in place of the tiles and the RAMs."""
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
    """`output_queue.oldest` offers what was at `output_queue.word` a tile's time after a beat."""
    _check_path(top)
    now, then = (SmtState(top, core.name, name) for name in ("now", "then"))
    arrival, due = core.schedule.tile_latency, core.latency - 6
    ages = sorted({arrival, due, due + 1})
    history, recent = [f"came{n}" for n in range(ages[-1])], {n: f"recent{n}" for n in ages}
    path = _Path("(long {})".format, "fetched", "held", "(short {})".format, "oldest")
    seen = _Observer(history, recent, path)
    empty = _Observer(["false"] * ages[-1], dict.fromkeys(ages, _ZERO), path, _ZERO, _ZERO, "false")
    sorts = {
        **dict.fromkeys(["now", "then"], f"() |{core.name}_s|"),
        **dict.fromkeys([*history, "following", "choice", "fetched", "held", "oldest"], "() Bool"),
        **dict.fromkeys([*recent.values(), "inside", "written", "ahead"], f"() {COUNT}"),
        **dict.fromkeys(["long", "short"], f"({COUNT}) Bool"),
    }
    model = [_control(space, core), *(f"(declare-fun {n} {sort})" for n, sort in sorts.items())]

    def running(rtl: SmtState) -> str:
        return f"(= {rtl.bit(core.reset_port)} {'true' if core.reset_active_low else 'false'})"

    def follows(claim: str, *given: str) -> bool:
        clock = f"(|{core.name}_t| now then)"
        return always(space, [*model, f"(assert {all_of(clock, running(then), *given)})"], claim)

    emptied = follows(all_of(*_invariant(then, empty, arrival, due)), f"(not {running(now)})")
    require(emptied, "a reset does not empty the queue")
    given = running(now), *seen.facts(), *_invariant(now, seen, arrival, due)
    # The solver is quick on each claim alone, and slow on all at once.
    kept = _invariant(then, seen.after(now, arrival), arrival, due)
    ordered = all(follows(claim, *given) for claim in kept)
    require(ordered, "the queue does not keep each vector once and in order")
    for fifo in (_LONG, _SHORT):
        same = f"(= {now.count(f'{fifo}head')} {now.count(f'{fifo}tail')})"
        clash = all_of(now.bit(f"{fifo}read"), now.bit(f"{fifo}write"), same)
        require(follows(f"(not {clash})", *given), f"{fifo}words can be read where it is written")
    require(follows(_moves_on(now, then), *given), "the queue can hold a vector back")
