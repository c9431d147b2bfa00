import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from fuzz_support import (
    DOCUMENT_FILES,
    DOCUMENT_READERS,
    NUMBER_FILES,
    NUMBER_READERS,
    read_or_refuse,
)
from io_support import put, taps_in
from sdchain import InputError

pytestmark = pytest.mark.filterwarnings(
    "error::RuntimeWarning", "ignore::sdchain.system.errors.InputWarning"
)

PIECES = [b"", b"nan", b"1e999", b"-", b"j", b"9" * 20, b"\xff" * 4, bytes(4), b"[]", b"{}"]
PIECES += [bytes([mark]) for mark in b',;\t \n"#%([=:@01']


@st.composite
def damaged(draw, files):
    content = draw(st.sampled_from(files))
    for _ in range(draw(st.integers(1, 4))):
        at = draw(st.integers(0, len(content)))
        piece = draw(st.sampled_from(PIECES) | st.binary(max_size=2))
        content = content[:at] + piece + content[at + draw(st.sampled_from([0, 1, len(piece)])) :]
    return content


@settings(max_examples=300)
@given(content=damaged(NUMBER_FILES))
def test_damaged_taps_and_signals_are_read_or_refused(tmp_path, content):
    read_or_refuse(NUMBER_READERS, put(tmp_path, content))


@settings(max_examples=300)
@given(content=damaged(DOCUMENT_FILES))
def test_damaged_specs_and_designs_are_read_or_refused(tmp_path, content):
    read_or_refuse(DOCUMENT_READERS, put(tmp_path, content))


PART = st.sampled_from([0, 1, -1, 2, 3, 0.5, -1.25, 1.125, 0.0625, -1e-7]) | st.floats(-3, 3)
LAYOUTS = {
    "complex column": lambda g: [[f"{v.real}{v.imag:+}i"] for v in g],
    "complex row": lambda g: [[f"{v.real} {'+-'[v.imag < 0]} {abs(v.imag)}j" for v in g]],
    "I and Q": lambda g: [[v.real, v.imag] for v in g],
    "I row and Q row": lambda g: [[v.real for v in g], [v.imag for v in g]],
    "delays": lambda g: [[d, v.real, v.imag] for d, v in enumerate(g, 1)],
    "header": lambda g: [["Q", "I"]] + [[v.imag, v.real] for v in g],
}


@settings(max_examples=600)
@given(
    taps=st.lists(st.builds(complex, PART, PART), min_size=1, max_size=5),
    layout=st.sampled_from(list(LAYOUTS)),
    marks=st.sampled_from([",.", ";.", ";,", "\t.", "\t,", " .", " ,"]),
    title=st.sampled_from(["", "My filter\n", "# 3 taps\n\n"]),
    short=st.booleans(),
)
def test_a_table_is_read_rightly_or_refused_with_a_flag(
    tmp_path, taps, layout, marks, title, short
):
    def spell(value):
        return (str(value).removesuffix(".0") if short else str(value)).replace(".", marks[1])

    rows = LAYOUTS[layout](taps)
    if layout == "I row and Q row" and len(taps) == 1:
        return  # by rule, a single column is a list of taps
    path = put(tmp_path, title + "\n".join(marks[0].join(map(spell, row)) for row in rows))
    try:
        found = taps_in(path, levels=64)
    except InputError as error:
        found = str(error)
    if isinstance(found, str):
        assert "pass --" in found or "may number the columns" in found
    else:
        assert found == {(d + 1,): taps[d] for d in np.flatnonzero(taps)}
