"""A model of the stages that dac_block.sv has before and after its modulator."""

import numpy as np
from numpy.typing import NDArray

Words = NDArray[np.int64]

ELEMENTS = 4


class Block:
    def __init__(self) -> None:
        self.quarters = 3  # the gain in quarters, as [[setup]] in ports.toml writes it
        self.pointers = [0, 0]  # the next DAC element to turn on, for I and for Q

    def write(self, address: int, value: int) -> None:
        self.quarters = value

    def before(self, words: Words) -> Words:
        """Apply the gain, round half up and saturate to the loop's 12 bits."""
        return np.clip((words * self.quarters + 2) // 4, -2048, 2047)

    def after(self, codes: Words) -> Words:
        """Rotate through the DAC's unit elements: code k turns on the next k of its rail."""
        elements = np.zeros_like(codes)
        for (antenna, rail), code in np.ndenumerate(codes):
            for _ in range(code):
                elements[antenna, rail] |= 1 << self.pointers[rail]
                self.pointers[rail] = (self.pointers[rail] + 1) % ELEMENTS
        return elements
