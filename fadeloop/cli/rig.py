"""`rig check` and `rig identify`."""

import sys
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from fadeloop.cli.common import (
    DEFAULT_SCENARIO,
    Json,
    Overrides,
    ScenarioName,
    Yes,
    load_scenario,
    print_json,
    say,
    warn,
)
from fadeloop.cli.printing import print_table
from runtime.errors import InputError
from runtime.files.writing import write_text
from runtime.host.requests import RunRequests, requests_from_signals

if TYPE_CHECKING:
    from runtime.scenario.scenario import Scenario

app = typer.Typer(help="Commission a pendulum rig.", no_args_is_help=True, rich_markup_mode=None)


def _with_pendulum(name: str, overrides: list[str] | None) -> "Scenario":
    scenario = load_scenario(name, overrides)
    if scenario.rig is None:
        raise InputError(f'{name}: has no pendulum to test. Set plant.driver to "quanser" or "twin".')
    return scenario


def _armed(
    name: str, overrides: list[str] | None, yes: bool, what: str
) -> tuple["Scenario", RunRequests, bool]:
    """The last says whether the rig is real."""
    from fadeloop.launch.arming import confirm
    from fadeloop.launch.driver_query import ask_if_real

    scenario = _with_pendulum(name, overrides)
    if real := ask_if_real(scenario, warn):
        confirm(scenario, yes, what)
    requests = requests_from_signals(real=real)
    say("Waiting for the pendulum to hang still.")
    return scenario, requests, real


@app.command()
def check(
    scenario: ScenarioName = DEFAULT_SCENARIO,
    yes: Yes = False,
    overrides: Overrides = None,
    as_json: Json = False,
) -> None:
    """Test the encoders, their signs and the motor at low voltage, and print the settings to fix."""
    from fadeloop.studies.identification.commissioning import check_by_hand, check_under_power

    loaded, requests, real = _armed(
        scenario, overrides, yes, "You will turn the rig by hand; then the motor gives one small push."
    )
    problems: list[str] = []
    if real and not yes:

        def ask(step: str) -> None:
            say(step)
            sys.stdin.readline()

        problems = check_by_hand(loaded, requests, say, ask)
        if not problems:
            say("The encoders count properly. Hands off: the motor pushes once the pendulum hangs still.")
    found = {"problems": problems} if problems else check_under_power(loaded, requests, say)
    if as_json:
        print_json({"ok": not found["problems"], **found})
    elif found["problems"]:
        print(
            *(f"problem: {problem}." for problem in found["problems"]), "Fix it, and check again.", sep="\n"
        )
    else:
        print(
            f"The push turned the arm by {found['arm_moved']:+.3f} rad and the pendulum by "
            f"{found['pendulum_moved']:+.3f} rad, as it should. Next: `fadeloop rig identify`."
        )
    raise typer.Exit(1 if found["problems"] else 0)


@app.command()
def identify(
    scenario: ScenarioName = DEFAULT_SCENARIO,
    out: Annotated[Path, typer.Option(metavar="FILE", help="The scenario to write.")] = Path(
        "identified.toml"
    ),
    recording: Annotated[
        Path | None,
        typer.Option(
            "--from",
            metavar="FILE",
            help="Fit this table of time, arm, pendulum and volts: hanging, swinging up or balancing. Nothing moves.",
        ),
    ] = None,
    column: Annotated[
        list[str] | None,
        typer.Option(
            metavar="ROLE=COLUMN",
            help="With --from: the column of time, arm, pendulum, volts or run, as in 'arm=enc0 (deg)'.",
        ),
    ] = None,
    yes: Yes = False,
    overrides: Overrides = None,
    as_json: Json = False,
) -> None:
    """Measure the rig with its pendulum hanging, and write a scenario with that model."""
    import tomlkit

    from actuator_node.pendulum.experiments import MAX_VOLTS
    from fadeloop.reports.words.rig import fit_warnings, reading_lines, recording_warnings, shares_text
    from fadeloop.studies.identification import commissioning
    from fadeloop.studies.identification.fitting import fit_rig
    from fadeloop.studies.identification.from_recording import fit_recording
    from fadeloop.studies.identification.recording import save_recording

    if out.exists():
        raise InputError(f"{out}: already exists, and is never overwritten. Choose another --out.")
    if column and not recording:
        raise InputError("--column is about the file of --from. Give both, or neither.")
    if recording:
        loaded = _with_pendulum(scenario, overrides)
        fit, reading = fit_recording(loaded, recording, say, column or ())
        say("\n".join(reading_lines(loaded, fit, reading)))
        warnings, about = recording_warnings(fit, reading), {"reading": asdict(reading)}
    else:
        what = f"The arm will shake for {commissioning.EXPERIMENT_SECONDS:g} s, at up to {MAX_VOLTS:g} V."
        loaded, requests, _ = _armed(scenario, overrides, yes, what)
        run = commissioning.shake(loaded, requests, say)
        saved = save_recording(run, beside=out)
        say(f"The raw data are in {saved}; --from fits them again.")
        fit, warnings, about = fit_rig(loaded, [run]), [], {}
    measured = commissioning.with_fit(loaded, fit, recorded=recording is not None)
    values = measured.settings.model_dump(exclude_defaults=True, exclude={"name"})
    heading = f"# Measured by `fadeloop rig identify`. On held-out data it predicts\n# {shares_text(fit.quality)}.\n"
    heading += "".join(f"# Warning: {warning}\n" for warning in warnings)
    warnings += fit_warnings(loaded, fit)
    write_text(out, heading + tomlkit.dumps({"format": loaded.settings.format, **values}))
    if as_json:
        print_json(
            {
                **vars(fit),
                "out": str(out),
                "recording": str(recording or saved),
                **about,
                "warnings": warnings,
            }
        )
    else:
        print_table(
            [["", "assumed", "measured"]]
            + [[name, getattr(loaded.rig, name), value] for name, value in fit.parameters.items()]
            + [["friction_volts", loaded.settings.plant.friction_volts, fit.friction_volts]]
        )
        drifting = f"\n({fit.quality_of_angles[0]:.1%} of the arm's plain angle, in which drift counts)"
        # Short predictions leave no time to drift.
        aside = "" if fit.raised_seconds else drifting
        print(f"On held-out data the measured model predicts {shares_text(fit.quality)}{aside};")
        print(f"the assumed one, {shares_text(fit.quality_before)}. Next: `fadeloop design {out}`.")
    for warning in warnings:
        warn(warning)
