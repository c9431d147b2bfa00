// Two complex taps behind three kinds of bus, of which BUS picks the one that is heard.
// Five levels, and words of 4 fraction bits that are rounded toward minus infinity.
module registers #(
    parameter int BUS = 0,  // 0: strobes, 1: APB, 2: AXI4-Lite
    parameter int FAULT = 0,
    parameter type tap_t = logic signed [7:0]
) (
    input logic clk, rst, ce,
    input logic we, go,
    input logic [1:0] sel,
    input logic [7:0] value,
    input logic PSEL, PENABLE, PWRITE,
    input logic [7:0] PADDR,
    input logic [31:0] PWDATA,
    output logic PREADY, PSLVERR,
    output logic [31:0] PRDATA,
    input logic s_awvalid, s_wvalid, s_bready,
    input logic [7:0] s_awaddr,
    input logic [31:0] s_wdata,
    output logic s_awready, s_wready, s_bvalid,
    input logic [15:0] s_axis_tdata,
    input logic s_axis_tvalid, s_axis_tlast,
    output logic [15:0] m_axis_tdata,
    output logic m_axis_tvalid
);
  tap_t written[4], active[4];
  logic pending, inside_vector;
  logic signed [4:0] past[4];

  // On the two addressed buses, words 0 and 4 each hold a tap, and word 8 commits.
  wire apb_write = BUS == 1 && PSEL && PENABLE && PWRITE && PREADY;
  wire axi_write = BUS == 2 && s_awready;
  wire [7:0] address = BUS == 1 ? PADDR : s_awaddr;
  wire [31:0] word = BUS == 1 ? PWDATA : s_wdata;
  wire strobe = BUS == 0 && we && (ce || FAULT == 1);
  wire commit = BUS == 0 ? go && ce : (apb_write || axi_write) && address == 8;
  wire step = ce && s_axis_tvalid;
  assign s_awready = s_awvalid && s_wvalid && !s_bvalid, s_wready = s_awready;
  assign PSLVERR = FAULT == 4 && PADDR == 4, PRDATA = 0;

  function automatic logic [7:0] quantized(input int sum);  // the code, above the residue
    int code, error;
    code = sum < -768 ? 0 : sum >= 768 ? 4 : (sum + 1280) >>> 9;
    error = (sum - (2 * code - 4) * 256) >>> 4;
    error = error < -16 ? -16 : error > 15 ? 15 : error;
    quantized = {code[2:0], error[4:0]};
  endfunction

  wire signed [7:0] x_i = s_axis_tdata[7:0], x_q = s_axis_tdata[15:8];
  wire [7:0] i = quantized(16 * x_i - (active[0] * past[0] - active[1] * past[1])
                                    - (active[2] * past[2] - active[3] * past[3]));
  wire [7:0] q = quantized(16 * x_q - (active[0] * past[1] + active[1] * past[0])
                                    - (active[2] * past[3] + active[3] * past[2]));
  wire between = step ? s_axis_tlast : !inside_vector;

  always @(posedge clk) begin
    PREADY <= PSEL && PENABLE && !PREADY;
    s_bvalid <= axi_write || (s_bvalid && !s_bready);
    if (strobe) written[sel] <= value;
    if ((apb_write || axi_write) && address < 8) begin
      written[{address[2], 1'b0}] <= tap_t'(word[7:0]);
      written[{address[2], 1'b1}] <= tap_t'(word[23:16]);
    end
    if (pending && (between || FAULT == 2) || FAULT == 3) begin
      for (int n = 0; n < 4; n++) active[n] <= written[n];
      pending <= 0;
    end
    if (commit) pending <= 1;
    if (ce) m_axis_tvalid <= s_axis_tvalid;
    if (step) begin
      m_axis_tdata <= {5'd0, q[7:5], 5'd0, i[7:5]};
      inside_vector <= !s_axis_tlast;
      past[0] <= i[4:0];
      past[1] <= q[4:0];
      past[2] <= past[0];
      past[3] <= past[1];
    end
    if (rst || (step && s_axis_tlast)) for (int n = 0; n < 4; n++) past[n] <= 0;
    if (rst) begin
      {pending, inside_vector, m_axis_tvalid, s_bvalid, PREADY} <= 0;
      for (int n = 0; n < 4; n++) written[n] <= 0;
      for (int n = 0; n < 4; n++) active[n] <= 0;
    end
  end
endmodule
