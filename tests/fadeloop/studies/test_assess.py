"""`fadeloop assess`, on logs whose answers are known by construction."""

import json
import re
import tomllib

import numpy as np
import pytest
from pytest import approx

import fadeloop
from tests.support.processes import SAMPLES, TWO_INPUTS, sets
from tests.support.traces import UNSTABLE_PLANT, quick_delays, write_delays

TEN_MINUTES = 6000  # packets at 10 Hz
FATAL = [(first, 40) for first in range(300, TEN_MINUTES, 1200)]


@pytest.fixture
def assess(cli, tmp_path):
    (tmp_path / "s.toml").write_text(UNSTABLE_PLANT)

    def call(seconds, target, *flags, scenario="s.toml", rate=10):
        log = write_delays(tmp_path / "log.csv", seconds)
        code, out, err = cli(
            "assess", scenario, log, "--rate", rate, "--states", 2, "--target", target, *flags, "--json"
        )
        assert code == 0, err
        return json.loads(out)

    return call


def test_a_clean_survey_says_how_long_it_must_be_and_that_long_a_one_says_yes(assess):
    short = assess(quick_delays(TEN_MINUTES), "5min")
    assert short["answer"] == "unknown" and short["mean_time_to_fall_interval"][1] is None
    # No survey vouches for more than its length over 3.7, and the search costs a quarter of it.
    assert 300 * 3.69 < short["survey_needed"] < 300 * 5
    needed = short["survey_needed"] * 10
    assert assess(quick_delays(round(needed * 1.01)), "5min")["answer"] == "yes"
    assert assess(quick_delays(round(needed * 0.95)), "5min")["answer"] == "unknown"


def test_fatal_outages_say_no_with_an_interval_around_their_rate(assess):
    found = assess(quick_delays(TEN_MINUTES, FATAL), "1h")
    least, most = found["mean_time_to_fall_interval"]
    assert (found["answer"], found["survey_needed"]) == ("no", None) and 20 < least < 120 < most < 600
    assert 0.5 <= found["survival_time"] <= 0.8


def test_the_interval_holds_the_period_of_steady_outages(assess):
    least, most = assess(
        quick_delays(TEN_MINUTES * 3, [(first, 20) for first in range(0, 18_000, 300)]), "1h"
    )["mean_time_to_fall_interval"]
    assert least < 30 < most


def test_a_link_that_is_down_for_minutes_gets_no_yes_however_modest_the_target(assess):
    assert assess(quick_delays(TEN_MINUTES, [(3600, 2400)]), "40s")["answer"] != "yes"


def test_a_log_that_is_too_slow_for_the_plant_is_a_no(assess):
    assert assess(quick_delays(300), "2min", rate=0.4)["answer"] == "no"


def test_a_deadline_that_is_given_is_the_loops(assess):
    assert 0.12 < assess(quick_delays(2000), "1min", "--deadline", 0.12)["deadline"] < 0.13


@pytest.mark.slow
def test_an_outage_counts_wherever_it_lies(assess):
    """The search sees only some of these."""
    clean = assess(quick_delays(1600), "1h")["mean_time_to_fall_interval"][0]
    for first in range(0, 400, 100):
        assert (
            assess(quick_delays(1600, [(first + 30, 30)]), "1h")["mean_time_to_fall_interval"][0]
            < 0.7 * clean
        )


def test_falls_from_noise_count_on_a_perfect_link(assess):
    assert assess(quick_delays(TEN_MINUTES), "1min", *sets("safety.state_limits=0.7"))["answer"] == "no"


@pytest.mark.slow
def test_it_waits_for_a_slow_link_and_writes_a_scenario_that_runs_on_it(assess, cli, tmp_path):
    found = assess(quick_delays(TEN_MINUTES) + 0.13, "1min", "--out", "out.toml")
    settings, written = found["settings"], fadeloop.load_scenario("out.toml")
    assert found["answer"] == "yes" and 0.136 < found["deadline"] < 0.16
    assert found["deadline"] == approx(
        settings["lead"] + settings["control.delay_ticks"] / settings["rate_hz"]
    )
    assert (written.allowance, written.settings.channel.packets) == (approx(found["deadline"]), TEN_MINUTES)
    replayed = fadeloop.load_scenario(
        written, {"emulator.trace": "log.csv", "emulator.trace_options.rate": 10}
    )
    assert fadeloop.simulate(replayed, 50, seed=1, costs_only=True).falls == 0


def test_it_mends_a_harmful_phi(assess, tmp_path):
    # These gains are strong, so to hold their last input through an outage throws the plant over.
    (tmp_path / "held.toml").write_text(UNSTABLE_PLANT.replace("R = 0.01", "phi = 1, gains = -11"))
    found = assess(
        quick_delays(TEN_MINUTES, [(first, 3) for first in range(50, 5900, 90)]), "1min", scenario="held.toml"
    )
    assert found["settings"]["control.phi"] < 1 and found["answer"] == "yes"


def test_a_fall_that_takes_minutes_to_come_is_found(assess):
    slow = "reference.state=0", "reference.shape=sine", "reference.amplitude=5", "reference.period=800"
    assert assess(quick_delays(3 * TEN_MINUTES), "10min", *sets(*slow))["answer"] == "no"


def test_packets_must_leave_the_computers_some_time(assess):
    held = sets("lead=0.0065", "control.delay_ticks=0", "rate_hz=10")
    assert assess(quick_delays(TEN_MINUTES), "1min", *held)["answer"] == "no"


def test_a_rate_that_is_set_keeps_the_noise_per_second(assess):
    assess(quick_delays(400), "1min", "--out", "out.toml", *sets("rate_hz=20"), rate=20)
    assert fadeloop.load_scenario("out.toml").problem.plant.noise == approx(0.05)


@pytest.mark.slow
def test_a_short_survey_of_the_samples_link_limits_the_answer(assess):
    minute = sets("sensor_channel={loss = 0.001, packets = 600, bursts = []}")
    assert assess(quick_delays(TEN_MINUTES), "1min", *minute)["mean_time_to_fall_interval"][0] < 60 / 3.69


def test_it_takes_several_logs_of_a_slow_link_and_a_run_folder(assess, cli, tmp_path):
    logs = [write_delays(tmp_path / f"{seed}.csv", quick_delays(500, seed=seed) + 0.06) for seed in (1, 2)]
    for arguments in ([*logs, "--rate", 10], [SAMPLES / "format1/run"]):
        code, out, err = cli("assess", "s.toml", *arguments, "--target", "1d")
        assert code == 0 and out.startswith(("No.", "Not known")), err


def test_a_key_that_is_set_is_held(assess, tmp_path):
    held = {"lead": 0.03, "control.delay_ticks": 0, "control.phi": 0.3}
    flags = sets(*(f"{key}={value}" for key, value in held.items()))
    found = assess(quick_delays(TEN_MINUTES) + 0.13, "1min", *flags, "--out", "out.toml")
    assert found["answer"] == "no" and set(found["settings"]) == {"rate_hz", "control.max_burst"}
    assert tomllib.loads((tmp_path / "out.toml").read_text())["control"]["phi"] == 0.3


def test_the_rate_is_never_above_the_logs_and_keeps_the_noise_per_second(assess):
    assert assess(quick_delays(2000), "1min", "--out", "out.toml", rate=5)["settings"]["rate_hz"] == 5
    # Two ticks' noise, of which the first has grown for a tenth of a second.
    assert fadeloop.load_scenario("out.toml").problem.plant.noise == approx(0.1 * (1 + np.exp(0.4)))


@pytest.mark.parametrize("seconds", [np.full(500, 5.0), quick_delays(500, [(40, 460)])], ids=["slow", "dead"])
def test_a_link_that_meets_no_deadline_is_a_no(assess, seconds):
    assert (
        assess(seconds, "10min", *["--lost", "delay_ms="] * bool(np.isnan(seconds).any()))["answer"] == "no"
    )


def test_a_log_that_is_too_short_to_fit_asks_for_more(assess):
    found = assess(quick_delays(30), "1h")
    assert found["answer"] == "unknown" and found["survey_needed"] > 3600 * 3.69


def test_it_says_what_each_path_adds(assess):
    paths = np.column_stack([quick_delays(TEN_MINUTES, FATAL), quick_delays(TEN_MINUTES, [(900, 30)])])
    found = assess(paths, "1min", "--delay", "a_ms,b_ms")
    both, worse, better = (each["vouched"] for each in found["paths"])
    assert found["answer"] == "yes" and both > better > worse
    assert [(each["paths"], each["fatal_outages"]) for each in found["paths"]] == [
        ([0, 1], 0),
        ([0], 5),
        ([1], 1),
    ]


@pytest.mark.parametrize(
    ("scenario", "flags", "cure"),
    [
        ("s.toml", "--target 1h", "--rate"),
        ("s.toml", "--rate 10 --target 8", "8h"),
        ("s.toml", "--rate 10 --target 0h", "above 0"),
        ("s.toml", "--rate 10 --target 1h --out s.toml", "new file"),
        ("s.toml", "--rate 10 --target 1h --report page.pdf", ".html"),
        ("s.toml", "--rate 10 --target 1h --set channel.loss=0.1", "the log takes the place"),
        ("s.toml", "--rate 10 --target 1h --set rate_hz=20", "lower rate_hz"),
        (TWO_INPUTS, "--rate 100 --target 1h", "safety.state_limits"),
    ],
)
def test_a_question_without_an_answer_is_refused_with_the_cure(assess, cli, tmp_path, scenario, flags, cure):
    code, _, err = cli(
        "assess", scenario, write_delays(tmp_path / "log.csv", quick_delays(200)), *flags.split()
    )
    assert code == 2 and cure in err


@pytest.mark.slow
def test_the_page_has_the_answer_and_two_pictures_and_keeps_text_as_text(assess, tmp_path):
    assess(quick_delays(TEN_MINUTES, FATAL), "1h", "--report", "page.html", *sets("name=<b>mine"))
    page = (tmp_path / "page.html").read_text(encoding="utf-8")
    assert re.search(r'class="verdict bad"><p>No\.', page) and page.count("<img") == 2 and "<b>" not in page


@pytest.mark.slow
def test_the_twin_survives_what_assess_says_and_not_twice_as_much(assess, fadeloop, tmp_path):
    found = assess(quick_delays(2400), "10s", "--out", "out.toml", scenario="srv02", rate=20)
    survived, rate = (
        round(found["survival_time"] * found["settings"]["rate_hz"]),
        found["settings"]["rate_hz"],
    )
    assert found["answer"] == "yes"
    for drops, falls in ((survived - 1, 0), (2 * survived, 1)):
        write_delays(tmp_path / "outage.csv", quick_delays(400, [(100, drops)]))
        flags = sets("emulator.trace=outage.csv", "plant.start=upright", "safety.max_silence=9")
        code, out, _ = fadeloop(
            "run", "out.toml", "--fast", "--seed", 1, "--duration", 300 / rate, *flags, "--json"
        )
        assert (json.loads(out)["falls"], bool(code)) == (falls, bool(falls))


@pytest.mark.slow
def test_a_law_is_judged_with_its_own_settings(assess, tmp_path):
    (tmp_path / "law.py").write_text(
        "class Law:\n    def __init__(self, scenario, seed): ...\n"
        "    def command(self, sample): return [-8 * sample.x[0]]\n"
    )
    found = assess(
        quick_delays(2400, [(500, 80), (1500, 80)]), "1h", *sets("control.law=law.py:Law"), rate=20
    )
    assert (found["answer"], found["settings"]) == ("no", {})
