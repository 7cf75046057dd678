"""A radio link: the noise on each channel, and a survey over time."""

from collections.abc import Mapping

import numpy as np
from matplotlib.figure import Figure

from channel_emulator.fitting.trace import Trace
from channel_emulator.radio.scan import ChannelNoise
from fadeloop.reports.figures.canvas import BLUE, COLOURS, GREEN, GREY, ORANGE, panels
from fadeloop.reports.figures.simulation import draw_bursts
from runtime.model.arrays import Array, Flags
from runtime.model.bursts import expected_bursts
from runtime.model.channel import MarkovChannel

_STRETCHES = 120  # into which a survey is cut, so that one of any length can be read
_FEWEST_PACKETS = 10  # in a stretch


def scan_figure(
    ends: Mapping[str, Mapping[int, ChannelNoise]], current: list[int], best: list[int]
) -> Figure:
    """The noise of a scan, with a bar for each channel and side."""
    advice = f"{' and '.join(map(str, best))} {'are' if len(best) > 1 else 'is'} recommended"
    figure, (axes,) = panels(1, height=3.6, title=f"Noise on each channel: {advice}")
    floor, width = min(each.median for end in ends.values() for each in end.values()) - 5, 0.8 / len(ends)
    for channel in best:
        axes.axvspan(channel - 0.5, channel + 0.5, color=GREEN, alpha=0.18, lw=0)
    for index, (side, end) in enumerate(ends.items()):
        places = np.array(list(end)) + (index + 0.5) * width - 0.4
        heights = [each.loud - floor for each in end.values()]
        axes.bar(
            places,
            heights,
            width,
            bottom=floor,
            color=(BLUE, ORANGE)[index],
            label=f"{side}, 90th percentile",
        )
        axes.plot(
            places, [each.peak for each in end.values()], "v", color=GREY, ms=4, label="_" * index + "peak"
        )
        axes.plot(places, [each.median for each in end.values()], "k_", label="_" * index + "median")
    channels = sorted({channel for end in ends.values() for channel in end})
    axes.set_xticks(channels, [f"{each}" + ("\nin use" if each in current else "") for each in channels])
    axes.set(xlabel="channel", ylabel="noise (dBm)", ylim=(floor, None))
    figure.legend(loc="outside lower center", ncols=4, frameon=False)
    return figure


def level_figure(directions: Mapping[str, Trace], noise: Array, rate_hz: float) -> Figure:
    """Each direction's loss over time, under any RSSI and noise. A packet of unknown outcome is in part -1."""
    has_levels = any(np.isfinite(trace.level).any() for trace in directions.values())
    figure, (*levels, loss) = panels(1 + has_levels, share_x=True)
    for (name, trace), colour in zip(directions.items(), (BLUE, ORANGE), strict=False):
        size = max(_FEWEST_PACKETS, len(trace) // _STRETCHES)
        starts, style = range(0, len(trace), size), "-" if colour == BLUE else "--"
        rows = np.array([_stretch(trace[start : start + size]) for start in starts])
        seconds = (np.array(starts) + size / 2) / rate_hz
        for level in levels:
            level.fill_between(seconds, rows[:, 0], rows[:, 2], color=colour, alpha=0.18, lw=0)
            level.plot(seconds, rows[:, 1], style, color=colour)
            level.set(ylabel="RSSI (dBm), mean and range")
        loss.plot(seconds, 100 * rows[:, 3], style, color=colour, label=name)
        loss.set(xlabel="time (s)", ylabel=f"lost, of each {size} (%)")
    if levels and np.isfinite(noise).any():
        levels[0].plot(
            np.arange(len(noise)) / rate_hz, noise, ".", ms=2, color=GREY, label="noise at the actuator"
        )
    loss.set_ylim(0, max(loss.get_ylim()[1], 1))
    figure.legend(loc="outside upper center", ncols=3, frameon=False)
    return figure


def _stretch(trace: Trace) -> tuple[float, float, float, float]:
    levels, known = trace.level[np.isfinite(trace.level)], trace.delivered[trace.part >= 0]
    low, mean, high = (levels.min(), levels.mean(), levels.max()) if levels.size else (np.nan,) * 3
    return low, mean, high, 1 - known.mean() if known.size else np.nan


def pairs_figure(arrived: Flags, rate_hz: float) -> Figure:
    """The loss of each pair over time, and of all together. `arrived` is [packet][pair]."""
    figure, (axes,) = panels(1, height=3)
    size = max(_FEWEST_PACKETS, len(arrived) // _STRETCHES)
    starts = np.arange(0, len(arrived), size)
    lost = np.column_stack([~arrived, ~arrived.any(axis=1)]).astype(float)
    shares = 100 * np.add.reduceat(lost, starts) / np.diff(starts, append=len(arrived))[:, None]
    edges = np.append(starts, len(arrived)) / rate_hz
    axes.stairs(shares[:, -1], edges, fill=True, color="black", alpha=0.3, label="all at once: a drop")
    for pair, (share, colour) in enumerate(zip(shares.T[:-1], COLOURS, strict=False)):
        axes.stairs(share, edges, baseline=None, color=colour, lw=1.3, label=f"pair {pair}")
    axes.set(xlabel="time (s)", ylabel=f"lost, of each {size} (%)", ylim=(0, None))
    figure.legend(loc="outside upper center", ncols=5, frameon=False)
    return figure


def fit_figure(trace: Trace, channel: MarkovChannel) -> Figure:
    """The survey's bursts, against those that the fitted channel expects."""
    figure, (axes,) = panels(1, height=3)
    counts = np.bincount(trace.bursts())[1:].tolist()
    draw_bursts(
        axes, list(range(1, len(counts) + 1)), counts, expected_bursts(channel, len(counts), len(trace))
    )
    return figure
