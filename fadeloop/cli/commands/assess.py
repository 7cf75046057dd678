"""`fadeloop assess`."""

import math
import re
from pathlib import Path
from typing import Annotated

import tomlkit
import typer

from channel_emulator.fitting.drift import drift_of
from fadeloop.cli import log_flags as flag
from fadeloop.cli.common import Json, Overrides, load_scenario
from fadeloop.cli.printing import paragraph, print_table, progress, toml_comment
from fadeloop.cli.streams import print_json, say, warn
from fadeloop.reports.words import assessment as words
from fadeloop.reports.words.rig import poor_fit_warnings
from fadeloop.reports.words.survey import drift_sentences, reading_notes
from fadeloop.studies.assessment.answer import Assessment, assess
from fadeloop.studies.rate_change import keys_at_rate
from runtime.errors import InputError
from runtime.files.writing import require_suffix, write_text
from runtime.scenario.build import changed, document_of, load
from runtime.scenario.layers import KEPT_WITH_A_NEW_CHAIN, parse_override
from runtime.scenario.scenario import Scenario

_UNITS = {"s": 1, "min": 60, "h": 3600, "d": 86_400}
_NO_CHAIN = ("channel.loss=0", "channel.deadline=none")
_LONGEST_TARGET = 1e12  # seconds


def command(
    scenario: Annotated[
        str, typer.Argument(help="A TOML file, or a built-in's name. It needs no [channel].")
    ],
    trace: flag.Logs,
    target: Annotated[
        str, typer.Option(metavar="TIME", help="The time between falls, such as 8h: in s, min, h or d.")
    ],
    out: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Write the scenario with the chosen settings and the fitted link."),
    ] = None,
    report: Annotated[Path | None, typer.Option(metavar="FILE", help="Write one .html page.")] = None,
    states: flag.States = None,
    seq: flag.Seq = None,
    rssi: flag.Rssi = None,
    delivered: flag.Delivered = None,
    lost: flag.Lost = None,
    delay: flag.Delay = None,
    deadline: flag.Deadline = None,
    round_trip: flag.RoundTrip = False,
    pattern: flag.Pattern = None,
    noise: flag.Noise = None,
    link: flag.Link = None,
    wrap: flag.Wrap = None,
    signal: flag.Signal = None,
    bits: flag.Bits = 280,
    every: flag.Every = 1,
    rate: flag.Rate = None,
    overrides: Overrides = None,
    as_json: Json = False,
) -> None:
    seconds, held = _seconds(target), [parse_override(each)[0].partition("[")[0] for each in overrides or ()]
    _check_outputs(scenario, out, report)
    loaded = _without_its_chain(scenario, overrides or [], held)
    packets = flag.read_logs(trace, locals())
    for note in reading_notes(packets):
        say(f"note: {note}")
    with progress("Assessing", 1) as advance:
        found = assess(loaded, packets, seconds, deadline=deadline, held=held, states=states, done=advance)
    warnings = words.assessment_warnings(found) + poor_fit_warnings(loaded)
    if as_json:
        print_json(_content(found, warnings))
    else:
        _print(found)
    for warning in warnings:
        warn(warning)
    if out:
        write_text(out, _scenario_text(found))
        say(f"Wrote {out}")
    if report:
        from fadeloop.reports.assessment import assessment_report  # matplotlib is slow to load

        write_text(report, assessment_report(found, warnings).html())
        say(f"Wrote {report}")


def _without_its_chain(name: str, overrides: list[str], held: list[str]) -> Scenario:
    """The scenario on a link that loses nothing. A rate that is set keeps the file's disturbance per second."""
    for key in held:
        table, _, within = key.partition(".")
        if key == "emulator.trace" or (table == "channel" and within not in KEPT_WITH_A_NEW_CHAIN):
            raise InputError(f"--set {key}: the log takes the place of that. Leave it out.")
    loaded = load_scenario(name, [*overrides, *_NO_CHAIN])
    if "rate_hz" not in held or "plant.noise" in held:
        return loaded
    untimed = [each for each, key in zip(overrides, held, strict=True) if key not in ("rate_hz", "lead")]
    return changed(loaded, keys_at_rate(load(name, [*untimed, *_NO_CHAIN]), loaded.settings.rate_hz))


def _seconds(target: str) -> float:
    parts = re.fullmatch(rf"(\d+\.?\d*(?:e\+?\d+)?|\.\d+) ?({'|'.join(_UNITS)})", target.strip().lower())
    seconds = float(parts[1]) * _UNITS[parts[2]] if parts else math.nan
    if not 0 < seconds < _LONGEST_TARGET:
        raise InputError(
            f"--target is {target}; give a time above 0 with its unit, such as 90s, 30min, 8h or 7d."
        )
    return seconds


def _check_outputs(scenario: str, out: Path | None, report: Path | None) -> None:
    if report:
        require_suffix(report, "--report", ".html", ".htm")
    if out and require_suffix(out, "--out", ".toml") and out.resolve() == Path(scenario).resolve():
        raise InputError(
            f"--out {out}: is the scenario itself, whose comments and base would be lost. Name a new file."
        )


def _content(found: Assessment, warnings: list[str]) -> dict[str, object]:
    return {
        "answer": found.answer,
        "target": found.target,
        "settings": found.settings,
        "deadline": found.trial.scenario.allowance,
        "survival_time": found.trial.survival_time,
        "mean_time_to_fall_interval": found.mean_time_to_fall_interval,
        "survey_needed": found.survey_needed,
        "surveyed": found.surveyed,
        "paths": [each._asdict() for each in found.paths],
        "drift": [each._asdict() for each in drift_of(found.timed)],
        "notes": reading_notes(found.raw),
        "warnings": warnings,
    }


def _print(found: Assessment) -> None:
    print(paragraph(" ".join(words.answer_sentences(found))), end="\n\n")
    for rows in (words.need_rows(found), *([words.path_rows(found)] if found.paths else [])):
        print_table(rows)
        print()
    for text in filter(None, (words.settings_text(found), " ".join(drift_sentences(found.timed)))):
        print(paragraph(text))


def _scenario_text(found: Assessment) -> str:
    """The chosen scenario as a file that needs no base."""
    values = document_of(found.trial.scenario).values
    values.get("reference", {}).pop("file", None)  # its rows are in `table`
    values.pop("name", None)
    heading = toml_comment(f"Written by `fadeloop assess`. {words.answer_sentences(found)[0]}")
    return f"{heading}\n{tomlkit.dumps({'format': found.trial.scenario.settings.format, **values})}"
