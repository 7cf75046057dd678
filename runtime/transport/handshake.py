"""The handshake by which nodes join a run: the terms that they compare, and the error when those differ."""

import math
import os

import numpy as np

from runtime.errors import InputError
from runtime.model.arrays import Array
from runtime.scenario.plan import Plan
from runtime.scenario.scenario import Scenario, timing_of
from runtime.scenario.settings import controller_has_state, sample_path_of
from runtime.transport.agreement import Agreement
from runtime.transport.messages import Digest, Hello, Message, Role, Terms


def terms_of(plan: Plan) -> Terms:
    """What this node expects every other to share."""
    problem = plan.scenario.problem
    # A weighted sum, not a hash: two computers' gains differ in their last bits.
    signature = _weighted_sum(plan.gains.ravel())
    if extras := _extras(plan.scenario):
        signature = (1 + signature) * (1 + _weighted_sum(np.arcsinh(extras)))
    return Terms(
        problem.plant.states,
        problem.plant.inputs,
        problem.channel.states,
        plan.scenario.settings.rate_hz,
        signature,
        tuple(problem.phi.tolist()),
    )


def _weighted_sum(values: Array) -> float:
    return float(np.abs(values) @ (2 + np.sign(values) / 2 + np.cos(np.arange(values.size))))


def _extras(scenario: Scenario) -> list[float]:
    """What else both ends must share. A scenario that uses none of it keeps the plain signature."""
    target, control = scenario.target, scenario.settings.control
    newer: list[float] = []
    if controller_has_state(scenario.settings):
        newer = [timing_of(scenario).delay, 1 + sample_path_of(scenario.settings).answers_lost_samples]
    if target.is_origin and control.packet_length == 1 and not control.law:
        return newer
    points = [target.at(time) for time in np.geomspace(0.013, 1300, 8).tolist()]
    return [
        control.packet_length,
        bool(control.law),
        *(value for each in points for value in (*each.x, *each.u)),
        *newer,
    ]


def differences(ours: Terms, hello: Hello) -> list[str]:
    """A phrase for each way in which the sender's terms differ from ours."""
    theirs = hello.terms
    pairs = {
        "rate_hz": ((ours.rate_hz,), (theirs.rate_hz,)),
        "the number of plant states": ((ours.states,), (theirs.states,)),
        "the number of inputs": ((ours.inputs,), (theirs.inputs,)),
        "the number of channel states": ((ours.channel_states,), (theirs.channel_states,)),
        "control.phi": (ours.phi, theirs.phi),
    }
    found = [
        f"{name} is {_listed(here)} here and {_listed(there)} there"
        for name, (here, there) in pairs.items()
        if here != there and (len(here) != len(there) or not np.allclose(here, there, rtol=1e-6, atol=1e-9))
    ]
    if not found and not math.isclose(ours.gain_signature, theirs.gain_signature, rel_tol=1e-4):
        found = ["the gains differ, so the plant, the channel, the reference or [control] does"]
    return found


def refusal_of(role: Role, found: list[str]) -> InputError | None:
    """The error for a node that differs in these ways; None if there are none."""
    if not found:
        return None
    return InputError(
        f"the {role.label} runs another scenario: {'; '.join(found)}. "
        "Start every node with the same scenario and the same --set flags."
    )


def _listed(values: tuple[float, ...]) -> str:
    return ", ".join(f"{value:g}" for value in values)


class Membership:
    """Tracks the one run that a node other than the actuator serves: the first that an actuator announces.

    A `loose` one hears of runs by radio, where a hello may be a neighbour's. It can turn to another.
    """

    def __init__(self, plan: Plan, role: Role, *, loose: bool = False) -> None:
        self.terms, self.agreement = terms_of(plan), Agreement(plan.scenario)
        self.run = plan.options.run_id
        self.loose = loose and self.run is None
        self.joined = self.ticking = False
        self.lockstep = False
        self.refusal: InputError | None = None
        self.controller_refusal: InputError | None = None  # a link passes on nothing of that controller's
        self._role = role

    def may_join(self, run: int) -> bool:
        """Whether this node is free to join that run, as it has not settled on another."""
        return self.loose or self.run in (None, run)

    def admit(self, hello: Hello) -> bool:
        """Whether this hello is from our run's actuator. Differing terms set `refusal`."""
        if hello.role is not Role.ACTUATOR or not self.may_join(hello.run):
            return False
        if not self.joined or hello.run != self.run:
            self.run, self.lockstep, self.ticking = hello.run, hello.lockstep, False
            self.refusal = self.refusal or refusal_of(hello.role, differences(self.terms, hello))
            self.joined = self.refusal is None
        return True

    def digest(self, run: int) -> Digest:
        """The message that carries the digests of our shared settings."""
        return Digest(run, self._role, self.agreement.entries)

    def compare_settings(self, theirs: Digest) -> list[tuple[Role, Digest]]:
        """Compare settings. On a difference this gives our own, to send back so that the other can name it too."""
        error = refusal_of(theirs.role, self.agreement.differences(theirs.entries))
        if theirs.role is Role.CONTROLLER:
            self.controller_refusal = error
        elif error:
            self.refusal, self.joined = error, False
        return [(theirs.role, self.digest(theirs.run))] if error else []

    def owns(self, message: Message | None) -> bool:
        """Whether this is a message of the run that we have joined."""
        return message is not None and message.run == self.run and self.joined

    def answer(self, hello: Hello) -> Hello:
        """Our reply to the actuator's hello."""
        return hello._replace(role=self._role, relayed=False, pid=os.getpid(), terms=self.terms)
