"""The node that owns the clock, the plant and safety."""
