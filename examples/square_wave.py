"""The pendulum's arm follows a square wave of ±0.3 rad. Run it with `python examples/square_wave.py`."""

import sys

import numpy as np

import fadeloop

PERIOD, SETTLING = 20, 5  # seconds

wave = {"state": 0, "shape": "square", "amplitude": 0.3, "period": PERIOD}
# Each step tilts the pendulum, and a burst at that moment drops it. So this link is milder than the built-in one.
scenario = fadeloop.load_scenario("srv02", {"reference": wave, "channel.loss": 0.03})
run = fadeloop.run(scenario, duration=40, seed=1, fast=True)
if run.outcome.fault:
    sys.exit(1)  # fadeloop has already said why

settled = run.time % (PERIOD / 2) > SETTLING
error = np.median(np.abs(run.x[:, 0] - run.reference)[settled])
print(f"{np.sum(run.delta == 0)} of {len(run.time)} commands were dropped")
print(f"median error of the arm once settled: {error:.3f} rad")
