import os
import shutil
import subprocess
import sys

import numpy as np
import pytest

from sdchain.modulator.compiled import kernels
from support import ROOT

PROBE = """
import numpy as np, sdchain, support
from sdchain.modulator.compiled.kernels import run_tiles
for taps in ({1: (-256, 0)}, {1: (-200, 31), 5: (0, 9)}):
    sdchain.modulate_fixed(support.make_design(taps), np.zeros((1, 16, 2), int))
print(len(run_tiles.stats.cache_hits), len(run_tiles.stats.cache_misses))
"""


@pytest.mark.parametrize(("rows", "columns"), [(32, 64), (13, 21), (1, 3), (40, 8)])
@pytest.mark.parametrize(("source", "target"), [(np.int64, np.int32), (np.int16, np.int16)])
def test_transposition_with_ragged_edges(rows, columns, source, target):
    pairs = np.arange(rows * columns * 2, dtype=source).reshape(rows, columns, 2) - 99
    result = np.zeros((columns, 32, 2), target)
    kernels.transpose(pairs, result)
    np.testing.assert_array_equal(result[:, :rows], pairs[:32].swapaxes(0, 1))
    assert not result[:, rows:].any()


@pytest.mark.slow
def test_one_compilation_serves_every_design_and_run_until_a_helper_changes(tmp_path):
    package = shutil.copytree(
        ROOT / "model/sdchain", tmp_path / "sdchain", ignore=shutil.ignore_patterns("__pycache__")
    )
    package /= "modulator/compiled"

    def hits_and_misses(**extra):
        path = os.pathsep.join([str(tmp_path), str(ROOT / "tests")])
        environment = {**os.environ, "PYTHONPATH": path, **extra}
        return subprocess.check_output([sys.executable, "-c", PROBE], env=environment).split()

    assert hits_and_misses() == [b"0", b"1"]
    assert hits_and_misses() == [b"1", b"0"]
    with (package / "simd.py").open("a") as file:
        file.write("# edited\n")
    assert hits_and_misses() == [b"0", b"1"]

    # A file in the way stops even root from making either cache folder.
    shutil.rmtree(package / "__pycache__")
    (package / "__pycache__").touch()
    blocked = str(package / "__pycache__")
    assert hits_and_misses(HOME=blocked, XDG_CACHE_HOME=blocked) == [b"0", b"1"]
