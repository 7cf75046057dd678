"""The public `design`: the study's figures, with the verdict in sentences."""

import contextlib
from collections.abc import Iterator

from control_design.synthesis import method_for
from fadeloop.reports.words.cures import delay_margin_text
from fadeloop.reports.words.detail import in_short
from fadeloop.reports.words.verdict import explain, explain_no_design
from fadeloop.results.design import Design
from fadeloop.studies.designs import BurstMarginError, DelayTooLongError, study_design
from runtime.errors import NoDesignError
from runtime.scenario.scenario import Scenario


def design(scenario: Scenario) -> Design:
    """Design the scenario's gains, or take its own, and judge them.

    Raises NoDesignError if none exist, or if `control.law` takes their place.
    """
    return design_and_answer(scenario)[0]


def design_and_answer(scenario: Scenario) -> tuple[Design, list[str]]:
    """The design, and its short answer: the verdict's sentences that are printed without --details."""
    with adding_the_cure(scenario):
        study, control = study_design(scenario), scenario.settings.control
    sentences = explain(study)
    found = Design(
        **vars(study.verdict),
        method=method_for(scenario.problem, control.method) if scenario.own_gains is None else "given",
        horizon=control.horizon,
        schedule=study.gains.schedule,
        residual=study.gains.residual,
        lowest_stable_rate=study.stable_rate,
        verdict=tuple(map(str, sentences)),
        _problem=scenario.problem,
    )
    return found, in_short(sentences)


@contextlib.contextmanager
def adding_the_cure(scenario: Scenario) -> Iterator[None]:
    """Adds the cure to the error for a link on which no gains exist."""
    try:
        yield
    except BurstMarginError as error:
        raise NoDesignError(explain_no_design(scenario, error)) from None
    except DelayTooLongError as error:
        raise NoDesignError(f"{error} {delay_margin_text(scenario, error.longest)}") from None
