"""Finds what no model of the rig explains: the arm at a stop, a hand on the pendulum, and readings that jump."""

import numpy as np
from scipy.ndimage import binary_dilation, binary_propagation, maximum_filter1d

from fadeloop.studies.identification.gravity import Gravity
from fadeloop.studies.identification.holdout import Mask
from fadeloop.studies.identification.motion import SampledMotion
from runtime.model.arrays import Array

_WINDOW = 0.08  # s; little longer than a blow
_END_OF_TRAVEL = 0.08  # rad from the furthest that the arm goes in a run; stops give a little
_SAME_PLACE = 0.02  # rad
_BLOW = 6.0  # times the error that the arm's equation seldom exceeds, away from the ends
_SELDOM = 0.98
_LEAST_BLOW = 0.5  # of the arm's usual acceleration
_LEAST_SAMPLES = 100  # away from the ends, to fit the arm's equation
# Shares of gravity's full pull. A balanced pendulum moves so little that a light tap swamps its motion.
_TOUCH, _TOUCH_UPRIGHT, _STILL_TOUCHED = 0.1, 0.02, 0.01
_UPRIGHT = 0.5  # rad
_MODEL_ERROR = 0.25  # of the other terms in the pendulum's equation, which is never taken for a touch
_ABOVE_NOISE = 6.0  # times the median error
_JUMP = 3.0  # times the acceleration that an angle seldom exceeds
_LEAST_JUMP = 0.04  # rad; coarse encoders step by less


def at_stops(motion: SampledMotion, zero: float, ignored: Mask) -> Mask:
    """The samples at which the arm is against a stop. The pendulum hangs at `zero`, or opposite.

    A stop shows at an end of the arm's travel, as a push back that the volts and the pendulum do not explain.
    Each run has its own ends, since some loggers zero the arm for each.
    """
    terms, places = motion.smoothed([motion.arm_acceleration, *_arm_terms(motion, zero)], _WINDOW)
    starts = np.flatnonzero(np.diff(motion.run, prepend=-1))
    outward = {side: side * motion.arm for side in (1, -1)}
    at_end = {
        side: arm > np.maximum.reduceat(arm, starts)[motion.run] - _END_OF_TRAVEL
        for side, arm in outward.items()
    }
    reach = round(_WINDOW / motion.spacing / 2) + 1
    inside = ~binary_dilation(at_end[1] | at_end[-1] | ignored, iterations=reach)[places]
    ignored = binary_dilation(ignored, iterations=reach)
    found, errors = np.zeros(len(motion.time), bool), np.zeros(len(motion.time))
    if np.count_nonzero(inside) < _LEAST_SAMPLES:
        return found
    errors[places] = terms[:, 0] - terms[:, 1:] @ np.linalg.lstsq(terms[inside, 1:], terms[inside, 0])[0]
    usual = np.quantile(np.abs(errors[places[inside]]), _SELDOM)
    limit = max(_BLOW * usual, _LEAST_BLOW * terms[inside, 0].std())
    for side, arm in outward.items():
        blows = at_end[side] & ~ignored & (-side * errors > limit)
        for run in np.unique(motion.run[blows]):
            # Gentle touches show no blow, but they are where the hard ones were.
            within = motion.run == run
            found |= within & (arm > np.median(arm[blows & within]) - _SAME_PLACE)
    return found


def _arm_terms(motion: SampledMotion, zero: float) -> list[Array]:
    """The regressors of the arm's acceleration. Their coefficients depend on the rig and on the signs."""
    sine, cosine = np.sin(motion.pendulum - zero), np.cos(motion.pendulum - zero)
    # Earlier volts stand in for the lag, and their signs for the dead band.
    volts = [motion.volts[np.maximum(np.arange(len(sine)) - back, 0)] for back in range(4)]
    return [
        *volts,
        np.sign(motion.volts),
        cosine * motion.acceleration - sine * motion.speed**2,
        sine * (sine * motion.arm_acceleration + 2 * cosine * motion.arm_speed * motion.speed),
        motion.arm_speed,
        np.sign(motion.arm_speed),
        motion.arm,
        np.ones(len(sine)),
    ]


def handled(motion: SampledMotion, gravity: Gravity, ignored: Mask) -> Mask:
    """The samples at which the pendulum is pushed or held, as when it is lifted upright by hand."""
    errors = np.abs(gravity.errors)
    beyond = errors - _MODEL_ERROR * gravity.sizes - _ABOVE_NOISE * np.median(errors)
    upright = -np.cos(motion.pendulum - gravity.zeros[0]) > np.cos(_UPRIGHT)
    touches = (beyond > np.where(upright, _TOUCH_UPRIGHT, _TOUCH)) & ~ignored
    return np.asarray(binary_propagation(touches, mask=beyond > _STILL_TOUCHED))


def jumps(motion: SampledMotion) -> Mask:
    """The samples around a step in either angle, as when a logger stalls and its clock does not show it."""
    found = np.zeros(len(motion.time), bool)
    for acceleration in (motion.arm_acceleration, motion.acceleration):
        limit = max(_JUMP * np.quantile(np.abs(acceleration), _SELDOM), _LEAST_JUMP / motion.spacing**2)
        # A blow changes the speed once. A step changes it, and at once changes it back.
        found |= np.minimum(*(maximum_filter1d(side * acceleration, 3) for side in (1, -1))) > limit
    return found
