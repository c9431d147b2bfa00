"""The range and the resolution of the input words that a core's port can carry."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from sdchain import InputError
from sdchain.records.formats import Word


@dataclass(frozen=True)
class Domain:
    """The multiples of `grain` from `low` to `high`, as raw values in the input format `word`."""

    word: Word
    low: int
    high: int
    grain: int = 1

    @classmethod
    def of(cls, word: Word, port: Word | None = None) -> Self:
        """The values of format `word` that a port of format `port` can represent."""
        port = port or word
        extra_frac, missing_frac = max(port.frac - word.frac, 0), max(word.frac - port.frac, 0)
        low, high = (end >> extra_frac << missing_frac for end in (port.min, port.max))
        grain = 1 << missing_frac
        return cls(word, max(low, word.min), min(high, word.max) // grain * grain, grain)

    @property
    def is_whole(self) -> bool:
        """Whether the port can carry every value of `word`."""
        return (self.low, self.high, self.grain) == (self.word.min, self.word.max, 1)

    def fit(self, words: NDArray[Any]) -> NDArray[Any]:
        """Saturate and truncate each word to one that the port can carry."""
        return words if self.is_whole else words.clip(self.low, self.high) & -self.grain

    def check(self, key: str, words: NDArray[Any]) -> None:
        if not self.is_whole and (invalid := words[self.fit(words) != words]).size:
            raise InputError(
                f"{key}: the core's input port cannot carry the word {np.ravel(invalid)[0]}; "
                f"it takes {self}"
            )

    def __str__(self) -> str:
        steps = f" in steps of {self.grain}" if self.grain > 1 else ""
        return f"{self.low} to {self.high}{steps}"
