"""Describing the missed commands before a fall: which kind was the worst, and when."""

import itertools
from collections import Counter
from collections.abc import Callable, Iterable, Sequence

from runtime.recording.feed import Cause
from runtime.recording.rows import Row
from runtime.scenario.scenario import Scenario
from runtime.scenario.settings import sample_path_of
from runtime.wording import counted

_HARMFUL_GAP = 3  # drops in a row; shorter gaps are named only by their number
_STALL_WEIGHT = 3  # a stalled tick holds the whole input and blinds the estimate, so it counts as more
_MOST_INPUTS_NAMED = 4
_MISSES: dict[Cause, str] = {"burst": "dropped", "late": "late", "forced": "forced", "stall": "stalled"}


def misses_text(scenario: Scenario, rows: Sequence[Row]) -> tuple[Cause, str] | None:
    """The cause and a phrase for the worst gap in commands, or in samples on their own link; None without a gap."""
    gaps = _gaps(row for row in rows if row.sent != 0)
    has_own_link = sample_path_of(scenario.settings).answers_lost_samples
    samples = _gaps(rows, lambda row: row.sampled == 0) if has_own_link else []
    blind = max(samples, key=len, default=[])
    if len(blind) > max(map(_harm, gaps), default=0):
        if len(blind) < _HARMFUL_GAP:
            return "samples", f"{sum(map(len, samples))} of the last {len(rows)} samples were lost"
        return "samples", f"{len(blind)} lost samples in a row from {blind[0].time:.2f} s"
    if not gaps:
        return None
    worst, missed = max(gaps, key=_harm), [row for gap in gaps for row in gap]
    if _harm(worst) < _HARMFUL_GAP:
        text = f"{len(missed)} of the last {len(rows)} commands were missed ({_kinds_text(missed)})"
        return _kinds(missed).most_common(1)[0][0], text
    cause, text = _gap_text(scenario, worst)
    others = len(missed) - len(worst)
    return cause, text + (f", with {others} more missed nearby" if others else "")


def stall_text(scenario: Scenario, ticks: int, held: Sequence[float]) -> str:
    """A phrase for a stall, with the input that was held through it."""
    inputs = ", ".join(f"{value:.3g} {scenario.input_unit}".strip() for value in held[:_MOST_INPUTS_NAMED])
    more = ", …" if len(held) > _MOST_INPUTS_NAMED else ""
    return f"a stall of {counted(ticks, 'tick')} that held {inputs}{more}"


def _gaps(
    rows: Iterable[Row], is_missed: Callable[[Row], bool] = lambda row: not row.delta
) -> list[list[Row]]:
    return [list(gap) for missed, gap in itertools.groupby(rows, is_missed) if missed]


def _harm(gap: Sequence[Row]) -> int:
    return sum(_STALL_WEIGHT if row.skipped else 1 for row in gap)


def _kinds(missed: Sequence[Row]) -> Counter[Cause]:
    return Counter(
        "stall" if row.skipped else "late" if row.late else "forced" if row.forced else "burst"
        for row in missed
    )


def _kinds_text(missed: Sequence[Row]) -> str:
    return ", ".join(f"{count} {_MISSES[kind]}" for kind, count in _kinds(missed).most_common())


def _gap_text(scenario: Scenario, gap: Sequence[Row]) -> tuple[Cause, str]:
    kinds, stalled = _kinds(gap), [row for row in gap if row.skipped]
    if 2 * _harm(stalled) >= _harm(gap):
        text = f"{stall_text(scenario, len(stalled), stalled[0].u)}, at {stalled[0].time:.2f} s"
        return "stall", text + (f", in a gap of {len(gap)} ticks" if len(kinds) > 1 else "")
    cause = kinds.most_common(1)[0][0]
    if cause == "late":
        text = f"{len(gap)} late or lost" if len(kinds) > 1 else f"{len(gap)} late"
        text += " commands in a row"
    else:
        text = f"a {'forced ' if cause == 'forced' else ''}burst of {len(gap)} drops"
    return cause, text + (f" ({_kinds_text(gap)})" if len(kinds) > 1 else "") + f" from {gap[0].time:.2f} s"
