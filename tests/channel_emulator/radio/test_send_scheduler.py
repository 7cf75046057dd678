"""One send in flight, against virtual radios on a fake clock."""

import random
from collections import deque

import pytest

from channel_emulator.air import Kind
from channel_emulator.radio.families import protocol_for
from channel_emulator.radio.protocol import CaughtUp, Sent
from channel_emulator.radio.send_scheduler import SendScheduler
from channel_emulator.virtual.rcp import VirtualRcp
from channel_emulator.virtual.xbee import VirtualXBee
from runtime.scenario.settings import RadioSettings

STEP, POLL, TICK = 0.0005, 0.004, 1 / 60
families = pytest.mark.parametrize("family", ["xbee", "spinel"])


class Uart:
    """One way of a serial line. What a stall has held back arrives together."""

    def __init__(self, baud):
        self.baud, self.queue, self.free_at, self.stalled_until = baud, deque(), 0.0, 0.0

    def put(self, data, now):
        if data:
            self.free_at = max(self.free_at, now) + 10 * len(data) / self.baud
            self.queue.append((self.free_at, data))

    def take(self, now):
        data = b""
        while self.queue and now >= max(self.queue[0][0], self.stalled_until):
            data += self.queue.popleft()[1]
        return data


class Loop:
    """Commands at 60 Hz, through a reader that wakes for bytes or at the end of its poll."""

    def __init__(self, family):
        self.protocol = protocol_for(RadioSettings(family=family))
        self.radio = VirtualRcp() if family == "spinel" else VirtualXBee(1)
        self.radio.from_host(b"".join(step.data for step in self.protocol.bring_up()), 0, 0)
        self.scheduler = SendScheduler(self.protocol, self.radio.baud, 0.0)
        self.down, self.up = Uart(self.radio.baud), Uart(self.radio.baud)
        self.now, self.woke, self.ticks, self.delays = 0.0, 0.0, 0, {}
        self.loses = lambda: False

    def run(self, seconds, sending=True):
        for _ in range(round(seconds / STEP)):
            self.now += STEP
            if sending and self.now >= self.ticks * TICK:
                self.scheduler.put(bytes([Kind.COMMAND, *bytes(13), *b"tick", self.ticks]))
                self.down.put(self.scheduler.next_send(self.now), self.now)
                self.ticks += 1
            self.step_radio(), self.step_reader()
        return self

    def step_radio(self):
        output = self.radio.from_host(self.down.take(self.now), self.now, -90)
        self.up.put(output.to_host, self.now)
        for packet in output.to_air:
            tick = packet.data.partition(b"tick")[2][0]
            self.delays[tick] = self.now - tick * TICK

    def step_reader(self):
        if (data := self.up.take(self.now)) or self.now >= self.woke + POLL:
            self.woke = self.now
            for event in self.protocol.feed(data):
                if not self.loses():
                    self.scheduler.hear(event, self.now)
            self.down.put(
                self.scheduler.next_send(self.now) + self.scheduler.next_question(self.now), self.now
            )

    def missed(self, ticks):
        """Commands that never went out, or later than a usual lead allows."""
        return sum(self.delays.get(tick, 1) > 0.005 for tick in ticks)


@pytest.mark.parametrize("seed", range(25))
def test_no_stall_or_lost_reply_aborts_an_rcp(seed):
    loop, draw = Loop("spinel"), random.Random(seed)
    loop.loses = lambda: draw.random() < 0.2
    while loop.now < 2:
        for way in draw.choice([[loop.down], [loop.up], [loop.down, loop.up]]):
            way.stalled_until = loop.now + draw.choice([0.005, 0.03, 0.3]) * draw.random()
        loop.run(draw.choice([0.01, 0.1, 0.3]) * draw.random())
    loop.loses = lambda: False
    loop.run(0.7)
    assert loop.radio.aborts == 0 and not loop.scheduler.quiet
    assert loop.missed(range(loop.ticks - 6, loop.ticks - 1)) == 0


@families
def test_a_lost_transmit_done_costs_at_most_two_commands(family):
    loop = Loop(family).run(0.1)
    loop.radio.dones_to_lose = 1
    assert loop.run(0.4).missed(range(loop.ticks - 1)) <= 2 and not loop.radio.dones_to_lose


@families
def test_late_word_of_an_earlier_send_does_not_free_the_way(family):
    scheduler = SendScheduler(protocol_for(RadioSettings(family=family)), 115200, 0)
    for payload in (b"a", b"b", b"c"):
        scheduler.put(payload)
    assert scheduler.next_send(0) and not scheduler.next_send(9)
    scheduler.hear(CaughtUp(0), 9)
    assert not scheduler.next_send(9) and scheduler.next_send(9.01)
    assert scheduler.hear(Sent(turn=0), 10) == b"a" and not scheduler.hear(CaughtUp(0), 10)
    assert not scheduler.next_send(11)
    assert scheduler.hear(Sent(turn=1), 11) == b"b" and scheduler.next_send(11)


@families
@pytest.mark.parametrize(("sending", "timeout"), [(True, 1.0), (False, 1.5)])
def test_a_radio_is_quiet_only_after_a_second_of_questions(family, sending, timeout):
    loop = Loop(family)
    loop.radio.wedged = True
    assert not loop.run(timeout, sending).scheduler.quiet and loop.run(0.25, sending).scheduler.quiet


@families
def test_a_radio_that_answers_but_never_finishes_a_send_is_quiet(family):
    loop = Loop(family)
    loop.radio.dones_to_lose = 1000
    assert loop.run(1).scheduler.quiet


def test_a_pause_of_the_host_is_not_the_radios_silence():
    scheduler = SendScheduler(protocol_for(RadioSettings(family="spinel")), 460800, 0)
    assert scheduler.next_question(60) and scheduler.next_question(120) and not scheduler.quiet
