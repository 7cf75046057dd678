"""The maths: functions on arrays, with no I/O."""
