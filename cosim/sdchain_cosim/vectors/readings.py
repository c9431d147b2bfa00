"""Interprets a capture's rows as samples, given the columns' roles and the data's packing."""

import re
from collections.abc import Iterator, Mapping, Sequence
from itertools import count, groupby, islice
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

from sdchain import InputError
from sdchain.io.words import RADIXES, digit_bits, signed

from .captures import Capture, Row, RowBlock
from .columns import VALUE_ROLES, Part, find_roles, mapped_columns, names_of
from .contents import LAST_BIT, OVERLOAD_BIT
from .outputs import OutputPacking
from .values import Bus, Column, UnknownBits

Radix = Literal["hex", "dec", "bin"]

FLAGS = "overload", "last"
_HEAD_ROWS, _BLOCK_ROWS = 256, 1 << 14
# A row holds no beat if any of these signals has this value.
_IDLE = {"reset": 1, "reset_n": 0, "clock_enable": 0, "valid": 0, "ready": 0}
_DEFAULT_RAILS = ("data", 0), ("data", 8)


class DumpRow(NamedTuple):
    """One sample: its line, I and Q as codes or levels, and its flags (0 if not in the dump)."""

    line: int
    i: int
    q: int
    overload: int
    last: int


class DumpTable:
    """A capture, read with one choice of columns and radix.

    `head` has the first rows, and `buses` the columns of each role. For a file of bare words,
    `lengths` has the number of digits of each word in `head`. If the words are not as wide as a
    generated core's data port, each is read as one sample of `sample_bits` bits, with the flags
    above bit 15.
    """

    def __init__(
        self,
        capture: Capture,
        outputs: OutputPacking,
        chosen: Mapping[str, str],
        radix: Radix | None,
        skip: int,
    ) -> None:
        mapped = mapped_columns(capture, outputs.names)
        if chosen.keys() & VALUE_ROLES:
            mapped = {role: name for role, name in mapped.items() if role not in VALUE_ROLES}
        self.capture, self.outputs, self.radix, self.skip = capture, outputs, radix, skip
        self.chosen, self._has_gaps = {**mapped, **chosen}, capture.has_gaps
        self.head = list(islice(capture.rows(), skip, skip + _HEAD_ROWS))
        parts_of = find_roles(capture, self.chosen)
        # A row holds a whole beat if its columns are the core's own ports, or else one sample.
        self._rails, ports = outputs.rails, {role for role, _ in outputs.rails}
        if "data" in parts_of and ports != {"data"}:
            self._rails = OutputPacking.of(outputs.layout).rails
        elif "data" not in parts_of and not ports <= self.chosen.keys():
            self._rails = ("code_i", 0), ("code_q", 0)
        self.buses = {role: self._bus(role, parts) for role, parts in parts_of.items()}
        # A clock that does not toggle was sampled once a cycle, so every row is a cycle.
        clock = parts_of.get("clock")
        if clock and not {"0", "1"} <= self.distinct_cells(clock[0].position):
            del self.buses["clock"]
        self.lengths: list[int] = []
        self.sample_bits = 0
        if capture.width == 1 and not (capture.header or chosen):
            self._detect_word_format(self.buses["data"])

    def _bus(self, role: str, parts: list[Part]) -> Bus:
        layout, lanes = self.outputs.layout, len(self._rails) // 2
        widths = {name: low + layout.output_bits for name, low in sorted(self._rails)}
        bits = lanes if role == "overload" else widths.get(role, 1)
        packed = role == "data" or (lanes > 1 and role in ("overload", "code_i", "code_q"))
        base, columns = RADIXES[self.radix or ("hex" if packed else "dec")], []
        for part in parts:
            cells = (cells[part.position].lower() for _, cells in self.head)
            first = next((cell for cell in cells if cell.strip("xzu")), "")
            columns.append(Column.of(self.capture, part, base, bits, first))
        return Bus(role, columns, bits, role in VALUE_ROLES and layout.signed)

    def _detect_word_format(self, data: Bus) -> None:
        (column,) = data.columns
        self.lengths = [len(column.digits(row)[0]) for row in self.head] or [0]
        bits = self.lengths[0] * digit_bits(column.base)
        if self.has_default_packing and column.base in (2, 16) and bits != data.bits:
            self._rails, self.sample_bits = _DEFAULT_RAILS, bits
            width = LAST_BIT + 1 if self.words_have_flags else 16
            self.buses["data"] = Bus("data", [column], width, data.is_signed)

    @property
    def has_default_packing(self) -> bool:
        return self.outputs.layout.output_bits == 8 and self._rails[:2] == _DEFAULT_RAILS

    @property
    def words_have_flags(self) -> bool:
        return self.sample_bits > 16

    @property
    def flags(self) -> tuple[str, ...]:
        return tuple(flag for flag in FLAGS if self.words_have_flags or flag in self.buses)

    @property
    def used_columns(self) -> set[int]:
        return {column.part.position for bus in self.buses.values() for column in bus.columns}

    @property
    def has_levels(self) -> bool:
        return "level_i" in self.buses

    def distinct_cells(self, position: int) -> set[str]:
        """The distinct cells of one column in the first rows."""
        return {re.sub("^1'[bhd]", "", cells[position]) for _, cells in self.head}

    def is_blank(self, row: Row) -> bool:
        """Whether every cell that is used is all X."""
        used = (column.digits(row)[0] for bus in self.buses.values() for column in bus.columns)
        return all(digits and not digits.strip("xu") for digits in used)

    def __str__(self) -> str:
        if self.capture.width == 1 and not self.capture.header:
            kind = f"m_axis_tdata, a {'beat' if len(self._rails) > 2 else 'sample'} each"
            if self.words_have_flags:
                kind = "a sample and its flags, as in expected.hex"
            return f"words in base {self.buses['data'].columns[0].base} of {kind}"
        names, descriptions = names_of(self.capture), []
        for role, bus in self.buses.items():
            first, last = (names[bus.columns[end].part.position] for end in (0, -1))
            name = first if first == last else f"{first} to {last}"
            base = f" in base {bus.columns[0].base}" if role in VALUE_ROLES else ""
            descriptions.append(role + (f" from {name}" if name != role else "") + base)
        return f"a table with {', '.join(descriptions)}"

    def samples(self) -> Iterator[NDArray[np.int64]]:
        """Yield blocks of samples, with the fields of a `DumpRow` as columns.

        At an X or a Z that matters, the samples before it are yielded and `UnknownBits` is raised.
        A core has few different outputs, so each block's distinct rows are parsed only once.
        """
        used = sorted(self.used_columns)
        for block in self._blocks():
            keys = list(zip(*(block.columns[position] for position in used), strict=True))
            first_row_of: dict[tuple[str, ...], int] = {}
            rows = np.fromiter(map(first_row_of.setdefault, keys, count()), np.int64, len(keys))
            beats, first_error = [], None
            for index in first_row_of.values():
                try:
                    beats.append(self._beat(block.row(index)))
                except (UnknownBits, InputError) as error:
                    rows, first_error = rows[:index], error
                    break
            yield _samples_of_rows(
                beats, np.searchsorted(list(first_row_of.values()), rows), block.lines
            )
            if first_error:
                raise first_error

    def _blocks(self) -> Iterator[RowBlock]:
        """The rows that may hold a beat."""
        if clock := self.buses.get("clock"):
            # A rising edge samples the last row in which the clock is low.
            rows = islice(self.capture.rows(), self.skip, None)
            phases = groupby(rows, key=lambda row: clock.known(row) == 0)
            sampled = ([*phase][-1] for low, phase in phases if low)
            while (block := RowBlock.of(islice(sampled, _BLOCK_ROWS))).lines:
                yield block
            return
        skip = self.skip
        for lines, columns in self.capture.blocks():
            if len(lines) > skip:
                yield RowBlock(lines[skip:], [column[skip:] for column in columns])
            skip = max(skip - len(lines), 0)

    def invalid_fraction(self) -> float:
        """Of the first rows that hold a beat, the fraction with an invalid code or level."""
        invalid, valid_words = [], set(self.outputs.layout.code_words)
        if self.has_levels:
            valid_words = set(range(1 - len(valid_words), len(valid_words)))
        for row in self.head:
            try:
                if values := [value for sample in self._beat(row) for value in sample[1:3]]:
                    invalid.append(not valid_words.issuperset(values))
            except UnknownBits:
                pass
            except InputError:
                invalid.append(True)
        return sum(invalid) / max(len(invalid), 1)

    def _beat(self, row: Row) -> list[DumpRow]:
        # An X on valid or ready does not matter while the other is low, or in reset.
        qualifiers = (bus for role in _IDLE if (bus := self.buses.get(role)))
        idle = (bus.known(row) == _IDLE[bus.role] for bus in qualifiers)
        if (self._has_gaps and self.is_blank(row)) or any(idle):
            return []
        ports, layout = self._ports(row), self.outputs.layout
        overload, last = (ports.get(flag, 0) for flag in FLAGS)
        if self.words_have_flags:
            overload, last = ports["data"] >> OVERLOAD_BIT & 1, ports["data"] >> LAST_BIT
        if self.has_levels:
            words = [ports["level_i"], ports["level_q"]]
        else:
            bits = layout.output_bits
            words = [ports[role] >> low & (1 << bits) - 1 for role, low in self._rails]
            words = [signed(word, bits) for word in words] if layout.signed else words
        lanes = enumerate(zip(words[::2], words[1::2], strict=True))
        return [DumpRow(row[0], *pair, overload >> lane & 1, last) for lane, pair in lanes]

    def _ports(self, row: Row) -> dict[str, int]:
        """The value of each port in a row.

        An unreadable cell is reported in preference to an X, since an X would count against the
        core.
        """
        ports, unknown, levels = {}, [], len(self.outputs.layout.code_words)
        for role, bus in self.buses.items():
            try:
                if role != "clock":
                    ports[role] = bus.level(row, levels) if "level" in role else bus.word(row)
            except UnknownBits as error:
                unknown.append((role not in _IDLE, role not in FLAGS, str(error)))
        if unknown:
            # Report a handshake signal first, then a flag, and only then the data.
            raise UnknownBits(min(unknown)[-1])
        return ports


def _samples_of_rows(
    beats: list[list[DumpRow]], beat_of_row: NDArray[np.intp], lines: Sequence[int]
) -> NDArray[np.int64]:
    """The samples of all rows, where row n holds `beats[beat_of_row[n]]` and is on `lines[n]`."""
    lanes, fields = max(map(len, beats), default=0), len(DumpRow._fields)
    has_samples = np.array([bool(beat) for beat in beats], np.bool_)
    table = np.zeros((len(beats), lanes, fields), np.int64)
    # Clipping makes a huge value fit int64, and leaves it an invalid code.
    values = np.array([beat for beat in beats if beat], dtype=object)
    table[has_samples] = values.reshape(has_samples.sum(), lanes, fields).clip(-(2**31), 2**31)
    samples = table[beat_of_row]
    samples[..., 0] = np.asarray(lines[: len(beat_of_row)])[:, None]
    return samples[has_samples[beat_of_row]].reshape(-1, fields)
