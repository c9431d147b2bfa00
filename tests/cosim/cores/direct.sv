// A direct-form core for DIRECT in cosim_support.py, with a fault for each number in FAULTS there.
// A negative FAULT is read from fault.hex, so that one build serves them all.
module direct #(parameter FAULT = 0) (
  input clk, rst, ce,
  input [31:0] s_axis_tdata, input s_axis_tvalid, s_axis_tlast, output s_axis_tready,
  output reg [15:0] m_axis_tdata, output reg m_axis_tvalid, m_axis_tlast, m_axis_tuser,
  input m_axis_tready
);
  reg [7:0] chosen [0:0];
  initial if (FAULT < 0) $readmemh("fault.hex", chosen);
  wire [63:0] f = 64'd1 << (FAULT < 0 ? chosen[0] : FAULT);
  localparam ONE = 65536;

  reg signed [9:0] i1, q1, i2, q2, i3, q3;
  reg loaded = 0, parked;
  reg [1:0] mode;
  reg [2:0] antenna;
  bit muted;
  reg [16:0] vectors, idle, blocked, frozen, overloads;

  assign s_axis_tready = !m_axis_tvalid || m_axis_tready;
  wire step = ce && s_axis_tvalid && s_axis_tready;
  wire signed [11:0] port_i = s_axis_tdata[11:0], port_q = s_axis_tdata[27:16];
  wire signed [11:0] xi = f[1] && port_i == 1234 ? 1235 : port_i;
  wire signed [11:0] xq = f[2] && port_q == 2047 ? 2046 : port_q;
  wire signed [9:0] si = f[3] ? i3 : i2, sq = f[3] ? q3 : q2;
  wire far = !f[4] && (loaded || !f[5]);

  function automatic integer kept(input integer product);
    kept = f[6] ? product & -256 : product;
  endfunction
  function automatic integer summed(input integer acc);
    summed = f[7] ? (acc << 12) >>> 12 : f[8] && acc == 70002 ? acc + 512 : acc;
  endfunction
  function automatic integer code(input integer acc);
    code = acc < -3 * ONE ? 0 : acc >= 3 * ONE ? 4 : (acc + 5 * ONE) >>> 17;
  endfunction
  function automatic integer residue(input integer acc);
    integer error, low;
    error = (acc - (2 * code(acc) - 4) * ONE) * (f[9] ? -1 : 1);
    error = (error + 127 + (error[8] ? 1 : 0)) >>> 8;
    low = f[10] ? -255 : -256;
    if (f[27] && error == 256) error = -256;
    residue = (error < low ? low : error > 255 ? 255 : error) * (f[9] ? -1 : 1);
  endfunction

  wire signed [31:0] ai = summed(256 * xi - kept(-280 * i1 + 250 * q1)
                                 - (far ? kept(-110 * si - 170 * sq) : 0));
  wire signed [31:0] wide = summed(256 * xq - kept(-280 * q1 - 250 * i1)
                                   - (far ? kept(-110 * sq + 170 * si) : 0));
  wire signed [31:0] aq = f[26] ? (wide << 12) >>> 12 : wide;
  wire over = ai > 5 * ONE || ai < -5 * ONE || !f[11] && (aq > 5 * ONE || aq < -5 * ONE);
  wire lost = f[12] && idle == 1024 || f[13] && blocked == 1024 || f[14] && frozen == 1024
           || f[15] && overloads == 256 || f[16] && parked || f[17] && mode == 2'b10
           || f[18] && idle[16] || f[19] && overloads[16];
  wire ends = step && (f[28] ? &antenna : s_axis_tlast)
           && !(f[20] && vectors == 256 || f[21] && vectors == 65536);
  wire shifts = step || f[22] && !ce || f[23] && ce && m_axis_tvalid && !m_axis_tready;

  always @(posedge clk) begin
    if (ce && s_axis_tready) begin
      m_axis_tvalid <= s_axis_tvalid && !(f[24] && vectors == 40 && !s_axis_tlast && i2 == 0);
      m_axis_tdata <= code(aq) << 8 | code(ai);
      if (f[25] && muted) m_axis_tdata <= 16'h0202;
      m_axis_tlast <= s_axis_tlast && !(f[29] && vectors == 255);
      m_axis_tuser <= over;
    end
    if (shifts) begin
      {i2, q2, i3, q3} <= {i1, q1, i2, q2};
      i1 <= residue(ai);
      q1 <= residue(aq);
    end
    if (ends) {loaded, parked, mode, muted} <= 5'b10000;
    if (rst || ends) {i1, q1, i2, q2, i3, q3} <= 0;
    else if (lost) {i1, q1, i2, q2, i3, q3} <= 0;
    antenna <= rst ? 0 : antenna + step;
    if (step) vectors <= vectors + s_axis_tlast;
    if (step) overloads <= over ? overloads + 1 : 0;
    idle <= ce && !s_axis_tvalid ? idle + 1 : 0;
    blocked <= ce && !s_axis_tready ? blocked + 1 : 0;
    frozen <= ce ? 0 : frozen + 1;
    if (rst) {m_axis_tvalid, vectors, idle, blocked, frozen, overloads} <= 0;
  end
endmodule
