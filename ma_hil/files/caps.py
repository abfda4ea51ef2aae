"""Sizes past which input is refused. Each is far above real use."""

MAX_USERS = 256
MAX_PATHS = 10_000
MAX_REPEATS = 1000  # of each pose that verifies a gain
MAX_MEASUREMENTS = 1_000_000
MAX_TRIALS = 10_000
MAX_COMPARED = 20  # optimizers
MAX_RIG_BYTES = 1 << 20
MAX_TABLE_BYTES = 200 << 20
MAX_TABLE_ROWS = 2_000_000
MAX_TRACE_POINTS = 100_003  # as many as most analysers can sweep
MAX_TRACE_VALUES = 2_000_000  # in one trace: points times antennas times users
MAX_CELLS = 50_000_000  # numbers in one source, of any format
MAX_UNPACKED_BYTES = 800 << 20  # of an array file: that many complex numbers
MAX_COLUMNS = 2 * MAX_TRACE_POINTS + 100
MAX_SHEET_CELLS = 10_000_000  # in a workbook, which is slow to read
MAX_FILES = 100_000  # in a folder
