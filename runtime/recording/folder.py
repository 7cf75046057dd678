"""The run folder: run.json and ticks.csv. See docs/recordings.md."""

from datetime import datetime
from pathlib import Path

from runtime.errors import InputError
from runtime.files.writing import drafting

RUN_FORMAT = 1
RUN_FILE, TICKS_FILE, RESERVE_FILE = "run.json", "ticks.csv", ".reserve"
IN_FLIGHT_KEY = "in_flight"
FIRST_TICK_KEY = "first_tick"  # in run.json: the date and time at which ticks.csv's `time` is 0


def claim_folder(out: Path | None) -> Path:
    """Create a run folder, or take an empty one. Making ticks.csv is the claim, so two runs cannot share."""
    stamp = datetime.now().strftime("%Y-%m-%d_%H%M%S")
    names = (Path("runs", f"{stamp}-{number}" if number > 1 else stamp) for number in range(1, 1000))
    for folder in [out] if out else names:
        try:
            folder.mkdir(parents=True, exist_ok=True)
            if not any(folder.iterdir()):
                (folder / TICKS_FILE).touch(exist_ok=False)
                return folder
        except FileExistsError:
            continue
        except OSError as error:
            raise InputError(
                f"{folder}: cannot be written ({error.strerror}). Choose another --out."
            ) from None
    raise InputError(f"{out}: already exists, and a run is never overwritten. Choose another --out.")


def release_unused_folder(folder: Path) -> None:
    """Undo the claim of a run that never began, so that the same --out works once the cause is cured."""
    ticks = folder / TICKS_FILE
    if list(folder.iterdir()) == [ticks] and ticks.stat().st_size == 0:
        ticks.unlink()
        folder.rmdir()


def write_run_file(folder: Path, text: str) -> None:
    """Replace run.json in one step, so that a crash or a full disk leaves the earlier one whole."""
    with drafting(folder / RUN_FILE) as draft:
        draft.write_text(text, encoding="utf-8")
