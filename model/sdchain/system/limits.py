"""Sizes beyond which input is refused, before anything is allocated for it."""

MAX_LEVELS = 256
MAX_ANTENNAS = 65_536
MAX_ORDER = 256
MAX_TAPS = 1_088  # planar order [32, 32]
MAX_INPUT_BITS = 64
MAX_FRAC = 128
MAX_USERS = 256
MAX_BLOCK = 100_000
MAX_TRIALS = 10_000_000
MAX_SNR_POINTS = 256
MAX_SNR_DB = 200
MAX_DOCUMENT_BYTES = 4 << 20
