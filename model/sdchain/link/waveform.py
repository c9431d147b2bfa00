"""OFDM symbols and their time samples. A single carrier is OFDM with an FFT of size 1."""

from functools import cached_property, lru_cache
from typing import Any

import numpy as np
import scipy
from numpy.typing import NDArray

from sdchain.records.radio import OfdmSpec

Complex = NDArray[np.complex128]


class Waveform:
    """The transforms of one numerology, on arrays whose last axes are symbols and then bins.

    The FFTs are unitary, so white noise has the same power in a bin as in a sample. `channel` holds
    the bins of the whole channel, and `used` the bins that carry data, both from the lowest
    frequency up. With `allocated`, only that many bins at the channel's centre are used.
    """

    def __init__(self, ofdm: OfdmSpec | None, allocated: int | None = None) -> None:
        self.size, count = (ofdm.fft, ofdm.subcarriers) if ofdm else (1, 1)
        self.prefix = ofdm.cyclic_prefix if ofdm else 0
        allocated = allocated or count
        self.used = (np.arange(allocated) - allocated // 2) % self.size
        self.channel = (np.arange(count) - count // 2) % self.size
        self.offsets = np.rint(scipy.fft.fftfreq(self.size) * self.size)
        centres = (-ofdm.spacing, ofdm.spacing) if ofdm else ()
        places = (self.offsets - centre + count // 2 + 0.5 for centre in centres)
        sides = [np.flatnonzero((place >= 0) & (place < count)) for place in places]
        self.adjacent = [side for side in sides if len(side)]

    def to_samples(self, subcarriers: Complex) -> Complex:
        """The time samples of each symbol, without its prefix."""
        if self.size == 1:
            return subcarriers
        bins = np.zeros((*subcarriers.shape[:-1], self.size), dtype=np.complex128)
        below = len(self.used) // 2
        bins[..., : len(self.used) - below] = subcarriers[..., below:]
        bins[..., self.size - below :] = subcarriers[..., :below]
        return scipy.fft.ifft(bins, norm="ortho", overwrite_x=True)

    def to_bins(self, samples: NDArray[Any]) -> NDArray[Any]:
        """Every bin of each symbol, in the FFT's order. The `samples` may be overwritten."""
        return samples if self.size == 1 else scipy.fft.fft(samples, norm="ortho", overwrite_x=True)

    def subcarriers(self, bins: Complex) -> Complex:
        """The bins that carry data."""
        if self.size == 1:
            return bins
        below = len(self.used) // 2
        parts = bins[..., self.size - below :], bins[..., : len(self.used) - below]
        return np.concatenate(parts, axis=-1)

    def with_prefix(self, samples: NDArray[Any]) -> NDArray[Any]:
        """The symbols one after another on the last axis, each after its cyclic prefix."""
        whole = np.concatenate([samples[..., self.size - self.prefix :], samples], axis=-1)
        return whole.reshape(*samples.shape[:-2], -1)

    def without_prefix(self, stream: Complex) -> Complex:
        """The reverse of `with_prefix`."""
        return stream.reshape(*stream.shape[:-1], -1, self.prefix + self.size)[..., self.prefix :]

    def leakage(self, power: NDArray[np.float64]) -> NDArray[np.float64]:
        """The power in the lower and the upper adjacent channel, relative to the used channel.

        If the sampled band covers only part of an adjacent channel, the density in that part is
        assumed for all of it. If it covers only one adjacent channel, that value is used for both.
        With no power in the used channel, the leakage is infinite.
        """
        means = power @ self._bands
        adjacent, used = means[..., :2], means[..., 2:]
        return np.divide(adjacent, used, out=np.full_like(adjacent, np.inf), where=used > 0)

    @cached_property
    def _bands(self) -> NDArray[np.float64]:
        """Columns that average over the lower, the upper and the used channel."""
        columns = np.zeros((self.size, 3))
        for column, band in enumerate((self.adjacent[0], self.adjacent[-1], self.channel)):
            columns[band, column] = 1 / len(band)
        return columns


@lru_cache(maxsize=16)
def waveform_of(ofdm: OfdmSpec | None, allocated: int | None = None) -> Waveform:
    return Waveform(ofdm, allocated)
