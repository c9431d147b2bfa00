"""What dac_block.sv does before and after its modulator, with the gain that ports.toml writes."""

import numpy as np
from numpy.typing import NDArray

Words = NDArray[np.int64]

GAIN_QUARTERS = 3
ELEMENTS = 4


class Block:
    def __init__(self) -> None:
        self.pointers = [0, 0]  # the next element of I and of Q

    def before(self, words: Words) -> Words:
        """The gain, rounded half up and saturated to the loop's 12 bits."""
        return np.clip((words * GAIN_QUARTERS + 2) // 4, -2048, 2047)

    def after(self, codes: Words) -> Words:
        """Code k turns on the next k elements of its rail."""
        elements = np.zeros_like(codes)
        for (antenna, rail), code in np.ndenumerate(codes):
            for _ in range(code):
                elements[antenna, rail] |= 1 << self.pointers[rail]
                self.pointers[rail] = (self.pointers[rail] + 1) % ELEMENTS
        return elements
