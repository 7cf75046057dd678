"""The three cores in one process, in "real time" on a fake clock."""

import heapq
import math
import re
from collections import deque
from dataclasses import replace
from functools import partial
from itertools import count, islice

import numpy as np

import fadeloop
from actuator_node.assembly import gate_for, supervisor_for
from actuator_node.handshake import Handshake
from actuator_node.loop_io import LoopIO
from actuator_node.schedule import Schedule
from channel_emulator.bridge.core import ActuatorBridge, ControllerBridge
from channel_emulator.emulator import Emulator
from channel_emulator.radio.protocol import Received
from channel_emulator.virtual.medium import Medium
from controller_node.node import Controller
from fadeloop.api.planning import make_plan
from fadeloop.studies.judging import gains_for
from fadeloop.studies.simulation.controllers import Paths
from plant_drivers.loading import make_driver
from runtime.host.clock import VirtualClock
from runtime.host.requests import RunRequests
from runtime.scenario.build import load
from runtime.scenario.parts import link_of
from runtime.scenario.plan import Plan, RunOptions
from runtime.scenario.radio_table import recorded_pairs
from runtime.transport.messages import Role, decode, encode

RUN = 77
SCALAR = {"plant": {"A": 0.9, "B": 1, "noise": 1}, "channel.loss": 0, "rate_hz": 10, "safety.watchdog": 60}


def plan_for(source, *overrides, **options):
    """With no verdict: for an unstable loop, the search for its cure takes longer than most tests."""
    scenario, options = load(source, overrides), RunOptions(**{"run_id": RUN, **options})
    if scenario.settings.control.law:
        return make_plan(scenario, options)
    return Plan(
        scenario, gains_for(scenario, scenario.problem).schedule, options, {"stable": None, "verdict": []}
    )


def day_of(scenario, seed):
    """The day that a live run with this seed has, as the simulator takes it."""
    return np.reshape(make_driver(scenario, seed).drawn if scenario.rig else (), (1, -1, 1))


class Bench:
    """Plays the actuator's port and journal. `at_tick[k]` is called once tick k is recorded."""

    def __init__(self, plan, driver=None):
        scenario = plan.scenario
        self.plan, self.clock, self.requests = plan, VirtualClock(), RunRequests()
        self.driver = driver or make_driver(scenario, plan.options.seed)
        self.gate = gate_for(scenario, self.driver, self.clock, confirmed=True)
        self.supervisor = supervisor_for(scenario, self.gate)
        self.cores = {Role.CONTROLLER: Controller(plan), Role.EMULATOR: Emulator(plan)}
        self.inbox, self.rows, self.at_tick, self.modes = deque(), [], {}, []
        self.fault, self.records = None, []

    def with_seed(self, seed):
        return type(self)(replace(self.plan, options=replace(self.plan.options, seed=seed)))

    def run(self):
        handshake = Handshake(self.plan, RUN, self)
        assert handshake.wait(self.requests)
        self.warnings = self.gate.open()
        self.land(math.inf)  # the schedule sets the clock back
        around = LoopIO(self, self.clock, handshake, self.requests, self)
        self.schedule = Schedule(self.plan, RUN, self.gate, self.supervisor, around)
        self.schedule.run()
        self.gate.close()
        return self

    @property
    def ticks(self):
        return [row for row in self.rows if row.delta is not None]

    def stall(self, seconds):
        self.clock.spin_until(self.clock.now() + seconds)

    def send(self, peer, message):
        message = message and decode(encode(message))
        if peer is Role.ACTUATOR:
            self.inbox.append(message)
        elif peer in self.cores:
            for outgoing in self.cores[peer].handle(message, self.clock.now()):
                self.send(*outgoing)

    def receive(self, timeout):
        until = self.clock.now() + (max(timeout, 1e-9) if timeout else 1e-5)
        emulator = self.cores.get(Role.EMULATOR)
        while not self.inbox and emulator and emulator.wake_at is not None and emulator.wake_at <= until:
            self.clock.spin_until(emulator.wake_at)
            self.send(Role.EMULATOR, None)
        if self.inbox:
            return self.inbox.popleft()
        self.clock.spin_until(until)
        return None

    def land(self, until):
        """Deliver what is in the air and due by then."""

    def add(self, row):
        self.rows.append(row)
        self.records.append(row)
        self.at_tick.pop(row.tick, lambda: None)()

    def note(self, remark):
        self.records.append(remark)

    def warn(self, *warnings):
        self.warnings += warnings

    def pulse(self, snapshot):
        if snapshot.mode not in self.modes[-1:]:
            self.modes.append(snapshot.mode)

    @property
    def mode(self):
        return self.schedule.snapshot().mode

    @property
    def falls(self):
        return self.schedule.snapshot().falls


class RadioBench(Bench):
    """With the two bridges, and the virtual radios' air between them, in place of the emulator.

    `seconds(pair, payload)` is how long a copy takes to cross.
    """

    def __init__(self, plan, driver=None):
        super().__init__(plan, driver)
        self.air, self.in_the_air, self.order = Medium(plan.scenario, plan.options.seed), [], count()
        self.pairs, self.seconds = recorded_pairs(plan.scenario.settings) or 1, lambda pair, payload: 0.0
        del self.cores[Role.EMULATOR]
        for kind, other in ((ActuatorBridge, ControllerBridge), (ControllerBridge, ActuatorBridge)):
            self.cores[kind.role] = kind(
                plan, b"k" * 32, partial(self.transmit, other.role), lambda text: None
            )

    def transmit(self, to, payload):
        now = self.clock.now()
        for pair in range(self.pairs):
            if (rssi := self.air.rssi(now, payload, pair)) is not None:
                copy = Received(payload, rssi, pair=pair)
                heapq.heappush(
                    self.in_the_air, (now + self.seconds(pair, payload), next(self.order), to, copy)
                )

    def arrive(self, to, copy):
        for outgoing in self.cores[to].hear(copy, self.clock.now()):
            Bench.send(self, *outgoing)

    def send(self, peer, message):
        super().send(peer, message)
        self.land(self.clock.now())

    def land(self, until):
        while self.in_the_air and self.in_the_air[0][0] <= until:
            self.arrive(*heapq.heappop(self.in_the_air)[2:])

    def receive(self, timeout):
        until = self.clock.now() + (timeout or 0)
        while not self.inbox and self.in_the_air and self.in_the_air[0][0] <= until:
            self.land(self.clock.spin_until(self.in_the_air[0][0]))
        if (self.cores[Role.CONTROLLER_BRIDGE].wake_at or math.inf) <= self.clock.now():
            self.send(Role.CONTROLLER_BRIDGE, None)
        return super().receive(max(until - self.clock.now(), 0))


def bench_for(settings, ticks, *, base=None, driver=None, lockstep=False):
    """On a base, or else on a scalar plant with a perfect link."""
    scenario = fadeloop.load_scenario(base, settings if base else SCALAR | settings)
    plan = make_plan(scenario, RunOptions(1, ticks * scenario.period, lockstep, run_id=RUN))
    return (RadioBench if scenario.settings.radio.family else Bench)(plan, driver)


def live_paths(scenario, seed, ticks):
    """What the link does in a live run with this seed, as the simulator takes it."""
    theta, delivered, sampled = np.array(
        [outcome[:3] for outcome in islice(link_of(scenario).outcomes(seed), ticks)], np.int8
    ).T[:, None]
    used = np.insert(theta, 0, scenario.problem.channel.initial.argmax(), axis=1)[:, :-1]
    return Paths(used, delivered == 1, sampled == 1, np.ones((1, ticks), bool), delivered - 1)


def silence_in(bench):
    """What a run that ended on a silent link was missing, and for how many ticks."""
    assert bench.schedule.fault_kind == "silent_link", bench.gate.fault
    missing, ticks = re.search(r"no (command|sample)\D+(\d+) ticks", bench.gate.fault).groups()
    return missing, int(ticks)
