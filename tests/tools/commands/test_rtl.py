from pathlib import Path

import pytest

from sdchain import save_design
from sdchain_hdl import Core, read_header
from support import make_design


@pytest.fixture(autouse=True)
def design(cli):
    save_design(make_design(), "d.json")
    return make_design()


def test_it_writes_the_core_and_its_files(cli, design):
    done = cli("rtl", "d.json", "-o", "où ça", "--name", "dac")
    assert done.status == 0
    assert "3 clocks" in done.stdout
    names = {path.name for path in Path("où ça").glob("dac*")}
    assert names == {"dac.v", "dac.md", "dac.core", "dac_taps.hex", "dac_taps.coe", "dac_taps.mif"}
    assert Path("où ça/dac.v").read_text() == Core(design, name="dac").verilog()
    assert Path("où ça/dac.core").read_text().startswith("CAPI=2:\n")
    sheet = Path("où ça/dac.md").read_text()
    for fact in ("| `s_axis_tdata` | in | 32 |", "s12.8", "3 clocks", design.fingerprint):
        assert fact in sheet


def test_options_reach_the_core(cli):
    options = ["--programmable", "--interleave", 2, "--order", 6]
    files = cli("rtl", "d.json", "-o", "out", *options, "--json").json["files"]
    header = read_header(Path(files[0]).read_text())
    assert (header.programmable, header.interleave, header.order) == (True, 2, (6,))
    assert "SDCHAIN_CORE_TAPS 6" in Path(files[-1]).read_text()
    assert "OVERLOADS" in Path(files[1]).read_text()


def test_a_register_header_does_not_outlive_its_core(cli):
    cli("rtl", "d.json", "-o", "out", "--programmable")
    assert cli("rtl", "d.json", "-o", "out").status == 0
    assert not Path("out/sdchain_core.h").exists()
    Path("out/sdchain_core.h").write_text("mine")
    assert cli("rtl", "d.json", "-o", "out", "--force").status == 0
    assert Path("out/sdchain_core.h").read_text() == "mine"


def test_an_edited_file_is_kept_unless_forced(cli):
    cli("rtl", "d.json", "-o", "out")
    before = Path("out/sdchain_core.v").read_text()
    Path("out/sdchain_core.md").write_text("my notes")
    refused = cli("rtl", "d.json", "-o", "out", "--interleave", 2)
    assert (refused.status, "--force" in refused.stderr) == (2, True)
    assert Path("out/sdchain_core.v").read_text() == before
    assert cli("rtl", "d.json", "-o", "out", "--force").status == 0


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--name", "wire"], "keyword"),
        (["--free-running"], "only the chain"),
        (["--programmable", "--order", "many"], "like 16"),
    ],
)
def test_refusals_write_nothing(cli, options, message):
    done = cli("rtl", "d.json", "-o", "out", *options)
    assert done.status == 2
    assert message in done.stderr
    assert not Path("out").exists()


def test_the_data_sheet_of_a_tuned_tile(cli):
    save_design(make_design(shape=(8,), subarray=(4,), rms=1.5, fracs=(3, 3, 3)), "t.json")
    flags = ["--arch", "chain", "--free-running", "--reset", "async-low"]
    assert cli("rtl", "t.json", "-o", "whole", *flags).status == 0
    sheet = Path("whole/sdchain_core.md").read_text()
    for fact in ("rms of 12 raw", "| Subarrays | of 4 |", "| Overload |", "Error floor", "`rst_n`"):
        assert fact in sheet
    assert not any(word in sheet for word in ("None", "no overload", "_tready"))
    assert cli("rtl", "t.json", "-o", "chip", "--tile", *flags, "--json").json["lanes"] == 4
    figures = [line for line in sheet.splitlines() if line.startswith(("| Overload", "| Average"))]
    tile = Path("chip/sdchain_core.md").read_text()
    assert all(fact in tile for fact in (*figures, "| Tile of |", "8 antennas"))


def test_a_clock_adds_its_constraints(cli):
    Path("clocked.json").write_text(make_design().to_json())
    assert cli("rtl", "clocked.json", "-o", "out", "--clock", 122.88).status == 0
    for suffix in ("sdc", "xdc"):
        assert "-period 8.1380 [get_ports clk]" in Path(f"out/sdchain_core.{suffix}").read_text()
    assert cli("rtl", "clocked.json", "-o", "out", "--clock", 0).status == 2
