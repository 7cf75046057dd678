"""A run folder in memory, as arrays. It may be that of a run that was killed."""

from dataclasses import dataclass
from datetime import datetime
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from runtime.errors import InputError, SettingError
from runtime.model.arrays import Array
from runtime.recording.events import Event, EventLog
from runtime.recording.feed import Outcome
from runtime.recording.folder import FIRST_TICK_KEY, RUN_FILE
from runtime.recording.reader import (
    Table,
    in_unmarked_bursts,
    is_forced,
    read_run_file,
    read_table,
    rows_of,
    stored_events,
)
from runtime.recording.tally import Tally
from runtime.scenario.build import from_values
from runtime.scenario.scenario import Scenario


@dataclass(frozen=True, eq=False)
class RecordedRun:
    """A run folder in memory. `description` is the content of run.json, and `table` holds the columns of ticks.csv."""

    folder: Path
    description: dict[str, Any]
    scenario: Scenario
    outcome: Outcome
    table: Table
    events: list[Event]

    @property
    def start(self) -> float:
        """The Unix time at which `time` is 0. An older run has it to a second, and only if its events say."""
        try:
            if stamp := self.description.get(FIRST_TICK_KEY):
                return datetime.fromisoformat(stamp).timestamp()
            getting_ready = -min([0.0, *(event.time for event in self.events)])
            return datetime.fromisoformat(self.description["started"]).timestamp() + getting_ready
        except (ValueError, KeyError, TypeError):
            raise InputError(
                f"{self.folder / RUN_FILE}: its times are damaged. Restore it from a copy."
            ) from None

    @property
    def swing_ups(self) -> list[tuple[float, float]]:
        """When each pause after a fall began and ended. No rows are recorded in one."""
        time = self.table["time"]
        stops = np.flatnonzero(np.isnan(self.table["delta"][:-1]))
        return list(zip(time[stops].tolist(), time[stops + 1].tolist(), strict=True))

    @property
    def unsent(self) -> NDArray[np.bool_]:
        """The rows for which no command was sent."""
        return np.asarray(self.table.get("sent", np.ones(len(self.table["tick"]))) == 0)

    def misses(self) -> dict[str, NDArray[np.bool_]]:
        """The rows whose command or sample went missing, by reason."""
        table = self.table
        stalled, forced = table["skipped"] == 1, is_forced(table)
        late = (table["late"] == 1) & ~stalled
        dropped = (table["delta"] == 0) & ~late & ~stalled & ~self.unsent
        forced |= in_unmarked_bursts(self.description, table["time"], forced)
        return {
            "command dropped": dropped & ~forced,
            "in a forced burst": dropped & forced,
            "command late": late,
            "actuator stalled": stalled,
            "sample lost": table.get("sampled", np.ones(len(late))) == 0,
        }

    def deviations(self) -> tuple[Array, Array]:
        """x and u of each row, counted from the equilibrium about which its cost is counted."""
        target, table = self.scenario.target, self.table
        point = target.operating_point
        x, u = table["x"] - np.array(point.x), table["u"] - np.array(point.u)
        if target.per_unit is None or target.state is None:
            return x, u
        away = table["reference"] - point.x[target.state]
        return x - np.outer(away, target.per_unit.x), u - np.outer(away, target.per_unit.u)


def read_run(folder: Path) -> RecordedRun:
    """Read a run folder, even that of a killed run. It never imports the run's driver."""
    description = read_run_file(folder)
    try:
        scenario = from_values(description["scenario"])
    except SettingError as error:
        raise InputError(f"{folder / RUN_FILE}: is damaged: {error}") from None
    table = read_table(folder, scenario)
    if description.get("outcome"):
        outcome = Outcome.from_dict(description["outcome"])
    else:
        tally = Tally(scenario)
        for row in rows_of(table):
            tally.add(row)
        fault = "the run has no recorded end: it was killed, or still goes on"
        outcome = Outcome(
            **vars(tally.totals()), fault=fault, ended="unknown", seed=description["seed"], out=str(folder)
        )
    if "events" in description:
        events = _events_of(description, folder)
    else:
        log = EventLog(scenario, np.array(gains, float) if (gains := description.get("gains")) else None)
        for row in rows_of(table):
            log.add(row)
        derived, events = log.close(outcome)
        outcome = outcome if outcome.explained_falls else derived
    return RecordedRun(folder, description, scenario, outcome, table, events)


def _events_of(description: dict[str, Any], folder: Path) -> list[Event]:
    try:
        return stored_events(description)
    except (ValueError, LookupError, TypeError):
        raise InputError(f"{folder / RUN_FILE}: its events are damaged. Restore it from a copy.") from None
