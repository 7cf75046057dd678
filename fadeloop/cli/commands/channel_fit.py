"""`fadeloop channel fit`."""

import math
import sys
import textwrap
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any

import typer
from pydantic import ValidationError

from channel_emulator.fitting.fit import ChannelFit, fit_channel
from channel_emulator.fitting.pairs import coverage_of, pair_figures
from channel_emulator.fitting.reading import read_trace
from channel_emulator.fitting.trace import Trace
from fadeloop.cli.common import Json, Overrides, load_scenario
from fadeloop.cli.streams import print_json, say, warn
from fadeloop.reports.words.pairs import coverage_lines, together_lines
from fadeloop.studies.fit_uncertainty import of_one_frame
from runtime.errors import InputError
from runtime.model.arrays import spectral_radius
from runtime.scenario.layers import KEPT_WITH_A_NEW_CHAIN
from runtime.scenario.rewriting import replace_table
from runtime.scenario.settings import TraceOptions


def _column(what: str) -> Any:
    return typer.Option(metavar="COLUMN", help=f"The column of {what}: its name, its number from 1, or none.")


def command(
    trace: Annotated[
        Path, typer.Argument(help="A survey, a run folder, a packet log or a noise-floor trace.")
    ],
    states: Annotated[
        int | None, typer.Option(min=1, max=12, help="Default: as many as the data supports.")
    ] = None,
    seq: Annotated[str | None, _column("the packet counter")] = None,
    rssi: Annotated[str | None, _column("the signal strength")] = None,
    delivered: Annotated[str | None, _column("1 for arrived and 0 for lost (or COLUMN=VALUE)")] = None,
    lost: Annotated[str | None, _column("1 for lost and 0 for arrived (or COLUMN=VALUE)")] = None,
    pattern: Annotated[
        str | None,
        typer.Option(metavar="REGEX", help="Read lines of text, by the named groups seq and rssi."),
    ] = None,
    noise: Annotated[str | None, _column("the noise level")] = None,
    link: Annotated[
        list[str] | None,
        typer.Option(
            metavar="COLUMN=VALUE", help="Keep only these rows; none says that all are of one link."
        ),
    ] = None,
    wrap: Annotated[int | None, typer.Option(help="Where the counter wraps. Default: found.")] = None,
    signal: Annotated[
        float | None, typer.Option(metavar="DBM", help="For a noise-floor trace: the signal.")
    ] = None,
    bits: Annotated[int, typer.Option(help="For a noise-floor trace: bits in a packet.")] = 280,
    every: Annotated[int, typer.Option(help="Keep one row in this many, to match the loop's rate.")] = 1,
    rate: Annotated[
        float | None,
        typer.Option(metavar="HZ", help="Packets a second in the file, before --every. Default: as it says."),
    ] = None,
    into: Annotated[
        Path | None,
        typer.Option(metavar="SCENARIO", help="Write the table into this file, in place of its own."),
    ] = None,
    sensor: Annotated[
        bool, typer.Option("--sensor", help="It is the samples' link: give a [sensor_channel] table.")
    ] = False,
    overrides: Overrides = None,
    as_json: Json = False,
) -> None:
    if into and not into.is_file():
        raise InputError(f"--into {into}: no such file. Name a scenario file; `fadeloop init` prints one.")
    if overrides:
        load_scenario("srv02", overrides)  # no key bears on a fit, but a misspelt one is still an error
    try:
        options = TraceOptions(
            seq=seq, rssi=rssi, delivered=delivered, lost=lost, pattern=pattern, noise=noise, link=link or [],
            wrap=wrap, signal=signal, bits=bits, every=every, rate=rate,
        )  # fmt: skip
    except ValidationError as errors:
        wrong = errors.errors()[0]
        wanted = wrong["msg"].replace("Input should", "it must")
        raise InputError(f"--{wrong['loc'][0]} is {wrong['input']}; {wanted}.") from None
    packets = read_trace(trace, options, of_samples=sensor)
    notes = [f"note: {note}" for note in packets.notes if note != packets.taken]
    heading = f"# {packets.summary}. {packets.taken[0].upper()}{packets.taken[1:]}"
    (say if as_json else print)(heading)
    of_pairs, about_pairs = _about_pairs(packets)
    for line in about_pairs:
        (say if as_json else print)(textwrap.fill(line, 110, initial_indent="# ", subsequent_indent="# "))
    sys.stdout.flush()
    for note in notes:
        say(note)
    try:
        found = fit_channel(packets, states)
    except InputError as error:
        raise InputError(f"{trace}: {error}") from None
    if packets.round_trip:
        channel, interval = of_one_frame(found.channel, found.rho_drop_interval)
        found = replace(found, channel=channel, rho_drop_interval=interval)
    content = {
        "transition": found.channel.transition,
        "delivery": found.channel.delivery,
        "thresholds": found.thresholds,
        "packets": len(packets),
        "measured_loss_rate": 1 - packets.delivered.mean(),
        "loss_rate": found.channel.loss_rate,
        "rho_drop": spectral_radius(found.channel.drop_matrix),
        "rho_drop_interval": list(found.rho_drop_interval),
        "rate_hz": packets.rate_hz,
        "round_trip": packets.round_trip,
        "held_out_bursts": [count._asdict() for count in found.held_out],
        "warnings": found.warnings,
        "taken": packets.taken,
        "notes": packets.notes,
        **of_pairs,
    }
    name = "sensor_channel" if sensor else "channel"
    summary, table = _summary(found, content), _table(name, found, content)
    if into:
        replace_table(into, name, table, KEPT_WITH_A_NEW_CHAIN)
        say(f"Wrote [{name}] into {into}. Next: fadeloop design {into}")
    if as_json:
        print_json(content)
    else:
        print(summary if into else f"{summary}\n{table}")
    for warning in found.warnings:
        warn(warning)


def _about_pairs(trace: Trace) -> tuple[dict[str, object], list[str]]:
    """For a trace of several pairs: more keys for --json, and the same in words."""
    if trace.pairs is None or not len(trace.pairs):
        return {}, []
    figures, reach = pair_figures(trace.pairs), coverage_of(trace)
    lines = together_lines(figures, round_trip=trace.round_trip) + coverage_lines(
        reach, len(trace), trace.rate_hz
    )
    return {"pairs": figures._asdict(), "reach": reach._asdict()}, lines


def _summary(found: ChannelFit, content: dict[str, Any]) -> str:
    low, high = found.rho_drop_interval
    lines = [
        f"# The model loses {content['loss_rate']:.2%}, with ρ(P0) = {content['rho_drop']:.3f} "
        f"(95% interval {low:.3f} to {high:.3f}).",
        "# Bursts in the last 30% of the data, against a fit to the rest:",
        "#   at least  measured  modelled",
        *(f"#   {length:8} {measured:9} {modelled:9.1f}" for length, measured, modelled in found.held_out),
    ]
    if not content["rate_hz"]:
        lines.append("# The file does not say its rate. Give --rate, so that fades keep their length.")
    return "\n".join(lines)


def _table(name: str, found: ChannelFit, content: dict[str, Any]) -> str:
    def listed(values: Any) -> str:
        return "[" + ", ".join(f"{value:.6g}" for value in values) + "]"

    low, high = found.rho_drop_interval
    interval = [math.floor(low * 1e4) / 1e4, math.ceil(high * 1e4) / 1e4]
    rate = content["rate_hz"]
    rows = []
    for row in found.channel.transition:
        rounded = row.round(7).clip(1e-7)
        rounded[row.argmax()] += 1 - rounded.sum()
        rows.append("    [" + ", ".join(f"{value:.7f}" for value in rounded) + "],")
    return "\n".join(
        [
            f"[{name}]",
            "transition = [",
            *rows,
            "]",
            f"delivery = {listed(found.channel.delivery)}",
            *([f"thresholds = {listed(found.thresholds)}"] if found.thresholds and name == "channel" else []),
            *([f"rate_hz = {rate:.6g}"] if rate else []),
            f"packets = {content['packets']}",
            *([f"pairs = {len(content['pairs']['saved'])}"] if "pairs" in content else []),
            f"rho_drop_interval = {listed(interval)}",
            *(["round_trip = true"] if content["round_trip"] and name == "channel" else []),
        ]
    )
