"""Port maps drafted for cores whose ports are easy to misread."""

import tomllib

from sdchain_cosim import draft_port_map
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
