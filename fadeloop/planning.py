"""From a scenario and the command line's flags to the plan that the nodes follow."""

import math
import secrets
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np

from fadeloop.scenarios import from_values
from runtime.errors import InputError
from runtime.plan import Plan, RunOptions
from runtime.scenario import Scenario


def choose_seed(seed: int | None) -> int:
    if seed is not None and not 0 <= seed < 2**63:
        raise InputError(f"--seed is {seed}; it must be a whole number from 0 to 2^63 − 1.")
    return secrets.randbelow(10**9) if seed is None else seed


def choose_duration(seconds: float) -> float | None:
    if not seconds > 0 or 1e12 < seconds < math.inf:
        raise InputError(f"--duration is {seconds:g}; give seconds above 0, or inf to run until stopped.")
    return None if math.isinf(seconds) else seconds


def make_plan(scenario: Scenario, options: RunOptions) -> Plan:
    from fadeloop.designs import design

    if scenario.settings.radio.family and options.lockstep:
        raise InputError(
            "--fast runs on virtual time, which radios cannot. Leave it out, or set radio.family=none."
        )
    found = design(scenario)
    verdict = {name: value for name, value in found.as_dict().items() if name != "gains"}
    return Plan(scenario, found.schedule, options, verdict)


def make_plan_apart(scenario: Scenario, options: RunOptions) -> Plan:
    """For a process that goes on to be a node: the LMI's solver is loaded in another, which then ends."""
    if scenario.settings.control.method != "lmi":
        return make_plan(scenario, options)
    from concurrent.futures import ProcessPoolExecutor
    from multiprocessing import get_context

    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        return pool.submit(make_plan, scenario, options).result()


def pack(plan: Plan) -> dict[str, Any]:
    """The plan as plain data, to hand to a node."""
    return {
        "scenario": plan.scenario.document(),
        "gains": plan.gains.tolist(),
        "options": {**asdict(plan.options), "out": str(plan.options.out)},
        "verdict": plan.verdict,
    }


def unpack(packed: dict[str, Any]) -> Plan:
    options = RunOptions(**{**packed["options"], "out": Path(packed["options"]["out"])})
    return Plan(from_values(packed["scenario"]), np.array(packed["gains"]), options, packed["verdict"])
