"""Files for the tests of the reading layer."""

import h5py
import numpy as np

from sdchain.io.taps.importer import import_taps

TAPS = np.array([-1.5 + 0.25j, 0, 0.625 - 0.125j, -0.03125j])
EXPECTED = {(1,): TAPS[0], (3,): TAPS[2], (4,): TAPS[3]}


def put(folder, content, name="file.txt"):
    path = folder / name
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return path


def taps_in(path, *, antennas=16, levels=8, **flags):
    design = import_taps(path, levels=levels, antennas=antennas, **flags)
    return {tap.delay: tap.value for tap in design.taps}


def save_v73(path, **variables):
    """A file laid out as MATLAB's `save -v7.3` does it: transposed, behind a user block."""
    with h5py.File(path, "w", userblock_size=512) as file:
        for name, value in variables.items():
            data = np.atleast_2d(value).T
            kind = data.real.dtype.name.replace("float64", "double").replace("float32", "single")
            if data.dtype.kind == "c":
                data = np.rec.fromarrays([data.real, data.imag], names="real,imag")
            dataset = file.create_dataset(name, data=data, compression="gzip")
            dataset.attrs["MATLAB_class"] = np.bytes_(kind)
    with path.open("rb+") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\x00\x02IM")
    return path


def save_sigmf(folder, samples, datatype, channels=1):
    from sigmf import SigMFFile

    samples.tofile(folder / "take.sigmf-data")
    info = {"core:datatype": datatype, "core:num_channels": channels}
    recording = SigMFFile(data_file=folder / "take.sigmf-data", global_info=info)
    recording.add_capture(0)
    recording.tofile(folder / "take.sigmf-meta")
    return folder / "take.sigmf-meta"
