// 5 levels, taps (-11-6j, 4+3j)/8 at delays 1 and 3, fractions 5/3/4. Direct form, with one product
// from a table, state that is masked and never cleared, and a FIFO of two beats.
module table_core (
  input clk, rst,
  input [31:0] s_axis_tdata, input s_axis_tvalid, s_axis_tlast, output s_axis_tready,
  output [15:0] m_axis_tdata, output m_axis_tuser, m_axis_tvalid, m_axis_tlast, input m_axis_tready
);
  reg [1:0] count;
  reg head, tail, first;
  reg [7:0] fifo [0:1];
  reg [9:0] past1, past2, past3;
  assign s_axis_tready = count != 2;
  assign m_axis_tvalid = count != 0;
  wire take = s_axis_tvalid && s_axis_tready;
  wire give = m_axis_tvalid && m_axis_tready;

  reg signed [8:0] times11 [0:31];
  integer n;
  initial for (n = 0; n < 32; n = n + 1) times11[n] = 11 * $signed(n[4:0]);

  function [2:0] code(input signed [12:0] a);
    code = a >= 384 ? 3'd4 : a >= 128 ? 3'd3 : a < -384 ? 3'd0 : a < -128 ? 3'd1 : 3'd2;
  endfunction

  function [4:0] residue(input signed [12:0] a);
    reg signed [12:0] error, rounded;
    begin
      error = a + 512 - $signed({1'b0, code(a), 8'b0});
      rounded = (error + 3 + $signed({1'b0, error[3]})) >>> 3;
      residue = rounded > 15 ? 5'd15 : rounded < -16 ? 5'd16 : rounded[4:0];
    end
  endfunction

  wire [9:0] near = first ? 10'd0 : past1, far = first ? 10'd0 : past3;
  wire signed [4:0] n_i = near[4:0], n_q = near[9:5], f_i = far[4:0], f_q = far[9:5];
  wire signed [8:0] x_i = s_axis_tdata[8:0], x_q = s_axis_tdata[24:16];
  wire signed [9:0] near_i = times11[near[4:0]] - 6 * n_q;
  wire signed [9:0] near_q = 11 * n_q + (n_i <<< 2) + (n_i <<< 1);
  wire signed [12:0] acc_i = 4 * x_i + near_i - 4 * f_i + 3 * f_q;
  wire signed [12:0] acc_q = 4 * x_q + near_q - 4 * f_q - 3 * f_i;
  wire overload = acc_i > 640 || acc_i < -640 || acc_q > 640 || acc_q < -640;

  always @(posedge clk) begin
    if (take) begin
      {past3, past2, past1} <= {first ? 10'd0 : past2, near, residue(acc_q), residue(acc_i)};
      fifo[tail] <= {s_axis_tlast, overload, code(acc_q), code(acc_i)};
      tail <= !tail;
      first <= s_axis_tlast;
    end
    if (give) head <= !head;
    count <= count + take - give;
    if (rst) {count, head, tail} <= 0;
    if (rst) first <= 1;
  end

  wire [7:0] oldest = fifo[head];
  assign {m_axis_tlast, m_axis_tuser} = oldest[7:6];
  assign m_axis_tdata = {5'd0, oldest[5:3], 5'd0, oldest[2:0]};
endmodule
