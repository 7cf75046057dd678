"""The largest inputs accepted. All are far above real use; past them the answer is a quick refusal."""

MAX_STATES = 64
MAX_INPUTS = 16
MAX_CHANNEL_STATES = 64
MIN_RATE_HZ = 0.01
MAX_RATE_HZ = 20_000
MAX_HORIZON = 100_000
MAX_MAGNITUDE = 1e100
MAX_SCENARIO_BYTES = 16_000_000
