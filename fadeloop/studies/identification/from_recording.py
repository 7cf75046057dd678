"""`rig identify --from`: find a recording's zero and signs, set aside what the model cannot explain, and fit."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from fadeloop.studies.identification.fitting import SIGNS, RigFit, fit_rig, rough_misfit
from fadeloop.studies.identification.gravity import find_gravity
from fadeloop.studies.identification.motion import motion_of
from fadeloop.studies.identification.recording import LEAST_SECONDS, Say, read_recording, seconds_of
from fadeloop.studies.identification.replay import ANGLES, ARM
from fadeloop.studies.identification.setting_aside import SetAside, set_aside, set_aside_text
from runtime.errors import InputError
from runtime.model.arrays import Array
from runtime.model.rig import dynamics_of
from runtime.scenario.scenario import Scenario, rig_of

_NEAR = 0.05  # rad from 0 or half a turn, within which a zero is taken as that. The fit finds the rest
_FAR_FROM_CENTRE = 1.0  # rad; an arm that stays there was zeroed elsewhere
_NOTABLE_VOLTS = 0.05
_CLEARLY = 1.2  # times the best reading's misfit, which rules out another
_LOOSE = 0.07  # a standard deviation, as a share. On simulated rigs, looser fits were often a quarter off


@dataclass(frozen=True)
class Convention:
    """How a recording measures its angles."""

    hangs_at: float  # rad, as recorded
    arm_sign: int
    pendulum_sign: int


@dataclass(frozen=True)
class Reading:
    """What was made of a recording."""

    convention: Convention
    rivals: list[Convention]  # they fit nearly as well
    set_aside: dict[str, SetAside]  # by cause
    seconds_used: float


def fit_recording(
    scenario: Scenario, path: Path, say: Say, columns: Sequence[str] = ()
) -> tuple[RigFit, Reading]:
    """Says what each step found."""
    runs = read_recording(path, rig_of(scenario), say, columns)
    motion = motion_of(runs)
    gravity = find_gravity(motion, rig_of(scenario))
    pieces, causes = set_aside(runs, motion, gravity)
    seconds = sum(map(seconds_of, pieces))
    if text := set_aside_text(causes, len(runs)):
        say(f"{text} That leaves {seconds:.1f} s.")
    if seconds < LEAST_SECONDS:
        raise InputError(
            f"{path}: only {seconds:.1f} s of it can be used, and the fit needs {LEAST_SECONDS:g} s. "
            "Record about 20 s with hands off, and with volts low enough to keep the arm from its stops."
        )
    conventions = [Convention(_rounded(zero), *signs) for zero in gravity.zeros for signs in SIGNS]
    misfits = {each: rough_misfit(scenario, _as_ours(pieces, each)) for each in conventions}
    best, *others = sorted(conventions, key=misfits.__getitem__)
    rivals = [other for other in others if misfits[other] < _CLEARLY * misfits[best]]
    say(f"By the way gravity pulls it, the pendulum is taken to hang at {_zero_text(best)}.")
    say(
        f"Signs, with the volts as recorded: {_signs_text(best)}. That fits best of the four pairs. "
        "Reversing the volts and both angles gives the same motion, so no recording can show that."
    )
    fit = fit_rig(scenario, _as_ours(pieces, best))
    if (
        abs(volts := fit.parameters["steady_torque"] / dynamics_of(rig_of(scenario)).torque_per_volt)
        > _NOTABLE_VOLTS
    ):
        say(
            f"It has a steady torque of about {volts:.2g} V. If positive volts in the recording turn the arm the other "
            "way than under fadeloop, reverse the sign of plant.model.steady_torque."
        )
    if fit.raised_seconds:
        say(
            "The pendulum rises above the horizontal, where any free replay would fall away. So for "
            f"{fit.raised_seconds:.1f} s the model looks only a moment ahead, "
            "and gets no credit for what coasting would predict."
        )
    return fit, Reading(best, rivals, causes, round(seconds, 2))


def recording_doubts(fit: RigFit, reading: Reading) -> list[str]:
    """Warnings that the recording shows too little, however well the model follows it."""
    found = []
    if reading.rivals:
        rival = reading.rivals[0]
        found.append(
            "the recording does not settle its zero and signs. It fits nearly as well if the pendulum hangs at "
            f"{_zero_text(rival)}, {_signs_text(rival)}."
        )
    if loose := [
        f"{name.replace('_', ' ')} ±{share:.0%}" for name, share in fit.uncertainty.items() if share > _LOOSE
    ]:
        found.append(f"the recording does not pin the model down: {', '.join(loose)}.")
    if found:
        found[-1] += (
            " Do not rely on this model, whatever share it predicts. Record a swing-up, or add random steps "
            "of a volt or two, or run `fadeloop rig identify` without --from."
        )
    return found


def _zero_text(convention: Convention) -> str:
    named = {0.0: "0", math.pi: "half a turn (it is measured from upright)"}
    return named.get(convention.hangs_at, f"{convention.hangs_at:.3f} rad")


def _signs_text(convention: Convention) -> str:
    arm, pendulum = (
        "as recorded" if sign > 0 else "reversed" for sign in (convention.arm_sign, convention.pendulum_sign)
    )
    return f"the arm is {arm}, and the pendulum is {pendulum}"


def _rounded(zero: float) -> float:
    if abs(zero) < _NEAR:
        return 0.0
    return math.pi if abs(zero) > math.pi - _NEAR else round(zero, 3)


def _as_ours(runs: Sequence[Array], convention: Convention) -> list[Array]:
    """With our signs, the pendulum from hanging, and both angles within a turn of zero."""
    centre = float(np.angle(np.exp(1j * np.concatenate(runs)[:, ARM]).mean()))
    ours = [run - (0, centre * (abs(centre) > _FAR_FROM_CENTRE), convention.hangs_at, 0) for run in runs]
    for run in ours:
        run[:, ANGLES] -= math.tau * np.round(np.median(run[:, ANGLES], axis=0) / math.tau)
        run[:, ANGLES] *= (convention.arm_sign, convention.pendulum_sign)
    return ours
