"""A late packet is a lost one: in each kind of log, in the fit, in a run and in a simulation."""

import json
import socket
import subprocess
import tomllib
from datetime import datetime, timedelta

import numpy as np
import pytest
from pytest import approx

import fadeloop
from channel_emulator.fitting.reading import read_trace
from runtime.scenario.parts import link_of
from tests.support.bench import bench_for
from tests.support.processes import line_with, needs, sets
from tests.support.traces import UNSTABLE_PLANT, quick_delays, write_delays

# Of 400 packets, 12 are lost. Another 20 take 70 ms: 15 in a row, and 5 alone.
SECONDS = quick_delays(400, [(100, 12)]).round(3)
SECONDS[[*range(200, 215), *range(300, 350, 10)]] = 0.07
EPOCH = 1_700_000_000


def table(header, came, lost=None):
    rows = (lost and lost(k) if np.isnan(each) else came(k, each) for k, each in enumerate(SECONDS))
    return "\n".join([header, *filter(None, rows)]) + "\n"


def iso(seconds):
    return (datetime(2026, 1, 1) + timedelta(seconds=seconds)).isoformat(timespec="microseconds")


def irtt_document():
    trips = [
        {"seqno": k, "lost": "true_up", "delay": {}}
        if np.isnan(each)
        else {"seqno": k, "lost": "false", "delay": {"rtt": round(each * 1e9)}}
        for k, each in enumerate(SECONDS)
    ]
    return json.dumps({"stats": {"packets_sent": 400}, "round_trips": trips}, indent=1)


LOGS = {
    "a gap is a loss": table("seq,latency_ms", lambda k, each: f"{k},{each * 1e3:g}"),
    "an empty cell": table("seq,delay (s)", lambda k, each: f"{k},{each}", lambda k: f"{k},"),
    "minus one": table("seq,rtt_us", lambda k, each: f"{k},{each * 1e6:.0f}", lambda k: f"{k},-1"),
    "units in cells": table("seq,delay", lambda k, each: f"{k},{each * 1e3:g}ms", lambda k: f"{k},"),
    "decimal commas": table("seq;delay_ms", lambda k, each: f"{k};{each * 1e3:.1f}".replace(".", ",")),
    "two times": table(
        "seq,send_time,recv_time",
        lambda k, each: f"{k},{EPOCH + k / 20},{EPOCH + k / 20 + each}",
        lambda k: f"{k},{EPOCH + k / 20},",
    ),
    "two dates": table("seq,sent_at,received_at", lambda k, each: f"{k},{iso(k / 20)},{iso(k / 20 + each)}"),
    "only a clock": table("time_s,delay_ms", lambda k, each: f"{k / 20},{each * 1e3:g}"),
    "ping": table(
        "PING host", lambda k, each: f"64 bytes from host: icmp_seq={k + 1} ttl=64 time={each * 1e3:g} ms"
    ),
    "irtt": irtt_document(),
}


def fitted(cli, *arguments):
    code, out, err = cli("channel", "fit", *arguments, "--states", 2, "--json")
    assert code == 0, err
    return json.loads(out)


@pytest.mark.parametrize("kind", LOGS)
def test_each_kind_of_log_gives_the_same_delays(tmp_path, kind):
    (tmp_path / "log.txt").write_text(LOGS[kind])
    trace = read_trace(tmp_path / "log.txt")
    assert trace.first_delays() == approx(np.nan_to_num(SECONDS, nan=np.inf), abs=2e-6)
    assert trace.within(0.05).bursts().tolist() == [12, 15, 1, 1, 1, 1, 1]
    assert trace.both_ways == (kind in ("minus one", "ping", "irtt"))


@pytest.mark.parametrize(
    ("slow", "seconds"), [("1,200", 1.2), ("1.200", 1.2), ("1,25", 0.00125), ("0,125", 0.000125)]
)
def test_thousands_separators_do_not_make_a_slow_packet_quick(tmp_path, slow, seconds):
    rows = (f"{k};{20 * k:,};{slow if k == 7 else 30 + k % 9}" for k in range(200))
    (tmp_path / "log.csv").write_text("\n".join(["seq;time_ms;delay_ms", *rows]))
    trace = read_trace(tmp_path / "log.csv")
    assert (trace.first_delays()[7], trace.rate_hz) == (seconds, 50)


def test_a_log_of_delays_alone_is_read_beside_other_measurements(tmp_path):
    rows = (
        f"{50 * k} {110 + k if 90 < k < 100 else 14 + k % 7} {max(k - 20, 0) / 50:.2f} {8 if k > 200 else 13}"
        for k in range(300)
    )
    (tmp_path / "log.txt").write_text("\n".join(["sent(ms) delay(ms) speed(m/s) sinr(db)", *rows]))
    trace = read_trace(tmp_path / "log.txt")
    assert (trace.within(0.1).bursts().tolist(), trace.rate_hz) == ([9], 20)


def test_without_a_deadline_late_packets_arrive_and_a_warning_gives_the_delays(cli, tmp_path):
    log = write_delays(tmp_path / "log.csv", SECONDS)
    untimed, timed = fitted(cli, log), fitted(cli, log, "--deadline", 0.05)
    assert (untimed["bursts"], untimed["deadline"]) == ([[12, 1]], None) and "70 ms" in untimed["warnings"][0]
    assert (timed["bursts"], timed["deadline"]) == ([[1, 5], [12, 1], [15, 1]], 0.05)


def test_a_fit_takes_its_scenarios_deadline_and_a_quicker_loop_is_then_refused(cli, tmp_path):
    log, scenario = write_delays(tmp_path / "log.csv", SECONDS), tmp_path / "s.toml"
    scenario.write_text("lead = 0.08\n" + UNSTABLE_PLANT)
    assert fitted(cli, log, "--into", scenario)["bursts"] == [[12, 1]]
    assert tomllib.loads(scenario.read_text())["channel"]["deadline"] == 0.08
    code, _, err = cli("design", scenario, *sets("lead=0.05"))
    assert code == 2 and "channel.deadline" in err
    assert cli("design", scenario, *sets("lead=0.05", "control.delay_ticks=1"))[0] == 0


def test_the_losses_of_a_ping_count_once_on_a_round_trip(cli, tmp_path):
    (tmp_path / "ping.txt").write_text(LOGS["ping"])
    (tmp_path / "s.toml").write_text(UNSTABLE_PLANT + "[channel]\nround_trip = true\n")
    found = fitted(cli, "ping.txt", "--into", "s.toml")
    met = link_of(fadeloop.load_scenario("s.toml")).probabilities.channel
    assert met.loss_rate == approx(found["loss_rate"], rel=1e-3)


def test_several_logs_add_up_and_none_counts_twice(cli, tmp_path):
    one = write_delays(tmp_path / "one.csv", quick_delays(300, [(50, 3), (296, 4)]))
    other = write_delays(tmp_path / "other.csv", quick_delays(200, [(0, 4)], seed=1))
    found = fitted(cli, one, other)
    assert (found["packets"], found["bursts"]) == (500, [[3, 1], [4, 2]])
    code, _, err = cli("channel", "fit", one, other, one)
    assert code == 2 and "twice" in err


@pytest.mark.parametrize(
    ("text", "cure"),
    [
        (
            table("seq,send_time,recv_time", lambda k, each: f"{k},{EPOCH + k},{EPOCH + k + each - 0.01}"),
            "clocks",
        ),
        (table("seq,up_delay_ms,down_delay_ms", lambda k, each: f"{k},{each * 1e3},9"), "--delay"),
        (table("seq,rssi", lambda k, each: f"{k},-70"), "--delay"),
        (table("seq,delay", lambda k, each: f"{k},{1200 + k}"), "delay:ms"),
        ("seq,delay_ms\n" + "".join(f"{k},\n" for k in range(400)), "empty in every row"),
        (
            table("seq,latency,t_recv", lambda k, _: f"{k},{k % 7 + 2},{k}.5", lambda k: f"{k},3,-1"),
            "--lost t_recv=-1",
        ),
        ('{"start": {"test_start": {}}}', "irtt"),
    ],
    ids=["clocks differ", "two columns", "no delays", "no unit", "all empty", "holes elsewhere", "iperf3"],
)
def test_a_deadline_is_refused_unless_the_delays_are_plain(cli, tmp_path, text, cure):
    (tmp_path / "log.txt").write_text(text)
    code, _, err = cli("channel", "fit", "log.txt", "--deadline", 0.05)
    assert code == 2 and cure in err


def test_unclear_delays_are_left_out_of_a_fit_and_a_replay_with_a_warning(cli, tmp_path):
    (tmp_path / "log.csv").write_text(
        table("seq,send_time,recv_time", lambda k, _: f"{k},{EPOCH + k},{EPOCH + k - 5}")
    )
    (tmp_path / "s.toml").write_text(UNSTABLE_PLANT)
    assert "clocks" in fitted(cli, "log.csv", "--into", "s.toml")["warnings"][0]
    code, _, err = cli("simulate", "s.toml", "--runs", 5, "--costs-only", *sets("emulator.trace=log.csv"))
    assert code == 0 and "clocks" in err


@pytest.mark.parametrize("lockstep", [False, True])
@pytest.mark.parametrize(
    ("timing", "allowed"),
    [({"lead": 0.05}, 0.05), ({"lead": 0.08}, 0.08), ({"control.delay_ticks": 1}, 0.125)],
)
def test_a_run_holds_each_packet_against_its_own_deadline(tmp_path, timing, allowed, lockstep):
    settings = {"emulator.trace": str(write_delays(tmp_path / "log.csv", SECONDS)), "safety.max_silence": 9}
    rows = bench_for(settings | timing, 400, lockstep=lockstep).run().rows
    assert [row.delta for row in rows[2:400]] == (allowed >= SECONDS[2:]).tolist()


def test_a_simulation_holds_each_packet_against_the_deadline(tmp_path):
    (tmp_path / "s.toml").write_text(UNSTABLE_PLANT + "channel.loss = 0.1")
    trace = str(write_delays(tmp_path / "log.csv", SECONDS))

    def longest_burst(lead):
        scenario = fadeloop.load_scenario(tmp_path / "s.toml", {"emulator.trace": trace, "lead": lead})
        return fadeloop.simulate(scenario, 20, duration=40, seed=1, costs_only=True).bursts["length"][-1]

    assert (longest_burst(0.05), longest_burst(0.08)) == (15, 12)


@pytest.mark.slow
def test_what_irtt_itself_writes_agrees_with_its_own_figures(tmp_path):
    irtt = needs("irtt", package="irtt")
    with socket.socket(type=socket.SOCK_DGRAM) as free:
        free.bind(("127.0.0.1", 0))
        address = f"127.0.0.1:{free.getsockname()[1]}"
    with subprocess.Popen([irtt, "server", "-b", address], stdout=subprocess.PIPE, text=True) as server:
        try:
            line_with("starting IPv4 listener", server.stdout)
            client = [irtt, "client", "-Q", "-i", "20ms", "-d", "1s", "-o", tmp_path / "out.json", address]
            subprocess.run(client, check=True, timeout=60)
        finally:
            server.kill()
    trace, own = read_trace(tmp_path / "out.json"), json.loads((tmp_path / "out.json").read_text())["stats"]
    assert (len(trace), trace.delivered.sum(), trace.rate_hz) == (
        own["packets_sent"],
        own["packets_received"],
        50,
    )
    assert np.nanmax(trace.delays) == approx(own["rtt"]["max"] * 1e-9)
