"""The HDL around a core, which gives every core the same few ports, whatever its port map.

With one word in and one word out, a clock cycle costs a bench one write and one read.
"""
