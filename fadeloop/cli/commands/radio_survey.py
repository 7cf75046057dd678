"""`fadeloop radio survey`."""

import contextlib
import shlex
import sys
import time
from collections import deque
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Annotated

import typer

from channel_emulator.fitting.reading import read_trace
from channel_emulator.survey.losses import LossCount
from channel_emulator.survey.round_trips import MOST_PACKETS
from fadeloop.cli.common import DEFAULT_SCENARIO, Json, Overrides, ScenarioName, Side, load_scenario
from fadeloop.cli.streams import print_json, say, warn
from fadeloop.launch.surveying import USUAL_SECONDS, SurveyProgress, run_survey
from fadeloop.reports.words.survey import TRIP_NAMES, survey_findings
from runtime.errors import InputError, SettingError
from runtime.scenario.lead_margin import network_time
from runtime.scenario.plan import choose_duration
from runtime.scenario.scenario import Scenario

_RECENT = 5.0  # seconds over which the live loss is counted, and between lines where there is no terminal


def command(
    scenario: ScenarioName = DEFAULT_SCENARIO,
    duration: Annotated[
        float | None, typer.Option(metavar="S", help=f"Seconds to send for. Default: {USUAL_SECONDS:g}.")
    ] = None,
    out: Annotated[Path, typer.Option(metavar="FILE")] = Path("survey.csv"),
    side: Annotated[
        Side | None,
        typer.Option(
            help="On two hosts: which one this is. The actuator's records; with radios, start it first."
        ),
    ] = None,
    round_trip: Annotated[
        bool,
        typer.Option(
            "--round-trip", help="Time each packet there and back, as a network's survey always does."
        ),
    ] = False,
    overrides: Overrides = None,
    as_json: Json = False,
) -> None:
    loaded = load_scenario(scenario, overrides)
    round_trip |= loaded.settings.radio.carrier.is_network
    count = None
    if duration is not None:
        count = min(max(1, round((choose_duration(duration) or 1e9) * loaded.settings.rate_hz)), MOST_PACKETS)
    try:
        with _live(round_trip) as show:
            result = run_survey(loaded, count, out, side and side.value, warn, show, round_trip=round_trip)
    except SettingError as error:
        raise InputError(f"{scenario}: {error}") from None
    tallies = {"commands": result.commands, "replies": result.replies}
    own = {f"pair {number}": tally for number, tally in enumerate(result.pairs)}
    if not result.replies.packets:
        warn("no reply was heard. Check the link, and that the other side runs the same kind of survey.")
    delays, warnings = _findings(result.out, loaded)
    for warning in warnings:
        warn(warning)
    if as_json:
        figures = ("packets", "delivered", "longest_burst", "busy", "failed")
        counts = {
            name: {key: getattr(tally, key) for key in figures} for name, tally in (tallies | own).items()
        }
        content = (
            result._asdict() | {name: counts[name] for name in tallies} | {"pairs": [*map(counts.get, own)]}
        )
        print_json({key: value for key, value in (content | {"warnings": warnings}).items() if value != []})
        return
    for name, tally in (tallies | own).items():
        print(f"{_label(name, round_trip):<10}{_tally_text(tally)}")
    if delays:
        print(delays)
    if result.out:
        name = shlex.quote(result.out)
        print(f"{result.delivered} of {result.packets} packets arrived. Next: fadeloop channel fit {name}")
        print(f"For a yes or no: fadeloop assess SCENARIO {name} --target 1h")
        print(f"For its pictures and the risk: fadeloop report {name}")
    elif result.packets:
        print(f"{result.packets} packets were sent. The actuator's side has the file.")


def _findings(out: str | None, scenario: Scenario) -> tuple[str | None, list[str]]:
    """What the file shows beyond its totals. It is read as `assess` will read it."""
    try:
        return survey_findings(read_trace(Path(out)), max(network_time(scenario), 0)) if out else (None, [])
    except InputError as error:
        return None, [str(error)]


def _label(name: str, round_trip: bool) -> str:
    """A tally's name for people. Those of round trips keep the keys of other surveys in the JSON."""
    return TRIP_NAMES.get(name, name) if round_trip else name


def _tally_text(tally: LossCount) -> str:
    unsent = f"; {tally.busy} never sent, as the channel was busy" if tally.busy else ""
    if tally.failed:
        unsent += f"; {tally.failed} left out, as their sender failed to send them"
    if not tally.packets:
        return f"nothing heard{unsent}"
    lost = tally.packets - tally.delivered
    return f"{lost} of {tally.packets} lost ({lost / tally.packets:.1%}), longest burst {tally.longest_burst}{unsent}"


class _Gauge:
    """One direction's live line. Totals hardly move as someone walks about, so it leads with the last seconds."""

    def __init__(self, name: str) -> None:
        self._name = name
        self._past: deque[tuple[float, int, int]] = deque([(time.monotonic(), 0, 0)])

    def line(self, tally: LossCount) -> str:
        now = time.monotonic()
        self._past.append((now, tally.packets, tally.delivered))
        while self._past[1][0] < now - _RECENT:
            self._past.popleft()
        delivered = tally.delivered - self._past[0][2]
        packets = max(tally.packets - self._past[0][1], delivered)  # a failed send takes its loss back
        level = "" if tally.rssi is None else f"{tally.rssi:4} dBm" if delivered else " no RSSI"
        recent = f"{1 - delivered / packets:4.0%} lost now" if packets else "no news".ljust(13)
        return f"{self._name:<10}{level} {recent} | {_tally_text(tally)}"


@contextlib.contextmanager
def _live(round_trip: bool) -> Iterator[Callable[[SurveyProgress], None]]:
    """Show a survey's progress on standard error: redrawn on a terminal, and otherwise written every few seconds."""
    gauges, said = dict[str, _Gauge](), time.monotonic()

    def text(now: SurveyProgress) -> str:
        head = f"{now.done:.0f} s of {now.total:.0f}" if now.total else "Waiting for the other side's survey"
        tallies = {"commands": now.commands, "replies": now.replies}
        tallies |= {f"pair {number}": tally for number, tally in enumerate(now.pairs)}
        lines = (
            gauges.setdefault(name, _Gauge(_label(name, round_trip))).line(tally)
            for name, tally in tallies.items()
        )
        return "\n".join([f"{head}. Ctrl-C ends it.", *lines])

    def now_and_then(now: SurveyProgress) -> None:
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
