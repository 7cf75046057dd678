"""A log's columns, put together as a trace."""

from dataclasses import replace

import numpy as np

from channel_emulator.fitting.logs import counter, links
from channel_emulator.fitting.logs.cells import Column, Log
from channel_emulator.fitting.logs.columns import Roles, counts_in, is_flags, levels_in, roles_in
from channel_emulator.fitting.logs.outcomes import either_way, is_blank, outcomes_in, verdict
from channel_emulator.fitting.logs.ping import ping_trace
from channel_emulator.fitting.logs.sources import log_in, require_within_limit
from channel_emulator.fitting.timing import packet_rate, time_column
from channel_emulator.fitting.trace import Trace, from_noise_floor
from channel_emulator.radio.survey import SURVEY_FORMAT
from runtime.errors import InputError
from runtime.limits import MAX_TRACE_PACKETS
from runtime.model.arrays import Array, Flags
from runtime.scenario.settings import TraceOptions

_MAX_NOISE_DBM = 200  # a noise level of a greater magnitude is no measurement
_OTHER_LINES = 1000  # titles, comments and blank lines that a log at the limit may have
_MOST_REPEATED = 0.25  # a counter that repeats more may be several links', or a clock
_STRAY_GAPS = 0.0025  # a log that writes a row for every packet may still have garbled this share
_FEW_MARKS = 3  # a column of so few texts may tell arrivals from losses
_NOT_FOR_PING = ("seq", "rssi", "delivered", "lost", "noise", "link", "wrap", "signal")


def trace_of_log(text: str, options: TraceOptions) -> Trace:
    """The trace in a log's text. Its notes say what was taken for what."""
    if (lines := text.count("\n")) > MAX_TRACE_PACKETS + _OTHER_LINES:
        raise InputError(f"has {lines} lines, and the limit is {MAX_TRACE_PACKETS}. Use a part of it.")
    if options.pattern is None and (pings := ping_trace(text)) is not None:
        if given := [name for name in _NOT_FOR_PING if getattr(options, name)]:
            raise InputError(f"is ping's output, which has no columns. Drop --{given[0]}, or give --pattern.")
        return pings
    notes: list[str] = []
    log = links.chosen_rows(log_in(text, options, notes), options.link)
    notes += [f"only the rows with {' and '.join(options.link)} are read."] * bool(options.link)
    log = links.one_link(log, (options.seq, options.rssi, options.delivered, options.lost), notes)
    names, survey = [column.name for column in log.columns], _is_survey(log)
    if survey and "delivered" in names and not (options.delivered or options.lost):
        options = options.model_copy(update={"delivered": "delivered"})
    if survey and (log.columns[-1].values() > SURVEY_FORMAT).any():
        raise InputError("is a survey of a newer format than this fadeloop reads. Upgrade fadeloop.")
    roles = roles_in(log, options) if options.signal is None or log.has_header else None
    seq = counts_in(roles.seq) if roles and roles.seq else None
    clock = time_column(names)
    rate = packet_rate(log.columns[clock.column].values() * clock.unit, seq) if clock else None
    if roles is None or options.signal is not None:
        return replace(_noise_floor(log, roles, options, notes), notes=notes, rate_hz=rate)
    used = [
        roles.seq,
        roles.rssi,
        roles.noise,
        clock and log.columns[clock.column],
        survey and log.columns[-1],
    ]
    used += [log.named(each.partition("=")[0]) for each in options.link]
    trace = _packets(
        log, roles, seq, [column for column in log.columns if column not in used], options, notes
    )
    return replace(trace, notes=notes, rate_hz=rate)


def _is_survey(log: Log) -> bool:
    return [column.name for column in log.columns[-2:]] == ["noise", "format"]


def _noise_floor(log: Log, roles: Roles | None, options: TraceOptions, notes: list[str]) -> Trace:
    name = options.noise or options.rssi
    column = log.named(name) if name else roles and (roles.noise or roles.rssi)
    if not column and len(log.columns) > 1:
        raise InputError("has several columns. Name the one with the noise floor with --noise.")
    column = column or log.columns[0]
    noise = column.values()
    sound = np.abs(noise) < _MAX_NOISE_DBM
    notes.append(f"column {column.name} is the noise floor, in dBm.")
    notes += [f"{len(log) - sound.sum()} unreadable rows were left out."] * (not sound.all())
    return from_noise_floor(noise[sound], options.signal or 0.0, options.bits)


def _packets(
    log: Log, roles: Roles, seq: Array | None, free: list[Column], options: TraceOptions, notes: list[str]
) -> Trace:
    guesses = [] if _is_survey(log) else notes  # nothing is guessed about a survey's columns
    taken = {"counter": roles.seq, "level": roles.rssi, "noise, which is taken off the level": roles.noise}
    if said := [f"column {column.name} is the {role}" for role, column in taken.items() if column]:
        guesses.append("; ".join(said) + ".")
    if seq is not None:
        links.require_unmixed(seq, free)
    outcomes = outcomes_in(
        log, [column for column in free if not _counts_gaps(column, seq)], options, guesses
    )
    unused = [column for column in free if column not in outcomes]
    if unused:
        guesses.append(f"columns not used: {', '.join(column.name for column in unused)}.")
    flags = (
        np.min(list(outcomes.values()), axis=0)
        if outcomes
        else _implied(log, roles, seq, unused, options, notes)
    )
    failed = _failed_sends(log)
    flags = np.where(failed, 0.0, flags)
    level = levels_in(roles.rssi, flags == 1) if roles.rssi else np.full(len(log), np.nan)
    if roles.noise and np.isfinite(noise := roles.noise.values()).any():
        level -= noise
    sound = np.isfinite(flags) & (True if seq is None else np.isfinite(seq))
    if not sound.any():
        raise InputError(
            "has no row with a usable counter or delivered flag (0 or 1). Check --seq and --delivered, "
            "or pick the values out with --pattern."
        )
    if left_out := len(log) - sound.sum():
        if left_out > len(log) / 2:
            raise InputError(f"has {left_out} unreadable rows of {len(log)}. Check --seq, or use --pattern.")
        notes.append(f"{left_out} unreadable rows were left out.")
    if roles.rssi and (unknown := np.count_nonzero(np.isnan(level) & sound & (flags == 1))):
        notes.append(f"{unknown} packets that arrived have no usable RSSI, so their state is unknown.")
    if seq is None:
        return Trace(flags[sound] == 1, level[sound], np.zeros(sound.sum(), np.int64))
    # Lost packets that end the log may have no number, and no gap shows them.
    tail = np.count_nonzero(flags[np.flatnonzero(sound)[-1] + 1 :] == 0) if outcomes else 0
    unsent = seq[failed]
    seq = np.append(seq[sound], seq[sound][-1] + 1 + np.arange(tail))
    arrived = np.append(flags[sound] == 1, np.zeros(tail, bool))
    return _by_counter(seq, arrived, np.append(level[sound], np.full(tail, np.nan)), unsent, options, notes)


def _failed_sends(log: Log) -> Flags:
    """The rows of a survey whose packet the radio failed to send."""
    if _is_survey(log) and any(column.name == "failed" for column in log.columns):
        return np.asarray(log.named("failed").values() == 1)
    return np.zeros(len(log), bool)


def _counts_gaps(column: Column, seq: Array | None) -> bool:
    """A receiver may print how many packets it missed before this one, or in all. This one still arrived."""
    if seq is None or verdict(column.name) != 0:
        return False
    gaps, values = np.diff(seq) - 1, column.values()
    after = gaps > 0
    return bool(after.any()) and any(
        np.mean(missed[after] == gaps[after]) > 0.5 for missed in (values[1:], np.diff(values))
    )


def _implied(
    log: Log, roles: Roles, seq: Array | None, unused: list[Column], options: TraceOptions, notes: list[str]
) -> Array:
    """With no column of outcomes, a log that has a row for every packet must show its losses in another way."""
    lost = np.zeros(len(log), bool)
    no_level = np.isnan(levels_in(roles.rssi, ~lost)) if roles.rssi else lost.copy()
    marks = [] if options.seq else [column for column in unused if _may_mark_losses(column)]
    every_packet = seq is None or (bool(marks or no_level.any()) and _has_no_gaps(seq, options))
    for column in filter(None, [roles.rssi, *unused]):
        said = column.values(verdict) == 0
        if column is roles.rssi and every_packet:
            said |= no_level if seq is not None else column.where(is_blank)
        if said.any() and not said.all():
            example = column.commonest(said)
            notes.append(f'{said.sum()} rows with the like of "{example}" in column {column.name} are lost.')
            lost |= said
    if every_packet and not lost.any():
        if marks and (seq is not None or is_flags(marks[0])):
            raise InputError(f"{either_way(marks[0])} If it means neither, name the counter with --seq.")
        if seq is None:
            raise InputError(
                "shows no losses, as it has neither a packet counter nor a delivered column. Name one with "
                "--seq, --delivered or --lost; or, if it is a noise-floor trace, give the signal's level "
                "with --signal DBM."
            )
    if seq is not None:
        notes.append("a gap in the counter means lost packets; losses after the last row cannot be seen.")
    return np.where(lost, 0.0, 1.0)


def _may_mark_losses(column: Column) -> bool:
    return len(column.texts) > 1 and (
        len(column.texts) <= _FEW_MARKS or "" in column.texts or is_flags(column)
    )


def _has_no_gaps(seq: Array, options: TraceOptions) -> bool:
    known = seq[np.isfinite(seq)]
    places = set(counter.place(known, options.wrap).places) if known.size else set()
    return len(places) > (1 - _STRAY_GAPS) * max(places, default=0)


def _by_counter(
    seq: Array, arrived: Flags, level: Array, unsent: Array, options: TraceOptions, notes: list[str]
) -> Trace:
    found = counter.place(seq, options.wrap)
    if not found.rows or found.corrupt > len(seq) / 2:
        raise InputError(
            "its counter does not count packets. Name the right column with --seq, or one link with --link; "
            "or pick the values out with --pattern."
        )
    require_within_limit(size := max(found.places) + 1)
    rows, places = np.array(found.rows), np.array(found.places)
    delivered, levels, part = np.zeros(size, bool), np.full(size, np.nan), np.zeros(size, np.int64)
    came = arrived[rows]
    filled, first = np.unique(places[came], return_index=True)
    delivered[filled], levels[filled] = True, level[rows[came][first]]
    part[found.starts] = 1
    repeated = came.sum() - len(filled)
    if repeated > _MOST_REPEATED * len(seq) and not options.seq:
        raise InputError(
            f"repeats its counter in {repeated} of {len(seq)} rows, so it may mix links, or that column may be a "
            "time. Pick one link with --link; or, if they are copies, confirm the counter with --seq."
        )
    late = np.count_nonzero(filled < np.maximum.accumulate(places[came])[first])
    notes += [f"{late} packets came out of order, and count as arrived."] * bool(late)
    notes += [f"{repeated} repeated rows were left out."] * bool(repeated) + found.notes()
    breaks = places[np.isin(seq[rows], unsent)]
    notes += [f"{len(breaks)} packets that the radio failed to send were left out."] * bool(len(breaks))
    part[breaks] = 1
    return Trace(np.delete(delivered, breaks), np.delete(levels, breaks), np.delete(np.cumsum(part), breaks))
