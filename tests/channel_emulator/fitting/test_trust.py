"""The tail, the interval and the rate of a fit, and replays that read as a fit does."""

import json
import re
from pathlib import Path

import numpy as np
import pytest
from pytest import approx
from scipy.optimize import brentq
from scipy.stats import binom

from channel_emulator.fitting.fit import fit_channel
from channel_emulator.fitting.interval import rho_drop_interval
from channel_emulator.fitting.reading import read_trace
from channel_emulator.fitting.structure import Structure, fit_chain, steps_of
from channel_emulator.fitting.tail import burst_counts, excess_bursts
from channel_emulator.fitting.trace import Trace
from channel_emulator.replay import read_replay
from fadeloop.api.design import design
from runtime.errors import InputError
from runtime.model.arrays import spectral_radius
from runtime.scenario.build import load
from runtime.scenario.settings import TraceOptions
from tests.support.processes import TWO_INPUTS, sets
from tests.support.traces import write_log

SAMPLES = Path(__file__).parent / "samples"
NOISE = [f"emulator.trace={SAMPLES / 'replay_options.txt'}", "emulator.trace_options.signal=-80"]


def replay(*overrides):
    scenario = load("paper", overrides)
    return read_replay(scenario)


def test_the_model_expects_as_many_long_bursts_as_there_are():
    trace = read_trace(SAMPLES / "light_tail.txt", TraceOptions(signal=-84))
    fit = fit_channel(trace)
    for count in burst_counts(fit.channel, trace):
        assert count.modelled == approx(count.measured, rel=0.2)
    assert not fit.warnings and len(fit.thresholds) == fit.channel.states - 1
    one_outage = load("paper", ["channel.gilbert_elliott={to_bad=0.35, to_good=0.552}"]).problem.channel
    assert excess_bursts(one_outage, trace)
    assert "too light" in fit_channel(trace, states=1).warnings[0]


def test_the_interval_of_independent_loss_is_the_binomial_likelihoods():
    delivered = np.arange(1001) % 10 != 5
    steps = steps_of(Trace(delivered, np.full(1001, np.nan), np.zeros(1001, int)))

    def room(loss):
        return binom.logpmf(100, 1000, loss) - binom.logpmf(100, 1000, 0.1) + 1.92

    found = rho_drop_interval(fit_chain(steps, Structure((), 0), observed=False))
    assert found == approx((brentq(room, 0.01, 0.1), brentq(room, 0.1, 0.5)), abs=1e-3)


def test_bursts_that_a_fall_cuts_short_count_as_at_least_that_long():
    draw, delivered, part = np.random.default_rng(1), [], []
    for number in range(300):  # each part ends at its sixth loss in a row
        while len(part) < 6 or part[-6] != number or any(delivered[-6:]):
            is_new = not part or part[-1] != number
            delivered.append(is_new or draw.random() < (0.9 if delivered[-1] else 0.2))
            part.append(number)
    fit = fit_channel(Trace(np.array(delivered), np.full(len(part), np.nan), np.array(part)), states=2)
    delivered, joined = np.array(delivered), np.diff(part) == 0
    stays_lost = 1 - delivered[1:][joined & ~delivered[:-1]].mean()
    assert spectral_radius(fit.channel.drop_matrix) == approx(stays_lost, abs=0.01)
    assert fit.rho_drop_interval[0] < 0.8 < fit.rho_drop_interval[1]


def test_a_last_burst_that_is_the_longest_is_not_taken_to_go_on_for_ever():
    delivered = np.append(np.arange(3000) % 50 != 7, [False] * 20)
    fit = fit_channel(Trace(delivered, np.full(3020, np.nan), np.zeros(3020, int)))
    assert fit.channel.loss_rate == approx(80 / 3020, rel=0.15)
    assert fit.rho_drop_interval[1] == 1 and re.search(r"breaks off.* 20\b", str(fit.warnings))


@pytest.mark.slow
def test_the_table_carries_its_interval_and_rate_until_the_chain_changes(cli, tmp_path):
    log = write_log(tmp_path / "log.csv", load("paper").problem.channel, 3000)
    Path("site.toml").write_text('base = "srv02"\n' + cli("channel", "fit", log, "--rate", 24)[1], "utf-8")
    table = load("site.toml").settings.channel
    assert (table.rate_hz, table.packets) == (24, 3000) and "95% interval" in design(
        load("site.toml")
    ).verdict[-1]
    for change in ("channel.loss=0.1", f"channel.delivery={[0.9] * len(table.delivery)}"):
        assert load("site.toml", [change]).settings.channel.rho_drop_interval is None


@pytest.mark.parametrize("rate", [12, 24])
def test_a_survey_that_cannot_tell_says_so_at_any_rate(rate):
    limit = spectral_radius(load("srv02").problem.plant.A) ** -2
    keys = [
        f"channel={{gilbert_elliott={{to_bad=0.01, to_good={1.02 - limit}}}, rate_hz=12, packets=7200, "
        f"rho_drop_interval=[{limit - 0.1}, {limit + 0.06}]}}",
        f"rate_hz={rate}",
    ]
    doubt = design(load("srv02", keys)).verdict[1]
    assert "cannot tell" in doubt and (rate != 12 or "16.0 times" in doubt)


@pytest.mark.parametrize(("column", "rate"), [("time_ms", 6), ("t (s)", 0.006), ("time", None)])
def test_the_rate_comes_from_a_time_column_in_known_units(cli, column, rate):
    rows = (f"{seq},{round(seq * 1000 / 12)}\n" for seq in range(600) if seq % 7)
    Path("log.csv").write_text(f"seq,{column}\n" + "".join(rows))
    assert json.loads(cli("channel", "fit", "log.csv", "--every", 2, "--json")[1])["rate_hz"] == rate


def test_a_replay_reads_with_the_options_of_a_fit_and_keeps_time():
    plain, slow = replay(*NOISE), replay(*NOISE, "emulator.trace_options.rate=4")
    assert (len(plain.delivered), np.count_nonzero(~plain.delivered)) == (300, 21)
    assert len(plain.notes) == 1 and re.match(r"emulator\.trace: column 1.*noise floor", plain.notes[0])
    assert slow.delivered.tolist() == plain.delivered.repeat(3).tolist() and "in time" in slow.notes[-1]


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        (NOISE[:1], "with emulator.trace_options.signal"),
        (NOISE[1:], "has no trace"),
        ([*NOISE, "emulator.trace_options.evry=2"], "Did you mean every"),
        (["channel.rho_drop_interval=[0.5, 0.2]"], "lowest, highest"),
    ],
)
def test_errors_name_the_key(keys, words):
    with pytest.raises(InputError, match=words):
        replay(*keys)


@pytest.mark.slow
def test_a_run_shows_the_notes_of_its_replay(fadeloop):
    keys = sets(*NOISE, "emulator.trace_options.rate=4")
    code, _, err = fadeloop("run", TWO_INPUTS, "--fast", "--duration", 2, *keys)
    assert code == 0 and "replayed in time" in err


@pytest.mark.parametrize(
    "text",
    [
        "n,status\n" + "".join(f"{k + k // 7},{k % 3 > 0:d}\n" for k in range(300)),
        "seq,src\n" + "".join(f"{k // 2},node {k % 2}\n" for k in range(600)),
    ],
    ids=["two readings", "two links"],
)
def test_the_keys_that_a_refusal_offers_can_be_pasted_into_the_scenario(tmp_path, text):
    (tmp_path / "log.csv").write_text(text)
    scenario = tmp_path / "replay.toml"
    scenario.write_text('base = "paper"\nemulator.trace = "log.csv"\n')
    with pytest.raises(InputError) as refusal:
        read_replay(load(scenario))
    offered = re.search(r"emulator\.trace_options\S* = (\{.*?\}|\[.*?\])", str(refusal.value))[0]
    scenario.write_text(scenario.read_text() + offered)
    assert "--" not in str(refusal.value) and len(read_replay(load(scenario)).delivered) >= 300
