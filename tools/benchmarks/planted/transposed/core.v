// Six-level spatial sigma-delta modulator, transposed form, one antenna a beat.
// Samples are left-justified in 16 bits (s13.9 and three pad bits), I above Q.
// Taps are s9.7, residues s8.7 rounded half up, sums have 14 fraction bits.
module beam_shaper (
    input  wire        aclk,
    input  wire        aresetn,
    input  wire        aclken,
    // Eight writes (re, im of delays 1 to 4), then a commit.
    input  wire        coef_we,
    input  wire [8:0]  coef_wdata,
    input  wire        coef_commit,
    input  wire [31:0] smp_data,
    input  wire        smp_eov,
    input  wire        smp_vld,
    output wire        smp_rdy,
    output wire [3:0]  dac_i,
    output wire [3:0]  dac_q,
    output wire        dac_clip,
    output wire        dac_eov,
    output wire        dac_vld,
    input  wire        dac_rdy,
    output reg  [15:0] clip_count
);
    localparam signed [20:0] LIMIT = 21'sd98304;  // 6.0
    localparam [7:0] SLEEP_AFTER = 8'd200;

    // ---- Tap banks. No sample is accepted before the first commit.
    reg signed [8:0] shadow [0:7];
    reg signed [8:0] coef [0:7];
    reg [2:0] coef_ptr;
    reg       loaded;
    integer   c;

    always @(posedge aclk) begin
        if (!aresetn) begin
            coef_ptr <= 3'd0;
            loaded   <= 1'b0;
        end else begin
            if (aclken && coef_we) begin
                shadow[coef_ptr] <= coef_wdata;
                coef_ptr <= coef_ptr + 3'd1;
            end
            if (aclken && coef_commit) begin
                for (c = 0; c < 8; c = c + 1) coef[c] <= shadow[c];
                loaded <= 1'b1;
            end
        end
    end

    // ---- Input register
    reg signed [12:0] x_i, x_q;
    reg       x_eov, x_vld;
    reg [2:0] fill;
    reg       asleep;
    wire full = fill == 3'd4;
    wire step = x_vld && !full;
    wire take = smp_vld && smp_rdy;
    assign smp_rdy = loaded && !asleep && (!x_vld || !full);

    always @(posedge aclk) begin
        if (!aresetn) x_vld <= 1'b0;
        else if (aclken) x_vld <= take || (x_vld && !step);
        if (aclken && take) begin
            x_i   <= smp_data[31:19];
            x_q   <= smp_data[15:3];
            x_eov <= smp_eov;
        end
    end

    // ---- Quantizer
    function signed [3:0] nearest(input signed [20:0] a);
        reg signed [20:0] k;
        begin
            k = (a + LIMIT) >>> 15;
            if (k < 0) k = 0;
            if (k > 5) k = 5;
            nearest = {k[2:0], 1'b0} - 4'd5;
        end
    endfunction

    function signed [7:0] residue(input signed [20:0] a, input signed [3:0] level);
        reg signed [20:0] e;
        begin
            e = a - level * 21'sd16384;
            e = (e + 21'sd64) >>> 7;
            if (e > 127) residue = 8'sd127;
            else if (e < -128) residue = 8'sh80;
            else residue = e[7:0];
        end
    endfunction

    reg signed [19:0] sum_i [0:3];
    reg signed [19:0] sum_q [0:3];
    wire signed [20:0] acc_i = x_i * 21'sd32 - sum_i[0];
    wire signed [20:0] acc_q = x_q * 21'sd32 - sum_q[0];
    wire signed [3:0]  lvl_i = nearest(acc_i);
    wire signed [3:0]  lvl_q = nearest(acc_q);
    wire signed [7:0]  res_i = residue(acc_i, lvl_i);
    wire signed [7:0]  res_q = residue(acc_q, lvl_q);
    wire clip_i = acc_i > LIMIT || acc_i < -LIMIT;
    wire clip_q = acc_q > LIMIT || acc_q < -LIMIT;
    wire clip   = clip_i || clip_q;

    // ---- Line of partial sums, emptied by the last antenna of a vector
    wire signed [17:0] prod_i [0:3];
    wire signed [17:0] prod_q [0:3];
    genvar g;
    generate for (g = 0; g < 4; g = g + 1) begin : tap
        wire signed [8:0] re = coef[2*g];
        wire signed [8:0] im = coef[2*g+1];
        assign prod_i[g] = re * res_i - im * res_q;
        assign prod_q[g] = re * res_q + im * res_i;
    end endgenerate

    wire advance = aclken && step;
    wire flush   = !aresetn || (advance && x_eov);
    integer t;

    always @(posedge aclk) begin
        if (flush) begin
            for (t = 0; t < 4; t = t + 1) begin
                sum_i[t] <= 20'sd0;
                sum_q[t] <= 20'sd0;
            end
        end else if (advance) begin
            for (t = 0; t < 3; t = t + 1) begin
                sum_i[t] <= sum_i[t+1] + prod_i[t];
                sum_q[t] <= sum_q[t+1] + prod_q[t];
            end
            sum_i[3] <= prod_i[3];
            sum_q[3] <= prod_q[3];
        end
    end

    // ---- Output FIFO, four words
    reg [9:0] fifo [0:3];
    reg [1:0] wr_ptr, rd_ptr;
    wire pop = dac_vld && dac_rdy;
    assign dac_vld = fill != 3'd0;
    assign {dac_eov, dac_clip, dac_q, dac_i} = fifo[rd_ptr];

    always @(posedge aclk) begin
        if (advance) fifo[wr_ptr] <= {x_eov, clip, lvl_q, lvl_i};
        if (!aresetn) begin
            wr_ptr <= 2'd0;
            rd_ptr <= 2'd0;
            fill   <= 3'd0;
        end else if (aclken) begin
            if (step) wr_ptr <= wr_ptr + 2'd1;
            if (pop) rd_ptr <= rd_ptr + 2'd1;
            if (step && !pop) fill <= fill + 3'd1;
            else if (pop && !step) fill <= fill - 3'd1;
        end
    end

    // ---- Power saving: sleep when idle and empty, wake on the next valid.
    //      The count of clipped samples saturates.
    reg [7:0] idle;
    wire busy = smp_vld || x_vld || dac_vld;

    always @(posedge aclk) begin
        if (!aresetn) begin
            idle       <= 8'd0;
            asleep     <= 1'b0;
            clip_count <= 16'd0;
        end else if (aclken) begin
            if (busy) begin
                idle <= 8'd0;
                asleep <= 1'b0;
            end else if (idle == SLEEP_AFTER) asleep <= 1'b1;
            else idle <= idle + 8'd1;
            if (step && clip && !(&clip_count)) clip_count <= clip_count + 16'd1;
        end
    end
endmodule
