"""From a scenario and the command line's flags to the plan that the nodes follow."""

from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import numpy as np

from controller_node.users_law import UNJUDGED
from fadeloop.api.design import design
from runtime.errors import InputError
from runtime.scenario.plan import Plan, RunOptions
from runtime.scenario.scenario import Scenario


def make_plan(scenario: Scenario, options: RunOptions) -> Plan:
    """The plan for a run, with its gains designed and judged. Nothing is armed yet."""
    if scenario.settings.radio.carrier.is_real and options.lockstep:
        raise InputError(
            "--fast runs on virtual time, which a real link cannot. Leave it out, or set radio.family=none."
        )
    if scenario.settings.control.law:
        problem = scenario.problem
        no_gains = np.zeros((1, problem.channel.states, scenario.command_size, problem.plant.states))
        return Plan(scenario, no_gains, options, {"method": "law", "stable": None, "verdict": [UNJUDGED]})
    found = design(scenario)
    verdict = {name: value for name, value in found.as_dict().items() if name != "gains"}
    return Plan(scenario, found.schedule, options, verdict)


def make_plan_in_subprocess(scenario: Scenario, options: RunOptions) -> Plan:
    """`make_plan` for a process that goes on to be a node. The LMI's solver is loaded only in a short-lived child."""
    if scenario.settings.control.method != "lmi":
        return make_plan(scenario, options)
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        return pool.submit(make_plan, scenario, options).result()
