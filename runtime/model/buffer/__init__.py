"""The buffer: what the actuator applies, given what has arrived. The interface, with its variants beside it."""
