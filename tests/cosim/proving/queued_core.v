// Three antennas a beat, in a pipeline of 24 stages that never stalls. A ring buffer delays the
// codes, and a FIFO of DEPTH words holds them while the output waits.
// 2 levels, the one tap -1, fractions 4/2/4.
module queued_core #(parameter DEPTH = 32) (
  input clk, rst,
  input [47:0] s_axis_tdata, input s_axis_tvalid, s_axis_tlast, output s_axis_tready,
  output [47:0] m_axis_tdata, output reg m_axis_tvalid, output m_axis_tlast, input m_axis_tready
);
  function [4:0] residue(input signed [8:0] a);
    reg signed [8:0] error;
    begin
      error = a < 0 ? a + 16 : a - 16;
      residue = error > 15 ? 5'd15 : error < -16 ? 5'd16 : error[4:0];
    end
  endfunction

  reg [47:0] x;
  reg x_last;
  wire [5:0] code;
  genvar rail, n;
  for (rail = 0; rail < 2; rail = rail + 1) begin : rails
    wire signed [8:0] first = $signed(x[8*rail +: 7]);
    wire signed [8:0] second = $signed(x[8*rail+16 +: 7]) + $signed(residue(first));
    wire signed [8:0] third = $signed(x[8*rail+32 +: 7]) + $signed(residue(second));
    assign {code[rail+4], code[rail+2], code[rail]} = ~{third[8], second[8], first[8]};
  end

  reg [23:0] valid;
  reg [6:0] ring [0:21];
  reg [4:0] turn;
  reg [6:0] delayed;
  wire accept = s_axis_tvalid && s_axis_tready;
  always @(posedge clk) begin
    if (accept) {x_last, x} <= {s_axis_tlast, s_axis_tdata};
    ring[turn] <= {x_last, code};
    delayed <= ring[turn];
    turn <= rst || turn == 21 ? 0 : turn + 1;
    valid <= rst ? 0 : {valid, accept};
  end

  // The FIFO stores whole output words, with their zero padding.
  wire [48:0] word;
  assign word[48] = delayed[6];
  for (n = 0; n < 6; n = n + 1) assign word[8*n +: 8] = delayed[n];

  reg [48:0] fifo [0:DEPTH-1];
  reg [48:0] oldest;
  reg [4:0] head, tail;
  reg [5:0] stored, booked;
  wire push = valid[23];
  wire pop = stored != 0 && (m_axis_tready || !m_axis_tvalid);
  assign s_axis_tready = booked != DEPTH;
  assign {m_axis_tlast, m_axis_tdata} = oldest;
  always @(posedge clk) begin
    if (push) begin
      fifo[tail] <= word;
      tail <= tail == DEPTH - 1 ? 0 : tail + 1;
    end
    if (pop) begin
      oldest <= fifo[head];
      head <= head == DEPTH - 1 ? 0 : head + 1;
    end
    if (m_axis_tready || !m_axis_tvalid) m_axis_tvalid <= stored != 0;
    stored <= stored + push - pop;
    booked <= booked + accept - pop;
    if (rst) {head, tail, stored, booked, m_axis_tvalid} <= 0;
  end
endmodule
