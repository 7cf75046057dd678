"""The plants and the faults of the campaign, and how each fault may end a run."""

from typing import NamedTuple

RATE, LIMIT = 50, 0.4
# The driver logs its own writes. A fault of its own is a file in `troubles`, which it looks for at each read.
SPIES = """
import asyncio, json, os, threading, time
from plant_drivers.linear import LinearDriver
from plant_drivers.twin import TwinDriver
from runtime.recording.events import EventLog

class Spy:
    count, jump, refuses, has_read = 0, 0, False, False
    def open(self):
        self.log = open("writes.log", "w", buffering=1)
        self.strike()
    def read(self, now):
        self.strike()
        self.has_read = True
        return [each + self.jump for each in super().read(now)]
    def write(self, now, u):
        if self.refuses:
            raise asyncio.CancelledError
        self.log.write(json.dumps([now, u, self.has_read]) + "\\n")
        self.count, self.has_read = self.count + 1, False
        super().write(now, u)
    def close(self):
        open("closed", "w").close()

    def strike(self):
        for name in os.listdir("troubles"):
            with open("struck", "w") as struck:
                struck.write(str(self.count))
            os.remove("troubles/" + name)
            getattr(self, name)()
    def jump_reading(self):
        self.jump = 60
    def cancel_read(self):
        raise asyncio.CancelledError
    def cancel_writes(self):
        self.refuses = True
    def block_read(self):
        time.sleep(1000)
    block_open = block_read
    def leave_thread(self):
        threading.Thread(target=time.sleep, args=(1000,)).start()
    def suspend_computer(self):
        time.slept += 3600
    def break_recorder(self):
        EventLog.add = None

class Linear(Spy, LinearDriver):
    simulated = True

class Real(Linear):
    simulated = False

Outputs = Radio = Queue = Pairs = Udp = Paths = Real

class Signed:
    def __init__(self, scenario, seed):
        self.steps = scenario.problem.packet_length
    def command(self, sample):
        return [[(sample.tick % 300 + 1 + step / 8) / 1000] * 2 for step in range(self.steps)]

class Pendulum(Spy, TwinDriver):
    simulated = True
"""
# A test cannot suspend the computer. This moves the one clock that goes on through a suspension.
SLEEPY_CLOCK = """
import time
time.slept, clock = 0, time.clock_gettime
time.clock_gettime = lambda which: clock(which) + time.slept * (which == time.CLOCK_BOOTTIME)
"""

JUNK = ("malformed", "oversized", "stale", "duplicated", "non-finite", "other-run", "flood")
OF_THE_DRIVER = (
    *("jump reading", "cancel read", "cancel writes", "block read", "block open"),
    *("leave thread", "suspend computer", "break recorder"),
)
_OF_ANY_LINK = (
    *(f"freeze {name}" for name in ("actuator", "controller", "launcher")),
    *(f"send {kind}" for kind in JUNK),
    "leave thread",
)
_EMULATED = (*_OF_ANY_LINK, "freeze emulator", "second controller", "move clock")
OF_RADIOS = ("stall line", "lose done", "fail sends", "replug radio", "replay air")
OF_A_NETWORK = ("cut network", "replay datagrams", "forge datagrams", "flood port", "shuffle datagrams")
SURVIVABLE = [*_EMULATED, *OF_RADIOS, *OF_A_NETWORK]
# Each with the words that must name its cause; None is a clean stop.
FINAL = {
    "kill actuator": "actuator died",
    "kill controller": "controller died",
    "kill link": "died",
    "kill launcher": "launcher died",
    "hang controller": "silent link",
    "hang link": "silent link",
    "orphan actuator": "launcher died",
    "fill disk": "No space left",
    "terminate launcher": None,
    "interrupt launcher": None,
    "block open": None,
    "block read": "the driver's read",
    "cancel read": "CancelledError",
    "cancel writes": "CancelledError",
    "break recorder": "the recording failed",
    "suspend computer": "the computer slept",
    "jump reading": "safety.state_limits",
}
# The driver says how many writes it had taken when these struck. Every later one must be zero.
AT_ONCE = ("block open", "block read", "cancel read", "suspend computer", "jump reading")
STALL, SILENCE, FALL = "missed watchdog", "silent link", "the pendulum fell"
# How else a fault may rightly end the run of a guarded plant. One that is not here may not.
MAY_CAUSE = {
    "freeze actuator": (STALL, FALL),
    "freeze controller": (SILENCE, FALL),
    "freeze emulator": (SILENCE, FALL),
    "send flood": (SILENCE, FALL),
    "hang controller": (FALL,),
    "hang link": (FALL,),
    "orphan actuator": (STALL,),
    "replug radio": (SILENCE,),
    "cut network": (SILENCE,),
    "flood port": (SILENCE,),
}


class Plant(NamedTuple):
    scenario: str
    settings: tuple[str, ...]
    states: int
    phi: tuple[float, ...]
    limit: float
    guarded: bool  # the watchdog and the silent-link limit are left as they come, so a fault may end the run
    real: bool = False
    link: str = "emulator"  # the node that "link" stands for
    survivable: tuple[str, ...] = _EMULATED
    delay: int = 0  # with one, a law signs each step of its plans with their origin
    pairs: int = 1
    family: str = "spinel"  # of a real link

    @property
    def final(self):
        has_outputs = any(each.startswith("plant.C=") for each in self.settings)
        left_out = ["jump reading"] * (not has_outputs) + ["suspend computer"] * (not self.guarded)
        return [each for each in FINAL if each not in left_out]


_LINEAR = Plant("linear.toml", (f"rate_hz={RATE}", "lead=0.015"), 3, (0.3, 0.8), LIMIT, guarded=False)
_REAL = _LINEAR._replace(guarded=True, real=True)
# A filter that hardly heeds its readings, so that only they can show a jump.
_FILTERED = ("plant.C=[[1,0,0],[0,1,0],[0,0,1]]", "plant.noise=1e-8", "plant.measurement_noise=1e-2")
STEPS = 4
_SIGNED = ("control.law=spies.py:Signed", f"control.packet_length={STEPS}", "control.delay_ticks=3")
_UNRULY = ("emulator={delay=0.01, jitter=0.05, reorder=0.1, duplicate=0.1}", "sensor_channel.loss=0.1")
PLANTS = {
    "linear": _LINEAR,
    # The channel is milder than the built-in's, whose own bursts would topple the pendulum now and then.
    "pendulum": Plant("srv02", ("channel.delivery=[0.7,0.8,0.9,0.995]",), 4, (0.0,), 10.0, guarded=True),
    "real": _REAL,
    "outputs": _REAL._replace(settings=(*_REAL.settings, *_FILTERED, "safety.state_limits=50")),
    "radio": _REAL._replace(
        settings=("rate_hz=12", "lead=0.06", "radio.samples=true"),
        link="actuator_bridge",
        survivable=(*_OF_ANY_LINK, *OF_RADIOS * 3),
    ),
    "queue": _REAL._replace(
        settings=(*_REAL.settings, *_SIGNED, *_UNRULY, "safety.max_silence=1"),
        survivable=(*_EMULATED, *["freeze actuator"] * 4),
        delay=3,
    ),
    "pairs": _REAL._replace(
        settings=("rate_hz=12", "lead=0.03", "radio.samples=true", *_SIGNED),
        link="actuator_bridge",
        survivable=(*_OF_ANY_LINK, *OF_RADIOS * 2, *["stall line", "freeze actuator"] * 2),
        delay=3,
        pairs=2,
    ),
    "udp": _REAL._replace(
        link="actuator_bridge", survivable=(*_OF_ANY_LINK, *OF_A_NETWORK * 3), family="udp"
    ),
    "paths": _REAL._replace(
        settings=(
            *_REAL.settings,
            *_SIGNED,
            "channel.copies=2",
            "channel.shared_fading=0.5",
            "safety.max_silence=1",
        ),
        link="actuator_bridge",
        survivable=(*_OF_ANY_LINK, *OF_A_NETWORK * 3, "freeze actuator"),
        delay=3,
        family="udp",
    ),
}
