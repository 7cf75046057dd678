"""`fadeloop rig check`."""

import sys

import typer

from fadeloop.cli.common import DEFAULT_SCENARIO, Json, Overrides, ScenarioName, Yes
from fadeloop.cli.rig_setup import arm_pendulum
from fadeloop.cli.streams import print_json, say
from fadeloop.studies.identification.commissioning import check_by_hand, check_under_power


def command(
    scenario: ScenarioName = DEFAULT_SCENARIO,
    yes: Yes = False,
    overrides: Overrides = None,
    as_json: Json = False,
) -> None:
    loaded, requests, real = arm_pendulum(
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
