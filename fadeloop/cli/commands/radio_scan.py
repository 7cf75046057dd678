"""`fadeloop radio scan`."""

from collections.abc import Mapping
from pathlib import Path
from typing import Annotated

import typer

from channel_emulator.radio.scan import ChannelNoise, recommend, worst_of
from fadeloop.cli.common import DEFAULT_SCENARIO, Json, Overrides, ScenarioName, load_scenario
from fadeloop.cli.printing import print_table
from fadeloop.cli.streams import print_json, say, warn
from fadeloop.launch.surveying import run_scan
from runtime.errors import InputError, SettingError
from runtime.files.writing import require_suffix
from runtime.scenario.radio_table import pairs_of

_LONGEST_SCAN = 3600  # seconds


_BAR_FROM_DBM, _DB_A_BLOCK = -102, 2


def command(
    scenario: ScenarioName = DEFAULT_SCENARIO,
    duration: Annotated[float, typer.Option(metavar="S", help="Seconds to listen for.")] = 20.0,
    out: Annotated[Path | None, typer.Option(metavar="FILE", help="Draw it as .png, .pdf or .svg.")] = None,
    overrides: Overrides = None,
    as_json: Json = False,
) -> None:
    if not 0 < duration <= _LONGEST_SCAN:
        raise InputError(f"--duration is {duration:g}; give seconds above 0, and at most {_LONGEST_SCAN}.")
    if out:
        require_suffix(out, "--out", ".png", ".pdf", ".svg")
    loaded = load_scenario(scenario, overrides)
    if not loaded.settings.radio.carrier.has_levels:
        raise InputError("a network has no channels whose noise we can measure. Use `fadeloop radio survey`.")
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
    if out:  # matplotlib is slow to import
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
    ends: Mapping[str, Mapping[int, ChannelNoise]],
    levels: Mapping[int, int],
    current: list[int],
    best: list[int],
) -> None:
    print("Noise in dBm, as the level that 9 sweeps in 10 stayed at or below:")
    rows: list[list[object]] = [["channel", *ends, "the louder end" if len(ends) > 1 else ""]]
    for channel, level in levels.items():
        bar = "█" * max(1, (level - _BAR_FROM_DBM) // _DB_A_BLOCK)
        marks = (" in use" if channel in current else "") + (" ← recommended" if channel in best else "")
        rows.append([channel, *(end[channel].loud for end in ends.values()), bar + marks])
    print_table(rows)
    named = f"channel{'s' if len(best) > 1 else ''} {' and '.join(map(str, best))}"
    if best == current:
        print(f"\nKeep {named}, as none is clearly quieter. Under [radio], on both sides:")
    else:
        now, then = (max(each, key=lambda channel: levels.get(channel, 0)) for each in (current, best))
        gain = levels.get(now, levels[then]) - levels[then]
        quieter = f", {gain} dB quieter than {now}" if gain > 0 else ""
        print(f"\nUse {named}{quieter}. Put this under [radio], on both sides:")
    print(f"channel = {_as_a_setting(best)}")
