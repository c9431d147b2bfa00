"""A user's channel file, and which of its axes are which."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import permutations, product
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from sdchain.records.array import Array
from sdchain.records.radio import Axis, ChannelsSpec
from sdchain.system.errors import InputError
from sdchain.system.limits import MAX_CHANNEL_VALUES

from .sources import read_array

Axes = tuple[Axis, ...]

_LEAST_GAIN, _MOST_GAIN = 1e-12, 1e12


@dataclass(frozen=True, eq=False)
class ChannelFile:
    """`values` has shape (channels, groups of subcarriers, antennas); `gains` is each one's rms.

    If the file holds a matrix for each trial, that is `per_trial` channels in a row.
    """

    values: NDArray[np.complex128]
    gains: NDArray[np.float64]
    per_trial: int | None
    description: str


@dataclass(frozen=True)
class Sizes:
    """What the link asks of a file. Without OFDM there are no `subcarriers` and no `fft`."""

    array: Array
    users: int
    subcarriers: int | None
    fft: int | None = None

    def templates(self) -> Iterator[Axes]:
        """The sets of axes that a file can have, each in the order in which we keep them."""
        rows: list[Axes] = [("channels",), ("trials", "users")]
        bands: list[Axes] = [(), ("subcarriers",)]
        grids: list[Axes] = [("antennas",), ("horizontal", "vertical")]
        for row, band, grid in product(rows, bands, grids[: self.array.axes]):
            yield row + band + grid

    def fault(self, axis: Axis, length: int) -> str | None:
        """Why this axis cannot have this length."""
        rows, columns = self.array.grid
        exact = {"antennas": self.array.antennas, "horizontal": rows, "vertical": columns}
        if exact.get(axis, length) != length:
            return f"array.shape needs {exact[axis]:,}"
        if axis in ("channels", "users") and length < self.users:
            return f"link.users needs at least {self.users}"
        if axis == "subcarriers" and self.subcarriers is None:
            return "the link has a single carrier; add [link.ofdm]"
        if axis == "subcarriers" and (self.subcarriers or 0) % length:
            return f"that does not divide link.ofdm.subcarriers, {self.subcarriers:,}"
        return None


def read_channels(spec: ChannelsSpec, sizes: Sizes) -> ChannelFile:
    """Read and check a file. Axes that can be read in two ways are an error that names both."""
    if spec.array:
        values, source = spec.array.require("channels"), "channels"
    else:
        values, source = read_array(
            Path(spec.file),
            variable=spec.variable,
            limit=MAX_CHANNEL_VALUES,
            flag="link.channels.variable",
        )
    if not np.iscomplexobj(values):
        raise InputError(f"{source}: holds real numbers; save the channels as one complex array")
    if spec.axes:
        values = _without_unit_axes(values, len(spec.axes))
        axes = _stated(source, values.shape, spec.axes, sizes)
    else:
        values, axes = _inferred(source, values, sizes)
        _refuse_fft_bins(source, dict(zip(axes, values.shape, strict=True)), sizes)
    order = next(template for template in sizes.templates() if set(template) == set(axes))
    lengths = dict(zip(axes, values.shape, strict=True))
    values = np.ascontiguousarray(values.transpose([axes.index(axis) for axis in order]))
    values = values.reshape(-1, lengths.get("subcarriers", 1), sizes.array.antennas)
    reading = " by ".join(f"{length:,} {axis}" for axis, length in lengths.items())
    if lengths.get("users", sizes.users) > sizes.users:
        reading += f"; each trial draws {sizes.users} of its {lengths['users']:,} users"
    gains = _gains(source, values, lengths.get("users"))
    if spec.normalize:
        median = np.median(gains)
        values, gains = values / median, gains / median
        reading += f"; divided by its median gain, {median:.3g}"
    return ChannelFile(values, gains, lengths.get("users"), f"{source}, read as {reading}")


def _without_unit_axes(values: NDArray[np.complex128], named: int) -> NDArray[np.complex128]:
    """Drop the axes of length 1, if exactly the `named` number of axes is then left."""
    return values.squeeze() if values.squeeze().ndim == named else values


def _refuse_fft_bins(source: str, lengths: dict[Axis, int], sizes: Sizes) -> None:
    """An axis as long as the FFT is more likely to be its bins than trials or channels."""
    rows = lengths.get("trials") or lengths["channels"]
    if rows == sizes.fft and len(lengths) > 2 and "subcarriers" not in lengths:
        raise InputError(
            f"{source}: has an axis of {rows:,}, the length of the FFT. If it holds all the bins, "
            f"keep only the {sizes.subcarriers:,} used ones, the lowest frequency first. If not, "
            f"confirm this reading with axes = {_listed(tuple(lengths))}"
        )


def _stated(source: str, shape: tuple[int, ...], axes: Axes, sizes: Sizes) -> Axes:
    if sorted(axes) not in map(sorted, sizes.templates()):
        grid = ' (or "horizontal" and "vertical")' if sizes.array.axes == 2 else ""
        raise InputError(
            f'link.channels.axes: must name "channels" (or "trials" and "users"), "antennas"{grid} '
            f'and perhaps "subcarriers", each once and in the file\'s order, not {_listed(axes)}'
        )
    if len(axes) != len(shape):
        raise InputError(f"{source}: has shape {shape}, but link.channels.axes names {len(axes)}")
    for axis, length in zip(axes, shape, strict=True):
        if fault := sizes.fault(axis, length):
            raise InputError(f'{source}: its axis "{axis}" has length {length:,}, but {fault}')
    return axes


def _inferred(
    source: str, values: NDArray[np.complex128], sizes: Sizes
) -> tuple[NDArray[np.complex128], Axes]:
    """The only reading that fits. Axes of length 1 are dropped if none fits with them."""
    for array in (values, np.atleast_2d(values.squeeze())):
        readings = {_meaning(axes, array.shape): axes for axes in _fitting(array.shape, sizes)}
        if len(readings) == 1:
            return array, readings.popitem()[1]
        if readings and array.shape == values.shape:
            lines = (f"\n  axes = {_listed(axes)}" for axes in readings.values())
            raise InputError(
                f"{source}: shape {values.shape} can be read in more than one way; which is it? "
                f"Write channels = {{file = ..., axes = [...]}} with one of{''.join(lines)}"
            )
    band = "an axis of subcarriers needs [link.ofdm]"
    if sizes.subcarriers:
        band = f"an axis of subcarriers has a length that divides {sizes.subcarriers:,}"
    raise InputError(
        f"{source}: shape {values.shape} does not fit the link; it must be (channels, "
        f"{sizes.array.antennas}) with at least link.users = {sizes.users} channels, or (trials, "
        f"{sizes.users}, {sizes.array.antennas}), and {band}. For anything else, name the axes: "
        "channels = {file = ..., axes = [...]}"
    )


def _fitting(shape: tuple[int, ...], sizes: Sizes) -> Iterator[Axes]:
    """Unless it is named, an axis of users must have exactly the link's number."""
    for template in (axes for axes in sizes.templates() if len(axes) == len(shape)):
        for axes in permutations(template):
            lengths = dict(zip(axes, shape, strict=True))
            faults = (sizes.fault(axis, length) for axis, length in lengths.items())
            if lengths.get("users", sizes.users) == sizes.users and not any(faults):
                yield axes


def _meaning(axes: Axes, shape: tuple[int, ...]) -> Axes:
    return tuple(axis for axis, length in zip(axes, shape, strict=True) if length > 1)


def _listed(axes: Axes) -> str:
    return "[" + ", ".join(f'"{axis}"' for axis in axes) + "]"


def _gains(source: str, values: NDArray[np.complex128], users: int | None) -> NDArray[np.float64]:
    with np.errstate(over="ignore", invalid="ignore"):
        power = np.vecdot(values, values).real / values.shape[-1]
    if (bad := ~((power >= _LEAST_GAIN**2) & (power <= _MOST_GAIN**2))).any():
        row, group = np.argwhere(bad)[0]
        where = "trial {}, user {}".format(*divmod(row, users)) if users else f"channel {row}"
        if values.shape[1] > 1:
            where += f", subcarrier {group}"
        raise InputError(
            f"{source}: {where} (counted from 0) has a gain of {np.sqrt(power[row, group]):g}; "
            f"zero forcing needs gains from {_LEAST_GAIN:g} to {_MOST_GAIN:g}"
        )
    return np.sqrt(power.mean(axis=1))
