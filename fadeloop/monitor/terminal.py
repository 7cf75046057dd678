"""The live status of a run, on a terminal."""

import contextlib
import math
import sys
import threading

from fadeloop.reports.words.cells import printable
from fadeloop.reports.words.pairs import pair_lines
from fadeloop.reports.words.run import duration_text
from runtime.recording.feed import FeedRecord, Notice, Status
from runtime.recording.mode import Mode
from runtime.scenario.scenario import Scenario

_PLAIN_EVERY = 2.0
_GAUGE_WIDTH = 31
_MOST_WAITING = 20  # warnings, while the terminal is stalled


def _gauge(value: float | None, limit: float) -> str:
    if value is None or math.isinf(limit):
        return ""
    half = _GAUGE_WIDTH // 2
    cells = ["·"] * _GAUGE_WIDTH
    cells[half] = "|"
    cells[half + round(half * max(-1, min(1, value / limit)))] = "●"
    return "".join(cells)


def _signed(value: float | None) -> str:
    return "-" if value is None else f"{value:+.4f}" if abs(value) < 1e4 else f"{value:+.2e}"


class StatusDisplay:
    """Shows a run's status on standard error. It has its own thread, so a stalled terminal holds up nothing else."""

    def __init__(self, scenario: Scenario) -> None:
        self._scenario = scenario
        self._status: Status | None = None
        self._warnings: list[str] = []
        self._said: set[str] = set()
        self._done = threading.Event()
        self._thread = threading.Thread(target=self._draw, name="status", daemon=True)
        self._thread.start()

    def show(self, record: FeedRecord) -> None:
        """Take a record of the feed. It never blocks."""
        if isinstance(record, Status):
            self._status = record
        elif (
            isinstance(record, Notice)
            and len(self._warnings) < _MOST_WAITING
            and record.text not in self._said
        ):
            # Every node warns of the same missing permission; the start of a run hears it once.
            if self._status is None or not self._status.ticks:
                self._said.add(record.text)
            self._warnings.append(printable(f"warning: {record.text}"))

    def close(self) -> None:
        self._done.set()
        self._thread.join(2.0)

    def _draw(self) -> None:
        with contextlib.suppress(OSError):
            if sys.stderr.isatty():
                self._draw_live()
            else:
                self._draw_plain()

    def _draw_plain(self) -> None:
        waited, mode, last = 0.0, None, False
        while not last:
            last = self._done.wait(0.1)
            while self._warnings:
                print(self._warnings.pop(0), file=sys.stderr, flush=True)
            waited += 0.1
            status = self._status
            if status and not last and (waited >= _PLAIN_EVERY or status.mode != mode):
                waited, mode = 0.0, status.mode
                x = " ".join(map(_signed, status.x[:4]))
                if (reference := self._reference(status)) is not None:
                    x += f"  reference {_signed(reference)}"
                link = "  ".join([self._link(status), *pair_lines(status)])
                print(f"{self._headline(status)}  x {x}  {link}", file=sys.stderr, flush=True)

    def _draw_live(self) -> None:
        from rich.console import Console
        from rich.live import Live
        from rich.text import Text

        with Live(console=Console(stderr=True), auto_refresh=False, transient=True) as live:
            last = False
            while not last:
                last = self._done.wait(0.1)
                while self._warnings:
                    live.console.print(Text(self._warnings.pop(0)))
                live.update(Text(self._panel(self._status) if self._status else "Starting…"), refresh=True)

    def _headline(self, status: Status) -> str:
        is_running = status.mode is Mode.BALANCING and not self._scenario.rig
        name = "running" if is_running else status.mode.name.lower().replace("_", "-")
        return f"{name:<9} {status.ticks * self._scenario.period:6.1f} s"

    def _reference(self, status: Status) -> float | None:
        return self._scenario.target.at(max(status.ticks - 1, 0) * self._scenario.period).reference

    def _link(self, status: Status) -> str:
        theta = "-" if status.theta is None else status.theta
        return (
            f"θ {theta}  dropped {status.dropped}/{status.ticks - status.unsent}  late {status.late}  "
            f"longest burst {status.longest_burst}"
            + (f"  samples lost {status.lost_samples}" if status.lost_samples else "")
        )

    def _panel(self, status: Status) -> str:
        scenario = self._scenario
        rows = list(
            zip(scenario.state_names, status.x, scenario.state_units, scenario.state_limits, strict=False)
        )[:8]
        if (steered := scenario.target.state) is not None and (
            reference := self._reference(status)
        ) is not None:
            rows.append(
                ("reference", reference, scenario.state_units[steered], scenario.state_limits[steered])
            )
        rows += [
            (scenario.input_names[i], u, scenario.input_unit, scenario.input_limit[i])
            for i, u in enumerate(status.u[:4])
        ]
        lines = [
            f"{scenario.name}: {self._headline(status)}   (Ctrl-C stops)",
            *(f"  {name:<15} {_signed(x):>9} {unit:<6} {_gauge(x, limit)}" for name, x, unit, limit in rows),
            f"  link    {self._link(status)}",
            *(f"          {line}" for line in pair_lines(status)),
            f"  timing  latency {duration_text(status.latency_median)}  "
            f"lateness {duration_text(status.lateness_median)}  (medians)",
        ]
        return printable("\n".join(lines))
