"""Stated limits. They keep a worker, the scheduler and a saved file bounded."""

MAX_VARIANTS = 128
MAX_FEATURES = 32
MAX_NAME = 256
#: Tuners that a worker or the model store keeps; past it, the least recently used goes.
MAX_TUNERS = 1000
#: Rewards, sizes and features beyond this would overflow when multiplied and summed.
MAX_MAGNITUDE = 1e60
MAX_FILE_BYTES = 64 * 2**20
#: Threads of one worker that a dynamic tuner treats as agents of their own.
MAX_AGENTS = 64
MAX_NOTE = 500
MAX_STORE_BYTES = 256 * 2**20
