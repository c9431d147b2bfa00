// A five-level spatial sigma-delta modulator for design.json, written directly in Verilog.
// It takes a sample whenever `enable` is high, and has its levels ready two clocks later.
module dac_modulator #(
    parameter int ORDER = 3
) (
    input  logic               clock,
    input  logic               reset_n,
    input  logic               mute,
    input  logic               enable,
    input  logic               start,     // with the first antenna of a vector
    input  logic signed [11:0] sample_i,  // s12.8
    input  logic signed [11:0] sample_q,
    output logic signed [3:0]  level_i,   // -4, -2, 0, 2 or 4
    output logic signed [3:0]  level_q
);
  `include "taps.svh"

  localparam int ONE = 1 << 14;  // the accumulator has 14 fraction bits, and a residue 8

  function automatic int nearest_level(input int acc);
    int code;
    code = (acc + 5 * ONE) >>> 15;
    nearest_level = code < 0 ? -4 : code > 4 ? 4 : 2 * code - 4;
  endfunction

  function automatic int residue(input int error);
    int rounded;
    rounded = (error + 31 + ((error >>> 6) & 1)) >>> 6;  // half to even
    residue = rounded < -256 ? -256 : rounded > 255 ? 255 : rounded;
  endfunction

  logic valid, first;
  logic signed [11:0] x_i, x_q;
  logic [9*ORDER-1:0] past_i, past_q;  // residues as s9.8, the latest lowest

  always @(posedge clock) begin : loop
    int acc_i, acc_q, r_i, r_q, y_i, y_q;
    logic [9*ORDER-1:0] seen_i, seen_q;

    valid <= enable && reset_n;
    first <= start;
    x_i   <= sample_i;
    x_q   <= sample_q;

    seen_i = first ? '0 : past_i;
    seen_q = first ? '0 : past_q;
    acc_i  = x_i * 64;
    acc_q  = x_q * 64;
    for (int delay = 1; delay <= ORDER; delay++) begin
      r_i   = $signed(seen_i[9*(delay-1)+:9]);
      r_q   = $signed(seen_q[9*(delay-1)+:9]);
      acc_i = acc_i - (tap_re(delay) * r_i - tap_im(delay) * r_q);
      acc_q = acc_q - (tap_re(delay) * r_q + tap_im(delay) * r_i);
    end
    y_i = nearest_level(acc_i);
    y_q = nearest_level(acc_q);
    r_i = residue(acc_i - y_i * ONE);
    r_q = residue(acc_q - y_q * ONE);

    if (valid) begin
      past_i  <= {seen_i, r_i[8:0]};
      past_q  <= {seen_q, r_q[8:0]};
      level_i <= mute ? 0 : y_i;
      level_q <= mute ? 0 : y_q;
    end
  end
endmodule
