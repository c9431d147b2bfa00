"""Simulates a spec's schemes: BER curves, the EVM and ACLR gates, and the sign-off."""
