"""Traces from surveys, run folders and other people's logs."""

import re
import shlex
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from channel_emulator.fitting.logs.option_names import FLAGS, OptionNames
from channel_emulator.fitting.logs.packets import trace_of_log
from channel_emulator.fitting.runs import trace_of_copy, trace_of_run
from channel_emulator.fitting.trace import Trace
from runtime.errors import InputError
from runtime.files.sheets import read_sheet
from runtime.files.text import read_text
from runtime.limits import MAX_TRACE_BYTES
from runtime.recording.folder import RUN_FILE, TICKS_FILE
from runtime.scenario.settings import TraceOptions

_CAPTURE_MARKS = {
    bytes.fromhex(mark) for mark in ("d4c3b2a1", "a1b2c3d4", "4d3cb2a1", "a1b23c4d", "0a0d0d0a")
}
_HEADER_WITHIN = 10_000  # characters
_NO_OPTIONS = TraceOptions()


def read_trace(
    path: Path,
    options: TraceOptions = _NO_OPTIONS,
    *,
    of_samples: bool = False,
    to_replay: bool = False,
    names: OptionNames = FLAGS,
) -> Trace:
    """The trace in a run folder, a survey or a log. Raises InputError if it holds none.

    `of_samples` takes a run's samples for the packets, if they had a link of their own. `to_replay` gives a run's
    trace one packet for every tick, so that each tick meets again what it met. `names` is for messages.
    """
    folder = (
        path.parent if path.name in (TICKS_FILE, RUN_FILE) and (path.parent / RUN_FILE).is_file() else path
    )
    if folder.is_dir():
        return _paced(trace_of_run(folder, of_samples=of_samples, to_replay=to_replay), options)
    held = [_text_of(path)]  # so that the reader can let go of it
    if not any((options.seq, options.delivered, options.lost, options.pattern)):
        head = held[0][:_HEADER_WITHIN].lower()
        of_samples &= any({"delta", "sampled"} <= set(re.findall(r"\w+", line)) for line in head.splitlines())
        if (ticks := trace_of_copy(path, head, of_samples=of_samples, to_replay=to_replay)) is not None:
            return _paced(ticks, options)
        if of_samples:  # however the file was cut, `delta` is the commands' column
            options = options.model_copy(update={"delivered": "sampled=1"})
    try:
        return _paced(trace_of_log(held.pop(), options, names), options)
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
