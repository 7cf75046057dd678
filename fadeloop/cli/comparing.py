"""`run --seeds N --compare …`."""

import signal
from collections.abc import Mapping, Sequence
from dataclasses import asdict

from fadeloop.cli.common import print_json, say, warn
from fadeloop.cli.printing import paragraph, print_table
from fadeloop.launch.launcher import run_loop
from fadeloop.launch.series import Series
from fadeloop.monitor.options import MonitorOptions
from fadeloop.monitor.watching import watching
from fadeloop.reports.comparison import (
    comparison_notes,
    comparison_rows,
    headline,
    quote_checks,
    quote_lines,
    summarise,
)
from runtime.host.requests import RunRequests, requests_from_signals
from runtime.recording.feed import FeedRecord, Outcome, Status
from runtime.scenario.plan import Plan, RunOptions
from runtime.scenario.scenario import Scenario


def run_series(
    scenarios: Mapping[str, Scenario], seeds: Sequence[int], options: RunOptions, yes: bool, as_json: bool
) -> int:
    """Run them all, print the table, and return the exit code. A run's fault is a result, not a failure."""
    series = Series(scenarios, seeds, options, yes, warn)
    comparison = series.comparison

    def run_one(label: str, plan: Plan) -> Outcome | None:
        done = sum(len(design.runs) for design in comparison.designs)
        say(f"Run {done + 1} of {len(seeds) * len(scenarios)}: {label}, seed {plan.options.seed}")
        requests = requests_from_signals(real=plan.real)
        with watching(plan, MonitorOptions(), requests) as watch:

            def show(record: FeedRecord) -> None:
                if not (options.lockstep and isinstance(record, Status)):  # it would only flash by
                    watch(record)

            outcome = run_loop(plan, requests, show)
        _stop_catching_signals()
        if outcome.fault:
            say(f"fault: {outcome.fault}")
        if _was_stopped(outcome, requests):
            series.cut_short_by_fault = bool(outcome.fault)
            return None
        return outcome

    folder = series.run(run_one)
    summaries = summarise(comparison)
    checks = quote_checks(comparison, summaries)
    if as_json:
        summary = [
            {**asdict(each), "quote": check and asdict(check)}
            for each, check in zip(summaries, checks, strict=True)
        ]
        print_json({**comparison.as_dict(), "summary": summary, "out": str(folder)})
    else:
        print(paragraph(headline(comparison)), end="\n\n")
        print_table(comparison_rows(summaries))
        lines = *quote_lines(summaries, checks), *comparison_notes(comparison)
        print("", *map(paragraph, lines), sep="\n")
        if comparison.designs[0].runs:
            print(f"For figures: fadeloop report {folder}")
    return int(series.cut_short_by_fault)


def _was_stopped(outcome: Outcome, requests: RunRequests) -> bool:
    return outcome.ended == "stopped" or bool(requests.ending and not requests.ending.is_fault)


def _stop_catching_signals() -> None:
    """Between runs nothing moves and all is saved, so a signal may end the command, also at a question."""
    signal.signal(signal.SIGINT, signal.default_int_handler)
    signal.signal(signal.SIGTERM, signal.SIG_DFL)
