"""The algebra against plain integers, on random circuits of slices, sums and differences."""

import random
from itertools import product

import pytest

from sdchain_hdl.formal.algebra import Quotient, Sum, bits_of, sum_of, variable


def value(total, known):
    def of(atom):
        if isinstance(atom, Quotient):
            return value(atom.dividend, known) >> atom.shift
        return known[atom]

    return total.constant + sum(weight * of(atom) for atom, weight in total.weights.items())


def signed(bits, known):
    digits = [bit if bit in (0, 1) else value(bit[0], known) >> bit[1] & 1 for bit in bits]
    return sum(digit << n for n, digit in enumerate(digits)) - (digits[-1] << len(digits))


@pytest.mark.parametrize("seed", range(20))
def test_any_run_of_bits_has_its_true_value_and_bounds(seed):
    rng = random.Random(seed)
    inputs = [variable(-4, 3), variable(0, 5)]
    atoms = [next(iter(x.weights)) for x in inputs]
    points = [dict(zip(atoms, p, strict=True)) for p in product(range(-4, 4), range(6))]
    words = [bits_of(x, 4) for x in inputs] + [bits_of(rng.randrange(16), 4)]

    def operand():
        pieces = [rng.choice(words)[rng.randrange(3) :][: rng.randrange(1, 6)] for _ in range(2)]
        bits = pieces[0] + pieces[1][: rng.randrange(4)]
        return bits + bits[-1:] * rng.randrange(3)

    for _ in range(6):
        a, b = operand(), operand()
        exact, modular = sum_of(a), sum_of(b, modular=True)
        total = Sum.of([(1, exact), (rng.choice([1, -1]), modular)])
        for known in points:
            assert value(exact, known) == signed(a, known)
            assert (value(modular, known) - signed(b, known)) % 2 ** len(b) == 0
            assert total.bounds[0] <= value(total, known) <= total.bounds[1]
        words.append(bits_of(total, rng.randrange(3, 8)))


def test_a_sliced_sum_equals_the_exact_sum_only_if_it_cannot_wrap():
    x = variable(-8, 7)
    upper = Sum.of([(1, sum_of(bits_of(x, 4)[2:])), (1, x)])
    five_times = Sum.of([(5, x)]).key
    assert sum_of(bits_of(x, 2) + bits_of(upper, 5)).key == five_times
    assert sum_of(bits_of(x, 2) + bits_of(upper, 4)).key != five_times
