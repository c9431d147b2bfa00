"""Reads and checks a user's channel file, and works out the meaning of its axes."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import permutations, product
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from sdchain.records.array import Array
from sdchain.records.radio import AntennaOrder, Axis, ChannelsSpec
from sdchain.system.errors import InputError
from sdchain.system.files import file_digest
from sdchain.system.limits import MAX_CHANNEL_VALUES
from sdchain.system.text import counted, reading

from .sources import read_array

Axes = tuple[Axis, ...]

_MIN_GAIN, _MAX_GAIN = 1e-12, 1e12
_PARALLEL = 1 - 1e-12  # squared correlation above which zero forcing cannot separate two users


@dataclass(frozen=True, eq=False)
class ChannelFile:
    """The channels of a file, as `values` of shape (channels, subcarrier groups, antennas).

    `gains` has the rms gain of each channel that is not zero. If the file holds a matrix for each
    trial, each trial is `per_trial` consecutive channels. Zero forcing cannot serve two parallel
    channels, so `repeats` maps the index of a channel that is a multiple of an earlier one to the
    earlier index. It maps an all-zero channel to -1.
    """

    values: NDArray[np.complex128]
    gains: NDArray[np.float64]
    per_trial: int | None
    repeats: dict[int, int]
    description: str


@dataclass(frozen=True)
class LinkDimensions:
    """The link's dimensions, which a file must match. `subcarriers` and `fft` need OFDM."""

    array: Array
    users: int
    subcarriers: int | None
    fft: int | None = None

    def axis_sets(self) -> Iterator[Axes]:
        """The sets of axes that a file can have, each in the order used by `ChannelFile`."""
        rows: list[Axes] = [("channels",), ("trials", "users")]
        bands: list[Axes] = [(), ("subcarriers",)]
        grids: list[Axes] = [("antennas",), ("horizontal", "vertical")]
        for row, band, grid in product(rows, bands, grids[: self.array.axes]):
            yield row + band + grid

    def length_error(self, axis: Axis, length: int) -> str | None:
        """The reason why this axis cannot have this length, or None if it can."""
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


def read_channels(spec: ChannelsSpec, sizes: LinkDimensions) -> ChannelFile:
    """Read and check a channel file. If its axes are ambiguous, the error lists the choices."""
    if spec.array:
        values, source = spec.array.require("channels"), "channels"
    else:
        _require_unchanged(Path(spec.file), spec.sha256)
        values, source = read_array(
            Path(spec.file),
            variable=spec.variable,
            limit=MAX_CHANNEL_VALUES,
            flag="link.channels.variable",
        )
    if not np.iscomplexobj(values):
        raise InputError(f"{source}: holds real numbers; save the channels as one complex array")
    if spec.axes:
        if values.squeeze().ndim == len(spec.axes):
            values = values.squeeze()
        axes = _check_given_axes(source, values.shape, spec.axes, sizes)
    else:
        values, axes = _infer_axes(source, values, sizes)
        _refuse_fft_bins(source, dict(zip(axes, values.shape, strict=True)), sizes)
    order = next(template for template in sizes.axis_sets() if set(template) == set(axes))
    lengths = dict(zip(axes, values.shape, strict=True))
    values = np.ascontiguousarray(values.transpose([axes.index(axis) for axis in order]))
    values = values.reshape(-1, lengths.get("subcarriers", 1), sizes.array.antennas)
    description = " by ".join(f"{length:,} {axis}" for axis, length in lengths.items())
    if lengths.get("users", sizes.users) > sizes.users:
        description += f"; each trial draws {sizes.users} of its {lengths['users']:,} users"
    values = _reorder_and_conjugate(values, spec, sizes.array, flat="antennas" in lengths)
    per_trial = lengths.get("users")
    _check_gains(source, values, per_trial)
    values, repeats, notes = _drop_unusable_trials(source, values, per_trial, sizes.users)
    gains = np.sqrt(np.vecdot(values, values).real.mean(axis=1) / sizes.array.antennas)
    gains, description = gains[gains > 0], "; ".join([description, *notes])
    if spec.normalize:
        median = np.median(gains)
        values, gains = values / median, gains / median
        description += f"; divided by its median gain, {median:.3g}"
    return ChannelFile(values, gains, per_trial, repeats, f"{source}, read as {description}")


def _require_unchanged(path: Path, digest: str | None) -> None:
    with reading(path):
        if digest and path.is_file() and file_digest(path) != digest:
            raise InputError(
                f"{path}: has changed since the design was made from it; put the old file back, "
                "or design again from the spec"
            )


def antenna_orders(array: Array) -> list[AntennaOrder]:
    """The orders in which a file can list this array's antennas."""
    orders: list[AntennaOrder] = ["vertical_fastest"]
    if array.axes == 2:
        orders.append("horizontal_fastest")
    if array.shape[0] % 2 == 0:
        orders.append("polarization_fastest")
    return orders


def in_array_order(array: Array, order: AntennaOrder) -> NDArray[np.int64]:
    """For each antenna of the array, its index in a file that has this antenna order.

    Two polarizations become the first and the second half of the array's horizontal axis.
    """
    indices = np.arange(array.antennas)
    if order == "horizontal_fastest":
        return indices.reshape(array.shape[::-1]).T.ravel()
    return indices.reshape(-1, 2).T.ravel() if order == "polarization_fastest" else indices


def _reorder_and_conjugate(
    values: NDArray[np.complex128], spec: ChannelsSpec, array: Array, *, flat: bool
) -> NDArray[np.complex128]:
    if order := spec.antenna_order:
        if not flat:
            raise InputError(
                "link.channels.antenna_order: is for one axis of antennas, and this file has a "
                "horizontal and a vertical one; name those in axes"
            )
        if order not in antenna_orders(array):
            needs = "a planar array" if order == "horizontal_fastest" else "an even array.shape[0]"
            raise InputError(f"link.channels.antenna_order: {order!r} needs {needs}")
        values = np.take(values, in_array_order(array, order), axis=-1)
    return values.conj() if spec.conjugate else values


def _drop_unusable_trials(
    source: str, values: NDArray[np.complex128], per_trial: int | None, users: int
) -> tuple[NDArray[np.complex128], dict[int, int], list[str]]:
    """Drop the trials with fewer than `users` non-zero, non-parallel channels.

    Returns the remaining rows, their `ChannelFile.repeats`, and notes for the user.
    """
    first_parallel, size = _first_parallel_rows(values), per_trial or len(values)
    by_trial = first_parallel.reshape(-1, size)
    usable = np.array([len(set(rows) - {-1}) >= users for rows in by_trial.tolist()])
    if not usable.any():
        where = "no trial has" if per_trial else "does not have"
        raise InputError(
            f"{source}: {where} link.users = {users} channels that are not zero and differ in "
            "more than their gain"
        )
    notes, ordered = [], np.sort(by_trial, axis=1)
    if zero_rows := np.count_nonzero(first_parallel < 0):
        notes.append(f"left out {counted(int(zero_rows), 'channel')} with no path")
    if duplicates := np.count_nonzero((np.diff(ordered, axis=1) == 0) & (ordered[:, 1:] >= 0)):
        repeated = counted(int(duplicates), "channel")
        notes.append(f"never draws {repeated} together with an identical or parallel one")
    if dropped := np.count_nonzero(~usable):
        notes.append(f"left out {counted(int(dropped), 'trial')} with too few other users")
        values = values[usable.repeat(size)]
        first_parallel = _first_parallel_rows(values)
    repeating = np.flatnonzero(first_parallel != np.arange(len(first_parallel)))
    repeats = zip(repeating.tolist(), first_parallel[repeating].tolist(), strict=True)
    return values, dict(repeats), notes


def _first_parallel_rows(values: NDArray[np.complex128]) -> NDArray[np.int64]:
    """For each row, the index of the first row that is a multiple of it; -1 for a zero row.

    Parallel rows have the same normalized projection onto any vector, so sorting by the projection
    onto a random vector makes them adjacent.
    """
    rows, firsts = values[:, 0], np.full(len(values), -1)
    norms = np.linalg.norm(rows, axis=1)
    nonzero = np.flatnonzero(norms)
    probe = np.exp(2j * np.pi * np.random.default_rng(0).random(rows.shape[1]))
    order = nonzero[np.argsort(np.abs(rows @ probe)[nonzero] / norms[nonzero])]
    units = rows[order] / norms[order, None]
    differs = np.abs(np.vecdot(units[:-1], units[1:])) ** 2 < _PARALLEL
    starts = np.flatnonzero(np.concatenate([[True], differs])[: len(order)])
    firsts[order] = np.minimum.reduceat(order, starts).repeat(np.diff(starts, append=len(order)))
    return firsts


def _refuse_fft_bins(source: str, lengths: dict[Axis, int], sizes: LinkDimensions) -> None:
    """Refuse a trial or channel axis as long as the FFT, since it probably holds the FFT bins."""
    rows = lengths.get("trials") or lengths["channels"]
    if rows == sizes.fft and len(lengths) > 2 and "subcarriers" not in lengths:
        raise InputError(
            f"{source}: has an axis of {rows:,}, the length of the FFT. If it holds all the bins, "
            f"keep only the {sizes.subcarriers:,} used ones, the lowest frequency first. If not, "
            f"confirm this reading with axes = {_as_toml(tuple(lengths))}"
        )


def _check_given_axes(
    source: str, shape: tuple[int, ...], axes: Axes, sizes: LinkDimensions
) -> Axes:
    if sorted(axes) not in map(sorted, sizes.axis_sets()):
        grid = ' (or "horizontal" and "vertical")' if sizes.array.axes == 2 else ""
        raise InputError(
            f'link.channels.axes: must name "channels" (or "trials" and "users"), "antennas"{grid} '
            f'and perhaps "subcarriers", each once and in the file\'s order, not {_as_toml(axes)}'
        )
    if len(axes) != len(shape):
        raise InputError(f"{source}: has shape {shape}, but link.channels.axes names {len(axes)}")
    for axis, length in zip(axes, shape, strict=True):
        if reason := sizes.length_error(axis, length):
            raise InputError(f'{source}: its axis "{axis}" has length {length:,}, but {reason}')
    return axes


def _infer_axes(
    source: str, values: NDArray[np.complex128], sizes: LinkDimensions
) -> tuple[NDArray[np.complex128], Axes]:
    """Find the only axis layout that fits, if need be after dropping the axes of length 1."""
    for array in (values, np.atleast_2d(values.squeeze())):
        layouts = {
            _non_unit_axes(axes, array.shape): axes for axes in _matching_axes(array.shape, sizes)
        }
        if len(layouts) == 1:
            return array, layouts.popitem()[1]
        if layouts and array.shape == values.shape:
            lines = (f"\n  axes = {_as_toml(axes)}" for axes in layouts.values())
            raise InputError(
                f"{source}: shape {values.shape} can be read in more than one way; which is it? "
                f"Write channels = {{file = ..., axes = [...]}} with one of{''.join(lines)}"
            )
    hint = "an axis of subcarriers needs [link.ofdm]"
    if sizes.subcarriers:
        hint = f"an axis of subcarriers has a length that divides {sizes.subcarriers:,}"
    if 2 * sizes.array.antennas in values.shape:
        hint += (
            ". For two polarizations, double array.shape[0] and, if they alternate, set "
            'antenna_order = "polarization_fastest"'
        )
    raise InputError(
        f"{source}: shape {values.shape} does not fit the link; it must be (channels, "
        f"{sizes.array.antennas}) with at least link.users = {sizes.users} channels, or (trials, "
        f"{sizes.users}, {sizes.array.antennas}), and {hint}. For anything else, name the axes: "
        "channels = {file = ..., axes = [...]}"
    )


def _matching_axes(shape: tuple[int, ...], sizes: LinkDimensions) -> Iterator[Axes]:
    """The axis layouts that fit a shape. An inferred users axis must equal `link.users`."""
    for template in (axes for axes in sizes.axis_sets() if len(axes) == len(shape)):
        for axes in permutations(template):
            lengths = dict(zip(axes, shape, strict=True))
            errors = (sizes.length_error(axis, length) for axis, length in lengths.items())
            if lengths.get("users", sizes.users) == sizes.users and not any(errors):
                yield axes


def _non_unit_axes(axes: Axes, shape: tuple[int, ...]) -> Axes:
    return tuple(axis for axis, length in zip(axes, shape, strict=True) if length > 1)


def _as_toml(axes: Axes) -> str:
    return "[" + ", ".join(f'"{axis}"' for axis in axes) + "]"


def _check_gains(source: str, values: NDArray[np.complex128], users: int | None) -> None:
    """Refuse a gain that is out of range. An all-zero channel means no path, and is accepted."""
    with np.errstate(over="ignore", invalid="ignore"):
        power = np.vecdot(values, values).real / values.shape[-1]
    in_range = (power >= _MIN_GAIN**2) & (power <= _MAX_GAIN**2)
    bad = ~in_range & np.any(values, axis=(1, 2))[:, None]
    if bad.any():
        row, group = np.argwhere(bad)[0]
        where = "trial {}, user {}".format(*divmod(row, users)) if users else f"channel {row}"
        if values.shape[1] > 1:
            where += f", subcarrier {group}"
        raise InputError(
            f"{source}: {where} (counted from 0) has a gain of {np.sqrt(power[row, group]):g}; "
            f"zero forcing needs gains from {_MIN_GAIN:g} to {_MAX_GAIN:g}"
        )
