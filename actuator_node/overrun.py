"""Telling a slow driver from a silent link. Both leave ticks without a command."""

from collections import deque
from collections.abc import Mapping

from actuator_node.gate import STALE_SHARE
from runtime.scenario.lead_margin import NODE_SECONDS, Delays, emulated_delay, timing_with_room, with_delay
from runtime.scenario.scenario import Scenario, timing_of

_LONGEST_SHARE = 0.9  # of its time that a call may take; the network needs the rest
_SLOWER_CALLS = 1.5  # advice allows for calls this much slower than the quickest of the last few


def overrun_text(scenario: Scenario, durations: Mapping[str, deque[float]]) -> str | None:
    """What to change, if the driver's last calls leave no time for a command. `durations` are the gate's."""
    read, write = (min(durations[name], default=0.0) for name in ("read", "write"))
    timing = timing_of(scenario)
    lead, period, late = timing.lead, timing.period, max(read - timing.lead, 0.0)
    delay = scenario.settings.emulator.delay if emulated_delay(scenario) else 0.0
    # A read that outlasts the lead also keeps the actuator from its socket until after that tick's deadline.
    allowed = timing.allowance - lead if late else timing.allowance
    # A quick read is not to blame for a delay that fills all the time.
    tips_over = delay < timing.allowance and read > max(_LONGEST_SHARE * (allowed - delay), NODE_SECONDS)
    reading = f"overrun: the driver's read takes {read * 1e3:.1f} ms, and lead is {lead * 1e3:.1f} ms"
    if read > _LONGEST_SHARE * allowed or tips_over:
        within = _within_the_lead(scenario, delay)
        taken = f", of which emulator.delay takes {within * 1e3:.1f} ms" if within else ""
        return f"{reading}{taken}, so no command can come in time. {_cure(scenario, read, write)} the read faster"
    if late > STALE_SHARE * period:
        return f"{reading}, so ticks are skipped. {_cure(scenario, read, write)} the read faster"
    if write > period - max((1 - _LONGEST_SHARE) * lead, read):
        return (
            f"overrun: the driver's write takes {write * 1e3:.1f} ms of a {period * 1e3:.1f} ms tick, "
            f"so samples are missed. {_cure(scenario, read, write)} the write faster"
        )
    return None


def _cure(scenario: Scenario, read: float, write: float) -> str:
    # Of radios we know here only that they fit in the present lead, which was checked before the run.
    link = (
        scenario.lead
        if scenario.settings.radio.carrier.is_real
        else _within_the_lead(scenario, emulated_delay(scenario))
    )
    found = timing_with_room(
        with_delay(scenario, 0), Delays(_SLOWER_CALLS * read + link, _SLOWER_CALLS * write)
    )
    return f"Set {found.words(scenario)}, or make" if found else "Make"


def _within_the_lead(scenario: Scenario, seconds: float) -> float:
    """The part of a link's delay that shares the lead with the driver's read. `control.delay_ticks` takes the rest."""
    return max(seconds - (scenario.allowance - scenario.lead), 0.0)
