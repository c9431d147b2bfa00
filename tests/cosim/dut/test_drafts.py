"""Port maps drafted for cores whose ports are easy to misread."""

import tomllib

import pytest

from sdchain import InputError
from sdchain.system.process import Deadline
from sdchain_cosim import Dut, draft_port_map
from sdchain_cosim.dut.target import parse_sources
from support import make_design

DESIGN = make_design()


def test_spare_enables_resets_and_clocks_are_not_tied_to_zero(tmp_path):
    (tmp_path / "core.v").write_text("""
        module core(input clk, clk_cfg, rst_n, cfg_rst_n, clk_enable, enb_1_4_0, s_axis_tvalid,
                    input [31:0] s_axis_tdata, output [15:0] m_axis_tdata,
                    output [1:0] m_axis_tuser);
        endmodule""")
    text = draft_port_map(DESIGN, tmp_path / "core.v")
    keys = tomllib.loads(text)
    assert keys["constants"] == {"cfg_rst_n": 1, "enb_1_4_0": 1}
    assert "# clk_cfg = ?" in text
    assert "lanes" not in keys


def test_the_top_entity_is_found_despite_declarations_and_comments(tmp_path):
    ports = "port (clk : in bit; x : in bit_vector(31 downto 0); y : out bit_vector(15 downto 0));"
    (tmp_path / "core.vhd").write_text(f"""
        package parts is
          component outer {ports} end component;
          component inner {ports} end component;
        end;
        entity inner is {ports} end;
        architecture a of inner is begin end;
        use work.parts.all;
        entity outer is {ports} end;
        /* Use it as
           u : entity work.outer port map (...); */
        architecture a of outer is begin u : inner port map (clk, x, y); end;""")
    assert "A port map for outer" in draft_port_map(DESIGN, tmp_path / "core.vhd")


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("core.sv", "module core #(parameter A = 1, int W) (input [W:0] d); endmodule"),
        (
            "core.vhd",
            "entity core is generic (A : natural := 1; W : positive); -- no := here\n"
            "port (d : in bit_vector(W downto 0)); end;\narchitecture a of core is begin end;",
        ),
    ],
)
def test_a_parameter_without_a_default_is_named(tmp_path, name, text):
    (tmp_path / name).write_text(text)
    with pytest.raises(InputError, match="core: W has no default; give it a value with -P W="):
        parse_sources(Dut(tmp_path / name), tmp_path, Deadline())
    dut = Dut(tmp_path / name, parameters={"W": 3})
    assert [port.bits for port in parse_sources(dut, tmp_path, Deadline()).ports] == [4]
