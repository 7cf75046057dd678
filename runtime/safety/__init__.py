"""The checks on a live plant's limits, which the actuator's gate and the recording share."""
