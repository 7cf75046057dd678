"""A stored study: the JSON file of a sweep or a simulation."""

from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeAlias, TypeVar

from fadeloop.results.simulation import SimulationRecord
from fadeloop.results.sweep import SweepRecord
from runtime.files.stored import load_stored
from runtime.scenario.secrets import without_secrets

STUDY_FORMAT = 1
Study: TypeAlias = SweepRecord | SimulationRecord
Made = TypeVar("Made")
_KINDS: dict[str, type[Study]] = {"sweep": SweepRecord, "simulation": SimulationRecord}
_DAMAGED = "is not a whole sweep or simulation. Give a run folder, or a file from their --out."


def study_as_dict(study: Study) -> dict[str, Any]:
    """What --out stores, and --json prints."""
    kind = next(name for name, record in _KINDS.items() if isinstance(study, record))
    scenario = without_secrets(study.scenario.document())
    return {"format": STUDY_FORMAT, "kind": kind, **study.as_dict(), "scenario": scenario}


def load_study(path: Path, use: Callable[[Study], Made]) -> Made:
    """Read a stored study, and return `use(study)`. Damage that shows only in `use` is reported like any other."""
    return load_stored(
        path,
        STUDY_FORMAT,
        lambda content: use(_KINDS[content["kind"]].from_dict(content)),
        if_damaged=_DAMAGED,
    )
