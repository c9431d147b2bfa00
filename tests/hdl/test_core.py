import subprocess

import pytest

from hdl_support import planar_design, sector_design
from sdchain import InputError
from sdchain_hdl import Core, read_header
from sdchain_hdl.emit.header import header_line
from sdchain_hdl.parameters.names import KEYWORDS
from support import make_design


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"arch": "ring"}, "'stream' or 'chain'"),
        ({"arch": "chain", "interleave": 2}, "only the stream core"),
        ({"free_running": True}, "only the chain"),
        ({"reset": "async"}, "one of sync-high"),
        ({"interleave": 0}, "from 1 to 256"),
        ({"interleave": 10**12}, "from 1 to 256"),
        ({"interleave": 2.0}, "an integer"),
        ({"order": 4}, "only a programmable core"),
        ({"programmable": True, "order": 3}, r"delay \[4\] lies beyond"),
        ({"programmable": True, "order": 0}, "gives 0 taps"),
        ({"programmable": True, "order": 10**9}, "from 0 to 256"),
        ({"programmable": True, "order": (4, 4)}, "each of the array's 1 axes"),
        ({"name": ""}, "not a legal"),
        ({"name": "4core"}, "not a legal"),
        ({"name": "my-core"}, "not a legal"),
        ({"name": "../core"}, "not a legal"),
        ({"name": "cœur"}, "not a legal"),
        ({"name": "core\n"}, "not a legal"),
        ({"name": "module"}, "keyword"),
        ({"name": "logic"}, "keyword"),
        ({"name": "clk"}, "name of a port"),
        ({"name": "a__stream"}, "two underscores"),
        ({"name": "a" * 65}, "at most 64"),
    ],
)
def test_refusals(options, message):
    with pytest.raises(InputError, match=message):
        Core(make_design(), **options)


def test_designs_that_no_core_can_take():
    with pytest.raises(InputError, match="sdchain fix"):
        Core(make_design().quantized)
    with pytest.raises(InputError, match="at most 2,048 antennas"):
        Core(make_design(shape=(2049,)), arch="chain")
    with pytest.raises(InputError, match="at most 2,047 antennas"):
        Core(make_design(shape=(2048,), fracs=(12, 8, 8)), arch="chain")
    with pytest.raises(InputError, match="line buffer"):
        Core(planar_design((2, 32768)), interleave=3)
    with pytest.raises(InputError, match="wider than 65,536"):
        Core(planar_design(fracs=(8, 28, 8)), programmable=True, order=(32, 32))
    with pytest.raises(InputError, match="coef_frac must be at most 28"):
        Core(make_design(fracs=(8, 29, 8)), programmable=True)
    with pytest.raises(InputError, match="1,088"):
        Core(planar_design(), programmable=True, order=(40, 40))


def test_each_keyword_is_one_that_a_tool_reserves(tmp_path):
    def accepted(name):
        (tmp_path / "m.v").write_text(f"module {name}; endmodule\n")
        command = ["iverilog", "-g2012", "-t", "null", tmp_path / "m.v"]
        return subprocess.run(command, capture_output=True).returncode == 0

    assert accepted("sdchain_core")
    built_in_classes = {"mailbox", "process", "semaphore", "std"}
    assert set(filter(accepted, KEYWORDS)) <= built_in_classes


def test_widths():
    chain = Core(make_design(shape=(6,), fracs=(13, 8, 8)), arch="chain")
    assert (chain.lanes, chain.sample_bits) == (6, 48)
    stream = Core(make_design(shape=(6,), fracs=(12, 8, 8)))
    assert (stream.lanes, stream.sample_bits) == (1, 32)


def test_programmable_order_follows_the_spec_then_the_taps():
    sparse = sector_design(32)
    sparse = sparse.replace(taps=sparse.taps[:1], fixed=sparse.fixed.replace(taps=()))
    assert Core(sparse, programmable=True).tap_order == (16,)
    assert Core(planar_design(), programmable=True).tap_order == (2, 3)
    assert Core(make_design(), programmable=True, order=9).tap_order == (9,)


def test_the_header_reads_back():
    core = Core(planar_design(), name="dac", interleave=3, programmable=True)
    header = read_header(core.verilog().replace("\n", "\r\n"))
    again = Core(
        core.design,
        name=header.name,
        arch=header.arch,
        interleave=header.interleave,
        programmable=header.programmable,
        order=header.order,
    )
    assert again.verilog() == core.verilog()
    assert (header.design, header.latency) == (core.design.fingerprint, core.latency)


def test_foreign_newer_and_damaged_headers():
    line = header_line(Core(make_design()))
    assert read_header("module m; endmodule") is None
    with pytest.raises(InputError, match="upgrade"):
        read_header(line.replace("version=1", "version=4"))
    with pytest.raises(InputError, match="damaged"):
        read_header(line.replace("latency=3", "latency=soon"))


def test_a_version_1_header_stays_readable():
    header = read_header(
        "// sdchain-rtl version=1 name=top design=0123456789abcdef arch=chain interleave=1 "
        "programmable=0 latency=67"
    )
    assert (header.name, header.arch, header.latency, header.order) == ("top", "chain", 67, None)


@pytest.mark.parametrize(("design", "latency"), [(make_design(), 102), (planar_design(), 90)])
def test_the_plain_chain_keeps_its_released_latency(design, latency):
    assert Core(design, arch="chain").latency == latency
