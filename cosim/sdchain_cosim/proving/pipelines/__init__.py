"""Proves a deep pipeline that takes a whole vector a beat, with any queue after it.

A pipeline of depth L has 2^L patterns of valid bits, too many to visit. But if its stages advance
together, the proof splits in two:

1. Whatever the other stages hold, a beat that has advanced L times has the model's results in the
   last stage (`follower.py`). Ring buffers count as plain delays there (`delay_lines.py`).
2. From there each bit moves unchanged (`transport.py`), and each beat is output once and in order
   (`delivery.py`).

The depth, the last stage's nets and the way the stages advance are guessed from the netlist. Both
parts are then proved for that guess, so a wrong guess can only stop the proof.
"""
