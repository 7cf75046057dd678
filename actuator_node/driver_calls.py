"""How long each of a driver's calls may take."""

import math
from typing import NamedTuple

from runtime.host.call_watchdog import LONGEST_CALL, STOP_GRACE, Call
from runtime.scenario.scenario import Scenario

_CLOSE_TIMEOUT = 10.0  # seconds; a driver may park its plant, or wait for a board's own watchdog
_CLOSE_TIMEOUT_WHEN_STUCK = 1.0  # on top of twice the watchdog's time


class DriverCalls(NamedTuple):
    """The time limits for each kind of call into a driver. `zero` is the write that ends a run."""

    open: Call
    read: Call
    write: Call
    push: Call
    zero: Call
    close: Call
    close_when_stuck: Call


def driver_calls(scenario: Scenario, *, real: bool) -> DriverCalls:
    """The time limits for a scenario's driver.

    A real plant's reads and writes get `safety.watchdog`, and no request to stop cuts its last zero short.
    """
    longest = max(LONGEST_CALL, scenario.watchdog)
    limit, after_stop = scenario.watchdog if real else longest, max(STOP_GRACE, scenario.period)
    read, write, push = (
        Call(f"the driver's {name}", limit, after_stop) for name in ("read", "write", "push")
    )
    close = Call("the driver's close", _CLOSE_TIMEOUT, after_stop=math.inf, may_be_long=True)
    return DriverCalls(
        open=Call("the driver's open", longest, may_be_long=True),
        read=read,
        write=write,
        push=push,
        zero=write._replace(after_stop=math.inf) if real else write,
        close=close,
        close_when_stuck=close._replace(
            limit=min(_CLOSE_TIMEOUT, _CLOSE_TIMEOUT_WHEN_STUCK + 2 * scenario.watchdog)
        ),
    )
