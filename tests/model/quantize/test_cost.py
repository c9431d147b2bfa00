from sdchain.quantize.cost import Cost, hardware_cost
from sdchain.records.formats import count_digits
from support import make_design


def test_signed_digits():
    counts = [count_digits([n]) for n in (0, 1, -8, 7, -7, 0b1010101, 0b1011, 2**90 - 1)]
    assert counts == [0, 1, 1, 2, 2, 4, 3, 2]


def test_a_small_core_counted_by_hand():
    design = make_design({1: (-5, 0), 3: (0, 3)}, fracs=(4, 2, 3))
    word, accumulator, residue, partial, whole = 8, 10, 4, 6, 7
    assert hardware_cost(design) == Cost(
        register_bits=2 * (word + accumulator + 2 * partial),
        adder_bits=2 * (accumulator + 2 * (residue + 1) + whole),
        digits=4,
    )


def test_bits_that_no_tap_uses_and_taps_past_the_array_are_free():
    plain = hardware_cost(make_design({1: (-5, 0)}, fracs=(4, 2, 3)))
    assert hardware_cost(make_design({1: (-20, 0)}, fracs=(4, 4, 3))) == plain
    assert hardware_cost(make_design({1: (-5, 0), 16: (1, 0)}, fracs=(4, 2, 3))) == plain


def test_a_planar_core_stores_its_rows():
    narrow, wide = (hardware_cost(make_design({(2, 1): (64, 0)}, shape=(4, n))) for n in (10, 11))
    assert wide.register_bits - narrow.register_bits == 2 * 2 * 9
