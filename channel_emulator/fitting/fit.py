"""A Markov channel from a trace, with a check of its bursts on data that it has not seen."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from channel_emulator.fitting.hidden import FittedChain
from channel_emulator.fitting.interval import rho_drop_interval
from channel_emulator.fitting.structure import Structure, choose_structure, fit_chain, ranked_cuts, steps_of
from channel_emulator.fitting.tail import BurstCount, burst_counts, excess_bursts
from channel_emulator.fitting.trace import Trace
from runtime.errors import InputError
from runtime.model.arrays import spectral_radius
from runtime.model.channel import MarkovChannel, stationary_distribution

MIN_PACKETS, _MIN_STEPS, _MIN_PART = 100, 30, 30  # below these, transitions cannot be fitted at all
_ENOUGH_PACKETS, ENOUGH_BURSTS = 2000, 50  # below these, the fit comes with a warning
_DEAD_PACKETS, _DEAD_RATIO = 30, 5  # a final burst this long, and this many times any other, is no fade
_HELD_OUT = 0.3  # the share at the trace's end on which the bursts are checked
_EXPLAINED = 0.2  # a tail found too light is made heavier until no count of bursts is less likely than this
_MOST_OUTAGES = 3  # for the tail; each costs time, and more rarely help
_OUTAGE_DEPTH = 10.0  # dB below the weakest level, so that no packet that arrives counts as an outage


class _Model(NamedTuple):
    """A chain, with the view of the trace that it was fitted to."""

    trace: Trace
    structure: Structure
    chain: FittedChain

    @property
    def channel(self) -> MarkovChannel:
        transition = self.chain.transition
        return MarkovChannel(transition, self.chain.delivery, stationary_distribution(transition))


@dataclass(frozen=True)
class ChannelFit:
    """A fitted channel, the signal levels that separate its states, and how far to trust it."""

    channel: MarkovChannel
    thresholds: list[float]  # empty if the trace has no signal levels
    held_out: list[BurstCount]
    warnings: list[str]
    rho_drop_interval: tuple[float, float]  # 95%, for ρ(P0)


def fit_channel(trace: Trace, states: int | None = None) -> ChannelFit:
    """Fit a channel of this many states, or of as many as the data supports.

    Raises InputError if the trace is too short.
    """
    split = round(len(trace) * (1 - _HELD_OUT))
    _require_alive(trace)
    _require_enough(trace)
    model = _fitted(trace, _structure(trace, states), trace.sees_lost_packets)
    if excess_bursts(model.channel, trace):
        model = _with_heavier_tail(model, states)
    earlier, later = model.trace[:split], trace[split:]
    rehearsal = model
    if _can_fit(earlier, model.structure):
        rehearsal = _fitted(earlier, model.structure, model.trace.sees_lost_packets)
    unfinished, (low, high) = steps_of(model.trace).unfinished, _interval(model)
    warnings = (
        _short_trace_warnings(trace)
        + _unfinished_warnings(unfinished)
        + (
            _light_tail_warnings("the trace", excess_bursts(model.channel, trace))
            or _light_tail_warnings(
                "the held-out data", excess_bursts(rehearsal.channel, later, fitted_to_it=False)
            )
        )
    )
    return ChannelFit(
        model.channel,
        _thresholds(trace, model.structure),
        burst_counts(rehearsal.channel, later),
        warnings,
        (low, 1.0 if unfinished else high),
    )


def _require_alive(trace: Trace) -> None:
    """Raise InputError if the trace ends in an outage that never ends, as no chain can be fitted to that."""
    if not trace.delivered.any() or trace.delivered[-1]:
        return
    *earlier, final = trace.bursts().tolist()
    if final >= max(_DEAD_PACKETS, _DEAD_RATIO * max(earlier, default=0)):
        raise InputError(
            f"the link died: the last {final} of {len(trace)} packets are all lost, so nothing tells how long "
            "such an outage lasts. Find the cause and record again, or cut those rows to fit the time before."
        )


def _structure(trace: Trace, states: int | None) -> Structure:
    steps = steps_of(trace)
    if trace.level_is_state and states is None:
        return Structure(tuple((np.unique(steps.after)[1:] - 0.5).tolist()), 0)
    return choose_structure(steps, trace.sees_lost_packets, states)


def _with_heavier_tail(model: _Model, states: int | None) -> _Model:
    """Add hidden outage states until the long bursts are explained.

    The information criterion will not choose them, as long bursts are a tiny part of the data.
    """
    trace = model.trace.as_received()
    steps = steps_of(trace)
    if len(steps.after) < _MIN_STEPS or not steps.between.any():
        return model
    cuts, outages = _cuts_among_arrivals(model), model.structure.outages
    tried = [model]
    for count in range(outages + 1, _MOST_OUTAGES + 1):
        if states:  # each outage takes the place of a band
            cuts = ranked_cuts(steps, states - count)[-1]
            if len(cuts) + 1 + count != states:
                continue
        tried.append(_fitted(trace, Structure(cuts, count), observed=False))
        if _least_chance(tried[-1]) > _EXPLAINED:
            return tried[-1]
    return max(tried, key=_least_chance)


def _cuts_among_arrivals(model: _Model) -> tuple[float, ...]:
    """The cuts with enough arrivals below them. Once losses are hidden, outage states replace the emptier bands."""
    levels = model.trace.level[model.trace.delivered]
    return tuple(cut for cut in model.structure.cuts if np.count_nonzero(levels < cut) >= _MIN_STEPS)


def _interval(model: _Model) -> tuple[float, float]:
    """The profile interval, with its upper end raised by as much as one more outage state would raise ρ(P0).

    A short survey does not show every state, and merging states makes ρ(P0) too low.
    """
    low, high = rho_drop_interval(model.chain)
    trace = model.trace.as_received()
    if (trace.level_is_state and model.trace.sees_lost_packets) or not steps_of(trace).between.any():
        return low, high
    richer = _fitted(
        trace, Structure(_cuts_among_arrivals(model), model.structure.outages + 1), observed=False
    )
    rise = spectral_radius(richer.channel.drop_matrix) - spectral_radius(model.channel.drop_matrix)
    return low, min(high + max(rise, 0), 1.0)


def _least_chance(model: _Model) -> float:
    return min(count.chance for count in burst_counts(model.channel, model.trace))


def _require_enough(trace: Trace) -> None:
    if len(trace) < MIN_PACKETS:
        raise InputError(
            f"has {len(trace)} packets, which is too short to fit transitions. "
            f"Record at least {MIN_PACKETS}; a good fit takes {_ENOUGH_PACKETS} or more."
        )
    if (longest := np.bincount(trace.part).max()) < _MIN_PART:
        raise InputError(
            f"never has more than {longest} packets in a row, which is too short to fit transitions. "
            "Record one unbroken stream, as a survey does. In a run, each tick with nothing sent breaks it."
        )
    if not trace.delivered.any() or len(steps_of(trace).after) < _MIN_STEPS:
        raise InputError(
            f"has only {trace.delivered.sum()} arrivals, too few for a model. Improve the link first."
        )


def _can_fit(trace: Trace, structure: Structure) -> bool:
    steps = steps_of(trace)
    return len(steps.after) >= _MIN_STEPS or bool(structure.outages and steps.between.any())


def _fitted(trace: Trace, structure: Structure, observed: bool) -> _Model:
    return _Model(
        trace, structure, fit_chain(steps_of(trace), structure, observed and trace.sees_lost_packets)
    )


def _thresholds(trace: Trace, structure: Structure) -> list[float]:
    if not np.isfinite(trace.level).any():
        return []
    cuts, lowest = list(structure.cuts), float(np.nanmin(trace.level))
    if trace.level_is_state:
        if trace.thresholds is None:
            return []
        cuts = [trace.thresholds[int(cut)] for cut in cuts]
        lowest = min(trace.thresholds, default=0.0) - 30
    return [lowest - _OUTAGE_DEPTH] * structure.outages + [round(cut, 4) for cut in cuts]


def _short_trace_warnings(trace: Trace) -> list[str]:
    bursts = len(trace.bursts())
    if len(trace) >= _ENOUGH_PACKETS and bursts >= ENOUGH_BURSTS:
        return []
    return [
        f"the data is too short for a reliable model: {len(trace)} packets with {bursts} bursts of loss. "
        f"Aim for {_ENOUGH_PACKETS} packets and {ENOUGH_BURSTS} bursts or more."
    ]


def _unfinished_warnings(length: int) -> list[str]:
    if not length:
        return []
    return [
        f"the record breaks off in its longest burst, after {length} lost, so nothing tells how long such a burst "
        "lasts. Risks from this model may be optimistic. Record for longer without a break, as a survey does."
    ]


def _light_tail_warnings(where: str, excess: BurstCount | None) -> list[str]:
    if excess is None:
        return []
    return [
        f"the model's tail is too light: {where} has {excess.measured} bursts of {excess.at_least} or more, where it "
        f"expects {excess.modelled:.2g}. Designs and risks from it will be optimistic; replay the trace "
        "(emulator.trace) to test them."
    ]
