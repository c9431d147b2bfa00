// A DAC-side block: a gain register, the modulator of ../own_core, and four rotating unit elements
// on each rail. The elements that make a level take turns, so that their mismatch averages out.
module dac_block #(
    parameter bit SATURATE = 1  // 0 plants a fault: a product that is too large wraps
) (
    input  logic               clock,
    input  logic               reset_n,
    input  logic               gain_write,
    input  logic        [3:0]  gain_value,  // in quarters
    input  logic               enable,
    input  logic               start,
    input  logic signed [12:0] sample_i,
    input  logic signed [12:0] sample_q,
    output logic        [3:0]  elements_i,
    output logic        [3:0]  elements_q
);
  logic [3:0] gain;
  logic [1:0] valid, pointer_i, pointer_q;
  logic signed [3:0] level_i, level_q;

  function automatic logic [11:0] scaled(input int sample, input int quarters);
    int product;
    product = (sample * quarters + 2) >>> 2;
    if (SATURATE) product = product < -2048 ? -2048 : product > 2047 ? 2047 : product;
    scaled = product[11:0];
  endfunction

  // `count` elements, from the one at `pointer` on.
  function automatic logic [3:0] elements(input logic [2:0] count, input logic [1:0] pointer);
    logic [7:0] ones;
    ones = ((8'd1 << count) - 8'd1) << pointer;
    elements = ones[3:0] | ones[7:4];
  endfunction

  wire [11:0] x_i = scaled(int'(sample_i), int'(gain));
  wire [11:0] x_q = scaled(int'(sample_q), int'(gain));
  wire [2:0] count_i = level_i[3:1] + 3'd2;
  wire [2:0] count_q = level_q[3:1] + 3'd2;

  dac_modulator modulator (
      .clock, .reset_n, .enable, .start, .level_i, .level_q,
      .mute(1'b0), .sample_i(x_i), .sample_q(x_q)
  );

  always @(posedge clock) begin
    valid <= {valid[0], enable};
    if (gain_write) gain <= gain_value;
    if (valid[1]) begin
      elements_i <= elements(count_i, pointer_i);
      elements_q <= elements(count_q, pointer_q);
      pointer_i  <= pointer_i + count_i[1:0];
      pointer_q  <= pointer_q + count_q[1:0];
    end
    if (!reset_n) begin
      gain <= 4'd4;
      {valid, pointer_i, pointer_q} <= '0;
    end
  end
endmodule
