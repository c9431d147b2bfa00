from pathlib import Path

import pytest

from hdl_support import edited, planar_design, run_bench
from sdchain import save_design
from sdchain_hdl import Core
from sdchain_hdl.emit.header import header_line
from support import make_design

pytestmark = pytest.mark.slow


@pytest.fixture
def drive(tmp_path, monkeypatch):
    def run(core, tests):
        save_design(core.design, tmp_path / "design.json")
        env = {"DESIGN": str(tmp_path / "design.json"), "HEADER": header_line(core)}
        bench = Path(__file__).with_name("axi_bench.py")
        return run_bench(core, bench, tmp_path, monkeypatch, test_filter=tests, **env)

    return run


@pytest.mark.parametrize(
    "core",
    [Core(planar_design(), interleave=2), Core(make_design(shape=(5,)), arch="chain")],
    ids=["stream", "chain"],
)
def test_axi_stream(drive, core):
    assert drive(core, "stream_") == (1, 0)


def test_axi_stream_and_lite(drive):
    assert drive(Core(make_design(), programmable=True, interleave=2), None) == (4, 0)


def test_the_bench_notices_a_core_that_ignores_tready(drive):
    ignores_tready = edited(
        Core(make_design()), lambda text: text.replace("m_axis_tready |", "1'b1 |")
    )
    assert drive(ignores_tready, "stream_") == (1, 1)
