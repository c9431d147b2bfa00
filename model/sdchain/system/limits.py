"""Size limits. Larger input is refused before any memory is allocated for it."""

MAX_LEVELS = 256
MAX_ANTENNAS = 65_536
MAX_ORDER = 256
MAX_TAPS = 1_088  # planar order [32, 32]
MAX_INPUT_BITS = 64
MAX_FRAC = 128
MAX_USERS = 256
MAX_BLOCK = 100_000
MAX_FFT = 65_536
MAX_PATHS = 256
MAX_STREAMS = 4_096  # users times paths, where the paths have delays
MAX_CHANNEL_VALUES = 1 << 26  # in a file
MAX_TRIAL_VALUES = 1 << 24  # in each array of a trial with multipath or OFDM
MAX_PEAK_PASSES = 32
MAX_PEAK_SAMPLES = 1 << 26  # in a block with peak reduction, which is held whole in memory
MAX_TRIALS = 10_000_000
MAX_SNR_POINTS = 256
MAX_SNR_DB = 200
MAX_DOCUMENT_BYTES = 4 << 20
