"""The result of a `sweep` command, which `sweep --out` stores."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict
from typing import Any, NamedTuple

from fadeloop.studies.ranking import Comparability, comparability_from_keys
from fadeloop.studies.sweeps import FIGURES, SweepPoint, ranked_by_risk
from runtime.scenario.build import from_values
from runtime.scenario.scenario import Scenario

_GOALS = ("least_cost", "least_radius", "least_cost_within_radius")


class PhiChoice(NamedTuple):
    """The best Φ for one goal, with the `FIGURES` of a sweep."""

    phi: list[float]
    rho_burst: float | None
    rho_exact: float | None
    stable: bool | None
    published_cost: float | None
    expected_cost: float | None

    @classmethod
    def at(cls, point: SweepPoint) -> "PhiChoice":
        """The choice for a sweep point whose value is a Φ."""
        return cls(point.value, **{name: getattr(point, name) for name in FIGURES})


class BestPhis(NamedTuple):
    """The best Φ for each goal that was sought, by the figures of this model; None where there is none."""

    model: str
    max_radius: float | None
    by_goal: Mapping[str, PhiChoice | None]

    def as_dict(self) -> dict[str, Any]:
        """As JSON values."""
        goals = {goal: found and found._asdict() for goal, found in self.by_goal.items()}
        return {"model": self.model, "max_radius": self.max_radius, **goals}


class RiskRuns(NamedTuple):
    """How each value of a sweep of the risk was simulated."""

    duration: float
    seed: int
    alike: Comparability


class SweepRecord(NamedTuple):
    """A whole `sweep` command. Only a sweep of Φ has `best`, and only one of the risk has `risk`."""

    scenario: Scenario
    key: str
    points: Sequence[SweepPoint]
    best: BestPhis | None = None
    risk: RiskRuns | None = None
    notes: Sequence[str] = ()
    winner: SweepPoint | None = None

    @property
    def safest(self) -> SweepPoint | None:
        """The point with the least risk of a fall; None unless a value was simulated."""
        return next(iter(ranked_by_risk(self.points)), None)

    def as_dict(self) -> dict[str, Any]:
        """The keys that a sweep adds to a stored study."""
        return {
            "key": self.key,
            "points": list(map(asdict, self.points)),
            "best": self.best and self.best.as_dict(),
            "safest": self.safest and asdict(self.safest),
            "winner": self.winner and asdict(self.winner),
            "risk": self.risk and self.risk._asdict() | {"alike": self.risk.alike._asdict()},
            "notes": list(self.notes),
        }

    @classmethod
    def from_dict(cls, content: Mapping[str, Any]) -> "SweepRecord":
        """Read a stored sweep of any release."""
        key, best, risk, winner = content["key"], content["best"], content.get("risk"), content.get("winner")
        if best:
            goals = {goal: best[goal] and PhiChoice(**best[goal]) for goal in _GOALS if goal in best}
            best = BestPhis(best["model"], best["max_radius"], goals)
        if risk:
            alike = Comparability(**risk["alike"]) if "alike" in risk else comparability_from_keys(key)
            risk = RiskRuns(risk["duration"], risk["seed"], alike)
        scenario, points = (
            from_values(content["scenario"]),
            [SweepPoint(**each) for each in content["points"]],
        )
        return cls(
            scenario, key, points, best, risk, content.get("notes", ()), winner and SweepPoint(**winner)
        )
