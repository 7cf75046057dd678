"""Advice of a lead or a rate is taken from the printed words, and tried with nodes that need time."""

import random
import re
from collections import deque

import pytest

import fadeloop
from actuator_node.overrun import overrun_text
from channel_emulator.bridge.budget import check_budget
from fadeloop.api.planning import make_plan
from fadeloop.studies.timing import lowest_stable_rate
from runtime.errors import InputError, NoDesignError
from runtime.scenario.build import changed
from runtime.scenario.plan import RunOptions
from runtime.transport.messages import Sample
from tests.support.bench import RUN, Bench

NODE_LATENCY = 0.004
TICKS = 6
CALM = {"rate_hz": 10, "plant.A": -1, "plant.B": 1, "plant.continuous": True, "channel.loss": 0}
LOSSY = {**CALM, "plant.A": 3, "channel.loss": 0.7}  # stable from about 17 Hz
# At rest and undisturbed, so that it stands at any rate.
STILL = {"plant.start": "upright", "plant.x0": 0, "plant.noise": 0, "plant.cable_pull": 0, "channel.loss": 0}


class SlowNodes(Bench):
    def send(self, peer, message):
        if type(message) is Sample:
            self.stall(NODE_LATENCY)
        super().send(peer, message)


def verdict(scenario):
    try:
        return " ".join(fadeloop.design(scenario).verdict)
    except NoDesignError as refusal:
        return str(refusal)


def followed(scenario, text):
    """The first value that the text gives for each key."""
    found = re.findall(r"(rate_hz|lead) (?:=|of|to) ([\d.]*\d)", text)
    assert found, text
    return changed(scenario, {key: float(value) for key, value in reversed(found)})


def late_ticks(scenario, read=0.0, write=0.0):
    scenario = changed(scenario, {"safety.watchdog": 600, "safety.max_silent_ticks": 100})
    bench = SlowNodes(make_plan(scenario, RunOptions(run_id=RUN, seed=1, duration=TICKS * scenario.period)))
    for name, seconds in {"read": read, "write": write}.items():
        call = getattr(bench.driver, name)
        setattr(bench.driver, name, lambda *a, call=call, seconds=seconds: bench.stall(seconds) or call(*a))
    assert len(bench.run().ticks) == TICKS, bench.gate.fault
    return sum(row.late for row in bench.ticks)


def spread(draw, low, high):
    return float(f"{low * (high / low) ** draw.random():.2g}")


@pytest.mark.slow_after(4)
@pytest.mark.parametrize("seed", range(16))
def test_the_cure_for_a_delay_leaves_no_command_late(seed):
    draw, pendulum = random.Random(seed), seed % 2
    rate = spread(draw, 10, 100) if pendulum else spread(draw, 0.2, 400)
    values = {"rate_hz": rate, "emulator.delay": spread(draw, 0.3, 1.4) / rate}
    values["emulator.jitter"] = draw.choice([0, spread(draw, 0.001, 0.02)])
    if pendulum:
        scenario = fadeloop.load_scenario(
            "srv02", {**STILL, **values, "local.rate_hz": spread(draw, 200, 900)}
        )
    else:
        scenario = fadeloop.load_scenario(None, {**CALM, **values})
    cured = followed(scenario, verdict(scenario))
    assert late_ticks(cured) == 0 and "`lead`" not in verdict(cured)


@pytest.mark.slow
@pytest.mark.parametrize("delay", [0, 0.002, 0.01, 0.0147, 0.02])
@pytest.mark.parametrize("growth", [3, 12])
def test_a_faster_rate_comes_with_a_lead_that_has_room(growth, delay):
    scenario = fadeloop.load_scenario(None, {**LOSSY, "plant.A": growth, "emulator.delay": delay})
    text, rate = verdict(scenario), lowest_stable_rate(scenario)
    if growth == 12 and delay >= 0.01:  # it needs 67 Hz
        assert rate is None and "No faster rate" in text
        return
    cured = followed(scenario, text)
    assert fadeloop.design(cured).stable and late_ticks(cured) == 0
    if delay and rate:
        assert late_ticks(changed(scenario, {"rate_hz": rate})) == 0


def test_a_rate_too_high_for_the_nodes_is_said_to_be():
    assert "no lead leaves" in verdict(fadeloop.load_scenario(None, {**LOSSY, "plant.A": 40}))


@pytest.mark.parametrize("values", [{"emulator.delay": 0.05, "lead": 0.05}, {"rate_hz": 500}])
def test_a_lead_with_too_little_room_is_judged_in_time_and_warned_of(values):
    scenario = fadeloop.load_scenario(None, {**CALM, **values})
    text = verdict(scenario)
    assert "will be late" in text and "judged as drops" not in text
    assert late_ticks(scenario) == TICKS and late_ticks(followed(scenario, text)) == 0


def test_a_delay_that_no_rate_can_hold_gets_no_numbers():
    scenario = fadeloop.load_scenario(None, {**CALM, "emulator.delay": 60, "emulator.jitter": 60})
    assert "at any rate" in verdict(scenario)


@pytest.mark.parametrize(
    ("read", "write", "delay"),
    [(0.03, 0, 0), (0.03, 0, 0.02), (0.01, 0, 0.02), (0.09, 0.02, 0.01), (0.001, 0.12, 0.02)],
)
def test_the_cure_for_an_overrun_leaves_no_command_late(read, write, delay):
    scenario = fadeloop.load_scenario(None, {**CALM, "emulator.delay": delay})
    text = overrun_text(scenario, {"read": deque([read]), "write": deque([write])})
    assert late_ticks(followed(scenario, text), read, write) == 0


@pytest.mark.parametrize(("read", "delay"), [(1e-4, 0.025), (1e-4, 0.02495), (0.005, 0.04)])
def test_a_driver_is_not_blamed_for_a_delay_that_fills_the_lead(read, delay):
    scenario = fadeloop.load_scenario(None, {**CALM, "emulator.delay": delay})
    assert overrun_text(scenario, {"read": deque([read]), "write": deque([0.0])}) is None


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(8))
def test_the_cure_for_a_radio_budget_fits_and_leaves_no_command_late(seed):
    draw = random.Random(seed)
    rate, round_trip = spread(draw, 12, 150), spread(draw, 0.004, 0.1)
    values = {**STILL, "rate_hz": rate, "lead": 0.02 / rate, "local.rate_hz": 200, "radio.family": "xbee"}
    scenario = fadeloop.load_scenario("srv02", values)
    with pytest.raises(InputError) as refusal:
        check_budget(scenario, round_trip)
    cured = followed(scenario, str(refusal.value))
    check_budget(cured, round_trip)
    assert late_ticks(changed(cured, {"radio.family": "none", "emulator.delay": round_trip / 2})) == 0
