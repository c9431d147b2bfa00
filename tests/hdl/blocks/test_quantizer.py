from fractions import Fraction
from itertools import product
from math import floor

import pytest
from amaranth.sim import Simulator

from sdchain.records.formats import ROUNDINGS
from sdchain_hdl.blocks.quantizer import Arithmetic, Quantizer
from support import make_design

ROUND = {"half_even": round, "half_up": lambda x: floor(x + Fraction(1, 2)), "floor": floor}


def expected(acc, levels, error_frac, rounding):
    code = min(max(floor((acc + levels) / 2), 0), levels - 1)
    one = 2**error_frac
    residue = ROUND[rounding]((acc - (2 * code - (levels - 1))) * one)
    return code, min(max(residue, -one), one - 1), abs(acc) > levels


@pytest.mark.parametrize("rounding", ROUNDINGS)
@pytest.mark.parametrize("levels", [2, 3, 4, 5, 8])
def test_every_accumulator_word(levels, rounding):
    for error_frac, dropped in product(range(3), range(4)):
        frac = error_frac + dropped
        design = make_design({}, levels=levels, fracs=(frac, 0, error_frac), rounding=rounding)
        arithmetic = Arithmetic.of(design)
        quantizer, word = Quantizer(arithmetic), arithmetic.accumulator

        async def bench(ctx, q=quantizer, word=word, half=arithmetic.half, error_frac=error_frac):
            for w in range(word.min, word.max + 1):
                ctx.set(q.accumulator, w)
                acc = Fraction(w - half, 2**word.frac) - levels
                outputs = ctx.get(q.code), ctx.get(q.residue), ctx.get(q.overload)
                assert outputs == expected(acc, levels, error_frac, rounding), (word, w)

        simulator = Simulator(quantizer)
        simulator.add_testbench(bench)
        simulator.run()
