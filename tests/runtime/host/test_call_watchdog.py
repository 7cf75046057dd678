"""The watchdog's real thread, on a clock that each test moves by hand."""

import contextlib
import functools
import re
import signal
import threading
import time
from types import SimpleNamespace

import pytest

from runtime.host import call_watchdog
from runtime.host.call_watchdog import (
    Call,
    CallWatchdog,
    Interrupted,
    StuckCall,
    WatchdogCallbacks,
    while_loading,
)
from tests.support.processes import wait_for

START = 100.0


class Scene:
    def __init__(self):
        self.now, self.looks, self.stop, self.heard = START, 0, False, []
        self.lost = threading.Event()
        self.callbacks = WatchdogCallbacks(
            self.stop_asked,
            self.heard.append,
            lambda: self.heard.append("alive"),
            self.heard.append,
            lambda stuck: (self.heard.append(("lost", stuck)), self.lost.set()),
        )

    def stop_asked(self):
        self.looks += 1
        return self.stop

    def at(self, seconds):
        """From inside a call: let this time come, and the watchdog see it."""
        self.now, give_up = START + seconds, time.monotonic() + 20
        seen = self.looks + 2
        while self.looks < seen:
            assert time.monotonic() < give_up, "the watchdog stopped looking, and did not interrupt"
            time.sleep(0.001)


@pytest.fixture
def scene(monkeypatch):
    scene = Scene()
    monkeypatch.setattr(
        call_watchdog, "time", SimpleNamespace(perf_counter=lambda: scene.now, sleep=time.sleep)
    )
    monkeypatch.setattr(call_watchdog, "_LOOK_EVERY", 0.002)
    with contextlib.closing(CallWatchdog(scene.callbacks)) as scene.calls:
        yield scene


def test_a_call_in_time_gives_its_result_or_its_error(scene):
    assert scene.calls.run(Call("it", 3), lambda: scene.at(2.9) or 7) == 7
    with pytest.raises(ZeroDivisionError):
        scene.calls.run(Call("it", 3), lambda: 1 / 0)
    assert scene.heard == []


def test_a_call_is_interrupted_at_its_limit_and_its_line_is_named(scene):
    call = Call("the read", 3)
    with pytest.raises(StuckCall, match=r"^the read.* 3 s.*test_call_watchdog.py, line \d+$") as found:
        scene.calls.run(call, lambda: scene.at(3))
    assert scene.heard == [found.value] and (found.value.call, found.value.on_request) == (call, False)
    assert scene.calls.run(call, lambda: scene.at(5.9) or 7) == 7


def test_a_call_gets_a_moment_after_a_stop_and_no_more(scene):
    def blocked():
        scene.at(4)
        scene.stop = True
        scene.at(4), scene.at(4.9)
        assert scene.heard == []
        scene.at(5)

    with pytest.raises(StuckCall, match=r"^the open.*stopped.*line \d+") as found:
        scene.calls.run(Call("the open", 60, slow=99), blocked)
    assert found.value.on_request


@pytest.mark.parametrize("then", [lambda: 7, lambda: 1 / 0])
def test_a_call_that_swallows_the_interruption_is_stuck_all_the_same(scene, then):
    def stubborn():
        with contextlib.suppress(Interrupted):
            scene.at(3)
        return then()

    with pytest.raises(StuckCall):
        scene.calls.run(Call("it", 3), stubborn)
    assert not scene.lost.is_set()


def test_a_call_that_never_comes_back_is_given_up_a_second_later(scene):
    def lost():
        with contextlib.suppress(Interrupted):
            scene.at(3)
        scene.now = START + 3.9
        assert not scene.lost.wait(0.05)
        wait_for(lambda: setattr(scene, "now", scene.now + 0.2) or scene.lost.is_set())

    with pytest.raises(StuckCall) as found:
        scene.calls.run(Call("it", 3), lost)
    assert scene.heard == [found.value, ("lost", found.value)]


def test_loading_has_no_limit_but_says_once_where_it_is_and_keeps_others_waiting(scene):
    def slow():
        for seconds, alive in (0.9, 0), (1, 1), (1.9, 1), (4.9, 2), (5, 2), (1e6, 3):
            scene.at(seconds)
            assert scene.heard.count("alive") == alive and len(scene.heard) == alive + (seconds >= 5)
        return 7

    scene.calls.close()
    assert while_loading("the import", slow, scene.callbacks) == 7
    assert re.match(rf"the import.* 5 s.*{re.escape(__file__)}, line ", scene.heard[2])


def test_only_a_call_that_may_be_long_keeps_others_waiting(scene):
    scene.calls.run(
        Call("the law", slow=0.2), lambda: (scene.at(0.2), scene.heard.append("seen"), scene.at(9))
    )
    assert re.match(r"the law.* 0\.2 s", scene.heard[0]) and scene.heard[1:] == ["seen"]


def test_a_call_with_no_line_of_the_users_is_named_without_one():
    warnings = []
    calls = CallWatchdog(WatchdogCallbacks(lambda: bool(warnings), warnings.append, on_lost=print))
    with (
        contextlib.closing(calls),
        pytest.raises(StuckCall, match=r"^it .*stopped$"),
    ):
        calls.run(Call("it", after_stop=0, slow=0.01), functools.partial(time.sleep, 60))
    assert len(warnings) == 1 and warnings[0].endswith(" 0.01 s.")


def test_an_interruption_that_comes_too_late_harms_no_other_call(scene):
    scene.calls._interrupt = lambda: None
    with pytest.raises(StuckCall):
        scene.calls.run(
            Call("it", 3), lambda: (setattr(scene, "now", START + 3), wait_for(lambda: scene.heard))
        )
    assert scene.calls.run(Call("it", 3), lambda: signal.raise_signal(signal.SIGURG) or 7) == 7


def test_its_thread_ends_with_it_and_keeps_no_process_alive():
    before = set(threading.enumerate())
    calls = CallWatchdog(WatchdogCallbacks())
    (thread,) = set(threading.enumerate()) - before
    calls.close()
    thread.join(20)
    assert thread.daemon and not thread.is_alive()


def test_with_nobody_to_tell_a_lost_call_ends_the_process_with_a_word(monkeypatch, capsys):
    codes = []
    monkeypatch.setattr(call_watchdog, "os", SimpleNamespace(_exit=codes.append))
    WatchdogCallbacks().on_lost(StuckCall("it blocked", Call("it"), on_request=False))
    assert codes == [1] and capsys.readouterr().err.startswith("error: it blocked.")
