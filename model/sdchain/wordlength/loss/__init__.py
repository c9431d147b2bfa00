"""The loss of a design: the extra SNR that it needs to reach a target BER."""
