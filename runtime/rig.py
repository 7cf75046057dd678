"""The physical description of a rotary pendulum, and the three that are built in. SI units."""

from typing import NamedTuple

from runtime.settings import RigParameters

STATE_NAMES = ("arm angle", "pendulum angle", "arm speed", "pendulum speed")
STATE_UNITS = ("rad", "rad", "rad/s", "rad/s")
VOLT_LIMIT = 10.0


class Rig(NamedTuple):
    pendulum_mass: float
    pendulum_length: float
    arm_length: float
    arm_inertia: float
    arm_damping: float
    pendulum_damping: float
    resistance: float
    motor_constant: float
    gear_ratio: float
    efficiency: float
    counts_per_rev: int

    def changed(self, parameters: RigParameters) -> "Rig":
        return self._replace(**parameters.model_dump(include=set(self._fields), exclude_none=True))


RIGS = {
    "srv02": Rig(
        0.127, 0.33655, 0.2159, 0.257 * 0.2159**2 / 12, 2.4e-3, 2.4e-3, 2.6, 7.68e-3, 70, 0.621, 4096
    ),
    "qube2": Rig(0.024, 0.129, 0.085, 0.095 * 0.085**2 / 12, 1.5e-3, 5e-4, 8.4, 0.042, 1, 1, 2048),
    "qube3": Rig(0.024, 0.129, 0.085, 0.095 * 0.085**2 / 3, 1e-3, 5e-5, 7.5, 0.0422, 1, 1, 2048),
}
