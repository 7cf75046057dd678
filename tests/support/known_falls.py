"""Falls whose cause is known, because it was brought about. The pendulums are MuJoCo's, on the built-in links."""

import random
from typing import NamedTuple

import fadeloop
from runtime.host.requests import Disturbance
from runtime.recording.events import EventLog
from runtime.recording.feed import Outcome
from runtime.recording.rows import Row
from runtime.recording.tally import Tally
from runtime.scenario.build import load
from tests.support.bench import Bench, plan_for
from tests.support.mishaps import DRIVER, RIGS, between, either_way, weight, with_force

OF_THE_LINK = ("burst", "forced", "late", "stall")
SECONDS = 20


class Trouble(NamedTuple):
    """`on_the_link` and a link's `strike` are what a perfect link is spared."""

    cause: str
    settings: tuple[str, ...] = ()
    on_the_link: tuple[str, ...] = ()
    strike: object = None  # gets the bench
    at: float = 0.0  # seconds


def fades(rig, draw):
    chain = f"{{to_bad={draw.uniform(0.02, 0.08)}, to_good={0.2 if rig == 'srv02' else 0.08}}}"
    return Trouble("burst", on_the_link=(f"channel.gilbert_elliott={chain}",))


def scattered_drops(rig, draw):
    return Trouble("burst", on_the_link=(f"channel.loss={0.5 if rig == 'srv02' else 0.8}",))


def late_commands(rig, draw):
    lead = load(RIGS[rig][0]).lead
    delays = f"emulator={{delay={0.7 * lead}, jitter={lead * (0.7 if rig == 'srv02' else 2)}}}"
    return Trouble("late", on_the_link=("channel.loss=0", delays))


def forced_burst(rig, draw):
    return Trouble("forced", strike=lambda bench: bench.requests.take(Disturbance("burst", 55)), at=3)


def stall(rig, draw):
    seconds = draw.uniform(0.25, 0.8)
    return Trouble("stall", ("safety.watchdog=1",), strike=lambda bench: bench.stall(seconds), at=3)


def wrong_gains(rig, draw):
    gains = fadeloop.design(load(RIGS[rig][0], RIGS[rig][1:])).gains[-1, 0]
    factors = draw.choice([[0.3] * 4, [6] * 4, [-1, 1, 1, 1], [1, 0.3, 1, 1], [1, 1, -1, 1], [1, 1, 1, 0.1]])
    return Trouble("gains", (f"control.gains={(gains * factors).tolist()}",))


def wrong_model(rig, draw):
    """The rig changes at the hand-over, as the swing-up would fail first."""
    flaw = draw.choice(["weak motor", "strong motor", "lag", "heavy"])

    def change(bench):
        physics = bench.driver.physics
        if flaw == "lag":
            physics._delay += 0.06 if rig == "srv02" else 0.035
        elif flaw == "heavy":
            physics.model.dof_armature[0] += 8 * physics.body.arm_inertia
        else:
            physics.model.actuator_gear[0, 0] *= 0.3 if flaw == "weak motor" else 3 if rig == "srv02" else 8

    return Trouble("model", strike=change)


def tight_limit(rig, draw):
    limit = between(draw, 0.02, 0.15)

    def tighten(bench):
        """From the hand-over on, as the swing-up needs more room."""
        bench.plan.scenario.state_limits[0] = bench.supervisor._guards._limits[0] = limit
        bench.supervisor._guards._arm_limit = limit

    return Trouble("limit", strike=tighten, at=draw.uniform(0, 2))


def far_reference(rig, draw):
    wave = f'{{state=0, shape="sine", amplitude={draw.uniform(1.4, 1.7)}, period={draw.uniform(20, 40)}}}'
    return Trouble("limit", (f"reference={wave}",))


def dashboard_push(rig, draw):
    push = Disturbance("push", either_way(draw, 1, 3) * (1 if rig == "srv02" else 2))
    return Trouble("push", strike=lambda bench: bench.requests.take(push), at=draw.uniform(1, 5))


def hand(rig, draw):
    seconds = between(draw, 0.02, 2)
    share = either_way(draw, 0.03, 0.08) / min(seconds, 0.4)
    return Trouble(
        "push",
        strike=lambda bench: with_force(bench, seconds, lambda *_: share * weight(bench)),
        at=draw.uniform(1, 5),
    )


TROUBLES = (
    *(fades, scattered_drops, late_commands, forced_burst, stall),
    *(wrong_gains, wrong_model, tight_limit, far_reference, dashboard_push, hand),
)


def run_with(trouble, rig, seed, *, perfect=False):
    link = ("channel.loss=0",) if perfect else trouble.on_the_link
    settings = DRIVER, "safety.max_silence=3", *trouble.settings, *link
    bench = Bench(plan_for(*RIGS[rig], *settings, duration=SECONDS, seed=seed))
    if trouble.strike and not (perfect and trouble.cause in OF_THE_LINK):
        bench.at_tick[round(trouble.at / bench.plan.scenario.period)] = lambda: trouble.strike(bench)
    return bench.run()


def known_fall(kind, seed):
    """The cause and the run; None unless it fell, and on a perfect link too only if the link is not its cause."""
    rig = list(RIGS)[seed % len(RIGS)]
    trouble = kind(rig, random.Random(seed))
    bench = run_with(trouble, rig, seed)
    if not bench.falls or bench.rows[-1].time < trouble.at:
        return None
    falls_anyway = run_with(trouble, rig, seed, perfect=True).falls > 0
    return (trouble.cause, bench) if falls_anyway != (trouble.cause in OF_THE_LINK) else None


def explained(bench):
    """The run's only fall."""
    (fall,) = closed(bench.plan.scenario, bench.records, bench.falls, bench.plan.first_gains)[
        0
    ].explained_falls
    return fall


def closed(scenario, records, falls, gains):
    """The outcome and the events that the recorder would make."""
    log, tally = EventLog(scenario, gains), Tally(scenario)
    for record in records:
        log.add(record)
        if isinstance(record, Row):
            tally.add(record)
    return log.close(Outcome(**vars(tally.totals(falls)), fault=None, ended="stopped", seed=0, out=None))
