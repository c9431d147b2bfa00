"""Makes a design from feedback taps in a file or an array, and checks that they are usable."""

import math
import os
import warnings
from collections.abc import Callable, Sequence
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any

import numpy as np
from numpy.typing import ArrayLike

from sdchain.io.arrays.stored import StoredArray, check_shape
from sdchain.io.memories.reader import MAX_WIDTH, Memory
from sdchain.io.sources import open_source
from sdchain.io.tables.dialects import Decimal
from sdchain.records.array import Array, Delay, Shape
from sdchain.records.design import Design, Tap, Versions, require_safe_amplitude, tap_norm
from sdchain.records.formats import Frac, Levels, Rms, safe_amplitude
from sdchain.records.schema import Int, Model, Several, between
from sdchain.system.errors import InputError, InputWarning
from sdchain.system.files import StrPath
from sdchain.system.limits import MAX_FRAC, MAX_ORDER, MAX_TAPS

from .lists import MAX_VALUES, ListedTap, listed_taps, mentions_iq_pairs, stored_grid, table_grid
from .words import Packing, Radix, memory_taps

_FRAC_KEYS = ("data_frac", "coef_frac", "error_frac")
_ARRAY_NAME = "the tap array"


class _Arguments(Model):
    """The arguments of `import_taps` whose ranges are checked before any file is opened."""

    levels: Levels
    order: Several[Annotated[Int, between(0, MAX_ORDER)]] | None
    coef_frac: Frac | None
    word_bits: Annotated[Int, between(1, MAX_WIDTH)] | None
    packing: Packing | None
    radix: Radix | None
    decimal: Decimal | None
    rms: Rms | None
    subarray: Shape | None


def import_taps(
    path: StrPath | ArrayLike,
    *,
    levels: int,
    antennas: int | Sequence[int],
    spacing: float | Sequence[float] = 0.25,
    variable: str | None = None,
    columns: Sequence[str] | None = None,
    rows: Sequence[str] | None = None,
    order: int | Sequence[int] | None = None,
    ntf: bool | None = None,
    decimal: Decimal | None = None,
    coef_frac: int | None = None,
    word_bits: int | None = None,
    packing: Packing | None = None,
    rms: float | None = None,
    subarray: int | Sequence[int] | None = None,
    radix: Radix | None = None,
    read_as: Callable[[str], object] = lambda description: None,
) -> Design:
    """Make a design from the feedback taps g, at the largest amplitude that is safe.

    `path` names a file, or is the taps themselves: a NumPy array, list or tuple, which is read
    exactly as the same array in a .npy file is. A list of taps starts at delay 1, and a matrix of
    planar taps at delay (0, 0). A memory file that sdchain wrote also restores the fixed-point
    form.

    `antennas` is a count, or the two counts of a planar array. The arguments from `variable` on are
    the flags of `sdchain import`. Each is needed only where the input is ambiguous, and the
    `InputError` then names it.

    With `rms`, the result is a tuned design that is driven at that level, and the taps may be too
    large for any amplitude to be safe. `read_as` is called with a line that says which variable,
    columns and radix were used.
    """
    array = Array.parse({"shape": antennas, "spacing": spacing}, "the array")
    options = _Arguments.parse(
        {"levels": levels, "order": order, "coef_frac": coef_frac}
        | {"word_bits": word_bits, "packing": packing, "decimal": decimal}
        | {"rms": rms, "subarray": subarray, "radix": radix}
    )
    with ExitStack() as files:
        if isinstance(path, str | os.PathLike):
            file = Path(path)
            name = str(file)
            source = open_source(
                file, variable=variable, limit=MAX_VALUES, files=files, as_memory=bool(radix)
            )
        else:
            name = _ARRAY_NAME
            source = _checked_array(path, variable)
        if isinstance(source, Memory):
            if columns or rows:
                raise InputError(f"{name}: a memory file has no columns or rows; see --packing")
            return _from_memory(source, array, options, ntf, read_as)
        if word_bits or packing or radix:
            raise InputError(
                f"{name}: --word-bits and --packing are for .hex, .coe and .mif files, and for "
                "bare words in other text with --radix"
            )
        if isinstance(source, StoredArray):
            grid = stored_grid(source, array.axes)
        else:
            grid = table_grid(file, decimal, columns, bool(rows))
    if not isinstance(source, StoredArray) or source.kind == "text":
        grid = replace(grid, may_interleave=mentions_iq_pairs(file))
    unity = 2.0 ** (options.coef_frac or 0)
    entries, layout = listed_taps(
        grid, array.axes, columns=columns, rows=rows, order=options.order, ntf=ntf, unity=unity
    )
    if grid.lines:
        layout += ", in base 10"
    read_as(f"{grid.source}, as {layout}")
    entries = [_scaled(entry, options.coef_frac) for entry in entries]
    taps = _nonzero_taps(name, _with_delays(name, entries, array, options.order, ntf), ntf)
    may_be_raw = coef_frac is None and all(tap.re % 1 == tap.im % 1 == 0 for tap in taps)
    hint = "; if they are raw words, give their fraction length with --coef-frac"
    return _build_design(name, options, array, taps, hint if may_be_raw else "")


def _checked_array(taps: object, variable: str | None) -> StoredArray:
    """Check taps that were passed as an array, and wrap them in a `StoredArray`."""
    # Other types are refused, since `np.asarray` would silently drop a data frame's column names.
    if not isinstance(taps, np.ndarray | list | tuple):
        raise InputError(
            f"the taps must be a file's path, a NumPy array or a list, not {type(taps).__name__}"
        )
    if np.ma.is_masked(taps):
        raise InputError(f"{_ARRAY_NAME}: has masked values; write 0 for a tap that is not used")
    if variable is not None:
        raise InputError(f"{_ARRAY_NAME}: has no variables; leave out `variable`")
    try:
        values = np.asarray(taps)
    except ValueError:
        raise InputError(f"{_ARRAY_NAME}: its rows are not all equally long") from None
    if values.dtype.kind not in "iufc":
        kind_names = {"b": "booleans", "U": "text", "S": "text", "O": "Python objects"}
        raise InputError(
            f"{_ARRAY_NAME}: holds {kind_names.get(values.dtype.kind, values.dtype)}; "
            "taps must be integers, floats or complex numbers"
        )
    check_shape(_ARRAY_NAME, values.shape, MAX_VALUES)
    return StoredArray.of(_ARRAY_NAME, values)


def _scaled(entry: ListedTap, coef_frac: int | None) -> ListedTap:
    """Convert a raw word with `coef_frac` fraction bits to its value. None leaves it as it is."""
    if coef_frac is not None and (entry.value.real % 1 or entry.value.imag % 1):
        raise InputError(f"{entry.location}: with --coef-frac, taps are raw words: whole numbers")
    return ListedTap(entry.location, entry.value * 2.0 ** -(coef_frac or 0), entry.delay)


def _from_memory(
    memory: Memory,
    array: Array,
    options: _Arguments,
    ntf: bool | None,
    read_as: Callable[[str], object],
) -> Design:
    """Make a design from a memory file, with its fixed-point form if sdchain wrote the file."""
    path = str(memory.path)
    order, coef_frac = options.order, options.coef_frac
    if memory.kind:
        _check_header(memory, options, ntf)
        order = memory.integers("order")
        coef_frac = memory.integer("coef_frac")
        ntf = False
    raw, are_words, layout = memory_taps(memory, options.word_bits, options.packing, options.radix)
    if are_words and coef_frac is None:
        raise InputError(f"{path}: holds raw words; give their fraction length with --coef-frac")
    if coef_frac is not None and any(re % 1 or im % 1 for _, re, im in raw):
        message = f"{path}: holds real numbers, so --coef-frac is not applied"
        warnings.warn(message, InputWarning, stacklevel=1)
        coef_frac = None
    read_as(f"{path}, as {layout}")
    entries = []
    for line, re, im in raw:
        if max(abs(re), abs(im)) >= 2 ** (64 + (coef_frac or 0)):
            raise memory.error(line, "the tap is far beyond any number of levels")
        entries.append(_scaled(ListedTap(f"{path}: line {line}", complex(re, im)), coef_frac))
    entries = _with_delays(path, entries, array, order, ntf)
    design = _build_design(path, options, array, _nonzero_taps(path, entries, ntf))
    if not memory.kind:
        return design
    taps = [
        {"delay": entry.delay, "re": re, "im": im}
        for entry, (_, re, im) in zip(entries, raw, strict=True)
        if re or im
    ]
    norm = sum(int(abs(re) + abs(im)) for _, re, im in raw)
    fixed: dict[str, Any] = {key: memory.integer(key) for key in _FRAC_KEYS}
    try:
        safe = safe_amplitude(options.levels, fixed["data_frac"], fixed["coef_frac"], norm)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    fixed |= {
        "amplitude": None if options.rms else safe,
        "rounding": memory.fields.get("rounding"),
        "taps": taps,
    }
    return Design.parse({**dict(design), "fixed": fixed}, path)


def _check_header(memory: Memory, options: _Arguments, ntf: bool | None) -> None:
    """Refuse a file that sdchain wrote if it has no taps, or if a flag contradicts its header."""
    if memory.kind != "taps":
        raise InputError(f"{memory.path}: holds an sdchain {memory.kind} file, not taps")
    if max(map(memory.integer, _FRAC_KEYS)) > MAX_FRAC:
        raise InputError(f"{memory.path}: its header's fraction lengths must be at most {MAX_FRAC}")
    flags = {
        "--order": (options.order, memory.integers("order")),
        "--coef-frac": (options.coef_frac, memory.integer("coef_frac")),
        "--word-bits": (options.word_bits, memory.integer("width")),
        "--packing": (options.packing, "qi"),
        "--ntf": (ntf, False),
    }
    for flag, (flag_value, header_value) in flags.items():
        if flag_value not in (None, header_value):
            raise InputError(f"{memory.path}: {flag} contradicts its header comment; leave it out")


def _with_delays(
    source: str, entries: list[ListedTap], array: Array, order: Delay | None, ntf: bool | None
) -> list[ListedTap]:
    """Give delays to taps that have none. A list starts at delay 1, or at 0 if it is an NTF."""
    if order and len(order) != array.axes:
        raise InputError(
            f"{source}: the taps' order has {len(order)} axes, but --antennas has {array.axes}"
        )
    if entries[0].delay is not None:
        return entries
    if order is None:
        if array.axes == 2:
            raise InputError(
                f"{source}: is a list with no delays; give them with --order, as in 5x5"
            )
        if ntf is None and entries[0].value == 1:
            raise InputError(
                f"{entries[0].location}: the leading 1 may begin a whole NTF (1, g1, g2, ...) or "
                "be the tap of delay 1; pass --ntf or --no-ntf"
            )
        order = (len(entries) - 1 if ntf else len(entries),)
    count = math.prod(longest + 1 for longest in order)
    if len(entries) not in (count - 1, count):
        raise InputError(
            f"{source}: has {len(entries):,} values, but --order asks for {count - 1:,} taps"
        )
    delays = list(np.ndindex(*(longest + 1 for longest in order)))[-len(entries) :]
    pairs = zip(entries, delays, strict=True)
    return [ListedTap(entry.location, entry.value, delay) for entry, delay in pairs]


def _nonzero_taps(source: str, entries: list[ListedTap], ntf: bool | None) -> list[Tap]:
    """The taps that are not zero, sorted by delay. Repeated and non-causal delays are refused."""
    locations: dict[Delay, str] = {}
    taps = []
    for entry in entries:
        delay, value = entry.delay or (), complex(entry.value)
        if delay in locations:
            first = locations[delay].rpartition(": ")[2]
            raise InputError(
                f"{entry.location}: duplicate delay {list(delay)}, given on {first} too"
            )
        locations[delay] = entry.location
        if not any(delay):
            _check_delay_zero(entry, ntf)
        elif value or min(delay) < 0:
            tap = {"delay": delay, "re": value.real + 0.0, "im": value.imag + 0.0}  # never -0.0
            taps.append(Tap.parse(tap, entry.location))
    if ntf and all(any(delay) for delay in locations):
        raise InputError(f"{source}: --ntf needs the 1 at delay 0, which is not listed")
    if len(taps) > MAX_TAPS:
        raise InputError(
            f"{source}: has {len(taps):,} taps that are not zero; at most {MAX_TAPS:,}"
        )
    return sorted(taps, key=lambda tap: tap.delay)


def _check_delay_zero(entry: ListedTap, ntf: bool | None) -> None:
    """Refuse a value at delay 0, except an NTF's leading 1 or the 0 that starts a planar matrix."""
    if ntf:
        if entry.value != 1:
            raise InputError(f"{entry.location}: an NTF starts with 1, not {entry.value:g}")
    elif entry.value == 1:
        raise InputError(
            f"{entry.location}: a tap at delay 0 is not causal; if this 1 begins a whole NTF, "
            "pass --ntf"
        )
    # In a linear list, even a zero is refused: the "delays" may be row numbers counted from 0.
    elif entry.value or entry.delay == (0,):
        raise InputError(
            f"{entry.location}: a tap at delay 0 is not causal: delays start at 1; if the first "
            "column only counts the rows, pass --columns skip,re,im"
        )


def _build_design(
    source: str, options: _Arguments, array: Array, taps: list[Tap], hint: str = ""
) -> Design:
    """Build the design: safe at the largest amplitude, or tuned if an rms is given."""
    levels, norm = options.levels, tap_norm(taps)
    if options.rms is None:
        try:
            require_safe_amplitude(levels, norm, f"{source}: these taps")
        except InputError as error:
            raise InputError(f"{error}{hint}; taps for a tuned drive take --rms") from None
    drive = {"rms": options.rms} if options.rms else {"amplitude": levels - norm}
    loop = {"levels": levels, "array": array, "subarray": options.subarray, "taps": taps}
    return Design.parse({**loop, **drive, "versions": Versions.installed()})
