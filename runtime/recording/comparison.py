"""comparison.json: several designs, each run on the same seeds. See docs/recordings.md."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from runtime.files.stored import load_stored
from runtime.files.writing import write_json
from runtime.recording.feed import Outcome
from runtime.scenario.build import from_values
from runtime.scenario.scenario import Scenario
from runtime.scenario.secrets import without_secrets

COMPARISON_FILE, COMPARISON_FORMAT = "comparison.json", 1


@dataclass(frozen=True)
class ComparedDesign:
    """One design, and its runs so far. `stable` is None for a user's law."""

    label: str
    scenario: Scenario
    stable: bool | None
    runs: list[Outcome] = field(default_factory=list)
    verdict_is_exact: bool = True  # whether `stable` is of the very loop that runs


@dataclass(frozen=True)
class Comparison:
    """Several designs, run on the same seeds. The first is the baseline for the others."""

    seeds: list[int]
    duration: float
    fast: bool
    designs: list[ComparedDesign]

    def as_dict(self) -> dict[str, Any]:
        """The content of comparison.json."""
        designs = [
            {
                "label": design.label,
                "stable": design.stable,
                "verdict_is_exact": design.verdict_is_exact,
                "runs": [outcome.as_dict() for outcome in design.runs],
                "scenario": without_secrets(design.scenario.document()),
            }
            for design in self.designs
        ]
        return {"format": COMPARISON_FORMAT, "kind": "comparison", **vars(self), "designs": designs}


def run_folder(folder: Path, design: int, seed: int) -> Path:
    """Where a comparison keeps one of its runs."""
    return folder / f"design_{design}" / f"seed_{seed}"


def write_comparison(folder: Path, comparison: Comparison) -> None:
    """Write comparison.json, whole or not at all."""
    write_json(folder / COMPARISON_FILE, comparison.as_dict())


def read_comparison(folder: Path) -> Comparison:
    """Read a folder's comparison.json. It never imports a law or a driver."""
    return load_stored(folder / COMPARISON_FILE, COMPARISON_FORMAT, _comparison_from)


def _comparison_from(content: dict[str, Any]) -> Comparison:
    first, *others = (
        ComparedDesign(
            str(each["label"]),
            from_values(each["scenario"]),
            each["stable"],
            [Outcome.from_dict(outcome) for outcome in each["runs"]],
            bool(each.get("verdict_is_exact", True)),
        )
        for each in content["designs"]
    )
    seeds = [int(seed) for seed in content["seeds"]]
    return Comparison(seeds, float(content["duration"]), bool(content["fast"]), [first, *others])
