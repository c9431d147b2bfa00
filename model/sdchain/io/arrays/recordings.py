"""SigMF recordings. The library checks the metadata and the digest, and locates the samples."""

import warnings
from contextlib import ExitStack
from pathlib import Path

import numpy as np

from sdchain.system.errors import InputError

from .stored import Plane, Stored, check_shape

SUFFIXES = (".sigmf", ".sigmf-meta", ".sigmf-data")


def open_recording(path: Path, limit: int, files: ExitStack) -> Stored:
    """The samples, of shape (samples, channels), as they are stored and with no scaling."""
    from sigmf import sigmffile

    try:
        with warnings.catch_warnings(record=True) as doubts:
            warnings.simplefilter("always")
            recording = sigmffile.fromfile(str(path))
        datatype = sigmffile.dtype_info(recording.get_global_field("core:datatype"))
        shape = (int(recording.sample_count), int(recording.get_global_field("core:num_channels")))
        gaps = any(capture.get("core:header_bytes") for capture in recording.get_captures()[1:])
    except Exception as error:  # bad metadata raises whatever it happens to meet in the library
        reason = str(error).partition("\n")[0][:200]
        raise InputError(f"{path}: is not a whole SigMF recording: {reason}") from None
    for doubt in doubts:
        if str(doubt.message).startswith("Data source"):
            raise InputError(f"{path}: is cut short: {doubt.message}")
    if recording.data_file is None:
        raise InputError(f"{path}: has no .sigmf-data file beside it")
    if gaps or datatype["is_unsigned"]:
        raise InputError(
            f"{path}: has unsigned samples or headers between its captures; "
            "save it as a plain cf32_le or ci16_le recording"
        )
    check_shape(str(path), shape, limit)
    dtype = np.dtype(datatype["component_dtype"])
    file = files.enter_context(Path(recording.data_file).open("rb"))  # noqa: SIM115
    plane = Plane(file, recording.data_offset, dtype, 1 + datatype["is_complex"])
    return Stored(source=str(path), shape=shape, dtype=dtype, planes=(plane,))
