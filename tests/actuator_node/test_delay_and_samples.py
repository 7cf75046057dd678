"""Delays, lost samples and quiet laws in the live cores, on a fake clock."""

import re

import numpy as np
import pytest
from pytest import approx

import fadeloop
from actuator_node.link_monitor import LinkMonitor
from actuator_node.trips import Fall
from channel_emulator.air import Kind
from channel_emulator.bridge.budget import check_budget
from channel_emulator.bridge.core import Bridge, ControllerBridge
from runtime.recording.causes import FallEnding
from runtime.recording.events import EventLog
from runtime.recording.tally import Tally
from runtime.transport.messages import Context, Role
from tests.support.bench import SCALAR, bench_for, silence_in
from tests.support.outside_plants import Stepping

RADIO = {"radio.family": "xbee", "radio.baud": 230400}
LAWS = """
class Stamp:
    def __init__(self, scenario, seed):
        self.every, self.inputs = scenario.settings.control.options.get("every", 1), scenario.problem.plant.inputs
    def command(self, sample):
        tick, time, x, reference, theta, delivered = sample
        return None if tick % self.every else [1e-3 * (tick + 1)] * self.inputs

class Reading(Stamp):
    def command(self, sample):
        return -1000.0 - sample.age if sample.y is None else sample.y[-1]

class PI(Stamp):
    integral = 0.0
    def command(self, sample):
        error = sample.reference - sample.y[0]
        self.integral += 0.1 * error
        return 0.3 * error + self.integral

class OnReadings(Stamp):
    def command(self, sample):
        return None if sample.age else -0.5 * sample.y[0]
"""


@pytest.fixture
def law(tmp_path):
    (tmp_path / "laws.py").write_text(LAWS)
    return lambda name, **options: {"control.law": f"{tmp_path}/laws.py:{name}", "control.options": options}


def trace_file(folder, arrives):
    (folder / "log.csv").write_text("seq,ok\n" + "".join(f"{k},{int(arrives(k))}\n" for k in range(900)))
    return str(folder / "log.csv")


def made_at(row):
    return round(row.command[0] * 1e3) - 1


def totals(bench):
    tally = Tally(bench.plan.scenario)
    for row in bench.rows:
        tally.add(row)
    return tally.totals()


@pytest.mark.parametrize("lockstep", [False, True])
def test_overlapping_commands_are_applied_at_their_own_tick_or_never(law, lockstep):
    troubles = {"delay": 0.15, "jitter": 0.25, "duplicate": 0.3, "reorder": 0.2}
    settings = law("Stamp") | {"control.delay_ticks": 3, "emulator": troubles, "safety.max_silence": 9}
    bench = bench_for(settings, 1000, lockstep=lockstep).run()
    assert [row.sent for row in bench.ticks[:4]] == [0, 0, 0, 1]
    assert all(
        made_at(row) == row.tick - 3 and 0.15 <= row.latency <= 0.326 for row in bench.ticks if row.delta
    )
    late = 0.8 * 0.3 + 0.2  # of one copy: 0.325 s are allowed, and a reordered one is always later
    assert totals(bench).late / 997 == approx(late * (0.7 + 0.3 * late), abs=0.045)


@pytest.mark.parametrize("link", [{"emulator.delay": 0.2}, RADIO], ids=["emulator", "radios"])
@pytest.mark.parametrize("mishap", ["stall", "fall"])
def test_no_command_outlives_a_stall_or_a_fall(law, link, mishap):
    bench = bench_for(law("Stamp") | {"control.delay_ticks": 4} | link, 30)

    def fall():
        raise Fall("it fell")

    bench.supervisor.recovers, bench.at_tick[10] = (
        True,
        fall if mishap == "fall" else lambda: bench.stall(0.13),
    )
    after = [row for row in bench.run().ticks if row.tick > 11]
    assert bench.gate.fault is None
    assert [(row.sent, row.delta, row.u) for row in after[:4]] == [(0, 0, [0.0])] * 4
    assert [made_at(row) for row in after[4:]] == list(range(12, 8 + len(after)))


def test_stalls_cannot_hold_an_old_input_past_the_limit_on_silence():
    bench = bench_for({"control.delay_ticks": 4, "control.phi": 1, "safety.max_silence": 1}, 60)
    bench.at_tick = {tick: lambda: bench.stall(0.13) for tick in range(10, 60, 3)}
    assert silence_in(bench.run()) == ("command", 11) and bench.rows[-1].u == [0.0]


@pytest.mark.parametrize("limit", [4, 5])
def test_a_limit_on_silence_that_one_stall_would_pass_is_noted_and_named(limit):
    bench = bench_for({"control.delay_ticks": 4, "safety.max_silent_ticks": limit}, 30)
    bench.at_tick[10] = lambda: bench.stall(0.13)
    fault = bench.run().gate.fault or ""
    assert sum(row.skipped for row in bench.ticks) == 1
    assert (
        ("A stall cancelled" in fault)
        == ("one skipped tick" in str(bench.plan.scenario.notes))
        == (limit == 4)
    )


def test_a_sensor_link_that_dies_is_warned_of_and_counted(tmp_path):
    settings = {
        "sensor_channel": {"trace": trace_file(tmp_path, lambda k: k < 20), "loss": 0.01},
        "channel.loss": 0,
    }
    bench = bench_for(settings | {"safety.max_silence": 3}, 100).run()
    watch = LinkMonitor(*[bench.plan.scenario.problem.channel] * 2)
    (warning,) = filter(None, map(watch.add, bench.rows))
    assert "samples were lost" in warning and "fit --sensor" in warning
    assert totals(bench).longest_sample_burst == 31


@pytest.mark.parametrize(
    "link", [{"sensor_channel.loss": 0.3}, {"channel.round_trip": True}, RADIO | {"radio.samples": True}]
)
def test_designed_gains_get_the_true_z_through_drops_stalls_and_saturation(link):
    settings = {
        "plant.noise": 0,
        "plant.A": 1.02,
        "plant.x0": 9,
        "plant.input_limit": 0.4,
        "channel.loss": 0.2,
    }
    bench = bench_for(
        settings | {"control": {"delay_ticks": 2, "phi": 0.5}, "safety.max_silence": 9} | link, 80
    )
    bench.at_tick[20] = lambda: bench.stall(0.23)
    ticks, gain = bench.run().ticks, bench.plan.gains[0, 0, 0]
    known = [
        four
        for four in zip(ticks, ticks[1:], ticks[2:], ticks[3:], strict=False)
        if all(row.delta for row in four[1:])
    ]
    assert len(known) > 10 and known[-1][0].tick > 25
    for before, now, following, due in known:
        assert due.command[0] == approx(gain @ [*now.x, *before.u, *now.u, *following.u], abs=1e-5)


def test_a_controller_that_joins_late_sends_nothing_until_it_has_a_sample():
    bench = bench_for({"sensor_channel.loss": 0.7, "plant.x0": 5, "safety.max_silence": 9}, 60)
    fresh = type(bench.cores[Role.CONTROLLER])(bench.plan)

    def restart():
        fresh.membership = bench.cores[Role.CONTROLLER].membership
        bench.cores[Role.CONTROLLER] = fresh

    first = bench_for({"sensor_channel.loss": 0.7, "safety.max_silence": 9}, 60).run().ticks
    blind = next(k for k in range(9, 50) if [row.sampled for row in first[k : k + 3]] == [0, 0, 1])
    bench.at_tick[blind - 1] = restart
    assert [row.delta for row in bench.run().ticks[blind - 1 : blind + 3]] == [1, 0, 0, 1]


@pytest.mark.parametrize("start", ["hanging", "upright"])
def test_until_its_first_sample_the_controller_goes_by_x0_only_if_the_plant_began_there(tmp_path, start):
    settings = {"plant.x0": [0, 0.02, 0, 0], "plant.start": start}
    settings |= {"sensor_channel.trace": trace_file(tmp_path, bool), "channel.loss": 0}
    bench = bench_for(settings, 1, base="srv02", lockstep=True).run()
    assert bench.ticks[0].sampled == 0
    assert bench.ticks[0].command[0] == approx(0.02 * bench.plan.gains[0, 0, 0, 1] * (start == "upright"))


@pytest.mark.parametrize(("link", "missing", "falls"), [({}, "sample", 15), (RADIO, "command", 3)])
def test_a_dead_link_ends_the_swing_ups_after_half_a_minute_of_its_own_time(tmp_path, link, missing, falls):
    dead = {"sensor_channel.trace": trace_file(tmp_path, lambda k: not 5 < k < 899)}
    bench = bench_for((link or dead) | {"safety.max_silence": 2}, 900)
    supervisor, ready_at = bench.supervisor, [-1]
    supervisor.recovers, begin = True, supervisor.begin
    supervisor.begin = lambda now: (ready_at.append(now + 15 * (now > 0) - 1), begin(now))
    supervisor.hand_over = lambda: bench.clock.now() >= ready_at[-1]
    if link:
        bench.at_tick[5] = lambda: setattr(
            bench.air, "rssi", lambda now, data, pair: None if data[0] == Kind.COMMAND else -70
        )
    assert re.search(rf"no {missing}.* 30 s", bench.run().gate.fault)
    assert sum(row.delta is None for row in bench.rows) == falls


def test_a_stall_is_blamed_before_a_law_that_was_quiet_meanwhile(law):
    settings = {"control.delay_ticks": 4, "safety.max_silent_ticks": 5}
    bench = bench_for(law("Stamp", every=2) | settings, 30)
    bench.at_tick[10] = lambda: bench.stall(0.23)
    assert "A stall cancelled" in bench.run().gate.fault


def test_a_silent_sensor_link_ends_the_run_at_zero_and_is_named(tmp_path):
    settings = {"sensor_channel.trace": trace_file(tmp_path, lambda k: k < 20), "safety.max_silence": 0.5}
    bench = bench_for(settings | {"safety.state_limits": 99}, 100).run()
    assert silence_in(bench) == ("sample", 6)
    assert (len(bench.ticks), all(row.delta for row in bench.ticks), bench.rows[-1].u) == (26, True, [0.0])


def test_a_simulated_run_ends_on_a_silent_sensor_link_too(tmp_path):
    settings = {"sensor_channel.trace": trace_file(tmp_path, lambda k: k < 20), "safety.max_silence": 0.5}
    scenario = fadeloop.load_scenario(None, SCALAR | settings | {"safety.state_limits": 99})
    simulated = fadeloop.simulate(scenario, 20, duration=20, seed=1)
    assert (simulated.falls, simulated.fall_causes["silent_link"], simulated.stable) == (20, 1, None)


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"sensor_channel.gilbert_elliott": {"to_bad": 0.02, "to_good": 0.08}}, "samples"),
        (
            {
                "channel.gilbert_elliott": {"to_bad": 0.02, "to_good": 0.07},
                "control.delay_ticks": 2,
                "control.gains": -0.4,
            },
            "burst",
        ),
        ({"control.delay_ticks": 4, "control.gains": -0.6}, "gains"),
    ],
)
def test_a_fall_is_put_down_to_its_cause(settings, cause):
    plant = {"plant": {"A": 1.2, "B": 1, "noise": 1}, "safety": {"state_limits": 60, "max_silence": 60}}
    bench = bench_for(plant | settings, 600).run()
    log = EventLog(bench.plan.scenario, bench.plan.first_gains)
    for record in bench.records:
        log.add(record)
    assert log._explained[0].cause == cause


@pytest.mark.slow_after(2)
@pytest.mark.parametrize("link", [{}, {"control.delay_ticks": 2}, RADIO, RADIO | {"control.delay_ticks": 2}])
@pytest.mark.parametrize("every", [5, 50])
def test_a_laws_silence_is_not_the_links_loss(law, link, every):
    bench = bench_for(
        law("Stamp", every=every) | {"channel.loss": 0.1, "safety.max_silence": 99} | link, 1003
    )
    delay, frames = link.get("control.delay_ticks", 0), []
    if "radio.family" in link:
        bench.air.rssi = lambda now, data, pair, air=bench.air.rssi: (
            frames.append(data[0]) or air(now, data, pair)
        )
    unsent = [row.sent == 0 for row in bench.run().ticks]
    truth = [bool((tick - delay) % every) or tick < delay for tick in range(1003)]
    assert not any(said and not true for said, true in zip(unsent, truth, strict=True))
    assert sum(truth) - sum(unsent) <= (35 if frames else 0)  # a report by radio can be lost
    assert totals(bench).unsent == sum(unsent) and totals(bench).late == 0
    assert sum(kind in (3, 12) for kind in frames) <= 1003 / every + 1003 / 16 + 1


@pytest.mark.parametrize("link", [{}, RADIO])
def test_the_limit_on_silence_holds_for_a_quiet_law(law, link):
    bench = bench_for(law("Stamp", every=50) | {"safety.max_silence": 1} | link, 100).run()
    assert len(bench.ticks) == 12 and [
        each.law_is_quiet for each in bench.records if type(each) is FallEnding
    ] == [True]


@pytest.mark.parametrize("link", [{"sensor_channel.loss": 0.4}, {}, RADIO | {"radio.samples": True}])
def test_a_law_gets_the_readings_and_the_age(law, link):
    ticks = (
        bench_for(law("Reading") | {"plant.B": 1e-4, "plant.C": 2, "plant.measurement_noise": 1} | link, 80)
        .run()
        .ticks
    )
    age = 0
    for row in ticks:
        age = age + 1 if row.sampled == 0 else 0
        assert row.command[0] == approx(-1000 - age if age else row.y[0], rel=1e-6)
    assert any(row.sampled == 0 for row in ticks) == ("sensor_channel.loss" in link)


def test_a_bridge_of_an_earlier_release_still_gets_plain_samples(law, monkeypatch):
    def with_zeros_in_pings(bridge, kind, tick, body=b""):
        Bridge._send(bridge, kind, tick, bytes(len(body)) if kind == 6 else body)

    monkeypatch.setattr(ControllerBridge, "_send", with_zeros_in_pings)
    bench = bench_for(law("Reading") | RADIO | {"radio.samples": True}, 5).run()
    assert [row.command[0] for row in bench.ticks] == [-1000] * 5


def test_a_law_with_an_earlier_actuator_is_still_asked(law):
    bench = bench_for(law("Reading"), 5)
    send = bench.send
    bench.send = lambda peer, message: None if type(message) is Context else send(peer, message)
    assert [row.command[0] for row in bench.run().ticks] == [-1000] * 5


def test_a_pi_law_on_the_readings_holds_the_level_that_the_filter_misses(law):
    settings = {
        "plant.C": 1,
        "plant.measurement_noise": 10,
        "plant.noise": 0.01,
        "reference": {"state": 0, "amplitude": 1},
    }
    plant = Stepping(
        np.array([[0.7]]), np.eye(1), 1e-12 * np.eye(1), rest=(np.zeros(1), np.zeros(1)), C=np.eye(1)
    )
    bench = bench_for(law("PI") | settings, 200, driver=plant).run()
    assert plant.x[0] == approx(1, abs=1e-3) and bench.ticks[-1].x[0] > 2


@pytest.mark.slow
def test_a_simulated_law_gets_the_readings_too(law):
    settings = {"plant.C": 2, "plant.measurement_noise": 3, "sensor_channel.loss": 0.25, "control.R": 1e-9}
    found = fadeloop.simulate(
        fadeloop.load_scenario(None, SCALAR | law("OnReadings") | settings), 30, seed=1, threads=1
    )
    # x⁺ is −0.1 x − 0.5 v + w after a sample, and 0.9 x + w otherwise.
    assert found.mean_cost == approx((1 + 0.75 * 0.25 * 3) / (1 - 0.75 * 0.01 - 0.25 * 0.81), rel=0.05)
    assert found.sent_share == approx(0.75, abs=0.02)


def test_advice_of_a_delay_has_every_command_in_time():
    scenario = fadeloop.load_scenario(None, SCALAR | {"emulator": {"delay": 0.31, "jitter": 0.05}})
    ticks = int(
        re.search(r"delay_ticks = (\d+), .*is then stable", " ".join(fadeloop.design(scenario).verdict))[1]
    )
    for delay, is_late in ((ticks, False), (ticks - 1, True)):
        settings = {
            "emulator": {"delay": 0.31, "jitter": 0.05},
            "control.delay_ticks": delay,
            "safety.max_silence": 9,
        }
        assert bool(totals(bench_for(settings, 50).run()).late) == is_late


def test_slow_radios_are_advised_a_delay_unless_they_cannot_keep_up():
    slow = SCALAR | {"radio.family": "xbee", "radio.baud": 9600}
    with pytest.raises(fadeloop.InputError, match=r"control\.delay_ticks = 1"):
        check_budget(fadeloop.load_scenario(None, slow))
    assert check_budget(fadeloop.load_scenario(None, slow | {"control.delay_ticks": 1})) > 0.025
    with pytest.raises(fadeloop.InputError, match="no delay") as refusal:
        check_budget(fadeloop.load_scenario(None, slow | {"control.delay_ticks": 9, "rate_hz": 50}))
    assert "set control.delay_ticks" not in str(refusal.value)
    with pytest.raises(fadeloop.InputError, match="no delay"):  # the line would be 91% full
        check_budget(
            fadeloop.load_scenario(
                None, slow | {"control.delay_ticks": 2, "rate_hz": 12, "radio.samples": True}
            )
        )
