"""The one table in which `simulate --compare`, `run --compare` and `sweep --risk` set designs side by side."""

from collections.abc import Sequence
from typing import NamedTuple

from fadeloop.reports.words.chances import chance_text, range_text
from fadeloop.studies.ranking import Contender, Ranking

VERDICTS = {True: "stable", False: "unstable", None: "unjudged"}


class Standings(NamedTuple):
    """The answer, and a heading with a row for each design."""

    sentence: str
    rows: list[list[object]]


def standings(designs: Sequence[Contender], ranking: Ranking, seconds: float) -> Standings:
    """A column that no design has a figure for is left out."""
    columns: list[list[object]] = [
        ["design", *(each.name for each in designs)],
        ["verdict", *(each.trouble or VERDICTS[each.stable] for each in designs)],
        [f"falls in {seconds:g} s (95%)", *(each.risk and range_text(each.risk) for each in designs)],
        ["from drops alone", *(each.drop_chance and chance_text(each.drop_chance) for each in designs)],
        ["median cost per tick", *(None if each.cost is None else f"{each.cost:.4g}" for each in designs)],
    ]
    shown = [column for column in columns if any(column[1:])]
    return Standings(_sentence(designs, ranking), [list(row) for row in zip(*shown, strict=True)])


def _sentence(designs: Sequence[Contender], ranking: Ranking) -> str:
    names = [designs[place].name for place in ranking.left]
    if ranking.reason == "risk":
        return f"Winner: {names[0]}. It is clearly the safest."
    if ranking.reason == "drops":
        return f"Winner: {names[0]}. Drops make it fall least; other falls were too rare to compare."
    if ranking.reason == "cost":
        has_risk = any(each.risk for each in designs)
        return f"Winner: {names[0]}. It is clearly the cheapest{', and none is clearly safer' * has_risk}."
    if len(names) < 2:
        return "There is no winner, as there is nothing to compare."
    listed = f"{'; '.join(names[:-1])} and {names[-1]}" if len(names) < len(designs) else "The designs"
    costs = "" if ranking.costs_compare else " Their costs use different Q or R, so those do not rank them."
    return f"There is no clear winner. {listed} may be as good as one another; more runs would tell.{costs}"
