"""From a log's text to its trace. docs/logs.md has the rules."""

import re
from dataclasses import replace

import numpy as np

from channel_emulator.fitting.logs import links, words
from channel_emulator.fitting.logs.cells import Log, require_within_limit
from channel_emulator.fitting.logs.delays import UnclearDelays, delays_in, send_times
from channel_emulator.fitting.logs.forms import is_table, log_in
from channel_emulator.fitting.logs.irtt import irtt_trace, is_irtt
from channel_emulator.fitting.logs.option_names import FLAGS, OptionNames
from channel_emulator.fitting.logs.ping import is_ping, ping_trace
from channel_emulator.fitting.logs.readings import ColumnRoles, unambiguous_roles
from channel_emulator.fitting.logs.roles import best_named, holds_levels, level_and_noise
from channel_emulator.fitting.timing import packet_rate, time_column
from channel_emulator.fitting.trace import Trace, from_noise_floor
from channel_emulator.survey.file_format import SURVEY_FORMAT
from runtime.errors import InputError
from runtime.limits import MAX_PAIRS, MAX_TRACE_PACKETS
from runtime.model.arrays import Array, Flags
from runtime.scenario.settings import TraceOptions

_MAX_NOISE_DBM = 200  # a noise level of a greater magnitude is no measurement
_OTHER_LINES = 1000  # titles, comments and blank lines that a log at the limit may have
_OF_COLUMNS = ("seq", "rssi", "delivered", "lost", "noise", "link", "wrap", "signal")
_SKIP = 1.9  # periods between two rows
_TOTAL = re.compile(
    r"(?i)(?:sent|transmitted|attempts|total packets)\W{1,4}(\d+)|(\d+) (?:packets )?(?:sent|transmitted)"
)


def trace_of_log(text: str, options: TraceOptions, names: OptionNames = FLAGS) -> Trace:
    """The trace in a log's text. Its notes say how each column was interpreted."""
    if (lines := text.count("\n")) > MAX_TRACE_PACKETS + _OTHER_LINES:
        raise InputError(f"has {lines} lines, and the limit is {MAX_TRACE_PACKETS}. Use a part of it.")
    if options.pattern is None and (tool := _tool_of(text, options)):
        is_timed = options.delay not in ("none", "off")
        if given := [name for name in (*_OF_COLUMNS, *["delay"] * is_timed) if getattr(options, name)]:
            raise InputError(
                f"is {tool}'s output, which has no columns. Drop {names.of(given[0])}, or give {names.of('pattern')}."
            )
        trace = ping_trace(text, names) if tool == "ping" else irtt_trace(text)
        return trace if is_timed else replace(trace, delays=None)
    notes: list[str] = []
    log, seq = replace(log_in(text, options, notes, names), option_names=names), None
    del text  # it is as large as the columns
    if log.is_survey:
        options = _for_a_survey(log, options)
    log = links.one_link(log, options, notes)
    clock = time_column([column.name for column in log.columns])
    if options.signal is not None:
        trace = _noise_floor(log, options)
    else:
        reading, trace = _with_delays(log, options, notes)
        seq = reading.counter.values if reading.counter else None
        used = [*reading.columns, log.columns[clock.column] if clock else None]
        if (unused := [each.name for each in log.columns if each not in used]) and not log.is_survey:
            notes.append(f"columns not used: {', '.join(unused)}.")
    totals = {int(found[1] or found[2]) for line in log.around for found in _TOTAL.finditer(line)}
    if totals and len(trace) not in totals:
        notes.append(f"the file says that {max(totals)} packets were sent, but its rows span {len(trace)}.")
    times = log.columns[clock.column].ungrouped().values() * clock.unit if clock else send_times(log)
    rate = None if times is None else packet_rate(times, seq)
    if rate and times is not None and (seq is None or (trace.delivered.all() and not log.is_survey)):
        rows, may_fill = len(trace), seq is None and not options.seq
        trace = _with_skips(trace, np.diff(times) * rate, may_fill, names, notes)
        if len(trace) > rows:
            rate = packet_rate(times, np.flatnonzero(trace.delivered).astype(float))
    return replace(
        trace,
        notes=[*([] if log.is_survey else [trace.taken]), *notes, *trace.notes],
        rate_hz=rate,
        pairs=_pairs(log),
    )


def _with_skips(trace: Trace, periods: Array, may_fill: bool, names: OptionNames, notes: list[str]) -> Trace:
    """The trace of a log with no gaps in a counter, whose rows are so many `periods` apart.

    If it lists only arrivals and their delays, nothing else shows a loss. With `may_fill`, skipped packets are lost.
    """
    if not (is_skip := periods > _SKIP).any():
        return trace
    skips = f"its clock skips a packet's time or more at {is_skip.sum()} places."
    if trace.delays is None or not trace.delivered.all() or not may_fill or len(trace) != len(periods) + 1:
        notes.append(f"{skips} Any losses there are not counted.")
        return trace
    notes.append(
        f"{skips} Those packets count as lost; if the sender paused, give {names.given('seq', 'none')}."
    )
    steps = np.where(is_skip, periods.round(), 1)
    require_within_limit(int(steps.sum()))
    counts = np.append(steps, 1).astype(int)
    rows = np.repeat(np.arange(len(trace)), counts)
    return replace(trace[rows], delivered=np.diff(rows, prepend=-1) > 0).as_received()


def _tool_of(text: str, options: TraceOptions) -> str | None:
    """The program whose output this is, if it has a reader of its own."""
    return "irtt" if is_irtt(text) else "ping" if is_ping(text) and not is_table(text, options) else None


def _with_delays(log: Log, options: TraceOptions, notes: list[str]) -> tuple[ColumnRoles, Trace]:
    """The log's reading. A doubt about its delays is kept with the trace, as only a deadline needs them."""
    delays, doubt, is_of_trips = None, "", log.is_survey and bool(log.find("delay"))
    try:
        delays = delays_in(log, options)
    except UnclearDelays as error:
        doubt = str(error)
    try:
        reading, trace = unambiguous_roles(log, options, *level_and_noise(log, options, notes), delays)
    except InputError as error:
        raise InputError(f"{error} Also, {doubt}" if doubt else str(error)) from None
    return reading, replace(
        trace, both_ways=is_of_trips or bool(delays and delays.both_ways), doubt_on_delays=doubt
    )


def _pairs(log: Log) -> Flags | None:
    """Which pair delivered each packet of a survey, [packet][pair], without the packets that were never sent."""
    names = (f"pair_{pair}_delivered" for pair in range(MAX_PAIRS * log.is_survey))
    arrived = np.array([column.values() for name in names if (column := log.find(name))]).T
    return arrived[np.isfinite(arrived).all(axis=1)] == 1 if arrived.size else None


def _for_a_survey(log: Log, options: TraceOptions) -> TraceOptions:
    """The options with a survey's own columns named, so that nothing is guessed."""
    if (log.named("format").values() > SURVEY_FORMAT).any():
        raise InputError("is a survey of a newer format than this fadeloop reads. Upgrade fadeloop.")
    roles = ("seq", "rssi", "noise", *([] if options.lost else ["delivered"]))
    own = {role: role for role in roles}
    if log.find("delay"):
        own["rssi"] = "rssi" if np.isfinite(log.named("rssi").values()).any() else "none"
        paths = [name for pair in range(MAX_PAIRS) if log.find(name := f"pair_{pair}_delay")]
        own["delay"] = ",".join(f"{name}:s" for name in paths or ["delay"])
    return options.model_copy(update={role: getattr(options, role) or name for role, name in own.items()})


def _noise_floor(log: Log, options: TraceOptions) -> Trace:
    named = [log.named(name) for name in (options.noise, options.rssi) if name]
    named += [column for column in log.columns if words.is_noise(column.name) or len(log.columns) == 1]
    if not (named := named or best_named(log.columns, words.level_rank, holds_levels)):
        raise InputError(
            f"has several columns. Name the one with the noise floor with {log.option_names.of('noise')}."
        )
    noise = named[0].values()
    sound = np.abs(noise) < _MAX_NOISE_DBM
    return replace(
        from_noise_floor(noise[sound], options.signal or 0.0, options.bits),
        taken=f"column {named[0].name} is the noise floor, in dBm.",
        notes=[] if sound.all() else [f"{log.rows - sound.sum()} unreadable rows were left out."],
    )
