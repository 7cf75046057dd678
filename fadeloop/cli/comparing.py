"""`run --seeds N --compare …`."""

import itertools
from collections.abc import Mapping, Sequence
from dataclasses import asdict

from fadeloop.api.planning import make_plan
from fadeloop.cli.printing import paragraph, print_table
from fadeloop.cli.streams import print_json, say, warn
from fadeloop.launch.launcher import run_loop
from fadeloop.launch.node_pool import NodePool
from fadeloop.launch.series import Series
from fadeloop.monitor.options import MonitorOptions
from fadeloop.monitor.watching import watching
from fadeloop.reports.comparison import (
    comparison_notes,
    comparison_table,
    headline,
    mean_rows,
    names_of,
    ranked,
    risk_check_lines,
    risk_checks,
    summarise,
)
from fadeloop.studies.risk_check import preparing_predictions
from runtime.host.requests import RunRequests
from runtime.recording.feed import FeedRecord, Notice, Outcome
from runtime.scenario.plan import Plan, RunOptions
from runtime.scenario.scenario import Scenario


def run_series(
    scenarios: Mapping[str, Scenario], seeds: Sequence[int], options: RunOptions, yes: bool, as_json: bool
) -> int:
    """Run each design on each seed, print the table, and return the exit code. A fault is a result, not a failure."""
    series = Series(scenarios, seeds, options, make_plan, yes, warn)
    comparison, count = series.comparison, itertools.count(1)
    names = names_of(comparison)

    def announce(design: int, plan: Plan) -> None:
        say(f"Run {next(count)} of {len(seeds) * len(scenarios)}: {names[design]}, seed {plan.options.seed}")

    def run_one(design: int, plan: Plan, requests: RunRequests, node_pool: NodePool | None) -> Outcome:
        which = (f"{names[design]}, " if len(names) > 1 else "") + f"seed {plan.options.seed}"

        def say_notice(record: FeedRecord) -> None:
            if isinstance(record, Notice):
                warn(f"{record.text} ({which})")

        if options.lockstep:  # its status would only flash by
            outcome = run_loop(plan, requests, say_notice, node_pool)
        else:
            with watching(plan, MonitorOptions(), requests) as watch:
                outcome = run_loop(plan, requests, watch)
        if outcome.fault:
            say(f"fault: {outcome.fault} ({which})")
        return outcome

    # In real time the cores must be free for the loop.
    with preparing_predictions([*scenarios.values()] if options.lockstep else [], comparison.duration):
        folder = series.run(run_one, announce)
    summaries = summarise(comparison)
    checks = risk_checks(comparison, summaries)
    if as_json:
        summary = [
            {**asdict(each), "quote": check and asdict(check)}
            for each, check in zip(summaries, checks, strict=True)
        ]
        ranking = ranked(comparison, summaries)[1]
        winner = summaries[ranking.unbeaten[0]].label if ranking.reason else None
        print_json({**comparison.as_dict(), "summary": summary, "winner": winner, "out": str(folder)})
    else:
        answer, rows = comparison_table(comparison, summaries)
        print(paragraph((f"{answer} " if len(names) > 1 else "") + headline(comparison)), end="\n\n")
        print_table(rows)
        print()
        print_table(mean_rows(names, summaries))
        lines = *risk_check_lines(names, checks), *comparison_notes(comparison)
        print("", *map(paragraph, lines), sep="\n")
        if comparison.designs[0].runs:
            print(f"For figures: fadeloop report {folder}")
    return int(series.cut_short_by_fault)
