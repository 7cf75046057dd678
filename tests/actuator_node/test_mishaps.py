"""Stalls, stops, dead controllers and forced bursts, in the live cores on a fake clock. A tick lasts 0.1 s."""

import re

import pytest
from pytest import approx

from actuator_node.link_monitor import LinkMonitor
from actuator_node.trips import Fall
from runtime.host.requests import Disturbance
from runtime.recording.causes import FallEnding
from runtime.transport.messages import Role
from tests.support.bench import Bench, bench_for, plan_for, silence_in
from tests.support.known_falls import closed

RADIO = {"radio.family": "xbee", "radio.baud": 230400}
# State 0 is bad, and never comes: only a controller that takes a tick for a drop can believe in it.
TWO_STATES = {
    "channel": {"transition": [[0.9, 0.1], [1e-9, 1 - 1e-9]], "delivery": [0.1, 1 - 1e-12]},
    "safety.max_silence": 9,
}


def logged(bench):
    """The driver's own log."""
    writes, write = [], bench.driver.write
    bench.driver.write = lambda now, u: (writes.append((now, u[0])), write(now, u))
    return writes


def recorded(bench):
    return closed(bench.plan.scenario, bench.records, bench.falls, bench.plan.first_gains)


@pytest.mark.parametrize("delay", [0, 3])
def test_no_step_of_a_plan_is_applied_if_a_stall_kept_its_command_from_being_written(tmp_path, delay):
    (tmp_path / "law.py").write_text(
        "class Law:\n    def __init__(self, scenario, seed): ...\n    def command(self, sample):\n"
        "        return [100 * sample.tick + step for step in range(4)] if sample.tick <= 7 else None\n"
    )
    control = {"delay_ticks": delay, "packet_length": 4, "law": f"{tmp_path}/law.py:Law"}
    bench = bench_for({"control": control, "safety.max_silence": 9}, 12 + delay)
    writes = logged(bench)
    bench.supervisor.compensated = lambda u: (bench.stall(0.07 * (u == [700])), u)[1]
    assert [row.tick for row in bench.run().ticks if row.skipped] == [7 + delay]
    assert [u for _, u in writes[6 + delay :]] == [600, 602, 603, 0, 0, 0]


@pytest.mark.parametrize("link", [{}, {"emulator.delay": 2.1}, RADIO])
def test_commands_in_flight_do_not_keep_the_motor_going_for_a_frozen_controller(link):
    settings = {"rate_hz": 4, "control": {"delay_ticks": 20, "gains": -0.01}, "safety.max_silence": 1}
    bench = bench_for(settings | link, 100)
    writes, bench.at_tick[40] = logged(bench), lambda: bench.cores.pop(Role.CONTROLLER)
    assert silence_in(bench.run()) == ("command", 5) and "1.25 s" in bench.gate.fault
    assert writes[-1] == (approx(10 + 1.25 + link.get("emulator.delay", 0), abs=0.2), 0)


def test_lockstep_hears_each_command_when_real_time_would():
    link = {"channel.loss": 0.5, "emulator": {"delay": 0.1, "jitter": 0.3}, "safety.max_silent_ticks": 6}
    real_time, lockstep = (
        bench_for(link | {"control.delay_ticks": 8}, 999, lockstep=each).run() for each in (False, True)
    )
    assert real_time.gate.fault == lockstep.gate.fault and len(real_time.ticks) == len(lockstep.ticks) < 999
    assert any(row.delta for row in lockstep.ticks[-7:])


def test_a_controller_is_called_back_as_soon_as_it_is_no_longer_heard():
    bench = bench_for({"control": {"delay_ticks": 20, "gains": -0.01}, "safety.max_silence": 1}, 60)
    restarted = type(bench.cores[Role.CONTROLLER])(bench.plan)
    bench.at_tick[30] = lambda: bench.cores.update({Role.CONTROLLER: restarted})
    assert bench.run().gate.fault is None and bench.ticks[-1].delta


def test_a_limit_that_leaves_no_room_at_the_hand_over_ends_the_swing_ups():
    bench = Bench(
        plan_for("qube", "safety={swing_up_again=true, state_limits=[2, 1e-5, 99, 99]}", duration=1)
    )
    pulse = bench.pulse
    bench.pulse = lambda now: (now.falls > 5 and bench.requests.end("SIGINT"), pulse(now))
    assert "3 hand-overs" in (bench.run().gate.fault or "")
    assert (bench.falls, bench.rows[-1].u) == (3, [0.0])
    endings = [record.text for record in bench.records if type(record) is FallEnding]
    for fall, ending in zip(recorded(bench)[0].explained_falls, endings, strict=True):
        assert fall.cause == "limit" and ending[1:] in fall.text


@pytest.mark.parametrize(("ticks_between", "falls"), [([0, 0, 1, 0, 0, 1], 6), ([1, 0, 0, 0, 5], 4)])
def test_only_false_starts_in_a_row_end_the_swing_ups(ticks_between, falls):
    bench = bench_for({}, 20)
    supervisor, script = (
        bench.supervisor,
        [fell for ticks in ticks_between for fell in [False] * ticks + [True]],
    )
    supervisor.recovers, bench.gate.guarded, sample = True, True, supervisor.sample

    def falling(now, deadline):
        if script and script.pop(0):
            raise Fall("it fell")
        return sample(now, deadline)

    supervisor.sample = falling
    assert (bench.run().falls, bench.gate.fault is None) == (falls, falls == 6)


@pytest.mark.parametrize(("ticks", "limit"), [(1000, 10), (1000, 99), (8, 10), (8, 99)])
@pytest.mark.parametrize("is_stopped", [True, False])
def test_a_stall_is_recorded_whole_however_the_run_ends(ticks, limit, is_stopped):
    bench = bench_for({"safety.max_silence": limit, "control.phi": 1}, ticks)
    writes = logged(bench)
    bench.at_tick[3] = lambda: (bench.stall(15.02), is_stopped and bench.requests.end("SIGINT"))
    outcome, events = recorded(bench.run())
    (stall,) = (event for event in events if event.kind == "stall")
    assert (stall.time, outcome.end) == approx((0.4, writes[-1][0]), abs=0.1)
    assert "150 ticks" in stall.text or "149 ticks" in stall.text
    assert outcome.skipped == approx(min(150, ticks - 4), abs=1) and outcome.ticks <= ticks
    assert silence_in(bench) == ("command", 149) if limit == 10 else bench.gate.fault is None


@pytest.mark.slow
def test_the_rows_of_a_last_stall_are_bounded():
    bench = bench_for({}, 10**6)
    bench.at_tick[3] = lambda: (bench.stall(5000), bench.requests.end("SIGINT"))
    assert len(bench.run().rows) < 11_000 and bench.rows[-1].time == approx(5000.3)


@pytest.mark.parametrize(
    "settings", [{}, {"control.delay_ticks": 3}, {"control": {"delay_ticks": 3, "gains": -0.1}}, RADIO]
)
@pytest.mark.parametrize("mishap", ["stall", "fall"])
def test_ticks_that_did_not_try_the_link_are_not_taken_for_drops(settings, mishap):
    bench = bench_for(TWO_STATES | settings, 30)

    def fall():
        raise Fall("it fell")

    bench.supervisor.recovers, bench.at_tick[10] = (
        True,
        fall if mishap == "fall" else lambda: bench.stall(0.23),
    )
    assert {row.theta_used for row in bench.run().ticks if row.delta} == {1}


def slow_reader(seconds, settings):
    bench = bench_for({"control.delay_ticks": 3, "safety.max_silence": 1} | settings, 60)
    read = bench.driver.read
    bench.driver.read = lambda now: (bench.stall(seconds), read(now))[1]
    return bench


@pytest.mark.parametrize("seconds", [0.024, 0.04])
def test_a_read_that_the_delay_has_room_for_is_no_overrun(seconds):
    bench = slow_reader(seconds, {})
    controller, bench.supervisor.recovers = bench.cores[Role.CONTROLLER], True
    bench.at_tick = {
        20: lambda: bench.cores.pop(Role.CONTROLLER),
        31: lambda: bench.cores.update({1: controller}),
    }
    assert (bench.run().gate.fault, bench.warnings, len(bench.ticks)) == (None, [], 60)
    assert all(row.delta for row in bench.ticks[3:20] + bench.ticks[-10:])


@pytest.mark.parametrize(("seconds", "settings"), [(0.08, {}), (0.04, {"emulator.delay": 0.28})])
def test_a_read_that_it_has_no_room_for_still_is(seconds, settings):
    bench = slow_reader(seconds, settings).run()
    assert re.match(r"overrun: .*read", bench.gate.fault) and not any(row.delta for row in bench.ticks)


def test_a_forced_burst_ends_with_the_fall_that_it_causes():
    settings = "plant.start=upright", "safety.swing_up_again=true", "channel.loss=0"
    bench = Bench(plan_for("srv02", *settings, duration=6))
    bench.at_tick[12] = lambda: bench.requests.take(Disturbance("burst", 40))
    outcome, _ = recorded(bench.run())
    assert (outcome.falls, outcome.ticks) == (1, 72) and outcome.forced == outcome.dropped <= 13


def test_forced_drops_are_not_held_against_the_link():
    bench = bench_for({"channel.loss": 0.01, "safety.max_silence": 9}, 400)
    bench.at_tick = {
        tick: lambda: bench.requests.take(Disturbance("burst", 40)) for tick in range(9, 400, 90)
    }
    watch = LinkMonitor(bench.plan.scenario.problem.channel)
    assert not any(map(watch.add, bench.run().rows)) and sum(row.forced or 0 for row in bench.rows) > 180


def test_each_of_two_close_falls_has_its_own_value():
    bench = bench_for({"plant.noise": 0, "plant.A": 0.1, "safety.state_limits": 5}, 20)
    states = iter([0, 0, 7, 0, 0, 9, *[0] * 14])
    bench.driver.read = lambda now: [next(states)]
    first, second = closed(bench.plan.scenario, bench.run().records, 2, bench.plan.first_gains)[
        0
    ].explained_falls
    assert "reached 7," in first.text and "reached 9," in second.text


@pytest.mark.parametrize("is_stopped", [False, True])
def test_a_slow_zero_is_no_stall(is_stopped):
    bench = bench_for({"safety.max_silent_ticks": 3}, 10)
    bench.driver.write = lambda now, u: bench.stall(0.6 * (u == [0] and now > 0.1))
    bench.at_tick[5] = lambda: is_stopped and bench.requests.end("SIGINT")
    assert (
        bench.run().gate.fault is None
        and len(bench.ticks) == round(bench.rows[-1].time * 10) == 10 - 4 * is_stopped
    )


def test_no_row_claims_an_input_through_a_write_that_never_returned():
    bench = bench_for({}, 30)
    bench.at_tick[5] = lambda: setattr(
        bench.driver, "write", lambda now, u: u != [0] and (bench.stall(1), 1 / 0)
    )
    assert "driver error" in bench.run().gate.fault and len(bench.ticks) == 6


def test_a_link_that_is_silent_from_the_start_is_given_the_delay_too():
    bench = bench_for({"control.delay_ticks": 20, "safety.max_silent_ticks": 4, "channel.loss": 0.99999}, 99)
    assert silence_in(bench.run()) == ("command", 25) and len(bench.ticks) == 25


@pytest.mark.parametrize(("link", "cause"), [({}, "late"), (RADIO, "burst")])
def test_a_fall_is_put_down_to_commands_that_were_not_yet_due(link, cause):
    bench = bench_for({"control.delay_ticks": 12, "safety.max_silent_ticks": 4} | link, 99)
    bench.supervisor.recovers, bench.gate.guarded, bench.at_tick[20] = (
        True,
        True,
        lambda: bench.cores.pop(Role.CONTROLLER),
    )
    bench.at_tick[26] = lambda: bench.requests.end("SIGINT")
    (fall,) = recorded(bench.run())[0].explained_falls
    assert fall.cause == cause and "from 3.30 s" in fall.text and all(row.delta for row in bench.ticks[12:])
