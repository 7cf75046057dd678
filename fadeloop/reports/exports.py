"""A run for other tools: MATLAB, and MCAP for Foxglove or PlotJuggler."""

import json
from pathlib import Path

from fadeloop.reports.recorded import RecordedRun
from runtime.files.writing import replacing, write_mat
from runtime.recording.reader import read_rows
from runtime.recording.rows import MESSAGE_KEYS, VECTORS, tick_message

_NUMBER = {"type": "number"}
_SCHEMA = {
    "title": "fadeloop.Tick",
    "type": "object",
    "properties": {
        name: {"type": "array", "items": _NUMBER} if name in VECTORS else _NUMBER
        for name in ("timestamp", *MESSAGE_KEYS)
    },
}


def export_mat(run: RecordedRun, path: Path) -> None:
    """Write a run as a .mat file: one variable for each column, with the model and the gains."""
    problem = run.scenario.problem
    model = {"A": problem.plant.A, "B": problem.plant.B, "Q": problem.Q, "R": problem.R, "phi": problem.phi}
    link = {"transition": problem.channel.transition, "delivery": problem.channel.delivery}
    about = {
        "gains": run.description["gains"],  # NaN for a user's law
        "rate_hz": run.scenario.settings.rate_hz,
        "run_json": json.dumps(run.description),
    }
    write_mat(path, {**run.table, **model, **link, **about})


def export_mcap(run: RecordedRun, path: Path) -> None:
    """Write a run as an MCAP file, with one JSON message a tick."""
    from mcap.writer import Writer

    with replacing(path) as draft, draft.open("wb") as file:
        writer, start = Writer(file), run.start
        writer.start(library="fadeloop")
        schema = writer.register_schema("fadeloop.Tick", "jsonschema", json.dumps(_SCHEMA).encode())
        channel = writer.register_channel("fadeloop/tick", "json", schema)
        writer.add_metadata("fadeloop", {"run.json": json.dumps(run.description)})
        for row in read_rows(run.folder):
            nanoseconds = round(start * 1e6) * 1000 + round(row.time * 1e9)
            data = json.dumps(tick_message(row, start)).encode()
            writer.add_message(channel, nanoseconds, data, nanoseconds, row.tick % 2**32)
        writer.finish()  # type: ignore[no-untyped-call]
