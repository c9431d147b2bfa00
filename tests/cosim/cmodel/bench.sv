// Random words, stalls and vector lengths, and one reset midway, for a core and its scoreboard.
// +fault=NAME spoils the core's output: with another core's codes, or by breaking the protocol.
module bench;
  import dac_pkg::*;

  logic clk = 0, rst = 1, dither_enable = 1;
  logic [2*RAIL_BITS-1:0] s_axis_tdata;
  logic s_axis_tvalid = 0, s_axis_tready, s_axis_tlast;
  logic [15:0] right_data, wrong_data;
  logic m_axis_tuser, core_valid, m_axis_tready = 0, m_axis_tlast;
  string fault = "";
  int cycle = 0, antenna = 0;

  wire [15:0] m_axis_tdata = fault == "tap" ? wrong_data : right_data;
  wire hidden = fault == "silent" || fault == "hold" && cycle % 50 == 0 && !m_axis_tready;
  wire m_axis_tvalid = core_valid && !hidden;

  right_core core (.m_axis_tdata(right_data), .m_axis_tvalid(core_valid), .*);
  wrong_core other (
      .m_axis_tdata(wrong_data), .s_axis_tready(), .m_axis_tuser(), .m_axis_tvalid(),
      .m_axis_tlast(), .*
  );
  dac_scoreboard scoreboard (.*);

  initial void'($value$plusargs("fault=%s", fault));
  always #1 clk = !clk;

  always @(posedge clk) begin
    cycle <= cycle + 1;
    rst <= cycle < 2 || cycle == 2000;
    m_axis_tready <= $urandom % 4 != 0;
    if (rst) begin
      s_axis_tvalid <= 0;
      antenna <= 0;
    end else if (!s_axis_tvalid || s_axis_tready) begin
      automatic bit send = cycle < 5000 && $urandom % 4 != 0;
      automatic bit last = antenna == ANTENNAS - 1 || $urandom % 20 == 0;
      s_axis_tvalid <= send;
      s_axis_tlast <= last;
      s_axis_tdata <= $urandom;
      if (antenna == 0) dither_enable <= $urandom % 4 != 0;
      if (send) antenna <= last ? 0 : antenna + 1;
    end
    if (cycle == 5100) begin
      $display("compared %0d", scoreboard.compared);
      $finish;
    end
  end
endmodule
