"""A recorded trace in place of the Markov channel."""

import itertools
import json
import math
import re
import shlex
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from channel_emulator.fitting.reading import read_trace
from channel_emulator.markov import Fate
from runtime.errors import InputError, SettingError
from runtime.limits import MAX_TRACE_PACKETS
from runtime.model.arrays import Flags
from runtime.scenario.scenario import Scenario
from runtime.scenario.settings import TraceOptions

UNKNOWN_STATE = -1
_SAME_RATE = 0.005  # a rate from a time column is rounded to three figures


class Replay(NamedTuple):
    """A trace at one packet a tick."""

    states: NDArray[np.int8]  # θ, or UNKNOWN_STATE where the trace cannot tell it
    delivered: Flags
    notes: Sequence[str] = ()  # what was assumed in reading it


def replayed_fates(replay: Replay) -> Iterator[Fate]:
    """From the start again when it runs out."""
    for at in itertools.chain.from_iterable(itertools.repeat(range(len(replay.delivered)))):
        state = int(replay.states[at])
        yield Fate(None if state == UNKNOWN_STATE else state, bool(replay.delivered[at]))


def read_replay(scenario: Scenario, path: str) -> Replay:
    """The scenario's `emulator.trace`, which is at `path`."""
    try:
        trace = read_trace(Path(path), scenario.settings.emulator.trace_options or TraceOptions())
    except InputError as error:
        raise SettingError("emulator.trace", f"names {_with_keys_for_flags(str(error))}") from None
    if not len(trace):
        raise SettingError("emulator.trace", f"names {path}, which holds no packets. Record some first.")
    if not trace.level_is_state and not scenario.problem.channel.delivery.all():
        trace = trace.as_received()  # no level tells the outage states apart, so a loss is left to the filter
    known = np.isfinite(trace.level)
    if trace.level_is_state:
        states = np.where(known, trace.level, -1).astype(np.int8)
    elif scenario.thresholds is None:
        states = np.full(len(trace), -1, np.int8)
    else:
        states = np.where(known, np.searchsorted(scenario.thresholds, trace.level, side="right"), -1).astype(
            np.int8
        )
    if states.max() >= scenario.problem.channel.states:
        raise SettingError(
            "emulator.trace", "has more channel states than this scenario. Use that run's [channel]."
        )
    notes = [f"emulator.trace: {_with_keys_for_flags(note)}" for note in trace.notes]
    return _in_time(Replay(states, trace.delivered, notes), trace.rate_hz, scenario.settings.rate_hz)


def _in_time(replay: Replay, recorded_hz: float | None, rate_hz: float) -> Replay:
    """Each tick meets the fate of the last packet recorded by its time."""
    if recorded_hz is None or math.isclose(recorded_hz, rate_hz, rel_tol=_SAME_RATE):
        return replay
    ticks = math.ceil(len(replay.delivered) * rate_hz / recorded_hz)
    if ticks > MAX_TRACE_PACKETS:
        raise SettingError(
            "emulator.trace",
            f"was recorded at {recorded_hz:g} Hz, so it spans {ticks} ticks, and the limit is {MAX_TRACE_PACKETS}. "
            "Use a part of it, or check emulator.trace_options.rate.",
        )
    packets = (np.arange(ticks) * recorded_hz / rate_hz).astype(np.int64).clip(max=len(replay.delivered) - 1)
    effect = "Packets between ticks are passed over."
    if rate_hz > recorded_hz:
        effect = "A packet stands for every tick until the next, so even a lone loss lasts that long."
    note = f"emulator.trace has {recorded_hz:g} packets a second, and is replayed in time at {rate_hz:g} Hz. {effect}"
    return Replay(replay.states[packets], replay.delivered[packets], [*replay.notes, note])


def _with_keys_for_flags(message: str) -> str:
    """The readers name the flags of `channel fit`, and a scenario has a key for each."""

    def as_list(flags: re.Match[str]) -> str:
        return f"--link = {flags[0].removeprefix('--link ').split(' --link ')}"

    def as_table(flags: re.Match[str]) -> str:
        words = shlex.split(flags[0])
        keys = (
            f"{flag[2:]} = {json.dumps(text, ensure_ascii=False)}"
            for flag, text in zip(words[::2], words[1::2], strict=True)
        )
        return f"emulator.trace_options = {{ {', '.join(keys)} }}".replace('"none"', '"off"')

    message = re.sub(r"--seq \S+( --(delivered|lost) ('[^']*'|[^\s']*[^\s.']))+", as_table, message)
    message = re.sub(r"--link \S+=[^\s)]*[^\s).]( --link \S+=[^\s)]+)*", as_list, message)
    message = message.replace("--signal DBM", "--signal, in dBm").replace("--link none", "--link = ['off']")
    message = re.sub(r"(--\w+) none\b", r"\1 off", message)  # "none" would unset the key
    return re.sub(
        rf"(?<=[ (])--({'|'.join(TraceOptions.model_fields)})\b", r"emulator.trace_options.\1", message
    )
