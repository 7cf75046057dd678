"""Frames that are still due are not lost to a slow pair, a stalled line or a shared socket."""

import contextlib
import random
import threading
import time

import pytest
from pytest import approx

from channel_emulator.air import AirFrame, Kind, ReplayWindow
from channel_emulator.bridge.ordering import SampleOrder
from channel_emulator.carrier.group import CarrierGroup
from channel_emulator.carrier.interface import CarrierOptions
from runtime.model.timing import Timing
from runtime.scenario.build import load
from runtime.scenario.radio_table import pairs_of
from runtime.transport.messages import Digest, Role, Stop
from runtime.transport.sockets import FREE_PORT, ZmqPort
from tests.support.bench import bench_for
from tests.support.processes import TWO_INPUTS, wait_for
from tests.support.radios import CLEAR_AIR, several_pairs

PAIRS = {"radio": {"family": "xbee", "baud": 230400, "channel": [15, 20]}, "safety.max_silence": 9}


def with_a_slow_pair(settings, lag, is_lost, ticks=200):
    bench = bench_for(PAIRS | settings, ticks)
    bench.seconds = lambda pair, payload: 0.002 + lag * pair
    bench.air.rssi = lambda now, data, pair: None if is_lost(pair, data[0], data[1]) else -70
    assert bench.run().cores[Role.ACTUATOR_BRIDGE].membership.refusal is None
    return bench


@pytest.mark.slow_after(1)
@pytest.mark.parametrize(("delay", "lag"), [(4, 0.15), (20, 0.93)])
@pytest.mark.parametrize("samples", [False, True])
def test_a_slow_pair_saves_all_that_the_quick_one_loses(delay, lag, samples):
    draw = random.Random(1)
    lost = {(kind, tick) for kind in (2, 3, 4, 11) for tick in range(15, 200) if draw.random() < 0.3}
    settings = {"control.delay_ticks": delay, "radio.samples": samples}
    ticks = with_a_slow_pair(settings, lag, lambda pair, *frame: not pair and frame in lost).ticks[delay:]
    assert all(row.delta and row.pair[1] for row in ticks)
    assert [row.pair[0] for row in ticks] == [(Kind.COMMAND, row.tick - delay) not in lost for row in ticks]
    # The samples reached the controller in order, so it made the commands of a perfect link.
    perfect = with_a_slow_pair(settings, lag, lambda *copy: False).ticks[delay:]
    assert [row.u[0] for row in ticks] == approx([row.u[0] for row in perfect], abs=1e-4)


@pytest.mark.parametrize("slow_pair_dies", [False, True])
def test_a_sample_that_both_pairs_lose_costs_only_its_own_command(slow_pair_dies):
    def is_lost(pair, kind, tick):
        return kind == Kind.FULL_SAMPLE and (tick in (20, 30, 31) or (slow_pair_dies and pair and tick > 9))

    ticks = with_a_slow_pair({"control.delay_ticks": 4, "radio.samples": True}, 0.15, is_lost, 50).ticks
    assert [row.tick for row in ticks[4:] if not row.delta] == [24, 34, 35]


def test_a_frame_is_accepted_once_in_any_order_and_never_when_it_is_old():
    window, draw, seen = ReplayWindow(64), random.Random(1), set()
    for base in [*range(3000), 2**40]:
        tick = max(base - draw.choice([0, 1, 5, 63, 64, 70, draw.randrange(70)]), 0)
        assert window.accept(tick) == (tick not in seen and tick > max(seen, default=0) - 64)
        seen.add(tick)


@contextlib.contextmanager
def two_sides(folder, count, **options):
    with (
        several_pairs(folder, "spinel", CLEAR_AIR, count=count) as (pairs, overrides),
        contextlib.ExitStack() as stack,
    ):
        radios, heard = pairs_of(load(TWO_INPUTS, overrides).settings), []
        near, far = (
            stack.enter_context(
                contextlib.closing(CarrierGroup(radios, role, print, CarrierOptions(**options)))
            )
            for role in (Role.CONTROLLER_BRIDGE, Role.ACTUATOR_BRIDGE)
        )
        near.listen(print), far.listen(heard.append)
        yield pairs, near, heard


@pytest.mark.slow
@pytest.mark.parametrize(("ticks_in_flight", "sent"), [(1, b"AE"), (3, b"ACDE"), (4, b"ABCDE")])
def test_commands_that_are_still_due_wait_behind_a_stalled_send(tmp_path, ticks_in_flight, sent):
    with two_sides(tmp_path, 1, ticks_in_flight=ticks_in_flight) as (_, near, heard):
        with near._carriers[0]._writing:  # so that the first send cannot end before the last command has come
            for name in b"ABCDE":
                near.send(bytes([Kind.COMMAND, name]))
        wait_for(lambda: heard and heard[-1].payload[1:] == b"E")
        assert bytes(each.payload[1] for each in heard) == sent


def test_a_send_has_failed_if_the_only_radio_that_is_plugged_in_fails_it(tmp_path):
    with two_sides(tmp_path, 2) as (pairs, near, heard):
        near.on_failed = (failed := []).append
        pairs[0].soon(pairs[0].controller.unplug)
        wait_for(lambda: near._carriers[0].is_away)
        pairs[1].controller.module.failures.append(1)
        near.send(b"\7first"), near.send(b"\7second")
        wait_for(lambda: heard)
        assert ([each.payload for each in heard], failed) == ([b"\7second"], [b"\7first"])


def test_an_owed_digest_and_a_radios_thread_never_use_a_socket_at_once():
    port, inside, overlaps = (
        ZmqPort(load(TWO_INPUTS).settings, Role.ACTUATOR_BRIDGE, FREE_PORT, print),
        [],
        [],
    )

    class Outbox:
        def send(self, data, flags):
            overlaps.append(len(inside))
            inside.append(data)
            if threading.current_thread() is not radio:
                radio.start()
                time.sleep(0.05)  # a busy computer can only hide an overlap, and never make one
            inside.pop()

    with contextlib.closing(port):
        radio = threading.Thread(target=port.send, args=(Role.ACTUATOR, Stop(1)))
        port._outboxes[Role.ACTUATOR], port._owed[Role.ACTUATOR] = (
            Outbox(),
            Digest(1, Role.ACTUATOR_BRIDGE, ()),
        )
        port.receive(0.0)
        radio.join()
    assert overlaps == [0, 0]


@pytest.mark.slow
@pytest.mark.parametrize("lag", [0.15, 0.21, 5])
def test_a_pair_that_has_died_or_fallen_far_behind_costs_no_command(lag):
    draw = random.Random(2)
    lost = {
        tick + more for tick in range(30, 240) if draw.random() < 0.15 for more in range(draw.randint(1, 6))
    }
    bench = bench_for(PAIRS | {"control.delay_ticks": 4, "radio.samples": True}, 250)
    bench.seconds = lambda pair, payload: 0.002 + lag * pair * bool(bench.rows)
    is_dead = lambda pair, tick: tick > 25 and lag < 1 if pair else tick in lost  # noqa: E731
    bench.air.rssi = lambda now, data, pair: (
        None if data[0] == Kind.FULL_SAMPLE and is_dead(pair, data[1]) else -70
    )
    assert {row.tick - 4 for row in bench.run().ticks[4:] if not row.delta} == lost


@pytest.mark.parametrize(("lag", "wait"), [(0.05, 0), (0.15, 0.075), (3, 0.1375)])
def test_a_sample_behind_a_gap_waits_by_the_slow_pairs_lag_within_its_share_of_the_time(lag, wait):
    order = SampleOrder(Timing(0.1, 0.025, delay=4, legs=2))

    def heard(tick, pair, now):
        order.add(AirFrame(Kind.SAMPLE, tick), pair, now)
        return [frame.tick for frame in order.take(now)]

    assert (heard(0, 0, 10), heard(0, 1, 10 + lag), heard(1, 0, 20)) == ([0], [], [1])
    assert (order.wake_at(20) is None) == (wait == 0)
    if wait:
        assert heard(3, 0, 30) == order.take(30 + wait - 0.001) == []
        assert [frame.tick for frame in order.take(30 + wait + 0.001)] == [3]
        assert (heard(6, 0, 40), heard(5, 1, 40.01)) == ([], [5, 6])  # both pairs have passed the gap
    else:
        assert heard(3, 0, 30) == [3]
