"""The plant, the channel, the control problem and the closed loop's parts, as values and functions."""
