"""The largest inputs accepted. All are far above real use; past them the answer is a quick refusal."""

MAX_STATES = 64
MAX_INPUTS = 16
MAX_CHANNEL_STATES = 64
MAX_PAIRS = 4  # of radios, and so copies of a message
MAX_HOPS = 16  # the band has no more channels
MAX_STATES_OF_COPIES = 126  # θ must fit in a signed byte
MIN_RATE_HZ = 0.01
MAX_RATE_HZ = 20_000
MIN_LEAD_SHARE, MAX_LEAD_SHARE = 0.01, 0.99  # of a period
MAX_HORIZON = 100_000
MAX_DELAY_TICKS = 20
MAX_MAGNITUDE = 1e100
MAX_SWEEP_POINTS = 100_000
MAX_MATRIX_ENTRIES = 100_000
MAX_MATRIX_FILE_BYTES = 200_000_000
MAX_TRACE_BYTES = 300_000_000
MAX_TRACE_PACKETS = 20_000_000
MAX_RUNS = 20_000_000
MAX_SIMULATED_TICKS = 10**12
MAX_SCENARIO_BYTES = 16_000_000
MAX_PACKET_VALUES = 120  # packet_length × inputs; so many fit in one message
