"""Loads and caches a channel file, and selects the channels for each trial."""

import hashlib
from collections.abc import Callable, Hashable, Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import lru_cache, wraps
from pathlib import Path
from typing import Self, TypeVar

import numpy as np

from sdchain.filters.channels import ChannelTarget
from sdchain.io.channels import LinkDimensions, read_channels
from sdchain.link.waveform import Complex
from sdchain.records.radio import ChannelsSpec
from sdchain.records.spec import Spec
from sdchain.system.errors import InputError
from sdchain.system.limits import MAX_USERS

T = TypeVar("T")

_PATH_LOSS = 0.01  # a median gain below this was probably not normalized


@dataclass(frozen=True, kw_only=True)
class ChannelTable:
    """A file's channels: `count` rows of shape (groups, antennas), identified by `digest`.

    `gains` are the minimum, the median and the maximum of the rows' root mean squares. `repeats` is
    `ChannelFile.repeats`.
    """

    digest: str
    count: int
    groups: int
    per_trial: int | None
    gains: tuple[float, float, float]
    repeats: Mapping[int, int] = field(compare=False, repr=False)
    description: str = field(compare=False)
    values: Complex | Mapping[int, Complex] = field(compare=False, repr=False)

    def choose(self, users: int, trial: int, rng: np.random.Generator) -> list[int]:
        """Choose a row for each user, from the trial's own matrix or else from the whole file.

        The trials cycle through the file's matrices. Rows without a path are never chosen, nor are
        two rows that differ only in their gain.
        """
        if users > (self.per_trial or self.count):
            raise InputError(f"{self.description}: has too few channels for {users} users")
        size = self.per_trial or self.count
        first = trial * size % self.count
        if users == self.per_trial:
            rows = list(range(first, first + users))
        else:
            rows = (first + rng.choice(size, users, replace=False)).tolist()
        if len(self._separable(rows)) < users:
            rows = self._separable((first + rng.permutation(size)).tolist())[:users]
        if len(rows) < users:
            raise InputError(
                f"{self.description}: has too few different channels for {users} users"
            )
        return rows

    def _separable(self, rows: list[int]) -> list[int]:
        """`rows` without those that have no path or that repeat an earlier row."""
        directions: dict[int, int] = {}
        for row in rows:
            directions.setdefault(self.repeats.get(row, row), row)
        return [row for direction, row in directions.items() if direction != -1]

    def take(self, rows: Iterable[int]) -> Complex:
        return np.array([self.values[row] for row in rows])

    def sample_rows(self, count: int) -> list[int]:
        """A random sample of up to `count` rows that have a path, the same on every call."""
        rows = np.random.default_rng(0).permutation(self.count).tolist()
        return [row for row in rows if self.repeats.get(row) != -1][:count]

    def subset(self, rows: Iterable[int]) -> Self:
        """A table that holds only these rows, to send to a worker that does not have the file."""
        return replace(self, values={row: self.values[row] for row in rows})


def load_table(spec: Spec) -> ChannelTable | None:
    """The spec's channel file, if it names one. It is read again only when it has changed."""
    if spec.link is None or spec.link.channels is None:
        return None
    link, stamp = spec.link, None
    with suppress(OSError):
        status = Path(spec.link.channels.file).stat()
        stamp = status.st_ino, status.st_size, status.st_mtime_ns, status.st_ctime_ns
    band = (link.ofdm.subcarriers, link.ofdm.fft) if link.ofdm else (None, None)
    table = _load(spec.link.channels, LinkDimensions(spec.array, link.users or 1, *band), stamp)
    median, best_snr_db = table.gains[1], max(link.snr_db)
    if median < _PATH_LOSS and best_snr_db + 20 * np.log10(median * spec.array.antennas) < 0:
        raise InputError(
            f"{table.description}: its median gain is {median:.3g}, so even at {best_snr_db:g} dB "
            "a user receives only noise. The SNR assumes a gain of 1; to take the path loss out, "
            "write channels = {file = ..., normalize = true}"
        )
    return table


def cached_on_spec(function: Callable[..., T]) -> Callable[..., T]:
    """Cache a function whose first argument is a spec. A changed channel file misses the cache."""

    @lru_cache(maxsize=256)
    def cached(digest: str | None, *arguments: Hashable) -> T:
        return function(*arguments)

    @wraps(function)
    def call(spec: Spec, *arguments: Hashable) -> T:
        table = load_table(spec)
        return cached(table.digest if table else None, spec, *arguments)

    call.cache_clear = cached.cache_clear  # type: ignore[attr-defined]
    return call


@lru_cache(maxsize=1)
def _load(channels: ChannelsSpec, sizes: LinkDimensions, stamp: object) -> ChannelTable:
    file = read_channels(channels, sizes)
    digest = hashlib.sha256(repr((file.values.shape, file.per_trial)).encode())
    digest.update(file.values.data)
    least, median, largest = np.percentile(file.gains, [0, 50, 100]).tolist()
    return ChannelTable(
        digest=digest.hexdigest(),
        count=len(file.values),
        groups=file.values.shape[1],
        per_trial=file.per_trial,
        gains=(least, median, largest),
        repeats=file.repeats,
        description=file.description,
        values=file.values,
    )


def with_file_users(spec: Spec) -> Spec:
    """If the spec has method "users" and lists no users, take them from its channel file.

    From a large file, a sample of `MAX_USERS` channels is taken.
    """
    target = spec.design
    if target.method != "users" or target.users or (table := load_table(spec)) is None:
        return spec
    users = (table.values[row] / table.groups**0.5 for row in table.sample_rows(MAX_USERS))
    return spec.replace(design=ChannelTarget.of(spec, users))
