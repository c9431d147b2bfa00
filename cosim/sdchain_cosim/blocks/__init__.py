"""Stimulus for a block: a core with stages around the loop.

The stages are either sdchain's front end, or the user's own, modelled by `before` and `after`.
Stimulus is planned for the loop's input, so this package finds the port words that produce it.
"""
