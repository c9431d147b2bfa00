"""A core's netlist, with the inputs that it may be given and the checks on its outputs."""

from functools import cache

from sdchain_cosim.dut.target import Target
from sdchain_cosim.simulation.bench.sdchain_bench.words import DRIVE_DATA, DRIVE_FLAGS

from . import forms
from .circuit import Circuit
from .environment import FREE, Environment, Inputs, VectorLength
from .forms import SampleId
from .outputs import OutputChecker
from .simulator import CircuitSimulator
from .values import Bits, Values


class SymbolicBench:
    """`junk` is the value of the inputs that are free in a clock."""

    def __init__(
        self, target: Target, circuit: Circuit, values: Values, lengths: VectorLength
    ) -> None:
        self.interface, self.values, self.junk = target.interface, values, values.junk
        self.simulator = CircuitSimulator(circuit, values)
        self.checker = OutputChecker(target, values)
        self.environment = Environment(target, lengths)
        self._ports, self._grain = circuit.ports, target.domain.grain
        self._data = cache(self._data_of)

    def input_net(self, flag: str) -> int:
        return self._ports["drive"][DRIVE_FLAGS.index(flag)]

    def output_net(self, flag: str) -> int:
        return self._ports["seen"][self.checker.positions[f"SEEN_{flag.upper()}"]]

    def drive(self, inputs: Inputs) -> None:
        junk = self.junk
        flags = tuple(
            [junk if (it := inputs.flags.get(name, 0)) is FREE else it for name in DRIVE_FLAGS]
        )
        if inputs.age is not None:
            data = self._data(inputs.age)
        else:
            data = (0 if inputs.zeros else junk,) * len(self._ports["drive"][DRIVE_DATA:])
        self.simulator.drive(flags + data)

    def _data_of(self, age: int) -> Bits:
        layout, model = self.interface.layout, self.values.model
        samples = (SampleId(age, lane, rail) for lane in range(layout.lanes) for rail in (0, 1))
        words = (forms.combine([(self._grain, model.input(sample))]) for sample in samples)
        return tuple(bit for word in words for bit in self.values.word(word, layout.input_bits))
