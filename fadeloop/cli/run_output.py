"""What `run` and `node` print before and after a run."""

from fadeloop.cli.printing import paragraph
from fadeloop.cli.streams import print_json, say
from fadeloop.reports.words.run import summary_text
from runtime.recording.feed import Outcome
from runtime.scenario.plan import Plan


def say_verdict(plan: Plan) -> None:
    say(paragraph(" ".join(plan.verdict["verdict"]), "warning: " if plan.verdict["stable"] is False else ""))


def print_outcome(outcome: Outcome, plan: Plan, as_json: bool) -> None:
    if as_json:
        print_json(outcome.as_dict())
        if outcome.fault:
            say(f"fault: {outcome.fault}")
    else:
        print(summary_text(outcome, plan.scenario, real=plan.real), flush=True)
