"""Physical parameters from a hanging experiment: the twin is replayed on the recorded volts until it agrees."""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.optimize import least_squares

from fadeloop.studies.identification.replay import ANGLES, TIME, Runs, joined, replay_errors
from plant_drivers.twin import Twin
from runtime.model.arrays import Array
from runtime.model.rig import Rig, dynamics_of
from runtime.scenario.scenario import Scenario, rig_of

# The motion shows only ratios, so the pendulum's mass and shape stay as given and set the scale.
_SCALED = ("pendulum_length", "arm_length", "arm_inertia", "resistance", "motor_constant")
FITTED = (
    "pendulum_length", "centre_of_mass", "pendulum_inertia", "arm_length", "arm_inertia", "arm_damping",
    "pendulum_damping", "resistance", "motor_constant", "dead_band", "cable_spring", "pivot_friction", "lag",
    "steady_torque",
)  # fmt: skip
_HELD_OUT = 3  # the fit is judged on one run in so many, or on that part of a single run, at its end
_SPAN = 0.1  # the arm is judged by how far it turns in this time, so that slow drift does not rule
# A free replay of a wrong model falls out of phase, and the fit into a false valley. So the twin is drawn
# to the measurements, less at each stage. In rad/s.
_PULLS = (30.0, 8.0, 2.0)
_LONGEST_STEP = 0.0042  # s, of the replay
_FITTED_EVERY = 0.008  # s; closer samples say nearly the same
_INDEPENDENT_EVERY = 0.2  # s between errors that count as separate evidence against the first guess
_MAX_EVALUATIONS = 15  # at each stage, which bounds the fit's time
_SIGN_SECONDS = 8.0  # of a recording, which are enough to find its signs


class _Unknowns(NamedTuple):
    """What the fit varies, in units that mean the same on any rig."""

    pendulum_length: float  # this and the next four: the logarithm of a factor on the first guess
    arm_length: float
    arm_inertia: float
    resistance: float
    motor_constant: float
    arm_damping: float  # V·s/rad
    pendulum_damping: float  # of critical damping
    cable_spring: float  # V/rad
    pivot_friction: float  # rad of tilt that it holds
    lag: float  # s
    dead_band: float  # V
    friction: float  # V
    steady_torque: float  # V
    pendulum_zero: float  # rad; not kept


_LOWEST = _Unknowns(-2, -2, -6, -4, -4, 0, 0, 0, 0, 1e-5, 0, 0, -1, -0.3)
_HIGHEST = _Unknowns(2, 2, 6, 4, 4, 5, 0.5, 5, 0.1, 0.05, 2.5, 2.5, 1, 0.3)
# How far from the first guess each is likely to be. This settles only what the data leave open.
_SPREAD = np.array(_Unknowns(1, 1, 2, 1, 1, 0.3, 0.05, 0.5, 0.005, 0.005, 0.15, 0.1, 0.2, 0.02))


@dataclass(frozen=True)
class RigFit:
    """The fitted parameters in SI units, and how well the twin follows the rig with and without them."""

    parameters: dict[str, float]
    friction_volts: float
    quality: tuple[float, float]  # of the arm's and the pendulum's held-out motion: 1 − ‖error‖/‖motion‖
    quality_before: tuple[float, float]
    quality_of_angles: tuple[float, float]  # the same by plain angles, so the arm's drift counts in full


def fit_rig(scenario: Scenario, runs: Sequence[Array]) -> RigFit:
    """Each run has rows of (time, arm, pendulum from hanging, volts), at any spacing and from any motion."""
    nominal = rig_of(scenario)
    guess = assumed = _first_guess(scenario)
    if len(runs) >= _HELD_OUT:
        fitted = joined([run for index, run in enumerate(runs, 1) if index % _HELD_OUT])
        judged, known = joined(runs[_HELD_OUT - 1 :: _HELD_OUT]), 0.0
    else:
        judged, known = joined(runs), 1 - 1 / _HELD_OUT
        fitted = joined([run[: round(known * len(run))] for run in runs])
    from_rest = False
    for pull in _PULLS:
        guess = _improved(nominal, assumed, guess, fitted, pull, from_rest)
        from_rest = _size(nominal, guess, fitted, _PULLS[-1], True) < _size(
            nominal, guess, fitted, _PULLS[-1]
        )
    rig = _rig(nominal, guess)
    quality, of_angles = _quality(nominal, guess, judged, known, from_rest)
    return RigFit(
        parameters={name: float(f"{getattr(rig, name):.5g}") for name in FITTED},
        friction_volts=round(guess.friction, 4),
        quality=quality,
        quality_before=_quality(nominal, assumed, judged, known, from_rest)[0],
        quality_of_angles=of_angles,
    )


def find_signs(scenario: Scenario, runs: Sequence[Array]) -> tuple[int, int]:
    """The factors on the arm's and the pendulum's angles that make them ours, taking the volts as they are."""
    nominal, assumed = rig_of(scenario), _first_guess(scenario)
    rows, edges = joined(runs)
    # The liveliest stretch, since a recording may begin with a long wait.
    count = min(len(rows), round(_SIGN_SECONDS / _spacing(rows)))
    travel = np.cumsum(np.abs(np.diff(rows[:, ANGLES], axis=0, prepend=rows[:1, ANGLES])).sum(axis=1))
    start = int(np.argmax(travel[count - 1 :] - travel[: len(rows) - count + 1]))
    rows, edges = rows[start : start + count], np.unique((edges - start).clip(0, count))

    def misfit(signs: tuple[int, int]) -> float:
        signed = Runs(rows * (1, *signs, 1), edges)
        return _size(nominal, _improved(nominal, assumed, assumed, signed, _PULLS[0]), signed, _PULLS[0])

    return min(itertools.product((1, -1), (1, -1)), key=misfit)


def _first_guess(scenario: Scenario) -> _Unknowns:
    rig = rig_of(scenario)
    known = {name: getattr(rig, name) / unit for name, unit in _units(rig).items()}
    known["friction"] = scenario.settings.plant.friction_volts
    return _Unknowns(
        *np.clip([known.get(name, 0.0) for name in _Unknowns._fields], _LOWEST, _HIGHEST).tolist()
    )


def _units(rig: Rig) -> dict[str, float]:
    model = dynamics_of(rig)
    return {
        "arm_damping": model.torque_per_volt,
        "pendulum_damping": 2 * math.sqrt(model.weight * model.pendulum_inertia),
        "cable_spring": model.torque_per_volt,
        "steady_torque": model.torque_per_volt,
        "pivot_friction": model.weight,
        "lag": 1.0,
        "dead_band": 1.0,
    }


def _rig(nominal: Rig, guess: _Unknowns) -> Rig:
    longer = math.exp(guess.pendulum_length)
    rig = nominal._replace(
        centre_of_mass=nominal.centre_of_mass * longer,
        pendulum_inertia=nominal.pendulum_inertia * longer**2,
        **{name: getattr(nominal, name) * math.exp(getattr(guess, name)) for name in _SCALED},
    )
    return rig._replace(**{name: getattr(guess, name) * unit for name, unit in _units(rig).items()})


def _errors(nominal: Rig, guess: _Unknowns, runs: Runs, pull: float | Array, from_rest: bool) -> Array:
    rig = _rig(nominal, guess)
    twin = Twin(dynamics_of(rig), guess.friction, rig.dead_band, rig.lag, math.inf, _LONGEST_STEP)
    return replay_errors(twin, runs, guess.pendulum_zero, np.full(len(runs.rows), pull), from_rest)


def _size(nominal: Rig, guess: _Unknowns, runs: Runs, pull: float, from_rest: bool = False) -> float:
    return float(np.linalg.norm(_errors(nominal, guess, runs, pull, from_rest)))


def _spacing(rows: Array) -> float:
    return float(np.median(np.diff(rows[:, TIME])))


def _improved(
    nominal: Rig, assumed: _Unknowns, guess: _Unknowns, runs: Runs, pull: float, from_rest: bool = False
) -> _Unknowns:
    spacing = _spacing(runs.rows)
    thinning = max(1, round(_FITTED_EVERY / spacing))
    evidence = math.sqrt(2 * len(runs.rows) * spacing / _INDEPENDENT_EVERY)
    # The loop compensates these two, and too much is worse than too little: in doubt, they are small.
    likeliest = np.array(assumed._replace(dead_band=0.0, friction=0.0))

    def errors(scaled: Array) -> Array:
        unknowns = _Unknowns(*(scaled * _SPREAD).tolist())
        return _errors(nominal, unknowns, runs, pull, from_rest)[::thinning].ravel()

    start = np.array(guess) / _SPREAD
    weight = evidence / max(float(np.linalg.norm(errors(start))), 1e-9)
    # Shifted from zero, where the solver's first step and its relative differences would both vanish.
    shift = 10 - start
    lowest, highest = _LOWEST / _SPREAD + shift, _HIGHEST / _SPREAD + shift
    found = least_squares(
        lambda x: np.concatenate([weight * errors(x - shift), x - shift - likeliest / _SPREAD]),
        np.clip(start + shift, lowest + 0.02, highest - 0.02),
        bounds=(lowest, highest),
        diff_step=1e-4,
        ftol=1e-3,
        max_nfev=_MAX_EVALUATIONS,
    )
    return _Unknowns(*np.clip((found.x - shift) * _SPREAD, _LOWEST, _HIGHEST).tolist())


def _quality(
    nominal: Rig, guess: _Unknowns, runs: Runs, known: float, from_rest: bool
) -> tuple[tuple[float, float], tuple[float, float]]:
    """By the motion, and by plain angles. The twin runs free once the `known` share of each run has passed."""
    spans = [(first + round(known * (end - first)), end) for first, end in itertools.pairwise(runs.edges)]
    pull = np.full(len(runs.rows), _PULLS[-1])
    for first, end in spans:
        pull[first:end] = 0

    def measures(angles: Array) -> list[Array]:
        turns, plain = [], np.concatenate([angles[first:end] for first, end in spans])
        for first, end in spans:
            time, arm = runs.rows[first:end, TIME], angles[first:end, 0]
            turns.append((arm - np.interp(time - _SPAN, time, arm))[time >= time[0] + _SPAN])
        return [np.concatenate(turns), plain[:, 0], plain[:, 1]]

    errors = _errors(nominal, guess, runs, pull, from_rest)
    turn, arm, pendulum = (
        float(1 - np.linalg.norm(error) / max(float(np.linalg.norm(seen - seen.mean())), 1e-9))
        for error, seen in zip(measures(errors), measures(runs.rows[:, ANGLES]), strict=True)
    )
    return (turn, pendulum), (arm, pendulum)
