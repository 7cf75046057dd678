"""Lets numba compile the very functions that the live loop runs, so that they exist only once."""

import hashlib
import inspect
from pathlib import Path

from numba.extending import register_jitable

from actuator_node import observer
from channel_emulator import markov
from plant_drivers import linear, pendulum, twin
from runtime import law

_SHARED = (
    law.dot, law.saturate, law.next_input, law.quadratic, law.outside, markov.pick, linear.next_entry,
    pendulum.accelerations, pendulum.integrate, pendulum.with_friction, pendulum.volts_for, pendulum.wrap,
    twin.moved, twin.encoder_counts, twin.disturbed,
    observer.angles, observer.corrected, observer.predicted, observer.motor_volts,
)  # fmt: skip

for _function in _SHARED:
    register_jitable(error_model="numpy")(_function)


def shared_digest() -> str:
    """numba's cache watches only a kernel's own file. A kernel that closes over this also follows ours."""
    files = sorted({inspect.getfile(function) for function in _SHARED})
    return hashlib.sha256(b"".join(Path(name).read_bytes() for name in files)).hexdigest()
