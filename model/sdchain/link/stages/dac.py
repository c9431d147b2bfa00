"""DAC models, which give the error of each output level."""

from abc import abstractmethod

import numpy as np
from numpy.typing import NDArray

from sdchain.records.radio import LEVEL_STEP
from sdchain.records.schema import Stage


class Dac(Stage):
    """A DAC without memory, described by a table of errors that the compiled receiver adds."""

    @abstractmethod
    def level_errors(
        self, antennas: int, levels: int, rng: np.random.Generator
    ) -> NDArray[np.float64]:
        """The error of each level of each DAC, in the shape (antennas, 2, levels)."""


class MismatchedDac(Dac):
    """Every level has an independent Gaussian error, with a deviation of `level_error` steps."""

    level_error: float

    def level_errors(
        self, antennas: int, levels: int, rng: np.random.Generator
    ) -> NDArray[np.float64]:
        return rng.normal(size=(antennas, 2, levels)) * (LEVEL_STEP * self.level_error)
