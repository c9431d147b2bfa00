"""The stages of the downlink, in the order that a signal passes them.

    symbols -> precoder -> drive -> modulator -> dac -> channel -> receiver

`link/scores.py` then computes figures from the received symbols. A new precoder subclasses
`LinearPrecoder`, a new DAC model `Dac`, and a new modulator `Modulator`.
"""
