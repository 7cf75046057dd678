"""A sweep's results in rows, for the terminal and for a report."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from fadeloop.reports.words.run import figure_text
from fadeloop.reports.words.simulation import interval_text
from fadeloop.studies.sweeps import FIGURES, SweepPoint, ranked_by_risk
from runtime.model.link.resampled import has_memory
from runtime.scenario.scenario import Scenario


def best_rows(best: dict[str, Any]) -> list[list[object]]:
    """A saved sweep's best Φ for each goal, as a table."""
    header: list[object] = ["goal", "phi", *FIGURES]
    return [header] + [
        [goal.replace("_", " "), [round(phi, 4) for phi in found["phi"]], *(found[name] for name in FIGURES)]
        for goal, found in best.items()
        if isinstance(found, dict)
    ]


def point_rows(key: str, points: Sequence[SweepPoint]) -> list[list[object]]:
    """Every value with its figures. A sweep of the risk has the safest first."""
    if not (ranked := ranked_by_risk(points)):
        return [[key, *FIGURES, ""]] + [
            [point.value, *(getattr(point, name) for name in FIGURES), "no design" if point.error else ""]
            for point in points
        ]
    from_drops = any(point.drop_fall_interval for point in points)
    rows: list[list[object]] = [
        [
            key,
            "fall_probability",
            *["95%, caused by drops"] * from_drops,
            "95%, of every cause",
            "stable",
            "expected_cost",
        ]
    ]
    for point in ranked + [point for point in points if point.error]:
        bound = "below " * (point.fall_method == "upper bound")
        chance = "no design" if point.error else f"{bound}{point.fall_probability:.2g}"
        intervals = [*[point.drop_fall_interval] * from_drops, point.fall_interval]
        rows.append([point.value, chance, *map(interval_text, intervals), point.stable, point.expected_cost])
    return rows


def safest_sentence(key: str, points: Sequence[SweepPoint], duration: float) -> str:
    """The value of least risk, and those that the study cannot tell from it."""
    safest, *others = ranked_by_risk(points)

    def ends(point: SweepPoint) -> Sequence[float]:
        return point.drop_fall_interval or point.fall_interval or (0.0, 1.0)

    if safest.fall_method == "upper bound":
        text = (
            f"The safest is {key} = {figure_text(safest.value)}: no fall was found in runs of {duration:g} s."
        )
    else:
        fall = "a fall caused by drops" if safest.drop_fall_interval else "a fall"
        text = (
            f"The safest is {key} = {figure_text(safest.value)}, where {fall} within {duration:g} s has a "
            f"probability of {safest.fall_probability:.2g}."
        )
    if close := [figure_text(point.value) for point in others if ends(point)[0] <= ends(safest)[1]]:
        text += f" Its interval overlaps that of {', '.join(close)}."
    return text


def sweep_notes(scenario: Scenario, key: str, points: Sequence[SweepPoint]) -> list[str]:
    """What the sweep assumes, and what it does not show."""
    notes, measured_hz = [], scenario.settings.channel.rate_hz
    if key == "rate_hz" and has_memory(scenario.problem.channel.transition):
        if measured_hz is None:
            notes.append(
                "channel.rate_hz is not set, so this assumes that the chain steps once a tick at every rate. Fades "
                "then get shorter as the rate rises, which no real link's do, so fast rates look too good. "
                "Set channel.rate_hz to the rate at which the link was measured."
            )
        elif any(point.value > measured_hz for point in points):
            notes.append(
                f"the link was measured at {measured_hz:g} Hz, so above that it is an extrapolation."
            )
    if (
        not scenario.settings.control.law
        and key != "control.law"
        and any(point.stable is None for point in points)
    ):
        notes.append(
            "the verdict cannot judge some values, which have no figures. `fadeloop design` says why."
        )
    if key == "control.phi" and np.isfinite(scenario.state_limits).any() and not ranked_by_risk(points):
        notes.append(
            "the Φ of least cost or radius is the linear model's, and can raise the risk of a fall. "
            "`fadeloop sweep --risk` finds the safest."
        )
    return notes
