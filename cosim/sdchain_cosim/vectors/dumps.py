"""Opens a dump from a simulator or a logic analyser, and checks that it was read correctly.

A wrong code is a fault of the core. A value that the port could never carry more likely means a
wrong radix or column, so it raises an `InputError` that names the flag to pass.
"""

import re
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import get_args

from sdchain import InputError

from .captures import open_capture
from .columns import is_port, port_role
from .outputs import OutputPacking
from .readings import DumpTable, Radix

# Names that suggest that an unused column is a handshake signal.
_HANDSHAKE_HINTS = {
    "valid": "valid|vld|strobe|(?<![a-z])(en|enable|ce|stb)(?![a-z])",
    "ready": "ready|rdy",
}
# Names of the core's input ports, such as s_axis_tvalid, which do not qualify its output.
_INPUT_SIDE = re.compile(r"(^|[./|:_])(s\d*|i|in|din)_", re.IGNORECASE)


def open_dump(
    path: Path,
    outputs: OutputPacking,
    *,
    columns: Mapping[str, str],
    radix: Radix | None,
    skip: int,
) -> DumpTable | None:
    """Open a file of words or a table, skipping its first `skip` rows. Returns None if empty."""
    if radix not in (None, *get_args(Radix)):
        raise InputError(f"radix: must be one of {', '.join(get_args(Radix))}, not {radix!r}")
    if type(skip) is not int or skip < 0:
        raise InputError(f"skip: must be a number of rows, 0 or more, not {skip!r}")
    named = {name for name in columns.values() if not name.isdigit()}

    def is_name(name: str) -> bool:
        mapped = any(is_port(name, port) for port in outputs.names.values())
        return name in named or name.partition("[")[0] in named or mapped or bool(port_role(name))

    if (capture := open_capture(path, is_name, table=bool(columns))) is None:
        return None
    table = DumpTable(capture, outputs, columns, radix, skip)
    if (invalid := table.invalid_fraction()) and not radix:
        for other_radix in get_args(Radix):
            if not DumpTable(capture, outputs, columns, other_radix, skip).invalid_fraction():
                raise InputError(
                    f"{path}: read as {table}, it has values that are not valid codes, but all "
                    f"are valid with --radix {other_radix}; pass that, or the file's true --radix"
                )
    if invalid > 0.5 and not (capture.header or columns) and capture.width > 1:
        raise InputError(
            f"{path}: has no header, and read as {table}, most of its values are not valid "
            "codes; say what it holds with --column ROLE=NUMBER, and see --radix"
        )
    return table


def misreading_hints(table: DumpTable) -> Iterator[str]:
    """Yield reasons why a failure may come from misreading the dump, each with its remedy."""
    if table.lengths:
        yield from _bare_word_hints(table)
    if "valid" in table.buses and not table.capture.has_gaps:
        filled_rows = (n for n, row in enumerate(table.head) if not table.is_blank(row))
        if blank_rows := next(filled_rows, 0):
            skip = table.skip + blank_rows
            yield f"it starts with only X; pass --skip {skip} if that is before reset"
    if table.outputs.guessed and table.invalid_fraction():
        bits = table.outputs.layout.output_bits
        yield f"if a rail is not {bits} bits wide, give output_bits in the map"
    used = table.used_columns
    for position, name in enumerate(table.capture.header or ()):
        for role, hint in _HANDSHAKE_HINTS.items():
            is_unused = position not in used and role not in {*table.buses, *table.chosen}
            likely = re.search(hint, name, re.IGNORECASE) and not _INPUT_SIDE.search(name)
            if is_unused and likely and "0" in table.distinct_cells(position):
                yield f"pass --column '{role}={name}', or {role}=none if that is not its role"


def _bare_word_hints(table: DumpTable) -> Iterator[str]:
    """The hints that apply to a file with one bare word on each line."""
    lengths, bits = table.lengths, table.sample_bits
    if table.has_default_packing and max(lengths) <= 2 and not table.radix:
        yield (
            "its words are a byte wide, but a sample is two bytes; pass --column code_i=1 --column "
            "code_q=2 if each line has two codes, or --radix hex if the words are whole samples"
        )
    only_first_differs = len(set(lengths[1:])) == 1 and lengths[0] != lengths[1]
    if only_first_differs and not table.radix:
        yield (
            "only its first word has a different width; pass --skip 1 if it is a title or a "
            "count, or --radix hex if it is a sample"
        )
    # A sample is 16 bits, or 18 with its two flags, which five hex digits round up to 20.
    words = map(table.buses["data"].known, table.capture.rows())
    if bits > 20 and not any(word is None or word >> 16 for word in words):
        yield "no word has a flag set; pass --column data=1 if the words hold only the data"
    if bits not in (0, 16, 18, 20) and len({*lengths}) == 1 and table.invalid_fraction() > 0.5:
        yield (
            "its words are not as wide as the port, and most are not valid codes; see --radix, and "
            "--ports for another packing, or pass --column data=1 if they are the port's values"
        )
