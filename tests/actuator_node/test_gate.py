import asyncio
import functools
import math
import re
import threading
import time

import pytest

from actuator_node.assembly import gate_for, supervisor_for
from actuator_node.gate import Gate
from actuator_node.trips import Fall, Stopped, Trip
from runtime.errors import MAY_STILL_BE_ON, FadeloopError, InputError
from runtime.host.call_watchdog import StuckCall, WatchdogCallbacks
from runtime.host.clock import VirtualClock
from runtime.scenario.build import load
from tests.support.processes import TWO_INPUTS

ZERO = [0, 0]
TIMEOUT = 20  # seconds; only a failing test waits this long
# A tick lasts 0.05 s.
SETTINGS = ("plant.input_limit=[2, 3]", "safety.state_limits=[1, 2, 3]", "safety.watchdog=0.25")


@functools.cache
def scenario(*overrides):
    return load(TWO_INPUTS, (*SETTINGS, *overrides))


class Driver:
    """Records the calls that succeed. Each call first runs, or raises, the next of its `troubles`."""

    def __init__(self, **troubles):
        self.calls, self.troubles, self.reading = [], troubles, (1, 2, 3)
        self.zeroed = threading.Event()

    def record(self, name, *arguments):
        if self.troubles.get(name):
            trouble = self.troubles[name].pop(0)
            if isinstance(trouble, BaseException):
                raise trouble
            trouble()
        self.calls.append((name, *arguments))

    def open(self):
        self.record("open")

    def read(self, now):
        self.record("read", now)
        return self.reading

    def write(self, now, u):
        self.record("write", now, u)
        if not any(u):
            self.zeroed.set()

    def close(self):
        self.record("close")

    @property
    def inputs(self):
        return [call[2] for call in self.calls if call[0] == "write"]


def opened(*, real=True, guarded=True, **troubles):
    driver, clock = Driver(**troubles), VirtualClock()
    gate = Gate(scenario(), driver, clock, real=real, guarded=guarded)
    assert gate.open() == []
    return gate, driver, clock


USES = {
    "read": lambda gate: gate.read(0, 3),
    "write": lambda gate: gate.write(0, [1, 1]),
    "write_at": lambda gate: gate.write_at(0, [1, 1]),
    "rest": lambda gate: gate.rest(0),
}


@pytest.mark.parametrize("use", USES)
def test_nothing_reaches_the_driver_before_it_is_opened(use):
    driver = Driver()
    gate = Gate(scenario(), driver, VirtualClock(), real=True, guarded=True)
    with pytest.raises(Trip, match="shut"):
        USES[use](gate)
    gate.close()
    assert (driver.calls, gate.fault, gate.zero_failed, gate.held) == ([], None, False, ())


@pytest.mark.parametrize("use", USES)
def test_a_stop_writes_zero_once_and_shuts_for_good_with_the_first_fault(use):
    gate, driver, clock = opened()
    clock.set(7)
    gate.stop("first")
    gate.stop("second")
    clock.set(0)
    with pytest.raises(Trip, match=r"^first$"):
        USES[use](gate)
    assert driver.calls == [("open",), ("write", 7, ZERO)]


def test_closing_writes_zero_first_and_happens_once():
    gate, driver, _ = opened()
    gate.write(4, [1, -1])
    gate.close()
    gate.close()
    assert driver.calls == [("open",), ("write", 4, [1, -1]), ("write", 0, ZERO), ("close",)]
    assert gate.fault is None


def test_opening_passes_on_the_drivers_warnings():
    driver = Driver()
    driver.warnings = ["no fault line"]
    assert Gate(scenario(), driver, VirtualClock(), real=True, guarded=True).open() == ["no fault line"]


@pytest.mark.parametrize(
    ("error", "raised"),
    [
        *(
            (kind("no board"), InputError)
            for kind in (OSError, SystemExit, asyncio.CancelledError, InputError)
        ),
        (Trip("no board"), Trip),
    ],
)
def test_a_driver_that_half_opens_gets_zero_and_is_closed(error, raised):
    driver = Driver(open=[error])
    gate = Gate(scenario(), driver, VirtualClock(), real=True, guarded=True)
    with pytest.raises(raised, match="no board"):
        gate.open()
    assert driver.calls == [("write", 0, ZERO), ("close",)] and not gate.is_open
    assert gate.fault.startswith("no board" if isinstance(error, FadeloopError) else "driver error: ")
    driver = Driver(open=[error], write=[OSError("busy")] * 2)
    with pytest.raises(raised, match=f"no board.*{MAY_STILL_BE_ON}"):
        Gate(scenario(), driver, VirtualClock(), real=True, guarded=True).open()


def test_an_error_that_cannot_even_be_printed_does_not_hide_a_failed_zero():
    class Mute(Exception):
        def __str__(self):
            raise asyncio.CancelledError

    gate, driver, _ = opened()
    gate.write(0, [1, -9])
    driver.troubles["write"] = [Mute(), Mute()]
    gate.stop()
    assert "Mute" in gate.fault and MAY_STILL_BE_ON in gate.fault and gate.held == [1, -3]


@pytest.mark.parametrize("use", ["write", "rest"])
def test_a_computer_that_slept_writes_only_zero_afterwards(use):
    gate, driver, clock = opened()
    USES[use](gate)
    clock.slept = lambda: 0.1  # less than the watchdog's time, and the clock stood still
    with pytest.raises(Trip, match=r"watchdog.* 0\.10 s.*slept"):
        gate.write_at(0, [2, 2])
    assert [2, 2] not in driver.inputs
    gate, _, clock = opened(real=False, guarded=False)
    clock.slept = lambda: 3600
    gate.write(0, [1, 1])


@pytest.mark.parametrize("write", [Gate.write, Gate.write_at])
def test_each_input_is_held_within_its_own_limit(write):
    gate, driver, _ = opened()
    for u in [1.9, -2.9], [2.1, -3.1], [-1e300, 1e300]:
        write(gate, 0, u)
    assert driver.inputs == [[1.9, -2.9], [2, -3], [-2, 3]]


@pytest.mark.parametrize("write", [Gate.write, Gate.write_at])
@pytest.mark.parametrize("u", [[math.nan, 0], [0, math.inf], [-math.inf, 0]])
def test_an_input_that_is_not_finite_is_never_written(write, u):
    gate, driver, _ = opened()
    with pytest.raises(Trip, match=r"input.*finite"):
        write(gate, 0, u)
    assert driver.inputs == []


@pytest.mark.parametrize("u", [[1], [1, 1, 1]])
def test_an_input_of_the_wrong_size_is_never_written(u):
    gate, driver, _ = opened()
    with pytest.raises(ValueError, match="zip"):
        gate.write(0, u)
    assert driver.inputs == []


@pytest.mark.parametrize(("now", "written"), [(2.9, 3), (3.024, 3.024)])
def test_a_write_waits_for_its_deadline_and_tells_its_lateness(now, written):
    gate, driver, clock = opened()
    clock.set(now)
    assert gate.write_at(3, [1, 1]) == pytest.approx(written - 3)
    assert driver.calls[1:] == [("write", written, [1, 1])]


def test_an_input_over_half_a_tick_late_is_not_written():
    gate, driver, clock = opened()
    clock.set(3.026)
    assert gate.write_at(3, [1, 1]) is None
    assert driver.inputs == [] and gate.is_open


@pytest.mark.parametrize("write", [Gate.write, Gate.write_at])
def test_after_a_stall_beyond_the_watchdog_the_next_input_is_not_written(write):
    gate, driver, clock = opened()
    for now in 5, 5.25:
        clock.set(now)
        write(gate, now, [1, 1])
    clock.set(5.51)
    with pytest.raises(Trip, match=r"missed watchdog.* 0\.26 s"):
        write(gate, 5.51, [2, 2])
    assert driver.inputs == [[1, 1], [1, 1]]


def test_keeping_watch_feeds_the_watchdog_and_leaves_it_armed():
    gate, _, clock = opened()
    gate.write(0, [1, 1])
    for now in 0.2, 0.4, 0.6:
        clock.set(now)
        gate.feed_watchdog()
    clock.set(0.86)
    with pytest.raises(Trip, match="missed watchdog"):
        gate.feed_watchdog()


def test_a_stall_is_no_fault_while_the_input_rests_at_zero():
    gate, driver, clock = opened()
    clock.set(10)
    gate.write(10, [1, 1])
    gate.rest(10)
    clock.set(20)
    gate.write(20, [2, 2])
    assert driver.calls[1:] == [("write", 10, [1, 1]), ("write", 10, ZERO), ("write", 20, [2, 2])]


def test_a_driver_that_changes_its_argument_cannot_spoil_the_zero():
    gate, driver, _ = opened()
    gate.rest(0)
    driver.inputs[0][0] = 9
    gate.stop()
    assert driver.inputs[1] == ZERO


def test_an_unguarded_plant_is_stopped_by_neither_a_stall_nor_its_limits():
    gate, driver, clock = opened(real=False, guarded=False)
    gate.write(0, [1, 1])
    clock.set(10)
    gate.check_state([9, 9, 9])
    gate.write(10, [2, 2])
    assert driver.inputs == [[1, 1], [2, 2]]


@pytest.mark.parametrize("state", [[1.01, 0, 0], [0, -2.01, 0], [0, 0, 3.01], [0, math.nan, 0]])
def test_a_guarded_plant_falls_just_beyond_each_limit(state):
    gate, _, _ = opened()
    gate.check_state([1, -2, 3])
    with pytest.raises(Fall, match=f"reached {sum(state)}, past its limit"):
        gate.check_state(state)


def test_a_reading_is_passed_on():
    gate, driver, _ = opened()
    assert gate.read(4, 3) == [1, 2, 3] and driver.calls[1:] == [("read", 4)]


@pytest.mark.parametrize(
    ("reading", "why"),
    [
        ([1, 2], "gave 2 values"),
        ([1, 2, 3, 4], "gave 4 values"),
        ([1, math.nan, 3], "not finite"),
        ([1, 2, math.inf], "not finite"),
        ([1, 2, "three"], "driver error: ValueError"),
        (None, "driver error: TypeError"),
    ],
)
def test_a_bad_reading_trips(reading, why):
    gate, driver, _ = opened()
    driver.reading = reading
    with pytest.raises(Trip, match=why):
        gate.read(0, 3)


@pytest.mark.parametrize("use", USES)
@pytest.mark.parametrize("kind", [OSError, SystemExit, asyncio.CancelledError, KeyboardInterrupt])
def test_whatever_a_driver_raises_is_a_trip(use, kind):
    gate, _, _ = opened(read=[kind("unplugged")], write=[kind("unplugged")])
    with pytest.raises(Trip, match=r"driver error.*unplugged"):
        USES[use](gate)


def test_the_last_three_calls_of_each_kind_are_timed():
    gate, driver, clock = opened()
    driver.troubles["read"] = [functools.partial(clock.set, end) for end in (1, 3, 6, 10)]
    for _ in range(4):
        gate.read(0, 3)
    assert (list(gate.durations["read"]), list(gate.durations["write"])) == ([2, 3, 4], [])


def test_a_zero_that_fails_once_is_tried_again():
    gate, driver, _ = opened(write=[OSError("busy")])
    gate.stop()
    assert (driver.inputs, gate.fault, gate.zero_failed) == ([ZERO], None, False)


def test_a_zero_that_fails_twice_is_told_and_the_driver_is_still_closed():
    gate, driver, _ = opened(write=[OSError("busy"), OSError("unplugged")])
    gate.stop("it fell")
    gate.close()
    assert gate.zero_failed and driver.calls[1:] == [("close",)]
    assert gate.fault.startswith("it fell; ") and "unplugged" in gate.fault and MAY_STILL_BE_ON in gate.fault


def test_a_write_that_only_returns_a_coroutine_has_not_written():
    gate, driver, _ = opened()
    driver.write = lambda now, u: asyncio.sleep(0)
    gate.stop()
    assert "returned a coroutine" in gate.fault and gate.zero_failed


def test_a_failure_to_close_is_a_fault():
    gate, driver, _ = opened(close=[OSError("busy")])
    gate.close()
    assert "not close" in gate.fault and driver.inputs == [ZERO]


@pytest.mark.parametrize(("real", "pushes"), [(True, []), (False, [0.5])])
def test_only_a_simulated_plant_that_offers_it_is_pushed(real, pushes):
    gate, driver, _ = opened(real=real)
    gate.push(0.1)
    seen = []
    driver.push = seen.append
    gate.push(0.5)
    assert seen == pushes


def test_a_blocked_read_is_noticed_and_zero_is_written_from_outside_it():
    driver, give_up = Driver(), time.monotonic() + TIMEOUT

    def block():
        # Event.wait holds a lock, and is not safe to interrupt.
        while not driver.zeroed.is_set() and time.monotonic() < give_up:
            time.sleep(0.001)

    gate = Gate(scenario("safety.watchdog=0.02"), driver, VirtualClock(), real=True, guarded=True)
    driver.troubles["read"] = [block]
    gate.watch_calls(WatchdogCallbacks(on_lost=lambda stuck: None))
    gate.open()
    with pytest.raises(Trip, match=r"read.* 0\.02 s"):
        gate.read(0, 3)
    assert driver.zeroed.wait(TIMEOUT) and not gate.is_open and "missed watchdog" in gate.fault
    gate.close()


class HandWatchdog:
    """Stands in for the watchdog's thread, so that a test chooses the moment of each of its steps."""

    def __init__(self):
        self.calls, self.stuck, self.closed, self.lost, self.warned = [], None, False, [], []

    def __call__(self, callbacks, shortest_limit):
        self.callbacks, self.shortest_limit = callbacks, shortest_limit
        return self

    def run(self, call, function):
        self.calls.append(call)
        result, stuck, self.stuck = function(), self.stuck, None
        if stuck:
            raise stuck
        return result

    def close(self):
        self.closed = True

    def notice(self, on_request=False):
        self.stuck = StuckCall(f"{self.calls[-1].name} blocked", self.calls[-1], on_request=on_request)
        self.callbacks.on_stuck(self.stuck)

    def interrupt(self, on_request=False):
        self.notice(on_request)
        stuck, self.stuck = self.stuck, None
        raise stuck

    def give_up(self):
        self.notice()
        stuck, self.stuck = self.stuck, None
        self.callbacks.on_lost(stuck)
        raise stuck  # in place of the end of the process


@pytest.fixture
def watch(monkeypatch):
    monkeypatch.setattr("actuator_node.gate._RESCUE_TIMEOUT", TIMEOUT)

    def set_up(*overrides, real=True, open=True):
        watchdog, driver = HandWatchdog(), Driver()
        monkeypatch.setattr("actuator_node.gate.CallWatchdog", watchdog)
        gate = Gate(scenario(*overrides), driver, VirtualClock(), real=real, guarded=True)
        gate.watch_calls(WatchdogCallbacks(warn=watchdog.warned.append, on_lost=watchdog.lost.append))
        if open:
            gate.open()
        return gate, driver, watchdog

    return set_up


@pytest.mark.parametrize(("real", "limit", "last"), [(True, 0.25, math.inf), (False, 60, 1)])
def test_every_call_has_a_limit_and_no_stop_hurries_a_real_plants_zero_or_its_close(watch, real, limit, last):
    gate, _, watchdog = watch(real=real)
    for use in USES.values():
        use(gate)
    gate.push(1)
    gate.close()
    usual = [(name, limit, 1) for name in ("read", "write", "write", "write", *["push"] * (not real))]
    assert [(call.name.removeprefix("the driver's "), call.limit, call.after_stop) for call in watchdog.calls] == [
        ("open", 60, 1), *usual, ("write", limit, last), ("close", 10, math.inf)
    ]  # fmt: skip
    assert [call.may_be_long for call in watchdog.calls] == [True, *[False] * (len(usual) + 1), True]
    assert (watchdog.shortest_limit, watchdog.closed) == (0.25, True)


def test_a_slow_plant_gets_a_tick_to_finish_a_call_and_a_long_watchdog_lengthens_open(watch):
    gate, _, watchdog = watch("rate_hz=0.2", "safety.watchdog=90")
    gate.read(0, 3)
    assert [(call.limit, call.after_stop) for call in watchdog.calls] == [(90, 1), (90, 5)]


def test_a_stuck_write_that_lands_after_the_rescue_is_followed_by_another_zero(watch):
    gate, driver, watchdog = watch()
    driver.troubles["write"] = [watchdog.notice]
    with pytest.raises(Trip, match="write blocked"):
        gate.write(0, [1, 1])
    assert re.match(r"missed watchdog: .*write", gate.fault) and not gate.is_open
    gate.close()
    assert driver.inputs == [ZERO, [1, 1], ZERO] and watchdog.calls[-1].limit == 1.5


def test_a_rescue_whose_zero_blocks_too_still_interrupts_the_call(watch, monkeypatch):
    gate, driver, watchdog = watch()
    monkeypatch.setattr("actuator_node.gate._RESCUE_TIMEOUT", 0.01)
    release, daemons = threading.Event(), []
    driver.troubles["read"] = [watchdog.interrupt]
    driver.troubles["write"] = [
        lambda: (daemons.append(threading.current_thread().daemon), release.wait(TIMEOUT))
    ]
    with pytest.raises(Trip, match="read blocked"):
        gate.read(0, 3)
    assert driver.inputs == [] and not gate.is_open
    release.set()
    assert driver.zeroed.wait(TIMEOUT)
    assert daemons == [True]  # or it would keep the process alive


@pytest.mark.parametrize(("call", "zero_failed"), [("read", False), ("write", True), ("open", False)])
def test_a_call_that_never_returns_ends_the_process_and_a_write_may_yet_land(watch, call, zero_failed):
    gate, driver, watchdog = watch(open=call != "open")
    driver.troubles[call] = [watchdog.give_up]
    with pytest.raises(Trip):
        USES.get(call, Gate.open)(gate)
    assert watchdog.lost[0].call.name.endswith(call) and driver.inputs[:1] == [ZERO]
    assert f"{call} blocked" in gate.fault and ("safety.watchdog" in gate.fault) == (call != "open")
    assert gate.zero_failed == (MAY_STILL_BE_ON in gate.fault) == bool(watchdog.warned) == zero_failed


@pytest.mark.filterwarnings("error::pytest.PytestUnhandledThreadExceptionWarning")
def test_a_read_that_never_returns_warns_if_the_rescue_failed(watch, monkeypatch):
    gate, driver, watchdog = watch()
    monkeypatch.setattr("actuator_node.gate._RESCUE_TIMEOUT", 0.01)
    driver.troubles.update(read=[watchdog.give_up], write=[asyncio.CancelledError()])
    with pytest.raises(Trip):
        gate.read(0, 3)
    assert watchdog.lost and gate.zero_failed and MAY_STILL_BE_ON in gate.fault
    assert MAY_STILL_BE_ON in watchdog.warned[0]


def test_a_simulated_plant_that_is_stuck_gets_no_second_thread_and_raises_no_alarm(watch):
    gate, driver, watchdog = watch(real=False)
    driver.troubles["write"] = [watchdog.give_up]
    with pytest.raises(Trip):
        gate.write(0, [1, 1])
    assert (gate.fault, gate.zero_failed, driver.inputs) == ("the driver's write blocked", False, [])


def test_nothing_is_written_to_a_driver_that_is_stuck_closing(watch):
    gate, driver, watchdog = watch()
    driver.troubles["close"] = [watchdog.give_up]
    gate.close()
    assert watchdog.lost and driver.inputs == [ZERO] and not gate.zero_failed
    assert re.match(r"[^;]*not close.*close blocked\); ", gate.fault)


def test_a_stop_that_cuts_open_short_is_no_fault_but_one_that_cuts_a_read_short_is(watch):
    gate, driver, watchdog = watch(open=False)
    driver.troubles["open"] = [lambda: watchdog.interrupt(on_request=True)]
    with pytest.raises(Stopped):
        gate.open()
    assert gate.fault is None and watchdog.warned == ["the driver's open blocked."]
    assert driver.calls[-2:] == [("write", 0, ZERO), ("close",)]
    gate, driver, watchdog = watch()
    driver.troubles["read"] = [lambda: watchdog.interrupt(on_request=True)]
    with pytest.raises(Trip, match="read blocked"):
        gate.read(0, 3)
    assert driver.inputs == [ZERO] and gate.fault is None  # whoever catches the trip gives its words


def test_a_real_plant_needs_confirming_and_is_then_guarded(tmp_path):
    (tmp_path / "motor.py").write_text("class Motor:\n    pass\n")
    real, driver, clock = scenario(f"plant.driver={tmp_path / 'motor.py'}:Motor"), Driver(), VirtualClock()
    with pytest.raises(InputError, match=r"Motor.*confirmed"):
        gate_for(real, driver, clock, confirmed=False)
    gate = gate_for(real, driver, clock, confirmed=True)
    assert gate.real and gate.guarded and driver.calls == []
    gate.open()
    gate.write_at(2, [1, 1])
    assert driver.inputs == [[1, 1]] and clock.now() == 2


def test_a_driver_that_is_real_against_the_word_of_its_class_is_refused_even_if_confirmed():
    driver = Driver()
    driver.simulated = False
    with pytest.raises(FadeloopError, match="itself"):
        gate_for(scenario(), driver, VirtualClock(), confirmed=True)


@pytest.mark.parametrize(
    ("source", "guarded", "supervisor"),
    [(TWO_INPUTS, False, "LinearSupervisor"), ("srv02", True, "PendulumSupervisor")],
    ids=["linear", "twin"],
)
def test_a_simulated_plant_needs_no_confirming_and_only_a_twin_is_guarded(source, guarded, supervisor):
    simulated, driver = load(source, ()), Driver()
    gate = gate_for(simulated, driver, VirtualClock(), confirmed=False)
    assert (gate.real, gate.guarded) == (False, guarded)
    chosen = supervisor_for(simulated, gate)
    assert type(chosen).__name__ == supervisor and gate in vars(chosen).values()
