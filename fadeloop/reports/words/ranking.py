"""The one table in which `simulate --compare`, `run --compare` and `sweep --risk` set designs side by side."""

from collections.abc import Sequence
from typing import NamedTuple

from fadeloop.reports.words.probabilities import chance_text, range_text
from fadeloop.studies.ranking import Candidate, Ranking

IF_MODELLED = "if the link follows the model"
_VERDICTS = {True: "stable", False: "unstable", None: "unjudged"}


class RankingTable(NamedTuple):
    """A comparison as printed: a sentence on the winner, and a heading with a row for each design."""

    sentence: str
    rows: list[list[object]]


def ranking_table(designs: Sequence[Candidate], ranking: Ranking, seconds: float) -> RankingTable:
    """The sentence and the table for a ranking. A column that no design has a figure for is left out."""
    span = f"{seconds:g} s" if ranking.alike.lengths else "a run"
    columns: list[list[object]] = [
        ["design", *(each.name for each in designs)],
        ["verdict", *(each.obstacle or verdict_text(each.stable, each.is_exact) for each in designs)],
        [f"falls in {span} (95%)", *(each.risk and range_text(each.risk) for each in designs)],
        [IF_MODELLED, *(each.model_risk and range_text(each.model_risk) for each in designs)],
        ["from drops alone", *(each.drop_chance and chance_text(each.drop_chance) for each in designs)],
        ["median cost per tick", *map(_cost_text, designs)],
    ]
    shown = [column for column in columns if any(column[1:])]
    sentence = _sentence(designs, ranking)
    if any(each.risk and each.is_unmeasured for each in designs):
        sentence += f" The risks hold {IF_MODELLED}."
    return RankingTable(sentence, [list(row) for row in zip(*shown, strict=True)])


def verdict_text(stable: bool | None, is_exact: bool) -> str:
    """The verdict for a table: stable, unstable or unjudged, with "approximately" if its model is not exact."""
    return _VERDICTS[stable] + (", approximately" if stable is not None and not is_exact else "")


def _cost_text(design: Candidate) -> str | None:
    if design.cost is None:
        return None
    some = design.costed_runs
    return f"{design.cost:.4g}" + (f" (only {some[0]} of {some[1]} runs)" if some else "")


def _sentence(designs: Sequence[Candidate], ranking: Ranking) -> str:
    names = [designs[place].name for place in ranking.unbeaten]
    if ranking.reason:
        caution = " But it is not mean-square stable." if designs[ranking.unbeaten[0]].stable is False else ""
        return f"Winner: {names[0]}. {_why(designs, ranking)}.{caution}"
    if ranking.all_fall:
        return "There is no winner: every design falls in most of its runs."
    if ranking.is_contradicted:
        return "There is no winner: the design that looks safest here has a clearly worse simulated risk."
    if len(names) < 2:
        return "There is no winner, as there is nothing to compare."
    if not ranking.alike.lengths:
        return "There is no winner: control.horizon ends some designs' runs sooner, so their figures do not compare."
    if not ranking.alike.risks:
        return "There is no winner: the designs differ in safety.state_limits, so their falls do not compare."
    if any(designs[place].stopped_runs for place in ranking.unbeaten):
        return "There is no clear winner. A silent link or another fault ends some runs, so their costs would flatter."
    if not ranking.alike.costs and not any(each.risk for each in designs):
        return "There is no winner: the designs differ in Q or R, and no safety.state_limits define a fall."
    listed = f"{'; '.join(names[:-1])} and {names[-1]}" if len(names) < len(designs) else "the designs"
    costs = "" if ranking.alike.costs else " Their costs use different Q or R, so those do not rank them."
    return f"There is no clear winner. These runs cannot tell {listed} apart.{costs}"


def _why(designs: Sequence[Candidate], ranking: Ranking) -> str:
    if ranking.reason == "risk":
        return "It is clearly the safest"
    if ranking.reason == "model":
        return f"In simulation it is clearly the safest, {IF_MODELLED}"
    if ranking.reason == "drops":
        return "It clearly falls least from drops; these runs cannot compare its other falls"
    best = "the only stable design" if ranking.reason == "stability" else "clearly the cheapest"
    if ranking.among_safest:
        return f"Some are less safe, and of the rest it is {best}"
    return (
        f"It is {best}, and none is clearly safer" if any(each.risk for each in designs) else f"It is {best}"
    )
