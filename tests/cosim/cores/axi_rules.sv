// ARM's rules for the side of one AXI channel that drives valid.
module axi_rules #(parameter BITS = 1) (input clk, rst, valid, ready, input [BITS-1:0] payload);
  reg was_reset = 0, waited = 0;
  reg [BITS-1:0] held;
  always @(posedge clk) begin
    if (!rst) begin
      if (was_reset && valid) $error("%m: valid is high in the first clock after a reset");
      if (waited && !valid) $error("%m: valid fell before ready");
      if (waited && valid && payload !== held) $error("%m: the payload changed before ready");
      if (^{valid, valid ? payload : {BITS{1'b0}}} === 1'bx) $error("%m: valid or the payload is X");
    end
    {was_reset, waited, held} <= {rst, !rst && valid && !ready, payload};
  end
endmodule
