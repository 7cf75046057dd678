"""Which states a trace supports: where to cut its levels, and how many states the evidence justifies."""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import xlogy

from channel_emulator.fitting.hidden import PRIOR, FittedChain, Likelihood, fit_hidden
from channel_emulator.fitting.trace import Trace
from runtime.errors import InputError
from runtime.model.arrays import Array, Integers

_MAX_LEVELS = 80  # candidate cuts; it bounds the search on finely graded levels
_USUAL_BANDS, _MAX_OUTAGES = 6, 2  # the most that are tried, unless more states are asked for


class Structure(NamedTuple):
    """A chain's states: one for each band of levels between the cuts, and the outages."""

    cuts: tuple[float, ...]
    outages: int  # states below every band, in which nothing arrives


class Steps(NamedTuple):
    """A trace's transitions, from each packet whose level is known to the next such packet."""

    before: Array
    between: (
        Integers  # the losses between them; or, if lost packets have levels too, 1 if the second was lost
    )
    after: Array
    # Bursts that a break in the record cuts short: the level before each, and its losses so far.
    before_the_cut: Array = np.zeros(0)
    cut_after: Integers = np.zeros(0, np.int64)
    unfinished: int = 0  # the length of the longest burst, if that was not seen to end


def steps_of(trace: Trace) -> Steps:
    """The trace's steps. None crosses a break in the record."""
    level = trace.level if np.isfinite(trace.level).any() else np.zeros(len(trace))
    seen = np.arange(len(trace)) if trace.sees_lost_packets else np.flatnonzero(trace.delivered)
    first, second = seen[:-1], seen[1:]
    usable = (trace.part[first] == trace.part[second]) & np.isfinite(level[first] + level[second])
    first, second = first[usable], second[usable]
    if trace.sees_lost_packets:
        return Steps(level[first], ~trace.delivered[second] * 1, level[second])
    steps = Steps(level[first], second - first - 1, level[second])
    return _with_cut_bursts(steps, trace, level, seen) if len(seen) else steps


def _with_cut_bursts(steps: Steps, trace: Trace, level: Array, arrivals: Integers) -> Steps:
    """Add the bursts that a break cuts short. A fall ends the longest ones, so a fit without them is optimistic."""
    ends = np.flatnonzero(np.append(trace.part[1:] != trace.part[:-1], True))
    last = arrivals[(np.searchsorted(arrivals, ends, side="right") - 1).clip(0)]
    is_cut = (last < ends) & (trace.part[last] == trace.part[ends]) & np.isfinite(level[last])
    before, lengths = level[last[is_cut]], (ends - last)[is_cut]
    if lengths.max(initial=0) > steps.between.max(initial=0):
        # Efron's rule: the longest of all is taken to end there, or the likeliest outage would last for ever.
        at = lengths.argmax()
        steps = Steps(
            np.append(steps.before, before[at]),
            np.append(steps.between, lengths[at]),
            np.append(steps.after, before[at]),
            unfinished=int(lengths[at]),
        )
        before, lengths = np.delete(before, at), np.delete(lengths, at)
    return steps._replace(before_the_cut=before, cut_after=lengths)


def _counted(steps: Steps, cuts: tuple[float, ...] | Array, classes: Integers) -> Array:
    size = len(cuts) + 1
    before, after = (np.searchsorted(cuts, levels, side="right") for levels in (steps.before, steps.after))
    flat = np.bincount(
        (classes * size + before) * size + after, minlength=(classes.max(initial=1) + 1) * size * size
    )
    return flat.reshape(-1, size, size).astype(float)


def fit_chain(steps: Steps, structure: Structure, observed: bool) -> FittedChain:
    """Fit a chain of this structure. Its likelihood includes each level's share of its band, to compare cuts."""
    gaps = np.arange(2) if observed else np.union1d(steps.between, steps.cut_after)
    counts = _counted(steps, structure.cuts, np.searchsorted(gaps, steps.between))[: len(gaps)]
    arrivals = counts.sum(axis=(0, 1))
    if observed or not gaps.any():
        moves = counts.sum(axis=0) + PRIOR
        P, d = moves / moves.sum(axis=1, keepdims=True), (counts[0].sum(axis=0) + 1e-9) / (arrivals + 1e-9)
        arrived, lost = counts[0], counts[1:].sum(axis=0)

        def seen(P0: Array, P1: Array) -> tuple[float, Array, Array]:
            return float((xlogy(lost, P0) + xlogy(arrived, P1)).sum()), lost, arrived

        chain = FittedChain(P, d, seen(P * (1 - d), P * d)[0], Likelihood(len(d), 0, seen))
    else:
        cut = np.zeros((*counts.shape[:2], 1))
        bands = np.searchsorted(structure.cuts, steps.before_the_cut, side="right")
        np.add.at(cut, (np.searchsorted(gaps, steps.cut_after), bands), 1)
        chain = fit_hidden(gaps, np.dstack([counts, cut]), structure.outages)
    return chain._replace(log_likelihood=chain.log_likelihood - float(xlogy(arrivals, arrivals).sum()))


def ranked_cuts(steps: Steps, most: int) -> list[tuple[float, ...]]:
    """For 1, 2, … bands: the cuts that tell the most about what comes next."""
    values = np.unique(steps.after)
    if len(values) > _MAX_LEVELS:
        low, high = np.quantile(steps.after, [0.0005, 0.9995])
        spread = np.linspace(low, high, _MAX_LEVELS)
        above = np.unique(np.searchsorted(values, spread).clip(1, len(values) - 1))
    else:
        above = np.arange(1, len(values))
    candidates = (values[above] + values[above - 1]) / 2
    fine = _counted(steps, candidates, steps.between.clip(0, 2))

    def information(chosen: list[int]) -> float:
        edges = [0, *sorted(index + 1 for index in chosen)]
        table = np.add.reduceat(np.add.reduceat(fine, edges, axis=1), edges, axis=2)
        margins = np.append(table.sum(axis=(0, 2)), table.sum(axis=(0, 1)))
        return float(xlogy(table, table).sum() - xlogy(margins, margins).sum())

    def with_best(chosen: list[int]) -> list[int]:
        return max(
            ([*chosen, index] for index in range(len(candidates)) if index not in chosen), key=information
        )

    chosen: list[int] = []
    found: list[tuple[float, ...]] = [()]
    while len(chosen) < min(most - 1, len(candidates)):
        chosen = with_best(chosen)
        for _ in chosen:
            chosen = with_best(chosen[1:])  # an early cut may sit better now
        found.append(tuple(sorted(candidates[chosen].tolist())))
    return found


def choose_structure(steps: Steps, observed: bool, states: int | None) -> Structure:
    """The cuts and outage states that score best by the Bayesian information criterion."""
    can_hide = not observed and bool(steps.between.any())
    best: tuple[float, Structure] | None = None
    for cuts in ranked_cuts(steps, states or _USUAL_BANDS):
        bands, improved = len(cuts) + 1, False
        for outages in range(_MAX_OUTAGES + 1 if can_hide else 1):
            if states in (None, size := bands + outages):
                structure = Structure(cuts, outages)
                penalty = (size * size + len(cuts) + 2 * outages) * math.log(len(steps.after)) / 2
                score = fit_chain(steps, structure, observed).log_likelihood - penalty
                if best is None or score > best[0]:
                    best, improved = (score, structure), True
        if not states and not improved:
            break
    if best is None:
        raise InputError(
            f"its levels do not tell {states} states apart. Ask for fewer, or leave --states out."
        )
    return best[1]
