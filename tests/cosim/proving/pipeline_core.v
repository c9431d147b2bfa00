// Three antennas a beat, in a pipeline of 24 stages that stalls as a whole.
// 2 levels, the one tap -1, fractions 4/2/4.
module pipeline_core (
  input clk, rst,
  input [47:0] s_axis_tdata, input s_axis_tvalid, s_axis_tlast, output s_axis_tready,
  output [47:0] m_axis_tdata, output m_axis_tvalid, m_axis_tlast, input m_axis_tready
);
  localparam DEPTH = 24;
  reg [DEPTH-1:0] valid, last;
  reg [6*DEPTH-1:0] codes;
  reg [47:0] x;
  assign m_axis_tvalid = valid[DEPTH-1];
  assign m_axis_tlast = last[DEPTH-1];
  assign s_axis_tready = m_axis_tready || !m_axis_tvalid;

  function [4:0] residue(input signed [8:0] a);
    reg signed [8:0] error;
    begin
      error = a < 0 ? a + 16 : a - 16;
      residue = error > 15 ? 5'd15 : error < -16 ? 5'd16 : error[4:0];
    end
  endfunction

  wire [5:0] code;
  genvar rail, n;
  for (rail = 0; rail < 2; rail = rail + 1) begin : rails
    wire signed [8:0] first = $signed(x[8*rail +: 7]);
    wire signed [8:0] second = $signed(x[8*rail+16 +: 7]) + $signed(residue(first));
    wire signed [8:0] third = $signed(x[8*rail+32 +: 7]) + $signed(residue(second));
    assign {code[rail+4], code[rail+2], code[rail]} = ~{third[8], second[8], first[8]};
  end
  for (n = 0; n < 6; n = n + 1) assign m_axis_tdata[8*n +: 8] = codes[6*(DEPTH-2)+n];

  always @(posedge clk) begin
    if (s_axis_tready) begin
      x <= s_axis_tdata;
      codes <= {codes, code};
      valid <= {valid, s_axis_tvalid};
      last <= {last, s_axis_tlast};
    end
    if (rst) valid <= 0;
  end
endmodule
