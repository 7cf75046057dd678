"""Asking a driver whether it is real. A plug-in is asked in a child, so that nothing of it stays in this process."""

import contextlib
import queue
import sys
from collections.abc import Callable
from typing import cast

from fadeloop.launch.children import Child, Failure
from fadeloop.launch.parent import Parent
from plant_drivers.loading import LOADING, inherited_claim_text, is_real
from runtime.errors import InputError
from runtime.host.call_watchdog import WatchdogCallbacks, while_loading
from runtime.recording.feed import Notice
from runtime.scenario.plugins import DRIVERS
from runtime.scenario.scenario import Scenario

_LOOK_EVERY = 0.2  # seconds; on Windows, Ctrl-C does not break into a wait
_EXIT_TIMEOUT = 3.0


def ask_if_real(scenario: Scenario, warn: Callable[[str], None]) -> bool:
    """Whether the scenario's driver moves a real plant. It waits until the driver has loaded, or an interrupt."""
    name = scenario.settings.plant.driver
    if name in DRIVERS.built_in:
        return is_real(scenario)
    child, heard = Child(__name__), queue.Queue[object]()
    try:
        child.listen(heard.put, lambda: heard.put(None))
        child.tell(scenario, sys.path)
        while True:
            with contextlib.suppress(queue.Empty):
                record = heard.get(timeout=_LOOK_EVERY)
                if isinstance(record, bool):
                    return record
                if isinstance(record, Notice):
                    warn(record.text)
                elif isinstance(record, Failure):
                    raise record.as_error()
                else:
                    raise InputError(
                        f'the driver "{name}" ended its process while it was loaded ({child.how_it_ended()}). '
                        "Look for a crash in a library that it imports."
                    )
    finally:
        child.end(_EXIT_TIMEOUT)


def _answer(parent: Parent) -> int:
    scenario = cast(Scenario, parent.next_record())
    sys.path += [each for each in cast(list[str], parent.next_record()) if each not in sys.path]
    callbacks = WatchdogCallbacks(parent.requests.is_ending, parent.warn)
    real, doubt = while_loading(
        LOADING, lambda: (is_real(scenario), inherited_claim_text(scenario)), callbacks
    )
    if doubt:
        parent.warn(doubt)
    parent.tell(real)
    return 0


if __name__ == "__main__":
    Parent().serve(_answer)
