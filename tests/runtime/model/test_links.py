"""Each link's step does what its odds say."""

from itertools import islice

import numpy as np
import pytest
from pytest import approx

from runtime.errors import InputError
from runtime.model.channel_filter import NEVER, ChannelFilter, first_memory, follow
from runtime.model.link.interface import UNKNOWN, Recording
from runtime.scenario.build import load
from runtime.scenario.parts import link_of
from tests.support.processes import TWO_INPUTS

TICKS = 40_000
ROUND_TRIP = "channel.round_trip=true"
TROUBLES = [f"emulator.{each}" for each in ("delay=0.002", "jitter=0.012", "duplicate=0.3", "reorder=0.2")]
LINKS = {
    "a chain": [],
    "resampled": ["channel.rate_hz=7"],
    "a round trip": [ROUND_TRIP],
    "late": [*TROUBLES, "emulator.ack_loss=0.2"],
    "later than a tick": ["emulator.jitter=0.2"],
    "a late round trip": [ROUND_TRIP, *TROUBLES],
    "copies": ["channel.copies=2", "channel.shared_fading=0.4", ROUND_TRIP, *TROUBLES],
    "hops": ["channel.hops=3", "channel.shared_fading=0.2"],
    "by radio": ["radio.family=xbee", "radio.samples=true"],
}


def first_arrivals(link, to):
    delays = link.delays(1, to)
    return (
        np.array([min(each, default=np.inf) for each in islice(delays, TICKS)]) if delays else np.zeros(TICKS)
    )


@pytest.mark.slow_after(3)
@pytest.mark.parametrize("name", LINKS)
def test_the_step_has_the_odds(name):
    scenario = load(TWO_INPUTS, LINKS[name])
    link = link_of(scenario)
    probabilities, (theta, delivered, sampled) = (
        link.probabilities,
        np.array([outcome[:3] for outcome in islice(link.outcomes(1), TICKS)]).T,
    )
    in_time = first_arrivals(link, "actuator") <= scenario.lead
    assert 1 - in_time.mean() == approx(probabilities.late, abs=0.01) and (sampled >= delivered).all()
    for state in range(probabilities.channel.states):
        here = theta == state
        assert np.bincount(theta[1:][here[:-1]], minlength=probabilities.channel.states) / here[
            :-1
        ].sum() == approx(probabilities.channel.transition[state], abs=0.015)
        assert (delivered & in_time)[here].mean() == approx(probabilities.channel.delivery[state], abs=0.015)
        assert sampled[here].mean() == approx(probabilities.sample[state], abs=0.015)
        if not probabilities.infers:
            assert in_time[here & ~(delivered & in_time == 1)].mean() == approx(
                probabilities.measured[state, 0], abs=0.03
            )
    if not probabilities.infers:
        lags = np.ceil((first_arrivals(link, "controller") + scenario.lead) / scenario.period) - 1
        assert [(lags == lag).mean() for lag in range(probabilities.ack.shape[1])] == approx(
            probabilities.ack[0], abs=0.01
        )
        assert np.isinf(lags).mean() == approx(1 - probabilities.ack[0].sum(), abs=0.01)


@pytest.mark.parametrize(("both_ways", "lost"), [(False, [2, 3, 4, 8, 9, 10]), (True, [2, 3, 8, 9])])
def test_a_recording_loses_samples_too_unless_it_already_has(both_ways, lost):
    recording = Recording(
        np.full(6, UNKNOWN, np.int8), np.array([1, 1, 0, 0, 1, 1], bool), round_trip=both_ways
    )
    outcomes = islice(link_of(load(TWO_INPUTS, [ROUND_TRIP]), recording).outcomes(0), 12)
    assert [tick for tick, outcome in enumerate(outcomes) if not outcome.delivered] == lost


def test_a_new_chain_keeps_the_round_trip():
    assert load(TWO_INPUTS, [ROUND_TRIP, "channel.loss=0.3"]).problem.channel.loss_rate == approx(0.51)


def test_samples_by_radio_cannot_be_denied_their_round_trip():
    with pytest.raises(InputError, match=r"channel\.round_trip.*radio\.samples"):
        load(TWO_INPUTS, ["radio.samples=true", "channel.round_trip=false"])


@pytest.mark.parametrize("lags", [1, 2, 4])
def test_the_simulators_filter_is_the_controllers(lags):
    draw = np.random.default_rng(lags)
    channel = load(
        "paper", [f"channel.transition={draw.dirichlet([0.3] * 4, 4).clip(1e-4).tolist()}"]
    ).problem.channel
    live, memory, on_the_way = ChannelFilter(channel), first_memory(channel.initial, lags), []
    for tick in range(2000):
        lag, delivered, theta = int(draw.integers(NEVER, lags)), int(draw.integers(2)), int(draw.integers(4))
        theta = theta if draw.random() < 0.5 else None
        on_the_way += [(tick + lag, tick, delivered, theta)] * (lag != NEVER)
        for due, *report in on_the_way[-lags:]:
            if due == tick:
                live.observe(*report)
        report = lag, delivered, UNKNOWN if theta is None else theta
        assert follow(memory, report, channel.transition, channel.delivery, [0.0] * 8) == live.state_at(tick)
