"""The harness: an HDL wrapper that gives every core the same few ports, whatever its port map.

All inputs are packed into the word `drive` and all outputs into `seen`, so a bench needs only one
write and one read in each clock cycle.
"""
