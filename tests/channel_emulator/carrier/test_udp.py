"""The UDP carrier: whom it believes, and what it does with a network that delays, repeats and reorders."""

import contextlib
import errno
import hashlib
import random
import socket
import struct

import pytest

from channel_emulator.air import SAMPLES, AirFrame, Kind, tick_of
from channel_emulator.bridge.budget import check_budget
from channel_emulator.bridge.ordering import SampleOrder
from channel_emulator.carrier.interface import SIDES, CarrierOptions
from channel_emulator.carrier.kinds import link_kind
from channel_emulator.carrier.udp.session import ANYONE, MAX_PAYLOAD, MOST_SENDERS, Heard, Session, probe
from runtime.errors import InputError
from runtime.model.timing import Timing
from runtime.scenario.build import load
from runtime.transport.messages import Role
from tests.support.bench import bench_for
from tests.support.processes import TWO_INPUTS, free_ports, wait_for

KEY, HOME, ELSEWHERE = b"k" * 32, ("10.0.0.1", 1), ("10.6.6.6", 6)


def introduced(caller, called, now=0.0):
    """Have one session call the other. Gives each datagram that the called one heard."""
    datagram, tape = caller.seal(probe(now), ANYONE), []
    for end in (called, caller, called, caller):
        tape += [datagram] * (end is called)
        if reply := end.open(datagram, HOME, now).reply:
            datagram = end.seal(reply[0], reply[1].peer)
    return tape


def session(side, key=KEY, path=0, known=None):
    return Session(key, SIDES[side], path, known or {})


def frame_from(sender, payload=b"\3frame"):
    return sender.seal(payload, next(iter(sender.routes)).peer)


def test_a_recording_brings_nothing_now_or_after_a_restart():
    near, far = session("actuator"), session("controller")
    unheard = [near.seal(probe(0.0), ANYONE)]  # a call from before the other side was up
    tape = [*introduced(near, far), frame_from(near)]
    assert far.open(tape[-1], HOME, 0.0).frame == b"\3frame"
    restarted = session("controller", known=far.known)
    for end in (far, restarted):
        routes = list(end.routes)
        assert {end.open(each, ELSEWHERE, 5.0) for each in tape + unheard} == {Heard()}
        assert end.routes == routes
    introduced(near, restarted, 9.0)  # the live peer is still let in
    assert restarted.open(frame_from(near), HOME, 9.0).frame


def test_without_its_memory_a_restarted_end_answers_a_recorded_call_once_and_believes_nothing():
    near, forgetful = session("actuator"), session("controller")
    tape = [*introduced(near, session("controller")), frame_from(near)]
    heard = [forgetful.open(each, ELSEWHERE, 0.0) for each in tape * 2]
    assert sum(bool(each.reply) for each in heard) == 1
    assert not any(each.frame for each in heard) and not forgetful.routes


def test_a_datagram_that_is_changed_reflected_or_of_another_key_or_path_brings_nothing():
    near, far, draw = session("actuator"), session("controller"), random.Random(1)
    introduced(near, far)
    good, known = frame_from(near), far.known
    bad = [good[:cut] for cut in range(len(good))] + [draw.randbytes(draw.randrange(99)) for _ in range(300)]
    bad += [
        good[:at] + bytes([good[at] ^ 1 << draw.randrange(8)]) + good[at + 1 :] for at in range(len(good))
    ]
    strangers = session("actuator", b"x" * 32), session("actuator", path=1), session("controller")
    bad += [each.seal(probe(0.0), ANYONE) for each in strangers]
    assert {far.open(each, ELSEWHERE, 0.0) for each in bad} == {Heard()} and far.known == known
    assert far.open(good, HOME, 0.0).frame


def test_only_the_newest_datagram_moves_a_peer_and_a_quicker_copy_does_not_take_its_place():
    near, far = session("actuator"), session("controller")
    introduced(near, far)
    held_back, newest = frame_from(near), frame_from(near)
    far.open(newest, HOME, 0.0)
    assert far.open(held_back, ELSEWHERE, 0.0).frame and [each.address for each in far.routes] == [HOME]
    on_their_way = []
    for step in range(50):  # the copies lead by five datagrams, and come from ever new ports
        on_their_way.append(frame_from(near))
        far.open(on_their_way[-1], (ELSEWHERE[0], step), step / 10)
        if step >= 5:
            far.open(on_their_way[step - 5], HOME, step / 10)
        assert HOME in [each.address for each in far.routes]
    far.open(frame_from(near), ELSEWHERE, 7.0)  # now it has really moved
    assert {far.open(each, HOME, 7.1) for each in on_their_way[:45]} == {Heard()}
    assert [each.address for each in far.routes] == [ELSEWHERE]


def test_no_number_of_peers_grows_a_session():
    far = session("controller")
    for _ in range(MOST_SENDERS + 50):
        introduced(session("actuator"), far)
    assert (len(far.known), len(far.routes)) == (MOST_SENDERS, 4)


@contextlib.contextmanager
def end(side, port, folder):
    kind = link_kind(
        load(TWO_INPUTS, ["radio.family=udp", f"radio.controller_port=localhost:{port}"]).settings
    )
    with contextlib.closing(
        kind.open(SIDES[side], print, CarrierOptions(key=KEY, key_folder=folder))
    ) as path:
        path.listen((heard := []).append)
        yield path, heard


def test_on_real_sockets_the_largest_frame_passes_and_a_restarted_side_ignores_a_recorded_call(tmp_path):
    (port,), near = free_ports(1), session("actuator")
    with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as ours:
        ours.settimeout(60)
        recorded = near.seal(probe(1.0), ANYONE)
        with end("controller", port, tmp_path) as (_, heard), end("actuator", port, tmp_path) as (sender, _):
            ours.sendto(recorded, ("127.0.0.1", port))
            assert near.open(ours.recv(99), HOME, 1.0).reply
            wait_for(lambda: sender.session.routes)
            sender.send(payload := b"\2" * MAX_PAYLOAD)
            assert wait_for(lambda: heard)[0][:2] == (payload, None)
        with end("controller", port, tmp_path):
            for call in (recorded, near.seal(probe(2.0), ANYONE)):
                ours.sendto(call, ("127.0.0.1", port))
            near.open(ours.recv(99), HOME, 2.0)
            assert list(near.round_trips) == [1.0, 2.0]  # the first answer is to the fresh call


def test_an_error_on_reading_as_windows_gives_for_an_absent_peer_is_passed_over(tmp_path, monkeypatch):
    real, errors = socket.socket.recvfrom, [ConnectionResetError(errno.ECONNRESET, "10054")] * 3

    def failing(opened, size):
        if errors:
            raise errors.pop()
        return real(opened, size)

    monkeypatch.setattr(socket.socket, "recvfrom", failing)
    with end("controller", port := free_ports(1)[0], None) as (path, _), end("actuator", port, None):
        assert wait_for(lambda: path.session.routes) and not errors


@pytest.mark.parametrize(
    "text", ["10.0.0.1", "fd00::1:5720", "udp://a:1", "a:70000", "a..b:1", "10.0.0.256:1", "[a]:1", ""]
)
def test_a_port_that_is_no_address_is_refused(text):
    with pytest.raises(InputError, match=r"radio\.actuator_port.*HOST:PORT"):
        load(TWO_INPUTS, [f'radio={{family="udp", actuator_port="{text}"}}'])


def test_samples_cross_a_network_unless_told_otherwise_and_radio_keys_get_a_note():
    udp = ["radio.family=udp", "radio.pan=7"]
    assert load(TWO_INPUTS, udp).settings.radio.samples
    assert not any(
        load(TWO_INPUTS, [*udp, no]).settings.radio.samples
        for no in ("radio.samples=false", "channel.round_trip=false")
    )
    assert any(note.startswith("radio.pan") for note in load(TWO_INPUTS, udp).notes)


def test_a_plan_too_long_for_a_radio_fits_a_datagram():
    assert check_budget(load(TWO_INPUTS, ["radio.family=udp", "control.packet_length=60"]))
    with pytest.raises(InputError, match="bytes"):
        check_budget(load(TWO_INPUTS, ["radio.family=xbee", "control.packet_length=60"]))


def on_a_network(seconds, settings=None, lost=(), ticks=120):
    """The bridges of a network at 10 Hz. `seconds(kind, tick)` is a frame's delay, and `lost` has (kind, tick)."""
    bench = bench_for(
        {"radio.family": "udp", "rate_hz": 10, "safety.max_silence": 99} | (settings or {}), ticks
    )
    bench.seconds = lambda pair, payload: seconds(payload[0], tick_of(payload))
    bench.air.rssi = lambda now, data, pair: None if (data[0], tick_of(data)) in lost else 0
    return bench.run()


@pytest.mark.parametrize("kinds", [SAMPLES, [Kind.COMMAND]], ids=["samples", "commands"])
def test_late_and_lost_are_counted_apart_even_if_later_frames_overtake(kinds):
    slow = {10: 0.024, 20: 0.06, 30: 0.35, **{50 + step: 0.42 - 0.1 * step for step in range(4)}}
    lost = {(kind, tick) for kind in kinds for tick in (5, 70, 71)}
    ticks = on_a_network(lambda kind, tick: 0.001 + slow.get(tick, 0) * (kind in kinds), lost=lost).ticks
    assert {row.tick for row in ticks if row.late} == set(slow)
    assert {row.tick for row in ticks if not (row.delta or row.late)} == {5, 70, 71}


@pytest.mark.parametrize("base", [0.005, 0.08])
def test_reordering_within_the_deadline_costs_no_command_once_it_has_been_seen(base):
    draw, delayed = random.Random(1), {"control.delay_ticks": 4}
    extra = {tick: draw.choice([0, 0, 0.12, 0.22]) for tick in range(20, 120)} | {5: 0.17}

    def run(extra):
        seconds = lambda kind, tick: base + extra.get(tick, 0) * (kind in SAMPLES)  # noqa: E731
        return on_a_network(seconds, delayed, {(Kind.FULL_SAMPLE, 60)}).ticks[4:]

    missed = {row.tick - 4: row.late for row in run(extra) if not row.delta}
    assert missed == {5: 1, 60: 0}


def test_a_link_far_slower_than_the_deadline_is_refused_for_that_and_not_taken_for_silent():
    bench = bench_for({"radio.family": "udp"}, 5)
    bench.seconds, bridge = lambda pair, payload: 0.3, bench.cores[Role.ACTUATOR_BRIDGE]
    while bridge.membership.refusal is None and bench.clock.now() < 10:
        bench.send(Role.ACTUATOR_BRIDGE, None)
        bench.receive(0.05)
    assert "600.0 ms" in str(bridge.membership.refusal)


def test_one_reordering_does_not_make_later_losses_cost_more():
    lost = {(Kind.FULL_SAMPLE, tick) for tick in range(20, 120, 10)}

    def seconds(kind, tick):  # the way back gets slow after the start, but still fits the deadline
        return 0.005 + (0.11 * (tick == 5) if kind in SAMPLES else 0.4 * (kind == Kind.COMMAND and tick > 9))

    ticks = on_a_network(seconds, {"control.delay_ticks": 6}, lost).ticks[6:]
    assert {row.tick - 6 for row in ticks if not row.delta} == {5, *range(20, 114, 10)}


def test_a_path_with_a_slow_way_out_saves_the_samples_that_a_quick_one_loses():
    paths = {"radio.controller_port": ["a:1", "a:2"], "control.delay_ticks": 4}
    bench = bench_for({"radio.family": "udp", "rate_hz": 10, "safety.max_silence": 99} | paths, 80)
    bench.seconds = lambda pair, payload: 0.003 + 0.35 * (pair and payload[0] in SAMPLES)
    bench.air.rssi = lambda now, data, pair: (
        None if not pair and data[0] in SAMPLES and data[1] % 20 == 19 else 0
    )
    assert all(row.delta for row in bench.run().ticks[4:])


def test_a_peer_written_from_the_manual_alone_is_understood():
    def datagram(payload, receiver, number):
        data = payload + struct.pack("<QQQ", 7, receiver, number)
        return data + tag(data, from_actuator=1)

    def tag(data, from_actuator):
        return hashlib.blake2s(
            bytes([from_actuator, 2]) + data, key=KEY, digest_size=8, person=b"datagram"
        ).digest()

    far = session("controller", path=2)
    assert (
        far.open(datagram(b"\3from nobody", 0, 0), HOME, 0.0) == Heard()
    )  # only a frame that names it counts
    payload, route = far.open(datagram(b"\0?12345678", 0, 1), HOME, 0.0).reply
    echo = far.seal(payload, route.peer)
    their_id, receiver, _ = struct.unpack("<QQQ", echo[10:-8])
    assert (echo[:10], receiver, echo[-8:]) == (b"\0!12345678", 7, tag(echo[:-8], from_actuator=0))
    assert far.open(datagram(b"\2sample", their_id, 2), HOME, 0.0).frame == b"\2sample"


def test_probes_are_timed_in_bounded_memory_and_an_echo_is_not_answered():
    near, far = session("actuator"), session("controller")
    introduced(near, far)
    for sent in range(1, 1500):
        payload, route = far.open(frame_from(near, probe(sent)), HOME, sent).reply
        assert near.open(far.seal(payload, route.peer), HOME, sent + 0.25) == Heard()
    assert len(near.round_trips) < 1100 and set(near.round_trips.values()) == {0.25}


def test_a_peer_that_moves_again_and_again_is_sent_to_only_where_it_is():
    near, far = session("actuator"), session("controller")
    introduced(near, far)
    for port in range(2, 9):
        far.open(frame_from(near), (HOME[0], port), 2.0 * port)
        assert [each.address for each in far.routes] == [(HOME[0], port)]


def test_the_wait_for_reordered_samples_ends_when_the_reordering_has():
    order = SampleOrder(Timing(0.1, 0.025, delay=4, legs=2))

    def heard(tick, late=0.0):
        order.add(AirFrame(Kind.SAMPLE, tick), 0, tick / 10 + late)
        return [frame.tick for frame in order.take(tick / 10 + late)]

    assert [heard(0), heard(2), heard(1, late=0.12)] == [[0], [2], []]
    passed = {tick: heard(tick) for tick in range(3, 300) if tick not in (100, 250)}
    assert (passed[101], passed[102], passed[251]) == ([], [101, 102], [251])
