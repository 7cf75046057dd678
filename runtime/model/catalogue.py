"""The parameters of the built-in pendulum rigs. SI units."""

from runtime.model.rig import Rig


def with_rod(mass: float, length: float, **others: float) -> Rig:
    """A rig whose pendulum is a uniform rod."""
    rod = {"centre_of_mass": length / 2, "pendulum_inertia": mass * length**2 / 12}
    return Rig(pendulum_mass=mass, pendulum_length=length, **rod, **others)  # type: ignore[arg-type]


_SRV02 = with_rod(
    0.127,
    0.33655,
    arm_length=0.2159,
    arm_inertia=0.257 * 0.2159**2 / 12,
    arm_damping=2.4e-3,
    pendulum_damping=2.4e-3,
    resistance=2.6,
    motor_constant=7.68e-3,
    gear_ratio=70,
    efficiency=0.621,
    counts_per_rev=4096,
)
_QUBE2 = with_rod(
    0.024,
    0.129,
    arm_length=0.085,
    arm_inertia=0.095 * 0.085**2 / 12,
    arm_damping=1.5e-3,
    pendulum_damping=5e-4,
    resistance=8.4,
    motor_constant=0.042,
    gear_ratio=1,
    efficiency=1,
    counts_per_rev=2048,
)
_QUBE3 = _QUBE2._replace(
    arm_inertia=0.095 * 0.085**2 / 3,
    arm_damping=1e-3,
    pendulum_damping=5e-5,
    resistance=7.5,
    motor_constant=0.0422,
)
# The vendor's teaching figures. The QUBEs' are damped tens to hundreds of times more than real ones.
COURSEWARE = {"srv02": _SRV02, "qube2": _QUBE2, "qube3": _QUBE3}

# The spring is fitted loosely; the pivot's friction and the lag are typical figures that nobody has confirmed.
_QUBE_FLAWS = {"cable_spring": 1.7e-3, "pivot_friction": 2e-5, "lag": 0.003}
RIGS = {
    "srv02": _SRV02,
    # Fitted to a recording in charlesproffit/KoopmanControl_QuanserQubeServo2.
    "qube2": _QUBE2._replace(
        centre_of_mass=0.0625,
        pendulum_inertia=3.1e-5,
        arm_length=0.087,
        arm_inertia=9.2e-5,
        arm_damping=2.8e-5,
        pendulum_damping=1.6e-6,
        resistance=9.46,
        dead_band=0.22,
        **_QUBE_FLAWS,  # type: ignore[arg-type]
    ),
    # As identified in JuliaComputing/QuanserComponents.jl, at the board's own dead-band compensation.
    "qube3": _QUBE2._replace(
        pendulum_inertia=2.45e-5,
        arm_inertia=1.04e-4,
        arm_damping=1.7e-4,
        pendulum_damping=1.4e-5,
        efficiency=0.0545 / 0.042,  # its torque constant is larger than its back-EMF constant
        dead_band=0.11,
        **_QUBE_FLAWS,  # type: ignore[arg-type]
    ),
}
