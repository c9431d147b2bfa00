import re
from itertools import pairwise, product

import pytest
from amaranth.hdl import Module, Signal, signed
from amaranth.sim import Simulator
from hypothesis import given, settings
from hypothesis import strategies as st

from sdchain_hdl import Core
from sdchain_hdl.blocks.adders import Adders, Term
from sdchain_hdl.blocks.delay import Delays
from sdchain_hdl.parameters.schedule import Schedule, level_of, signed_digits
from support import make_design


@given(st.integers(-(2**80), 2**80))
def test_signed_digits_sum_to_the_value_and_are_never_adjacent(value):
    digits = signed_digits(value)
    assert sum((-1 if negative else 1) << position for position, negative in digits) == value
    assert all(high - low > 1 for (low, _), (high, _) in pairwise(digits))


@settings(max_examples=40)
@given(st.tuples(*[st.integers(-(2**12), 2**12)] * 2).filter(any), st.booleans())
def test_complex_products_for_every_input_at_the_least_depth(tap, positive):
    m, rails = Module(), [Signal(signed(3), name=rail) for rail in "iq"]
    adders = Adders(Delays(m), Schedule(levels=9, stages=1))
    factor = tuple(map(Term.of, rails))
    terms = [adders.complex_product(factor, tap, rail) for rail in (0, 1)]
    sums = [adders.total(parts, "total", positive=positive) for parts in terms]
    assert [term.level for term in sums] == [level_of(len(parts)) for parts in terms]

    async def bench(ctx):
        for i, q in product(range(-4, 4), repeat=2):
            ctx.set(rails[0], i)
            ctx.set(rails[1], q)
            got = [(-1 if t.negative else 1) * ctx.get(t.value) << t.shift for t in sums]
            assert complex(*got) == -complex(*tap) * complex(i, q)

    simulator = Simulator(m)
    simulator.add_testbench(bench)
    simulator.run()


def operators(taps, symbol):
    code = re.sub(r"//.*|/\*.*\*/|\(\*.*\*\)", "", Core(make_design(taps)).verilog())
    return len(re.findall(rf" {symbol} ", code))


def test_taps_are_shifts_and_adds_and_zero_taps_cost_nothing():
    taps = {1: (-271, 35), 5: (0, 51)}
    assert operators(taps, r"\*") == 0
    assert operators(taps | {2: (0, 0), 9: (0, 0)}, "[-+]") == operators(taps, "[-+]")


def test_taps_share_their_partial_products():
    assert (
        operators({2: (5, 0), 3: (20, 0)}, "[-+]") == operators({2: (5, 0), 3: (9, 0)}, "[-+]") - 2
    )


@pytest.mark.parametrize("levels", range(1, 9))
def test_a_schedule_uses_every_stage_in_order(levels):
    for stages in range(1, levels + 1):
        used = [Schedule(levels, stages).stage(level) for level in range(1, levels + 1)]
        assert used == sorted(used)
        assert set(used) == set(range(stages))
