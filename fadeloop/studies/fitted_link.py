"""A fitted link as the keys of a scenario."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from channel_emulator.fitting.fit import ChannelFit, fit_channel
from channel_emulator.fitting.trace import Trace
from fadeloop.studies.fit_uncertainty import of_one_frame
from runtime.scenario.build import document_of, from_document
from runtime.scenario.layers import KEPT_WITH_A_NEW_CHAIN, nested
from runtime.scenario.scenario import Scenario

_DECIMALS = 7  # of a transition's probability
_PRIOR = 0.5  # bursts that are added to those seen, so that no move of a rough chain is impossible


def fit_link(trace: Trace, states: int | None = None) -> ChannelFit:
    """The fit of a trace. That of a run on a round trip is of one frame, as its scenario's chain was."""
    found = fit_channel(trace, states)
    if not trace.round_trip:
        return found
    channel, interval = of_one_frame(found.channel, found.rho_drop_interval)
    return replace(found, channel=channel, rho_drop_interval=interval)


def chain_table(trace: Trace, fit: ChannelFit) -> dict[str, Any]:
    """The keys of `[channel]` for a fit, rounded as they are written."""
    rows = fit.channel.transition.round(_DECIMALS).clip(10**-_DECIMALS)
    rows[np.arange(len(rows)), rows.argmax(axis=1)] += 1 - rows.sum(axis=1)
    low, high = fit.rho_drop_interval
    return {
        "transition": rows.round(_DECIMALS).tolist(),
        "delivery": _rounded(fit.channel.delivery),
        **({"thresholds": _rounded(fit.thresholds)} if fit.thresholds else {}),
        "rho_drop_interval": [math.floor(low * 1e4) / 1e4, math.ceil(high * 1e4) / 1e4],
        **survey_facts(trace),
    }


def rough_table(trace: Trace) -> dict[str, Any]:
    """The keys of `[channel]` for a chain of two states, lost and arrived. Any trace has one, and at once."""
    lost, bursts = len(trace) - int(trace.delivered.sum()), len(trace.bursts())
    to_good, to_bad = (bursts + _PRIOR) / (lost + 1), (bursts + _PRIOR) / (max(len(trace) - lost, bursts) + 1)
    rows = [[1 - to_good, to_good], [to_bad, 1 - to_bad]]
    return {"transition": rows, "delivery": [0.0, 1.0], **survey_facts(trace)}


def survey_facts(trace: Trace) -> dict[str, Any]:
    """The keys of `[channel]` that say what the survey was, whatever chain is fitted to it."""
    facts = {
        "rate_hz": trace.rate_hz and _rounded([trace.rate_hz])[0],
        "packets": len(trace),
        "pairs": trace.pairs.shape[1] if trace.pairs is not None and len(trace.pairs) else None,
        "deadline": _rounded([trace.deadline])[0] if trace.deadline and trace.deadline > 0 else None,
        "both_ways": trace.both_ways or None,
        "round_trip": trace.round_trip or None,
        "bursts": np.column_stack(np.unique(trace.bursts(), return_counts=True)).tolist(),
    }
    return {key: value for key, value in facts.items() if value is not None}


def on_link(scenario: Scenario, table: Mapping[str, Any], changes: Mapping[str, Any]) -> Scenario:
    """The scenario with these changes, and with this `[channel]` in place of its own chain and of any replay."""
    document = document_of(scenario)
    for key, value in {**changes, "emulator.trace": None, "emulator.trace_options": None}.items():
        document.overlay(nested(key, value), scenario.name)
    old = document.values.get("channel", {})
    document.values["channel"] = {key: old[key] for key in KEPT_WITH_A_NEW_CHAIN if key in old} | dict(table)
    return from_document(document)


def _rounded(values: Iterable[float]) -> list[float]:
    return [float(f"{value:.6g}") for value in values]
