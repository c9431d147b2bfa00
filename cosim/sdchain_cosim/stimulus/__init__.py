"""The stimulus of a co-simulation and its coverage, computed without a simulator.

Start with `plan.py`, which lists the scenarios for a core, and `bursts.py`, their data types.

- Datapath faults: `corners.py` lists the corner cases, `directed.py`, `input_ends.py` and
  `coincidences.py` make vectors that hit them, and `coverage.py` measures the result.
- Control faults: `disturbances.py` (stalls, resets, framing, power-ups) and `histories.py` (long
  runs). Both send the vectors of `sensitive.py`, in which a corrupted state changes a code.
- Register faults: `programming.py` (the generated register block) and `own_registers.py` (the
  user's own bus).

`steering.py` and `batch.py` compute the inputs that give the accumulator a chosen value.
"""
