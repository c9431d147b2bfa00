"""The readers under fuzzing, each with valid files to start from."""

import io

import numpy as np
import scipy.io

from io_support import TAPS
from sdchain import InputError, load_design, load_spec
from sdchain.io.memories.writer import signal_hex_header, signal_hex_lines, tap_memories
from sdchain.io.signals.reader import Reading, read_signal
from sdchain.io.taps.importer import import_taps
from support import make_design, random_words

DESIGN = make_design(shape=(2,))
RAW = random_words(DESIGN, 3)

NUMBER_READERS = [
    lambda path: import_taps(path, levels=16, antennas=8),
    lambda path: import_taps(path, levels=16, antennas=(3, 3)),
    lambda path: import_taps(path, levels=16, antennas=(3, 3), order=(1, 1), ntf=False),
    lambda path: import_taps(path, levels=16, antennas=8, rows=["re", "im"], decimal="comma"),
    lambda path: import_taps(path, levels=256, antennas=8, coef_frac=4, packing="real"),
    lambda path: import_taps(path, levels=16, antennas=8, coef_frac=8, word_bits=32, packing="qi"),
    lambda path: read_signal(path, DESIGN),
    lambda path: read_signal(path, DESIGN, Reading(units="raw", antenna_axis="last")),
]
DOCUMENT_READERS = [load_spec, load_design]


def _bytes(save, *arguments, **options):
    file = io.BytesIO()
    save(file, *arguments, **options)
    return file.getvalue()


def _mat(variables, **options):
    return b"MATLAB".ljust(116) + _bytes(scipy.io.savemat, variables, **options)[116:]


NUMBER_FILES = [
    b"Title\ndelay,re,im,notes\n1,-1.5,0.25,a\n3,0.625,-0.125\n",
    b'# re im\n"-1,5";0,25\r\n0;6,25E-02\r\n1;2\r\n',
    "% g\ng = [ −1.5 + 0.25i  (0,1) (1+2j)];\n".encode("utf-16"),
    b"re\t1.5\t2\nim\t0\t-1\n",
    b"vector,antenna,I,Q\n0,0,0.5,1\n0,1,1,0.5\n",
    b"0 0.5\n0.25 0.125j\n",
    b"#define N 4\n/* g */ const int8_t g[N] = {0xF8, 6,\n 1, -2,};\n",
    b'{"scale": 1, "g": [[0.5, 0.25], [1e-3, 0]]}',
    b"restype,fir\nntaps,2\ntaps,0.5,(0.25+1j)\n",
    b"// format=mti addressradix=d dataradix=d\n0: -24 4\n",
    b"radix=10;\ncoefficient_width=8;\ncoefdata=-24,\n4;\n",
    b"WIDTH=8;DEPTH=3;\nDATA_RADIX=DEC;\nCONTENT BEGIN [0..2]:0; 1 : -3 4; % a % END;",
    *(text.encode() for text in tap_memories(DESIGN).values()),
    signal_hex_header(DESIGN, 3) + b"@0 /* a */\n" + signal_hex_lines(DESIGN, RAW),
    _bytes(np.save, TAPS),
    _bytes(np.save, RAW.astype(np.int16)),
    _bytes(np.savez, g=TAPS),
    _bytes(np.savez_compressed, x=RAW),
    _mat({"g": TAPS, "note": "text"}),
    _mat({"s": {"c": np.array([["text", TAPS]], dtype=object)}}),
    _bytes(scipy.io.savemat, {"g": TAPS}, format="4"),
    _mat({"x": RAW.astype(np.int16)}, do_compression=True),
]
SPEC = b"""[array]
shape = [8, 8]
spacing = 0.25
[modulator]
levels = 5
order = [2, 2]
[design]
azimuth = [-30, 30]
elevation = [0, 20]
users = [{azimuth = 3, gain = 1}, 5]
[fixed]
data_frac = 8
coef_frac = 8
error_frac = 8
[link]
users = 2
snr_db = [-15, -12]
schemes = ["direct", "sector"]
"""
DOCUMENT_FILES = [SPEC, DESIGN.model_dump_json(exclude_none=True).encode()]


def read_or_refuse(readers, path):
    """Whatever a file holds, each reader returns or raises an `InputError` that names it."""
    messages = []
    for read in readers:
        try:
            read(path)
        except InputError as error:
            messages.append(str(error))
    assert all(path.name in message for message in messages), messages
