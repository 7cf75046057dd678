"""What the actuator is doing. The numbers are part of the telemetry."""

import enum


class Mode(enum.IntEnum):
    """The actuator's mode; see docs/safety.md. A plant that needs no homing or swing-up starts in BALANCING."""

    STOPPED = 0
    HOMING = 1
    SWING_UP = 2
    BALANCING = 3
    FAULT = 4
    COMMISSIONING = 5

    @property
    def is_over(self) -> bool:
        """Whether the gate has shut."""
        return self in (Mode.STOPPED, Mode.FAULT)
