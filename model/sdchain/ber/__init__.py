"""From a spec's schemes to their BER curves."""
