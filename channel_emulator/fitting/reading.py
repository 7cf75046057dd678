"""Traces from surveys, run folders and other people's logs."""

import itertools
import re
import shlex
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import numpy as np

from channel_emulator.fitting.logs.packets import trace_of_log
from channel_emulator.fitting.trace import Trace
from runtime.errors import InputError
from runtime.files.sheets import read_sheet
from runtime.files.tables import column_key, meaningful_lines, own_header
from runtime.files.text import read_text
from runtime.limits import MAX_TRACE_BYTES
from runtime.recording.folder import RUN_FILE, TICKS_FILE
from runtime.recording.reader import read_rows, read_run_file
from runtime.recording.rows import Row
from runtime.scenario.settings import TraceOptions

_CAPTURE_MARKS = {
    bytes.fromhex(mark) for mark in ("d4c3b2a1", "a1b2c3d4", "4d3cb2a1", "a1b23c4d", "0a0d0d0a")
}
_HEADER_WITHIN = 10_000  # characters
_NO_OPTIONS = TraceOptions()
_BOTH_WAYS = " Its sample crossed the link too, so the model is of one frame."
_OF_COMMANDS = "this run had no [sensor_channel], so the commands' link stands in for the samples'."


def read_trace(path: Path, options: TraceOptions = _NO_OPTIONS, *, of_samples: bool = False) -> Trace:
    """The trace in a run folder, a survey or a log. Raises InputError if it holds none.

    `of_samples` takes a run's samples for the packets, if they had a link of their own.
    """
    folder = (
        path.parent if path.name in (TICKS_FILE, RUN_FILE) and (path.parent / RUN_FILE).is_file() else path
    )
    if folder.is_dir():
        return _paced(_from_run(folder, of_samples), options)
    held = [_text_of(path)]  # so that the reader can let go of it
    if not any((options.seq, options.delivered, options.lost, options.pattern)):
        head = held[0][:_HEADER_WITHIN].lower()
        of_samples &= any({"delta", "sampled"} <= set(re.findall(r"\w+", line)) for line in head.splitlines())
        if (ticks := _from_copy(path, head, of_samples)) is not None:
            return _paced(ticks, options)
        if of_samples:  # however the file was cut, `delta` is the commands' column
            options = options.model_copy(update={"delivered": "sampled=1"})
    try:
        return _paced(trace_of_log(held.pop(), options), options)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def _text_of(path: Path) -> str:
    mark = b""
    if path.is_file():  # a pipe can be read only once
        with suppress(OSError), path.open("rb") as file:
            mark = file.read(4)
    if mark in _CAPTURE_MARKS:
        raise InputError(
            f"{path}: is a pcap capture. Export it, and fit that: tshark -r {shlex.quote(str(path))} "
            "-Y wpan.frame_type==1 -T fields -E header=y -e wpan.src16 -e wpan.seq_no > log.tsv "
            "(for Wi-Fi: -Y wlan.fc.type==2, with the fields wlan.ta and wlan.seq)."
        )
    if mark == b"PK\x03\x04":
        return read_sheet(path, MAX_TRACE_BYTES)
    return read_text(path, MAX_TRACE_BYTES, from_a_port=True)


def _paced(trace: Trace, options: TraceOptions) -> Trace:
    if options.rate and trace.rate_hz and options.rate != trace.rate_hz:
        trace.notes.append(
            f"the trace says {trace.rate_hz:g} Hz, but is taken at {options.rate:g} Hz as asked."
        )
    pairs = None if trace.pairs is None else trace.pairs[:: options.every]
    return replace(trace, rate_hz=options.rate or trace.rate_hz, pairs=pairs)[:: options.every]


def _from_run(folder: Path, of_samples: bool) -> Trace:
    description = read_run_file(folder)
    scenario = description["scenario"]
    if of_samples and scenario.get("sensor_channel"):
        return _samples_of(read_rows(folder), scenario.get("rate_hz"))
    channel = scenario.get("channel", {})
    # With copies θ is of all channels together, so one channel's thresholds do not part it.
    has_copies, radio = channel.get("copies", 1) != 1, scenario.get("radio", {})
    thresholds = None if has_copies else channel.get("thresholds")
    # Radios then measure it only when every copy arrives, which would hide the bad states.
    trusts_theta = not (has_copies and radio.get("family"))
    round_trip = bool(channel.get("round_trip") or (radio.get("samples") and radio.get("family")))
    delivered, level, pairs, parts, part = [], [], [], [], 0
    control, unsent = scenario.get("control", {}), 0
    for row in read_rows(folder):
        if row.delta is None or row.skipped or row.sent == 0:
            part, unsent = part + 1, unsent + (row.sent == 0)
            continue
        delivered.append(row.delta)
        level.append(row.theta if row.theta_measured and trusts_theta else None)
        pairs += [row.pair] * (len(row.pair) > 1 and {*row.pair} <= {0, 1})
        parts.append(part)
    # After the start and each break, a delay leaves some ticks with nothing due.
    if round_trip and unsent > control.get("delay_ticks", 0) * (part - unsent + 1):
        raise InputError(
            f"{folder}: its law sent nothing in some ticks. On a round trip, a lost sample hides whether it would "
            "have sent, so the link's losses cannot be told. Use a survey, or a run whose law always sends."
        )
    has_gaps = any(control.get(key) for key in ("law", "delay_ticks"))
    cuts = None if thresholds is None else tuple(np.ravel(thresholds).tolist())
    return Trace(
        np.array(delivered, bool),
        np.array(level, float),
        np.array(parts, np.int64),
        True,
        cuts,
        _radio_notes(description.get("events")) + [_OF_COMMANDS] * of_samples,
        rate_hz=scenario.get("rate_hz"),
        taken=f"each tick of the run {'for which a command was sent ' * has_gaps}is a packet."
        + _BOTH_WAYS * round_trip,
        round_trip=round_trip,
        pairs=np.array(pairs, bool) if pairs else None,
    )


def _from_copy(path: Path, head: str, of_samples: bool) -> Trace | None:
    """A whole ticks.csv without its folder, if it has a column that would be lost on the reader of other logs."""
    header = set(own_header(meaningful_lines(head), "tick")[0]) if "skipped" in head else set()
    is_whole = {"tick", "time", "delta", "skipped", column_key("x_0")} <= header
    if not (path.is_file() and is_whole and (of_samples or "sent" in header)):
        return None
    first, second = (*itertools.islice(read_rows(path), 2), None, None)[:2]
    rate_hz = (
        float(f"{1 / (second.time - first.time):.6g}")
        if first and second and second.time > first.time
        else None
    )
    if of_samples:
        return _samples_of(read_rows(path), rate_hz)
    fates = [None if row.skipped or row.sent == 0 else row.delta for row in read_rows(path)]
    return _of_known(fates, rate_hz, "each tick for which a command was sent is a packet.")


def _samples_of(rows: Iterable[Row], rate_hz: float | None) -> Trace:
    """A sample that is not known to have arrived is taken as lost. By radio, only a command shows that it did."""
    fates = [None if row.delta is None or row.skipped else row.sampled or 0 for row in rows]
    return _of_known(fates, rate_hz, "each sample of the run is a packet.")


def _of_known(fates: list[int | None], rate_hz: float | None, taken: str) -> Trace:
    arrived = np.array(fates, float)
    known = ~np.isnan(arrived)
    return Trace(
        arrived[known] == 1,
        np.full(known.sum(), np.nan),
        np.cumsum(~known)[known],
        rate_hz=rate_hz,
        taken=taken,
    )


def _radio_notes(events: object) -> list[str]:
    """A row cannot show whether a radio or the air lost its command."""
    listed = events if isinstance(events, list) else []
    troubles = [each.get("text") for each in listed if isinstance(each, dict) and each.get("kind") == "radio"]
    return [
        "a radio gave warnings in this run, and any packets that it lost are counted as fading. "
        f"A survey tells a failed send apart. The last warning: {text}"
        for text in troubles[-1:]
    ]
