"""Rigs that share a key and the air. The cores are real, and the clock is fake."""

import random
from collections import deque

import pytest

from actuator_node.handshake import Handshake
from channel_emulator.air import AirFrame, FrameAuthenticator, Kind, pack_floats
from channel_emulator.bridge.core import ActuatorBridge, ControllerBridge
from channel_emulator.radio.protocol import Received
from controller_node.node import Controller
from runtime.transport.messages import Ack, Digest, Frame, Hello, Role, Sample, decode, encode
from tests.support.bench import plan_for
from tests.support.processes import TWO_INPUTS

KEY = bytes(range(32))
BY_RADIO = ("radio.family=xbee", "radio.samples=true", "lead=0.04", "channel.thresholds=[-80]")
BY_CABLE = (*BY_RADIO, "radio.samples=false")
STEP = 0.05


class Site:
    """Every bridge hears every frame, in a random order, unless it is lost."""

    def __init__(self, seed=0, loss=0.0):
        self.now, self.rigs, self.air, self.tape = 0.0, [], deque(), []
        self.draw, self.loss = random.Random(seed), loss

    def transmit(self, payload):
        self.air.append(payload), self.tape.append(payload)

    def go(self, seconds, also=lambda: None):
        for _ in range(round(seconds / STEP)):
            self.now += STEP
            also()
            for rig in self.draw.sample(self.rigs, len(self.rigs)):
                rig.step()
            while self.air:
                payload = self.air.popleft()
                ears = [
                    (rig, core) for rig in self.rigs for core in rig.cores.values() if hasattr(core, "hear")
                ]
                for rig, bridge in self.draw.sample(ears, len(ears)):
                    if self.draw.random() >= self.loss:
                        for outgoing in bridge.hear(Received(payload, -70), self.now):
                            rig.send(*outgoing)


class Rig:
    """Its actuator calls until a controller answers, swings up for two seconds, and then ticks."""

    def __init__(self, site, *overrides, name=None):
        own = f"network.controller_bridge=tcp://127.0.0.1:{len(site.rigs) + 1}"  # as they share this computer
        self.site = site
        self.plan = plan_for(TWO_INPUTS, *overrides or BY_RADIO, own, run_id=None, rig_name=name)
        self.cores, self.warned, self.commands, self.served = {}, [], [], []
        self.handshake = self.moved_at = None
        site.rigs.append(self)

    def start_bridge(self, kind):
        self.cores[kind.role] = kind(self.plan, KEY, self.site.transmit, self.warned.append)

    def start_controller(self):
        self.cores[Role.CONTROLLER] = Controller(self.plan)
        self.start_bridge(ControllerBridge)
        return self

    def start_actuator(self):
        self.run, self.tick, self.moved_at = self.site.draw.getrandbits(60), 0, None
        self.handshake = Handshake(self.plan, self.run, self)
        self.start_bridge(ActuatorBridge)
        return self

    def kill_actuator(self):
        self.handshake = None
        del self.cores[Role.ACTUATOR_BRIDGE]

    def step(self):
        if not self.handshake:
            return
        self.send(Role.ACTUATOR_BRIDGE, None)
        if self.moved_at is None and self.handshake.controller_answered:
            self.moved_at = self.site.now
        if self.tick - 2 not in self.commands[-2:]:
            self.handshake.call()
        if self.moved_at is not None and self.site.now > self.moved_at + 2:
            by_radio = self.plan.scenario.settings.radio.samples
            self.send(Role.ACTUATOR_BRIDGE, Ack(self.run, max(self.tick - 1, 0), True, 1))
            self.send(
                Role.ACTUATOR_BRIDGE if by_radio else Role.CONTROLLER,
                Sample(self.run, self.tick, -1, (1, 0, 0)),
            )
            self.tick += 1

    def send(self, peer, message):
        message = message and decode(encode(message))
        if peer is Role.ACTUATOR and self.handshake:
            assert not self.handshake.hear(message)
            self.commands += [message.tick] if type(message) is Frame else []
        elif peer in self.cores:
            self.served += [message.run] if type(message) is Sample and peer is Role.CONTROLLER else []
            for outgoing in self.cores[peer].handle(message, self.site.now):
                self.send(*outgoing)
            assert not self.cores[peer].membership.refusal

    @property
    def runs(self):
        """Whether its own controller, and no other, is driving it."""
        return self.tick > 10 and self.tick - self.commands[-1] < 10 and set(self.served) == {self.run}


def ports(rig):
    return (*BY_RADIO, f"radio.controller_port=/dev/{rig}-c", f"radio.actuator_port=/dev/{rig}-a")


@pytest.mark.slow_after(3)
@pytest.mark.parametrize(
    ("ours", "theirs", "words"),
    [
        (ports("left"), ports("right"), "radio.controller_port differs"),
        (BY_RADIO, BY_RADIO, "name differs"),
        (BY_RADIO, (*BY_RADIO, "control.R=3"), "control differs"),
        (BY_RADIO, (*BY_RADIO, "rate_hz=10"), "rate_hz differs"),
        (BY_CABLE, BY_CABLE, None),
    ],
)
@pytest.mark.parametrize("seed", range(2))
def test_a_neighbours_controller_moves_nothing_and_neither_rig_is_held_up(ours, theirs, words, seed):
    site, names = (
        Site(seed, loss=0.1),
        ("left", [None, "right"][seed]) if words == "name differs" else (None, None),
    )
    left, right = Rig(site, *ours, name=names[0]), Rig(site, *theirs, name=names[1])
    left.start_actuator(), right.start_controller()
    site.go(5)
    assert left.moved_at is None
    assert not words or all(any(words in each for each in rig.warned) for rig in (left, right))
    left.start_controller(), right.start_actuator()
    site.go(6)
    assert left.runs and right.runs


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(6))
def test_rigs_that_nothing_tells_apart_still_get_one_controller_each(seed):
    site = Site(seed, loss=0.1)
    rigs = [Rig(site).start_controller().start_actuator() for _ in range(2)]
    site.go(12)
    assert sorted(run for rig in rigs for run in set(rig.served)) == sorted(rig.run for rig in rigs)
    assert all(rig.tick - rig.commands[-1] < 10 for rig in rigs)


def test_hosts_that_each_name_only_their_own_port_are_one_rig():
    site = Site()
    near = Rig(site, *BY_RADIO, "radio.actuator_port=/dev/ttyUSB0").start_actuator()
    Rig(site, *BY_RADIO, "radio.controller_port=COM3", "radio.power_level=2").start_controller()
    site.go(4)
    assert len(near.commands) == near.tick > 10 and not any("differs" in each for each in near.warned)


def test_a_whole_run_played_back_binds_nobody_and_does_not_hold_up_the_real_one():
    old = Site()
    Rig(old).start_controller().start_actuator()
    old.go(4)
    site = Site(1)
    rig, tape = Rig(site).start_controller(), deque(old.tape)

    def replay():
        for _ in range(5):
            site.air.append(tape[0]), tape.rotate(-1)

    site.go(5, replay)
    assert not rig.cores[Role.CONTROLLER].membership.joined
    rig.start_actuator()
    site.go(4, replay)
    assert rig.runs


def test_a_controller_whose_actuator_died_before_its_first_tick_serves_the_next():
    site = Site()
    rig = Rig(site).start_controller().start_actuator()
    site.go(1.5)
    assert rig.moved_at and not rig.tick
    rig.kill_actuator()
    tape = list(site.tape)
    rig.start_actuator()
    site.go(7, lambda: site.air.extend(tape))
    assert rig.runs


@pytest.mark.parametrize("overrides", [BY_RADIO, BY_CABLE])
@pytest.mark.parametrize("kind", [ActuatorBridge, ControllerBridge])
def test_a_bridge_that_restarts_rejoins(kind, overrides):
    site = Site()
    rig = Rig(site, *overrides).start_controller().start_actuator()
    site.go(4)
    rig.start_bridge(kind)
    site.go(1.5)
    assert rig.runs and rig.tick - len(rig.commands) < 20 and not any("alike" in each for each in rig.warned)


def released_hello(rig, run, role, side):
    """As docs/protocol.md had it before the check: tick 0, and frames sealed with the run's id."""
    terms = Controller(rig.plan).membership.terms
    return FrameAuthenticator(KEY, side).sign(
        AirFrame(Kind.HELLO, 0, encode(Hello(run, role, False, False, 1, 1, terms))), None
    )


def test_a_released_actuators_bridge_is_served_but_its_replayed_hello_holds_nobody_up():
    site = Site()
    rig, theirs = Rig(site).start_controller(), FrameAuthenticator(KEY, Role.ACTUATOR_BRIDGE)
    hello = released_hello(rig, 99, Role.ACTUATOR, Role.ACTUATOR_BRIDGE)
    site.air.extend([hello, theirs.sign(AirFrame(Kind.SAMPLE, 0, pack_floats((1, 0, 0))), 99)])
    site.go(STEP)
    assert [theirs.verify(each, 99)[:2] for each in site.tape] == [(Kind.HELLO, 0)] * 2 + [(Kind.COMMAND, 0)]
    assert "earlier release" in rig.warned[0]
    site = Site()
    rig = Rig(site).start_controller()
    site.go(1, lambda: site.air.append(hello))
    rig.start_actuator()
    site.go(4, lambda: site.air.append(hello))
    assert rig.runs


def test_ticks_of_a_released_run_played_back_hold_the_controller_only_while_they_last():
    site = Site()
    rig = Rig(site).start_controller()
    hello = released_hello(rig, 99, Role.ACTUATOR, Role.ACTUATOR_BRIDGE)
    sample = FrameAuthenticator(KEY, Role.ACTUATOR_BRIDGE).sign(
        AirFrame(Kind.SAMPLE, 900, pack_floats((1, 0, 0))), 99
    )
    site.go(1, lambda: site.air.extend([hello, sample]))
    assert rig.served.pop() == 99
    rig.start_actuator()
    site.go(6, lambda: site.air.extend([hello, sample]))
    assert rig.runs


def test_a_neighbour_that_only_asked_keeps_a_released_controller_out_no_longer_than_it_asks():
    site = Site()
    rig, neighbour = Rig(site, *BY_CABLE).start_actuator(), Rig(site, *BY_CABLE).start_controller()
    site.go(2)
    site.rigs.remove(neighbour)
    site.go(4, lambda: site.air.append(released_hello(rig, rig.run, Role.CONTROLLER, Role.CONTROLLER_BRIDGE)))
    assert rig.moved_at > 4.5


def test_a_released_controllers_bridge_is_served_unless_one_that_was_checked_is_there():
    for has_its_own in (False, True):
        site, theirs = Site(), FrameAuthenticator(KEY, Role.CONTROLLER_BRIDGE)
        rig = Rig(site).start_actuator()
        if has_its_own:
            rig.start_controller()
        site.go(1)
        site.air.append(released_hello(rig, rig.run, Role.CONTROLLER, Role.CONTROLLER_BRIDGE))
        site.air.append(theirs.sign(AirFrame(Kind.COMMAND, 0, b"\0" + pack_floats((9, 9))), rig.run))
        site.go(STEP)
        assert rig.commands == ([] if has_its_own else [0])


@pytest.mark.parametrize("overrides", [BY_RADIO, BY_CABLE])
def test_a_stray_digest_of_another_run_disturbs_nothing(overrides):
    site = Site()
    rig = Rig(site, *overrides).start_controller().start_actuator()
    site.go(3)
    for node in list(rig.cores):
        for role in Role:
            rig.send(node, Digest(rig.run + 1, role, (1, 2)))
    site.go(1)
    assert rig.commands == list(range(rig.tick)) and rig.runs
