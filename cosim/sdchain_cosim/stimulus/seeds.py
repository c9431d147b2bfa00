"""The allowed range of the stimulus seed."""

from sdchain import InputError

MAX_SEED = 2**32 - 1


def check_seed(seed: int) -> None:
    if type(seed) is not int or not 0 <= seed <= MAX_SEED:
        raise InputError(f"seed: must be an integer from 0 to {MAX_SEED}, not {seed!r}")
