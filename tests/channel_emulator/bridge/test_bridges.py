"""Both bridge cores under the real actuator and controller, on a fake clock."""

import pytest

from channel_emulator.air import AirFrame, FrameAuthenticator, Kind, pack_floats
from channel_emulator.bridge.budget import check_budget
from channel_emulator.bridge.core import ActuatorBridge, ControllerBridge
from channel_emulator.radio.protocol import Received
from runtime.errors import InputError
from runtime.scenario.build import load
from runtime.transport.messages import Role
from tests.support.bench import RUN, Bench, plan_for
from tests.support.processes import TWO_INPUTS

KEY = bytes(range(32))


class Field(Bench):
    """`air(payload)` gives the payloads that arrive in its place."""

    def __init__(self, *overrides, air=lambda payload: [payload]):
        super().__init__(
            plan_for(TWO_INPUTS, "radio.family=xbee", "channel.thresholds=[-80]", *overrides, duration=1)
        )
        del self.cores[Role.EMULATOR]
        self.air, self.rssi, self.warned = air, -70, []
        for kind, other in ((ActuatorBridge, ControllerBridge), (ControllerBridge, ActuatorBridge)):
            self.cores[kind.role] = kind(
                self.plan, KEY, lambda data, to=other.role: self.carry(to, data), self.warned.append
            )

    def carry(self, to, payload):
        for each in self.air(payload):
            for outgoing in self.cores[to].hear(Received(each, self.rssi), self.clock.now()):
                self.send(*outgoing)


def losing(kind, *ticks):
    return lambda payload: [] if payload[0] == kind and payload[1] in ticks else [payload]


def test_theta_is_measured_from_rssi_and_inferred_on_a_loss():
    field = Field(air=losing(Kind.COMMAND, 5))
    field.at_tick[9] = lambda: setattr(field, "rssi", -85)
    ticks = field.run().ticks
    assert [(row.delta, row.late, row.theta, row.theta_measured) for row in ticks[4:6]] == [
        (1, 0, 1, 1),
        (0, 0, 1, 0),
    ]
    assert (ticks[10].theta, ticks[10].theta_used, ticks[11].theta_used) == (0, 1, 0)
    assert ticks[4].u == pytest.approx(field.plan.gains[0, 1] @ ticks[4].x, rel=1e-6)


def test_a_lost_acknowledgement_costs_no_command():
    assert all(row.delta for row in Field(air=losing(Kind.ACK, 3, 4)).run().ticks)


def test_a_sample_lost_by_radio_is_a_drop():
    ticks = Field("radio.samples=true", "lead=0.03", air=losing(Kind.SAMPLE, 7)).run().ticks
    assert [row.tick for row in ticks if not row.delta] == [7]


def test_a_command_that_comes_after_its_deadline_is_recorded_as_late():
    held = []

    def air(payload):
        if payload[:2] == bytes([Kind.COMMAND, 6]) and not held:
            held.append(payload)
            return []
        if payload[:2] == bytes([Kind.ACK, 6]):
            field.carry(Role.ACTUATOR_BRIDGE, held[0])
        return [payload]

    field = Field(air=air)
    assert [(row.tick, row.late) for row in field.run().ticks if not row.delta] == [(6, 1)]


def test_no_neighbours_forged_replayed_or_reflected_frame_reaches_the_motor():
    seen = []

    def air(payload):
        if payload[0] != Kind.COMMAND:
            return [payload]
        frame = AirFrame(Kind.COMMAND, payload[1], b"\0" + pack_floats((9.0, 9.0)))
        strangers = [
            FrameAuthenticator(bytes(32), Role.CONTROLLER_BRIDGE).sign(frame, RUN),
            FrameAuthenticator(KEY, Role.CONTROLLER_BRIDGE).sign(frame, RUN + 1),
            FrameAuthenticator(KEY, Role.ACTUATOR_BRIDGE).sign(frame, RUN),
            *(old[:1] + payload[1:5] + old[5:] for old in seen),
            *(payload[:at] + bytes([payload[at] ^ 1]) + payload[at + 1 :] for at in range(len(payload))),
            *seen,
            b"",
        ]
        seen.append(payload)
        return strangers + [payload] * (payload[1] < 10)

    field = Field(air=air).run()
    assert [row.delta for row in field.ticks] == [1] * 10 + [0] * 10
    assert field.ticks[:10] == Field().run().ticks[:10]
    assert len(field.warned) == 1 and "keyed check" in field.warned[0]


def test_ticks_go_on_past_32_bits():
    frame = AirFrame(Kind.ACK, 2**32 + 1, b"\1\1")
    payload = FrameAuthenticator(KEY, Role.ACTUATOR_BRIDGE).sign(frame, RUN)
    far = FrameAuthenticator(KEY, Role.CONTROLLER_BRIDGE)
    assert far.verify(payload, RUN, near=2**32 - 3) == frame and far.verify(payload, RUN, near=0) is None


@pytest.mark.parametrize(
    ("overrides", "round_trip", "words"),
    [
        (["radio.baud=9600"], None, "raise radio.baud to 115200"),
        ([], 0.05, r"measured round trip of 50.0 ms .* set lead = 0.0375"),
    ],
)
def test_a_budget_that_does_not_fit_says_what_to_change(overrides, round_trip, words):
    assert check_budget(load("srv02", ["radio.family=xbee"])) == pytest.approx(0.0078, abs=1e-4)
    with pytest.raises(InputError, match=words):
        check_budget(load("srv02", ["radio.family=xbee", *overrides]), round_trip)
