"""UDP between network namespaces, beside ZeroMQ's TCP and the emulator.

python -m benchmarks.udp [bursts] [latency] [field]
"""

import contextlib
import itertools
import json
import random
import sys
import tempfile
import threading
import time
from collections import Counter, defaultdict
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from scipy import stats

from benchmarks.size import sized
from benchmarks.timing import STURDY, columns
from tests.support.namespaces import Host, hosts_in_a_row, loss
from tests.support.processes import Processes, rows, sets, wait_for
from tests.support.udp import ports

ACTUATOR, CONTROLLER = "10.77.0.1", "10.77.1.2"
UDP = [*sets("radio.family=udp"), *ports(f"{ACTUATOR}:5720", f"{CONTROLLER}:5720")]
TCP = sets(
    f"network.actuator=tcp://{ACTUATOR}:5710",
    f"network.controller=tcp://{CONTROLLER}:5711",
    f"network.emulator=tcp://{CONTROLLER}:5712",
)
RATE, LOSS, OUTAGE = 20, 0.1, 40  # Hz; on the way to the actuator; ticks


@contextlib.contextmanager
def routed() -> Iterator[list[Host]]:
    """The actuator's host, a router, and the controller's host."""
    with hosts_in_a_row(3) as (near, router, far):
        router.sysctl("ipv4/ip_forward", 1)
        near.ip("route add default via 10.77.0.2"), far.ip("route add default via 10.77.1.1")
        router.nft(
            "table inet outages { set cut { type nf_proto; flags timeout; }; "
            "chain rules { type filter hook forward priority 0; meta nfproto @cut drop; }; }"
        )
        yield [near, router, far]


def cut(router: Host, seconds: float) -> None:
    """Drop everything, both ways. The kernel ends it, so its length is exact to a few milliseconds."""
    router.nft(f"add element inet outages cut {{ ipv4 timeout {round(1000 * seconds)}ms }}")
    time.sleep(seconds)


def bursts_of(ticks: list[dict]) -> list[int]:
    return [len(list(run)) for lost, run in itertools.groupby(row["delta"] == 0 for row in ticks) if lost]


def bursts(fadeloop: Processes, seconds: float = sized(200, 3), outages: int = sized(10, 1)) -> None:
    loop = [*STURDY, *sets(f"rate_hz={RATE}", "channel.loss=0", "lead=0.02")]
    for name in ("UDP", "TCP"):
        out = fadeloop.folder / name
        with routed() as (near, router, far):
            commands = [(near, ["run", "--side", "actuator"]), (far, ["run", "--side", "controller"])]
            if name == "TCP":
                commands = [
                    (near, ["node", "actuator"]),
                    (far, ["node", "controller"]),
                    (far, ["node", "emulator"]),
                ]
            flags = [*loop, *(UDP if name == "UDP" else TCP), "--duration", "inf", "--out", out]
            with (fadeloop.folder / "said").open("w") as said:
                nodes = [
                    fadeloop.start(*words, *flags, prefix=host.prefix, stderr=said)
                    for host, words in commands
                ]
            wait_for(lambda out=out: len(rows(out)) > 10)
            costs = []
            for _ in range(outages):
                known = len(rows(out))
                cut(router, OUTAGE / RATE)
                time.sleep(sized(4, 1.5) + random.random() / RATE)
                costs.append(sum(bursts_of(rows(out)[known:])))
            router.filter(loss(LOSS, f"ip daddr {ACTUATOR}"), hook="forward")
            known = len(rows(out))
            time.sleep(seconds)
            ticks = rows(out)[known:]
            router.filter(hook="forward")
            nodes[0].terminate(), fadeloop.finish(nodes[0]), fadeloop.end_all()
        seen = Counter(min(length, 4) for length in bursts_of(ticks))
        shares = np.append((1 - LOSS) * LOSS ** np.arange(3), LOSS**3)
        counts, expected = (
            np.array([seen[length] for length in (1, 2, 3, 4)]),
            len(ticks) * LOSS * (1 - LOSS) * shares,
        )
        # The last two are pooled, as too few are expected in the last for the test.
        pooled = [np.append(each[:2], each[2:].sum()) for each in (counts, expected)]
        fit = stats.chi2.sf(((pooled[0] - pooled[1]) ** 2 / pooled[1]).sum(), 3)
        late = sum(row["late"] == 1 for row in ticks)
        print(f"{name}: an outage of {OUTAGE} ticks cost {min(costs)} to {max(costs)}, in {outages} trials")
        print(
            f"  at {LOSS:.0%} loss, {len(ticks)} ticks had bursts of 1, 2, 3, more: {counts.tolist()}", end=""
        )
        print(f"; the geometric law gives {expected.round(1).tolist()} (p = {fit:.2g})")
        print(f"  longest burst {max(bursts_of(ticks), default=0)}; {late} ticks were counted as late")


def latency(fadeloop: Processes, rounds: int = sized(5, 1), seconds: float = sized(8, 1)) -> None:
    links = {
        "emulator": [],
        "round trip": sets("channel.round_trip=true"),
        "UDP": [*sets("radio.family=udp"), *ports(controller="127.0.0.1:5720")],
    }
    timings = [(12, None), (100, None), (100, 0.005)][:: sized(1, 2)]
    delays, late, refused = defaultdict(list), defaultdict(list), Counter()
    with hosts_in_a_row(1) as (host,):
        for _, (rate, lead), (name, link) in itertools.product(range(rounds), timings, links.items()):
            out = Path(tempfile.mkdtemp(dir=fadeloop.folder))
            keys = sets(f"rate_hz={rate}", f"lead={lead or 0.25 / rate}", "channel.loss=0")
            run = ["run", *STURDY, *keys, *link, "--duration", seconds, "--out", out]
            refused[rate, lead] += fadeloop.finish(fadeloop.start(*run, prefix=host.prefix))[0] != 0
            times, arrived = columns(out, "latency", "delta")
            # A command that missed its deadline has no latency, and must not lower the median.
            delays[rate, lead, name] += [*times, *[np.inf] * (len(arrived) - len(times))]
            late[rate, lead, name] += [not each for each in arrived]
    for rate, lead in timings:
        theirs, alike, ours = (np.median(delays[rate, lead, name]) * 1e3 for name in links)
        print(
            f"{rate} Hz, lead {(lead or 0.25 / rate) * 1e3:.1f} ms: median {ours:.2f} ms, emulator {theirs:.2f} ms: "
            f"{ours / theirs:.2f} times ({ours / alike:.2f} if its samples cross the link too). "
            f"Late: {np.mean(late[rate, lead, 'UDP']):.2%}, emulator "
            f"{np.mean(late[rate, lead, 'emulator']):.2%}. Runs refused: {refused[rate, lead]}"
        )


@contextlib.contextmanager
def bad_wifi(router: Host) -> Iterator[None]:
    """1% loss each way, and an outage every 6 s on average, whose length is log-normal about 0.12 s."""
    over, draw = threading.Event(), random.Random(1)

    def upset() -> None:
        while not over.wait(draw.expovariate(1 / 6)):
            cut(router, max(draw.lognormvariate(np.log(0.12), 1), 0.01))

    router.filter(loss(0.01), hook="forward")
    (thread := threading.Thread(target=upset)).start()
    try:
        yield
    finally:
        over.set(), thread.join()


def field(fadeloop: Processes, seconds: float = sized(600, 8)) -> None:
    """The commands of the guide. The survey and the run each last `seconds`, on outages that never repeat."""
    (fadeloop.folder / "lab.toml").write_text(
        f'base = "srv02"\n[safety]\nswing_up_again = true\n[radio]\nfamily = "udp"\n'
        f'controller_port = "{CONTROLLER}:5720"\nactuator_port = "{ACTUATOR}:5720"\n'
    )
    with routed() as (near, router, far), bad_wifi(router), (fadeloop.folder / "said").open("w") as said:

        def on_both(*words: object) -> dict:
            sides = [
                fadeloop.start(
                    *words, "--side", side, "--duration", seconds, "--json", prefix=host.prefix, stderr=said
                )
                for side, host in (("actuator", near), ("controller", far))
            ]
            ours, _ = (each.communicate()[0] for each in sides)
            return json.loads(ours)

        surveyed = on_both("radio", "survey", "lab.toml", *sets("rate_hz=24"))
        found = fadeloop.json("assess", "lab.toml", "survey.csv", "--target", "10min", "--out", "site.toml")
        outcome = on_both("run", "site.toml", "--seed", 1)
    least, most = found["mean_time_to_fall_interval"]
    balanced, falls = outcome["ticks"] / found["settings"]["rate_hz"], outcome["falls"]
    print(
        f"survey: {surveyed['delivered']} of {surveyed['packets']} arrived. "
        f"assess: {found['answer']}, with {found['settings']}"
    )
    print(
        f"  it gave {least:.0f} to {most or np.inf:.0f} s between falls, "
        f"and a survival time of {found['survival_time']:.2f} s"
    )
    print(
        f"run: {falls} falls in {balanced:.0f} s of balancing: one in {balanced / falls if falls else np.inf:.0f} s"
    )
    print(
        f"  {outcome['dropped']} ticks were dropped, of which {outcome['late']} late; it ended by {outcome['ended']}"
    )


if __name__ == "__main__":
    parts = {part.__name__: part for part in (bursts, latency, field)}
    with tempfile.TemporaryDirectory() as folder:
        processes = Processes(Path(folder))
        processes("keys")
        try:
            for name in sys.argv[1:] or parts:
                parts[name](processes)
        finally:
            processes.end_all()
