"""Sizes past which an input is refused, before it can exhaust the machine."""

MAX_GRID_POINTS = 100_000_000
MAX_OBSERVATIONS = 5_000_000  # in one cycle's time window
MAX_OBSERVATION_FILE_BYTES = 2 * 1024**3  # once decompressed
MAX_LINE_BYTES = 1024**2
MAX_CONFIG_BYTES = 1024**2  # with aliases expanded
