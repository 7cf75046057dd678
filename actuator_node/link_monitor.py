"""Noticing from a run's rows that ticks are skipped, that commands are late, or that a link loses too much. No I/O."""

from actuator_node.link_model_check import LinkModelCheck
from runtime.host.realtime import priority_remedy
from runtime.model.channel import MarkovChannel
from runtime.recording.rows import Row

_LATE_SHARE, _LATE_MEMORY = 0.15, 50
_FIRST_LATE_SHARE = 0.045  # three late commands close together; enough to name a remedy that costs nothing
_SKIPPED_SHARE = 0.1  # over the same memory: a tenth of the ticks, or one stall of six


class LinkMonitor:
    """Warns of skipped ticks, late commands and excess losses. `samples` is the model of the samples' own link."""

    def __init__(
        self,
        channel: MarkovChannel,
        samples: MarkovChannel | None = None,
        *,
        round_trip: bool = False,
        by_network: bool = False,
    ) -> None:
        self._commands, self._round_trip = LinkModelCheck(channel), round_trip
        self._samples = LinkModelCheck(samples, of_samples=True) if samples else None
        self._lateness, self._told_late, self._by_network = 0.0, False, by_network
        self._skipping, self._told_skipping = 0.0, False

    def add(self, row: Row) -> str | None:
        """Take a row, and return a warning if there is one. Each kind of warning comes once."""
        if row.delta is None:
            return None
        warning = self._of_the_command(row)
        if self._samples and row.sampled is not None and (more := self._samples.add(bool(row.sampled))):
            return f"{warning} Also, {more}" if warning else more
        return warning

    def _of_the_command(self, row: Row) -> str | None:
        """The warning about this row's command, if there is one.

        Lateness and a stall say nothing of the channel, and a forced drop had crossed it. A law's silence says nothing
        either, except on a round trip: there it shows that the sample arrived.
        """
        self._skipping += ((row.skipped or 0) - self._skipping) / _LATE_MEMORY
        if row.skipped:
            return self._too_many_skipped()
        if row.sent == 0 and not self._round_trip:
            return None
        self._lateness += ((row.late or 0) - self._lateness) / _LATE_MEMORY
        return (
            self._too_late()
            if row.late
            else self._commands.add(bool(row.delta or row.forced or row.sent == 0))
        )

    def _too_many_skipped(self) -> str | None:
        if self._skipping < _SKIPPED_SHARE or self._told_skipping:
            return None
        self._told_skipping = True
        remedy = priority_remedy() or "If the computer is busy, close other programs."
        return (
            "the actuator is skipping ticks, and holds its last input through each. "
            f"{remedy} If it goes on, lower rate_hz, or make the driver faster."
        )

    def _too_late(self) -> str | None:
        remedy = None if self._by_network else priority_remedy()  # a network is the likelier cause
        if self._lateness < (_FIRST_LATE_SHARE if remedy else _LATE_SHARE) or self._told_late:
            return None
        self._told_late = True
        first = "Turn Wi-Fi power saving off" if self._by_network else "Check that every node runs"
        advice = f"{first}; raise lead or control.delay_ticks, or lower rate_hz."
        if remedy:
            return f"commands are starting to miss their deadline. {remedy} If it goes on: {advice}"
        return f"many commands miss their deadline. {advice}"
