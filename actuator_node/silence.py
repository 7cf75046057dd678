"""How long the actuator has gone without a command, and the controller without a sample. No I/O."""

from runtime.recording.causes import LAW_IS_QUIET, SILENT_LINK
from runtime.scenario.scenario import Scenario


class Silence:
    """In ticks in a row. A command made from an old prediction must not keep a motor alive, so both count."""

    def __init__(self, scenario: Scenario) -> None:
        self.commands = self.samples = 0  # since the last hand-over
        self.longest = 0  # the longer of the two, across hand-overs, in periods of the link's own clock
        self.law_is_quiet = False  # whether the law has said that it sent nothing, since the last command
        self.stalled = False  # whether a tick was skipped, since the last command
        self._scenario, self._has_sensor_link = scenario, scenario.settings.sensor_channel is not None
        self._handed_over, self._commanded, self._sampled = 0, -1, -1
        self._last_heard = [-1, -1]  # the period of the last command, and of the last sample

    def hear_sample(self, tick: int) -> None:
        """The sample of this tick has reached the controller."""
        self._sampled = max(self._sampled, tick)

    def count(self, tick: int, period: int, delivered: bool) -> None:
        """A tick has ended, in this period of the link's clock.

        Straight after a hand-over no command can be due, and that is no silence.
        """
        if delivered:
            self._commanded, self.law_is_quiet, self.stalled = tick, False, False
        self.commands = tick - max(self._commanded, self._handed_over + self._scenario.problem.delay - 1)
        if self._has_sensor_link:
            self.samples = tick - max(self._sampled, self._handed_over - 1)
        for link, heard in enumerate((self._commanded, self._sampled if self._has_sensor_link else tick)):
            if heard >= self._handed_over:
                self._last_heard[link] = period - (tick - heard)
        self.longest = period - min(self._last_heard)

    @property
    def longest_missing(self) -> str:
        """What `longest` counts."""
        return "sample" if self._last_heard[1] < self._last_heard[0] else "command"

    def begin_again(self, tick: int) -> None:
        """The next hand-over is at this tick."""
        self._handed_over, self.commands, self.samples, self.stalled = tick, 0, 0, False

    def text(self, limit: int, *, of_samples: bool) -> str:
        """The fault, once a limit has been passed."""
        ticks, scenario = self.samples if of_samples else self.commands, self._scenario
        key = "max_silent_ticks" if scenario.settings.safety.max_silent_ticks else "max_silence"
        missing = "no sample reached the controller" if of_samples else "no command"
        why = ""
        if self.stalled and scenario.problem.delay and not of_samples:
            why = ". A stall cancelled the commands in flight, so raise the limit well above control.delay_ticks"
        elif self.law_is_quiet and not of_samples:
            why = f". {LAW_IS_QUIET}, so raise the limit, or have it send sooner"
        return (
            f"{SILENT_LINK}: {missing} for {ticks} ticks in a row ({ticks * scenario.period:.3g} s), "
            f"and the limit is {limit} (safety.{key}){why}"
        )
