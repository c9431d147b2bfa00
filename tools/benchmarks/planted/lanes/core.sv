// Seven-level modulator for a panel of 5 rows by 12 columns, four antennas a beat.
// Input s14.10, taps with 5 fraction bits, residues s7.6 rounded half to even,
// sums s17.11, Gray-coded output. Four elastic stages:
//   A: capture and position   B: rows above   C: this row, quantizer   D: encode
module panel_dsm (
    input  logic        clock,
    input  logic        reset,
    input  logic [55:0] in_re,
    input  logic [55:0] in_im,
    input  logic        in_end,
    input  logic        in_valid,
    output logic        in_ready,
    output logic [11:0] gray_re,
    output logic [11:0] gray_im,
    output logic [3:0]  out_ovf,
    output logic        out_start,
    output logic        out_valid,
    input  logic        out_ready
);
    typedef logic signed [16:0] acc_t;
    typedef logic signed [6:0]  res_t;

    localparam int LANES = 4;
    localparam logic signed [16:0] EDGE = 17'sd14336;  // 7.0
    // Taps: W one column back, WW two, N one row up, NW one up and one back.
    localparam logic signed [16:0] W_RE = -29, W_IM = 13, WW_RE = 7, WW_IM = -10;
    localparam logic signed [16:0] N_RE = -25, N_IM = -9, NW_RE = 21, NW_IM = -3;

    function automatic logic [2:0] decide(input acc_t a);
        acc_t biased;
        biased = a + EDGE;
        if (biased < 0) decide = 3'd0;
        else if (biased[15:12] > 4'd6) decide = 3'd6;
        else decide = biased[14:12];
    endfunction

    function automatic res_t leftover(input acc_t a, input logic [2:0] k);
        acc_t err, whole;
        logic up;
        err   = a + 17'sd12288 - $signed({2'b00, k, 12'd0});
        up    = err[4] && (err[3:0] != 4'd0 || err[5]);
        whole = (err >>> 5) + $signed({16'd0, up});
        if (whole > 63) leftover = 7'sd63;
        else if (whole < -64) leftover = 7'sh40;
        else leftover = whole[6:0];
    endfunction

    function automatic logic beyond(input acc_t a);
        beyond = a > EDGE || a < -EDGE;
    endfunction

    function automatic logic [2:0] gray(input logic [2:0] k);
        gray = k ^ (k >> 1);
    endfunction

    // A stage loads when it is empty or its content moves on.
    logic a_valid, b_valid, c_valid;
    wire d_free = !out_valid || out_ready;
    wire c_free = !c_valid || d_free;
    wire b_free = !b_valid || c_free;
    wire a_free = !a_valid || b_free;
    wire accept = in_valid && in_ready;
    wire a_move = a_valid && b_free;
    wire b_move = b_valid && c_free;
    assign in_ready = a_free;

    always_ff @(posedge clock) begin
        if (a_free) a_valid <= in_valid;
        if (b_free) b_valid <= a_valid;
        if (c_free) c_valid <= b_valid;
        if (d_free) out_valid <= c_valid;
        if (reset) begin
            a_valid <= 1'b0;
            b_valid <= 1'b0;
            c_valid <= 1'b0;
            out_valid <= 1'b0;
        end
    end

    // Stage A. col counts the three beats of a row.
    logic [1:0]  col, a_col;
    logic        top, a_top;
    logic [55:0] a_re, a_im;

    always_ff @(posedge clock) begin
        if (reset) begin
            col <= 2'd0;
            top <= 1'b1;
        end else if (accept) begin
            col <= (in_end || col == 2'd2) ? 2'd0 : col + 2'd1;
            if (in_end) top <= 1'b1;
            else if (col == 2'd2) top <= 1'b0;
        end
        if (accept) begin
            {a_re, a_im} <= {in_re, in_im};
            a_col <= col;
            a_top <= top;
        end
    end

    // Stage B. The line store holds one row of residues. The corner register keeps
    // the word's last lane, since this row overwrites it before the next beat needs it.
    logic [27:0] line_re [0:2];
    logic [27:0] line_im [0:2];
    logic [6:0]  corner_re, corner_im;
    logic [67:0] b_re, b_im;
    logic [1:0]  b_col;
    logic        b_start;
    wire  [67:0] pre_re, pre_im;
    wire  [27:0] row_re = a_top ? 28'd0 : line_re[a_col];
    wire  [27:0] row_im = a_top ? 28'd0 : line_im[a_col];
    wire  [34:0] above_re = {row_re, a_col == 2'd0 ? 7'd0 : corner_re};
    wire  [34:0] above_im = {row_im, a_col == 2'd0 ? 7'd0 : corner_im};

    for (genvar l = 0; l < LANES; l++) begin : vertical
        wire signed [13:0] x_re = a_re[14*l +: 14];
        wire signed [13:0] x_im = a_im[14*l +: 14];
        wire signed [6:0] n_re = above_re[7*l+7 +: 7], nw_re = above_re[7*l +: 7];
        wire signed [6:0] n_im = above_im[7*l+7 +: 7], nw_im = above_im[7*l +: 7];
        wire signed [16:0] fb_re = N_RE * n_re - N_IM * n_im + NW_RE * nw_re - NW_IM * nw_im;
        wire signed [16:0] fb_im = N_RE * n_im + N_IM * n_re + NW_RE * nw_im + NW_IM * nw_re;
        assign pre_re[17*l +: 17] = x_re * 17'sd2 - fb_re;
        assign pre_im[17*l +: 17] = x_im * 17'sd2 - fb_im;
    end

    always_ff @(posedge clock) begin
        if (a_move) begin
            {b_re, b_im} <= {pre_re, pre_im};
            b_col   <= a_col;
            b_start <= a_top && a_col == 2'd0;
        end
        if (a_move) {corner_re, corner_im} <= {row_re[27:21], row_im[27:21]};
    end

    // Stage C. The lanes ripple; the last two residues carry into the row's next beat.
    logic [13:0] carry_re, carry_im;
    logic [11:0] c_re, c_im;
    logic [3:0]  c_ovf;
    logic        c_start;
    wire  [11:0] code_re, code_im;
    wire  [27:0] new_re, new_im;
    wire  [3:0]  ovf;
    wire signed [6:0] r_re [0:5];
    wire signed [6:0] r_im [0:5];
    wire left_edge = b_col == 2'd0;
    assign r_re[0] = left_edge ? 7'd0 : carry_re[6:0];
    assign r_im[0] = left_edge ? 7'd0 : carry_im[6:0];
    assign r_re[1] = left_edge ? 7'd0 : carry_re[13:7];
    assign r_im[1] = left_edge ? 7'd0 : carry_im[13:7];

    for (genvar l = 0; l < LANES; l++) begin : horizontal
        wire signed [16:0] p_re = b_re[17*l +: 17], p_im = b_im[17*l +: 17];
        wire signed [6:0] w_re = r_re[l+1], ww_re = r_re[l];
        wire signed [6:0] w_im = r_im[l+1], ww_im = r_im[l];
        wire signed [16:0] h_re = W_RE * w_re - W_IM * w_im + WW_RE * ww_re - WW_IM * ww_im;
        wire signed [16:0] h_im = W_RE * w_im + W_IM * w_re + WW_RE * ww_im + WW_IM * ww_re;
        wire signed [16:0] acc_re = p_re - h_re;
        wire signed [16:0] acc_im = p_im - h_im;
        wire [2:0] k_re = decide(acc_re);
        wire [2:0] k_im = decide(acc_im);
        assign r_re[l+2] = leftover(acc_re, k_re);
        assign r_im[l+2] = leftover(acc_im, k_im);
        assign new_re[7*l +: 7] = r_re[l+2];
        assign new_im[7*l +: 7] = r_im[l+2];
        assign code_re[3*l +: 3] = k_re;
        assign code_im[3*l +: 3] = k_im;
        assign ovf[l] = beyond(acc_re) || beyond(acc_im);
    end

    always_ff @(posedge clock) begin
        if (b_move) {carry_re, carry_im} <= {new_re[27:14], new_im[27:14]};
        if (b_move) begin
            line_re[b_col] <= new_re;
            line_im[b_col] <= new_im;
        end
        if (c_free) {c_re, c_im} <= {code_re, code_im};
        if (c_free) {c_ovf, c_start} <= {ovf, b_start};
    end

    // Stage D
    always_ff @(posedge clock) begin
        if (d_free) begin
            for (int l = 0; l < LANES; l++) begin
                gray_re[3*l +: 3] <= gray(c_re[3*l +: 3]);
                gray_im[3*l +: 3] <= gray(c_im[3*l +: 3]);
            end
        end
        if (d_free) out_ovf <= c_ovf;
        if (d_free) out_start <= c_start;
    end
endmodule
