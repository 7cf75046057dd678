"""`radio scan` and `radio survey`."""

import contextlib
import shlex
import sys
import time
from collections import deque
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from fadeloop.cli.common import (
    DEFAULT_SCENARIO,
    Json,
    Overrides,
    ScenarioName,
    Side,
    load_scenario,
    print_json,
    say,
    warn,
)
from fadeloop.cli.printing import print_table
from runtime.errors import InputError, SettingError
from runtime.files.writing import require_suffix

if TYPE_CHECKING:
    from channel_emulator.radio.scan import ChannelNoise
    from channel_emulator.survey.losses import LossCount
    from fadeloop.launch.surveying import SurveyProgress

_LONGEST_SCAN = 3600  # seconds
_BAR_FROM_DBM, _DB_A_BLOCK = -102, 2
_RECENT = 5.0  # seconds over which the live loss is counted, and between lines where there is no terminal


def scan(
    scenario: ScenarioName = DEFAULT_SCENARIO,
    duration: Annotated[float, typer.Option(metavar="S", help="Seconds to listen for.")] = 20.0,
    out: Annotated[Path | None, typer.Option(metavar="FILE", help="Draw it as .png, .pdf or .svg.")] = None,
    overrides: Overrides = None,
    as_json: Json = False,
) -> None:
    """Measure the noise on each channel, and recommend one for each pair of radios."""
    from channel_emulator.radio.scan import recommend, worst_of
    from fadeloop.launch.surveying import run_scan
    from runtime.scenario.radio_table import pairs_of

    if not 0 < duration <= _LONGEST_SCAN:
        raise InputError(f"--duration is {duration:g}; give seconds above 0, and at most {_LONGEST_SCAN}.")
    if out:
        require_suffix(out, "--out", ".png", ".pdf", ".svg")
    loaded = load_scenario(scenario, overrides)
    say(f"Listening for {duration:g} s. Ctrl-C ends it early.")
    try:
        ends = run_scan(loaded, duration, warn)
    except SettingError as error:
        raise InputError(f"{scenario}: {error}") from None
    levels, current = worst_of(list(ends.values())), [pair.channel for pair in pairs_of(loaded.settings)]
    best = recommend(levels, current)
    if len(ends) == 1:
        say(
            f"note: only the {next(iter(ends))}'s radio is here. Scan at the other end too, as its noise may differ."
        )
    if not as_json:
        _print_scan(ends, levels, current, best)
    if out:
        from fadeloop.reports.figures.canvas import save
        from fadeloop.reports.figures.link import scan_figure

        save(scan_figure(ends, current, best), out)
        say(f"Wrote {out}")
    if as_json:
        channels = [
            {
                "channel": channel,
                "loud": level,
                **{side: end[channel]._asdict() for side, end in ends.items()},
            }
            for channel, level in levels.items()
        ]
        chosen = {"recommended": _as_a_setting(best), "current": _as_a_setting(current)}
        print_json({**chosen, "channels": channels, "out": out and str(out)})


def _as_a_setting(channels: list[int]) -> int | list[int]:
    return channels if len(channels) > 1 else channels[0]


def _print_scan(
    ends: Mapping[str, Mapping[int, "ChannelNoise"]],
    levels: Mapping[int, int],
    current: list[int],
    best: list[int],
) -> None:
    print("Noise in dBm, as the level that 9 sweeps in 10 stayed at or below:")
    rows: list[list[object]] = [["channel", *ends, "the louder end" * (len(ends) > 1)]]
    for channel, level in levels.items():
        bar = "█" * max(1, (level - _BAR_FROM_DBM) // _DB_A_BLOCK)
        marks = " in use" * (channel in current) + " ← recommended" * (channel in best)
        rows.append([channel, *(end[channel].loud for end in ends.values()), bar + marks])
    print_table(rows)
    named = f"channel{'s' * (len(best) > 1)} {' and '.join(map(str, best))}"
    if best == current:
        print(f"\nKeep {named}, as none is clearly quieter. Under [radio], on both sides:")
    else:
        now, then = (max(each, key=lambda channel: levels.get(channel, 0)) for each in (current, best))
        gain = levels.get(now, levels[then]) - levels[then]
        print(
            f"\nUse {named}{f', {gain} dB quieter than {now}' * (gain > 0)}. Put this under [radio], on both sides:"
        )
    print(f"channel = {_as_a_setting(best)}")


def survey(
    scenario: ScenarioName = DEFAULT_SCENARIO,
    duration: Annotated[float, typer.Option(metavar="S", help="Seconds to send for.")] = 600.0,
    out: Annotated[Path, typer.Option(metavar="FILE")] = Path("survey.csv"),
    side: Annotated[
        Side | None, typer.Option(help="On two hosts: start the actuator's side, which records, first.")
    ] = None,
    overrides: Overrides = None,
    as_json: Json = False,
) -> None:
    """Record the link both ways at the loop's rate, with no plant, for `report` and `channel fit`."""
    from fadeloop.launch.surveying import run_survey
    from runtime.scenario.plan import choose_duration

    loaded = load_scenario(scenario, overrides)
    count = min(max(1, round((choose_duration(duration) or 1e9) * loaded.settings.rate_hz)), 2**32 - 1)
    try:
        with _live(loaded.period) as show:
            result = run_survey(loaded, count, out, side and side.value, warn, show)
    except SettingError as error:
        raise InputError(f"{scenario}: {error}") from None
    tallies = {"commands": result.commands, "replies": result.replies}
    own = {f"pair {number}": tally for number, tally in enumerate(result.pairs)}
    if not result.replies.packets:
        warn("no reply was heard. Check the range, and that the other side runs a survey of this version.")
    if as_json:
        figures = ("packets", "delivered", "longest_burst", "busy", "failed")
        counts = {
            name: {key: getattr(tally, key) for key in figures} for name, tally in (tallies | own).items()
        }
        content = (
            result._asdict() | {name: counts[name] for name in tallies} | {"pairs": [*map(counts.get, own)]}
        )
        print_json({key: value for key, value in content.items() if value != []})
        return
    for name, tally in (tallies | own).items():
        print(f"{name:<9}{_tally_text(tally)}")
    if result.out:
        name = shlex.quote(result.out)
        print(f"{result.delivered} of {result.packets} packets arrived. Next: fadeloop channel fit {name}")
        print(f"For its pictures and the risk: fadeloop report {name}")
    else:
        print(f"{result.packets} packets were sent. The actuator's side has the file.")


def _tally_text(tally: "LossCount") -> str:
    unsent = f"; {tally.busy} never sent, as the channel was busy" * bool(tally.busy)
    unsent += f"; {tally.failed} left out, as the radio failed to send them" * bool(tally.failed)
    if not tally.packets:
        return f"nothing heard{unsent}"
    lost = tally.packets - tally.delivered
    return f"{lost} of {tally.packets} lost ({lost / tally.packets:.1%}), longest burst {tally.longest_burst}{unsent}"


class _Gauge:
    """One direction's live line. Totals hardly move as someone walks about, so it leads with the last seconds."""

    def __init__(self, name: str) -> None:
        self._name = name
        self._past: deque[tuple[float, int, int]] = deque([(time.monotonic(), 0, 0)])

    def line(self, tally: "LossCount") -> str:
        now = time.monotonic()
        self._past.append((now, tally.packets, tally.delivered))
        while self._past[1][0] < now - _RECENT:
            self._past.popleft()
        delivered = tally.delivered - self._past[0][2]
        packets = max(tally.packets - self._past[0][1], delivered)  # word of failed sends takes losses back
        level = f"{tally.rssi:4} dBm" if delivered else " no RSSI"
        recent = f"{1 - delivered / packets:4.0%} lost now" if packets else "no news".ljust(13)
        return f"{self._name:<9}{level} {recent} | {_tally_text(tally)}"


@contextlib.contextmanager
def _live(period: float) -> Iterator[Callable[["SurveyProgress"], None]]:
    """On standard error: redrawn on a terminal, and otherwise written every few seconds."""
    gauges, said = dict[str, _Gauge](), time.monotonic()

    def text(now: "SurveyProgress") -> str:
        head = (
            f"{now.done * period:.0f} s of {now.total * period:.0f}" if now.total else "Waiting for a packet"
        )
        tallies = {"commands": now.commands, "replies": now.replies}
        tallies |= {f"pair {number}": tally for number, tally in enumerate(now.pairs)}
        lines = (gauges.setdefault(name, _Gauge(name)).line(tally) for name, tally in tallies.items())
        return "\n".join([f"{head}. Ctrl-C ends it.", *lines])

    def now_and_then(now: "SurveyProgress") -> None:
        nonlocal said
        if time.monotonic() >= said + _RECENT:
            said = time.monotonic()
            say(text(now))

    if not sys.stderr.isatty():
        yield now_and_then
        return
    from rich.console import Console
    from rich.live import Live
    from rich.text import Text

    with Live(
        console=Console(stderr=True), transient=True, auto_refresh=False, redirect_stdout=False
    ) as live:
        yield lambda now: live.update(Text(text(now)), refresh=True)
