"""The prover's symbolic values against plain integers."""

import random

import pytest

from sdchain import trace
from sdchain_cosim.dut.beats import Layout
from sdchain_cosim.dut.domain import Domain
from sdchain_cosim.proving import forms
from sdchain_cosim.proving.bdd import Bdd
from sdchain_cosim.proving.cells import CellEvaluator
from sdchain_cosim.proving.circuit import LogicCell
from sdchain_cosim.proving.forms import ACCUMULATOR, FLOOR, INPUT, RESIDUE, SampleId
from sdchain_cosim.proving.model import ReferenceModel
from sdchain_cosim.proving.values import Values, as_integer, is_unknown
from sdchain_hdl import Core
from support import make_design, random_words


def values_of(design):
    return Values(
        ReferenceModel(design, Layout.of(Core(design)), Domain.of(design.formats.input), Bdd())
    )


class World:
    """One vector of the reference model, which gives every symbol a value. Age 0 is its last."""

    def __init__(self, design, values, vector):
        self.values, self.model, self.known = values, values.model, {}
        self.steps = list(trace(design, vector.tolist()))[::-1]
        self.assignment = {}
        for age, step in enumerate(self.steps):
            for rail in (0, 1):
                sample = SampleId(age, 0, rail)
                words = {INPUT: step.input, ACCUMULATOR: step.accumulator, RESIDUE: step.residue}
                for kind, pair in words.items():
                    self.known[kind, sample] = pair[rail] >> (
                        self.model.unused_bits if kind == ACCUMULATOR else 0
                    )
                    for n, level in enumerate(
                        self.model.levels(kind, sample) if kind != RESIDUE else ()
                    ):
                        self.assignment[level] = pair[rail] >> n & 1

    def form(self, form):
        return form.constant + sum(
            weight * (self.form(atom[1]) >> atom[2] if atom[0] == FLOOR else self.known[atom[:2]])
            for atom, weight in form.terms
        )

    def bit(self, bit):
        if bit >= 0:
            return self.values.bdd.value(bit, self.assignment)
        form, place = self.values.form_of(bit)
        return self.form(form) >> place & 1

    def word(self, bits, signed=False):
        return as_integer(tuple(map(self.bit, bits)), signed=signed)


@pytest.mark.parametrize("rounding", ["half_even", "half_up", "floor"])
@pytest.mark.parametrize(
    ("levels", "fracs"), [(5, (3, 2, 2)), (4, (2, 3, 0)), (2, (5, 1, 3)), (7, (1, 0, 4))]
)
def test_the_contract_is_the_reference_model(rounding, levels, fracs):
    design = make_design(
        {1: (-3, 1), 2: (1, -2)}, levels=levels, fracs=fracs, rounding=rounding, rms=1, shape=(4,)
    )
    values = values_of(design)
    for vector in random_words(design, 60):
        world = World(design, values, vector)
        for age, step in enumerate(world.steps):
            rails = [SampleId(age, 0, rail) for rail in (0, 1)]
            results = [values.model.quantized(it) for it in rails]
            assert (
                tuple(world.form(values.model.accumulator(it, 3 - age)) for it in rails)
                == step.accumulator
            )
            assert tuple(world.word(it.residue, signed=True) for it in results) == step.residue
            assert tuple(world.word(it.output) for it in results) == step.code
            assert any(world.bit(it.overload) for it in results) == step.overload


OPERATIONS = {
    "$add": lambda a, b: a + b,
    "$sub": lambda a, b: a - b,
    "$mul": lambda a, b: a * b,
    "$and": lambda a, b: a & b,
    "$xor": lambda a, b: a ^ b,
    "$lt": lambda a, b: a < b,
    "$ge": lambda a, b: a >= b,
    "$ne": lambda a, b: a != b,
}


@pytest.mark.parametrize("seed", range(12))
def test_whatever_random_logic_gives_is_exact_or_unknown(seed):
    rng, design = random.Random(seed), make_design({1: (-3, 1)}, fracs=(2, 2, 2), rms=1, shape=(3,))
    values = values_of(design)
    model, cells = values.model, CellEvaluator(values)
    values.steps = {0: 2, 1: 1, 2: 0}
    worlds = [World(design, values, vector) for vector in random_words(design, 25)]
    samples = [SampleId(age, 0, rail) for age in (0, 1) for rail in (0, 1)]
    words = [
        values.word(model.accumulator(samples[0], 2), 10),
        model.quantized(samples[2]).residue,
    ]
    words += [values.word(make(it), 7) for it in samples for make in (model.input, model.residue)]
    exact = 0

    def operand():
        if rng.random() < 0.25:
            return values.word(forms.number(rng.randrange(-9, 10)), 6)
        word, cut = rng.choice(words), rng.randrange(4)
        pieces = [word, word, word[cut:] or word, (0,) * cut + word, word[:cut] + rng.choice(words)]
        return tuple(map(values.inverse, word)) if rng.random() < 0.1 else rng.choice(pieces)[:12]

    for _ in range(250):
        kind, signed, width = (
            rng.choice([*OPERATIONS, "$add", "$sub"]),
            rng.random() < 0.7,
            rng.randrange(2, 13),
        )
        a, b = operand(), operand()
        cell = LogicCell(
            kind=kind,
            inputs=[(), ()],
            output=(0,) * width,
            place="",
            signed_a=signed,
            signed_b=signed,
        )
        result = cells.evaluate(cell, [a, b])
        if not any(map(is_unknown, result)):
            for world in worlds:
                expected = OPERATIONS[kind](world.word(a, signed), world.word(b, signed))
                assert world.word(result) == expected % 2**width, (kind, a, b)
            exact += 1
            if len(set(result)) > 2 and len(values.words_in(bit for bit in result if bit > 1)) < 2:
                words.append(result)
    assert exact > 100
