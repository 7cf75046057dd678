"""The trace in a recorded run: a run folder, or a copy of its ticks.csv."""

import itertools
from collections.abc import Iterable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from channel_emulator.fitting.trace import Trace
from runtime.errors import InputError
from runtime.files.tables import column_key, meaningful_lines, own_header
from runtime.limits import MAX_DELAY_TICKS
from runtime.model.arrays import Array, Flags
from runtime.recording.folder import IN_FLIGHT_KEY, RUN_FILE
from runtime.recording.reader import in_unmarked_bursts, read_rows, read_run_file
from runtime.recording.rows import Row
from runtime.scenario.carrier_traits import traits_in

_BOTH_WAYS = " Its sample crossed the link too, so the model is of one frame."
_OF_COMMANDS = "this run had no [sensor_channel], so the commands' link stands in for the samples'."
_EACH_SAMPLE = "each sample of the run is a packet."


class _Ticks(NamedTuple):
    """Some columns of a run, with NaN where a row does not say."""

    tick: Array
    time: Array
    delta: Array  # NaN also in a stall
    forced: Array
    sent: Array
    sampled: Array
    theta: Array  # if it was measured
    pairs: Flags | None  # [packet][pair], of the rows that have them

    @classmethod
    def of(cls, rows: Iterable[Row]) -> "_Ticks":
        cells, pairs = list[float | None](), []
        for row in rows:
            theta = row.theta if row.theta_measured else None
            delta = None if row.skipped else row.delta
            cells += row.tick, row.time, delta, row.forced, row.sent, row.sampled, theta
            if len(row.pair) > 1 and {*row.pair} <= {0, 1}:
                pairs.append(row.pair)
        columns = np.array(cells, float).reshape(-1, len(cls._fields) - 1).T
        return cls._make([*columns, np.array(pairs, bool) if pairs else None])


def trace_of_run(folder: Path, *, of_samples: bool, to_replay: bool) -> Trace:
    """The trace in a run folder. The arguments are those of `read_trace`."""
    description = read_run_file(folder)
    scenario, ticks = description["scenario"], _Ticks.of(read_rows(folder))
    if of_samples and scenario.get("sensor_channel"):
        return replace(_samples(ticks, to_replay), rate_hz=scenario.get("rate_hz"))
    channel, control, radio = (scenario.get(table, {}) for table in ("channel", "control", "radio"))
    # With copies θ is of all channels together, so one channel's thresholds do not apply to it.
    has_copies, delay = channel.get("copies", 1) != 1, control.get("delay_ticks", 0)
    thresholds = None if has_copies else channel.get("thresholds")
    by_radio = traits_in(radio).is_real
    if has_copies and by_radio:
        # Radios measure it only when every copy arrives, which would hide the bad states.
        ticks.theta[:] = np.nan
    round_trip = bool(channel.get("round_trip") or (radio.get("samples") and by_radio))
    # After the start and each break, a delay leaves some ticks with nothing due.
    if round_trip and (ticks.sent == 0).sum() > delay * (np.isnan(ticks.delta).sum() + 1):
        raise InputError(
            f"{folder}: its law sent nothing in some ticks. On a round trip, a lost sample hides whether it would "
            "have sent, so the link's losses cannot be told. Use a survey, or a run whose law always sends."
        )
    ticks = _with_commands_in_flight(ticks, description, folder)
    # The sample that decides a command is that of `delay` ticks before.
    sampled = np.append(np.ones(delay), ticks.sampled)[: len(ticks.time)] != 0 if round_trip else None
    which = "for which a command was sent " if control.get("law") or delay else ""
    trace = _commands(ticks, description, to_replay, sampled)
    return replace(
        trace,
        level_is_state=True,
        thresholds=None if thresholds is None else tuple(np.ravel(thresholds).tolist()),
        notes=trace.notes + _radio_notes(description.get("events")) + ([_OF_COMMANDS] if of_samples else []),
        rate_hz=scenario.get("rate_hz"),
        taken=f"each tick of the run {which}is a packet.{_BOTH_WAYS if round_trip else ''}",
        round_trip=round_trip,
        pairs=ticks.pairs,
    )


def trace_of_copy(path: Path, head: str, *, of_samples: bool, to_replay: bool) -> Trace | None:
    """The trace in a ticks.csv without its folder. None unless it holds something that the log reader would miss."""
    header = set(own_header(meaningful_lines(head), "tick")[0]) if "skipped" in head else set()
    if not (path.is_file() and {"tick", "time", "delta", "skipped", column_key("x_0")} <= header):
        return None
    if not (of_samples or "sent" in header or _has_forced_drops(path)):
        return None
    ticks = _Ticks.of(read_rows(path))
    ticks.theta[:] = np.nan  # only the scenario says what it stands for
    period = next((later - time for time, later in itertools.pairwise(ticks.time)), 0.0)
    trace = _samples(ticks, to_replay) if of_samples else _commands(ticks, {}, to_replay)
    return replace(trace, rate_hz=float(f"{1 / period:.6g}") if period > 0 else None)


def _with_commands_in_flight(ticks: _Ticks, description: Mapping[str, Any], folder: Path) -> _Ticks:
    """The ticks, with the commands that were still in flight when a link timeout stopped the run."""
    if not (description.get(IN_FLIGHT_KEY) and len(ticks.tick)):
        return ticks
    try:
        due, heard = np.array(description[IN_FLIGHT_KEY], np.int64).T
    except (ValueError, TypeError, OverflowError):
        raise InputError(
            f"{folder / RUN_FILE}: its {IN_FLIGHT_KEY} is damaged. Restore it from a copy."
        ) from None
    longer = _Ticks._make(
        [*(np.append(each, [np.nan] * MAX_DELAY_TICKS) for each in ticks[:-1]), ticks.pairs]
    )
    longer.tick[-MAX_DELAY_TICKS:] = ticks.tick[-1] + 1 + np.arange(MAX_DELAY_TICKS)
    _, rows, entries = np.intersect1d(longer.tick, due, return_indices=True)
    longer.delta[rows], longer.sent[rows] = heard[entries], 1
    return longer


def _has_forced_drops(path: Path) -> bool:
    try:
        return any(row.forced for row in read_rows(path))
    except InputError:  # it was edited, and the reader of other logs may still make sense of it
        return False


def _commands(
    ticks: _Ticks, description: Mapping[str, Any], to_replay: bool, sampled: Flags | None = None
) -> Trace:
    """The commands' trace. A forced drop had crossed the link, so it is a loss only in a replay."""
    forced, known = ticks.forced == 1, ~np.isnan(ticks.delta) & (ticks.sent != 0)
    unmarked = in_unmarked_bursts(description, ticks.time, forced)
    if to_replay:
        trace, note = _packets(ticks.delta == 1, known, to_replay, ticks.theta, sampled), "are replayed too"
    else:
        trace = _packets((ticks.delta == 1) | forced, known & ~unmarked, to_replay, ticks.theta)
        note = "are left out" if unmarked.any() else "count as arrived, as they had crossed the link"
    notes = [f"the drops that were forced from the dashboard {note}."] if (forced | unmarked).any() else []
    return replace(trace, notes=notes, taken="each tick for which a command was sent is a packet.")


def _samples(ticks: _Ticks, to_replay: bool) -> Trace:
    """The samples' trace. One not known to have arrived counts as lost; by radio, only a command shows that it did."""
    trace = _packets(ticks.sampled == 1, ~np.isnan(ticks.delta), to_replay, np.full(len(ticks.time), np.nan))
    return replace(trace, taken=_EACH_SAMPLE)


def _packets(
    arrived: Flags, known: Flags, to_replay: bool, level: Array, sampled: Flags | None = None
) -> Trace:
    """A trace of the `known` ticks. Any other is a break; in a replay it keeps its place and repeats the one before."""
    rows = np.flatnonzero(known)
    if to_replay and len(rows):
        rows = np.maximum.accumulate(np.where(known, np.arange(len(known)), rows[0]))[: rows[-1] + 1]
    parts = np.cumsum(~known, dtype=np.int64)[rows]
    return Trace(arrived[rows], level[rows], parts, sampled=None if sampled is None else sampled[rows])


def _radio_notes(events: object) -> list[str]:
    """A note if a radio gave warnings, since a row cannot show whether the radio or the air lost its command."""
    listed = events if isinstance(events, list) else []
    radio_warnings = [
        each.get("text") for each in listed if isinstance(each, dict) and each.get("kind") == "radio"
    ]
    return [
        "the link gave warnings in this run, and any packets that its faults lost are counted as fading. "
        f"A survey tells a failed send apart. The last warning: {text}"
        for text in radio_warnings[-1:]
    ]
