"""A recorded trace in place of the Markov channel."""

import math
from dataclasses import replace
from pathlib import Path

import numpy as np

from channel_emulator.fitting.logs.option_names import OptionNames
from channel_emulator.fitting.reading import read_trace
from channel_emulator.fitting.trace import Trace
from runtime.errors import InputError, SettingError
from runtime.limits import MAX_TRACE_PACKETS
from runtime.model.link.interface import UNKNOWN, Recording
from runtime.scenario.lead_margin import packet_deadline, packets_per_trip
from runtime.scenario.scenario import Scenario
from runtime.scenario.settings import TraceOptions, is_round_trip

SAME_RATE = 0.005  # a rate from a time column is rounded to three figures


def read_replays(scenario: Scenario) -> tuple[Recording | None, Recording | None]:
    """The recordings that a scenario replays for its commands and for its samples; None where it has none."""
    return read_replay(scenario), _replay_of_samples(scenario)


def _replay_of_samples(scenario: Scenario) -> Recording | None:
    if not ((table := scenario.settings.sensor_channel) and table.trace):
        return None
    trace, notes = _read("sensor_channel", table.trace, table.trace_options)
    trace = trace.within(packet_deadline(scenario, both_ways=True))
    recording = Recording(np.full(len(trace), UNKNOWN, np.int8), trace.delivered, notes)
    return _in_time("sensor_channel", recording, trace.rate_hz, scenario.settings.rate_hz)


def _read(table: str, path: str, options: TraceOptions | None) -> tuple[Trace, list[str]]:
    names = OptionNames(f"{table}.trace_options")
    try:
        trace = read_trace(
            Path(path),
            options or TraceOptions(),
            of_samples=table == "sensor_channel",
            to_replay=True,
            names=names,
        )
    except InputError as error:
        raise SettingError(f"{table}.trace", f"names {error}") from None
    if not len(trace):
        raise SettingError(f"{table}.trace", f"names {path}, which holds no packets. Record some first.")
    doubts = [f"late packets count as arrived: {trace.doubt_on_delays}"] if trace.doubt_on_delays else []
    return replace(trace, doubt_on_delays=""), [f"{table}.trace: {note}" for note in (*trace.notes, *doubts)]


def read_replay(scenario: Scenario) -> Recording | None:
    """The scenario's `emulator.trace`; None if it has none, or if radios take the emulator's place."""
    if not (path := scenario.settings.emulator.trace) or scenario.settings.radio.carrier.is_real:
        return None
    return recording_of(scenario, *_read("emulator", path, scenario.settings.emulator.trace_options))


def recording_of(scenario: Scenario, trace: Trace, notes: list[str]) -> Recording:
    """A trace of the commands' link, as the scenario's loop meets it. What was assumed is added to `notes`."""
    if not trace.level_is_state and not scenario.problem.channel.delivery.all():
        trace = trace.as_received()  # no level tells the outage states apart, so a loss is left to the filter
    known, levels = np.isfinite(trace.level), trace.level
    if not trace.level_is_state:
        # With copies θ is of several levels, and a log has one.
        known &= scenario.thresholds is not None and (scenario.settings.channel.copies or 1) == 1
        levels = np.searchsorted(scenario.thresholds or (), levels, side="right").astype(float)
    states = np.where(known, levels, UNKNOWN).astype(np.int8)
    if states.max() >= scenario.problem.channel.states:
        raise SettingError(
            "emulator.trace", "has more channel states than this scenario. Use that run's [channel]."
        )
    both_ways = trace.round_trip or trace.both_ways
    if is_round_trip(scenario.settings) and not both_ways:
        notes.append(
            "emulator.trace is of one direction, so each sample is lost with the packet before. "
            "That makes every burst a tick longer."
        )
    sampled = trace.sampled if is_round_trip(scenario.settings) else None
    recording = Recording(states, trace.delivered, notes, both_ways, sampled)
    if (delays := trace.first_delays()) is not None:
        arrived, legs = np.isfinite(delays), packets_per_trip(scenario, both_ways=both_ways)
        late = arrived & ~trace.within(deadline := packet_deadline(scenario, both_ways=both_ways)).delivered
        if late.any():
            notes.append(
                f"{late.mean():.2%} of the packets of emulator.trace miss the deadline of {deadline:.3g} s."
            )
        recording = recording._replace(
            delivered=arrived, delays=legs * np.where(arrived, delays, 0), late=late
        )
    return _in_time("emulator", recording, trace.rate_hz, scenario.settings.rate_hz)


def _in_time(table: str, replay: Recording, recorded_hz: float | None, rate_hz: float) -> Recording:
    """The recording resampled to the loop's rate: each tick gets the outcome of the last packet recorded by then."""
    if recorded_hz is None or math.isclose(recorded_hz, rate_hz, rel_tol=SAME_RATE):
        return replay
    ticks = math.ceil(len(replay.delivered) * rate_hz / recorded_hz)
    if ticks > MAX_TRACE_PACKETS:
        raise SettingError(
            f"{table}.trace",
            f"was recorded at {recorded_hz:g} Hz, so it spans {ticks} ticks, and the limit is {MAX_TRACE_PACKETS}. "
            f"Use a part of it, or check {table}.trace_options.rate.",
        )
    packets = (np.arange(ticks) * recorded_hz / rate_hz).astype(np.int64).clip(max=len(replay.delivered) - 1)
    effect = "Packets between ticks are passed over."
    if rate_hz > recorded_hz:
        effect = "A packet stands for every tick until the next, so even a lone loss lasts that long."
    note = f"{table}.trace has {recorded_hz:g} packets a second, and is replayed in time at {rate_hz:g} Hz. {effect}"
    return replay.at(packets)._replace(notes=[*replay.notes, note])
