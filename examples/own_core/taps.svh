// The fixed taps of design.json, with 6 fraction bits.
function automatic int tap_re(input int delay);
  tap_re = delay == 1 ? -59 : delay == 3 ? -16 : 0;
endfunction

function automatic int tap_im(input int delay);
  tap_im = delay == 1 ? -54 : delay == 3 ? 21 : 0;
endfunction
