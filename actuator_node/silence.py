"""How long the loop has gone without each sign of life, and the fault when that is too long. No I/O."""

from collections.abc import Sequence

from actuator_node.trips import SilentLink
from runtime.model.silence import Sign, SilenceLimit, count_silence
from runtime.model.timing import Timing


class SilenceCounter:
    """Counts the ticks in a row without each sign of life. `key` is the setting that a timeout's fault names."""

    def __init__(self, limits: Sequence[SilenceLimit], timing: Timing, key: str) -> None:
        self.longest = 0  # the longest silence that still lasts, across hand-overs, on the link's own clock
        self.law_is_quiet = False  # whether the law has said that it sent nothing, since the last command
        self._limits, self._timing, self._key = limits, timing, key
        self._last_seen = {limit.sign: -1 for limit in limits}  # in periods of the link's clock
        self.begin_again()

    def begin_again(self) -> None:
        """Restart the counts for a hand-over."""
        self.passed: SilenceLimit | None = None
        self.stalled = False  # whether a tick was skipped, since the last command
        self._counts = {limit.sign: -limit.grace for limit in self._limits}
        self._graces = {limit.sign: limit.grace for limit in self._limits}  # until the first of each sign
        self._signs: dict[int, set[Sign]] = {}  # by tick

    @property
    def commands(self) -> int:
        """The ticks since a command was last heard."""
        return self._counts.get("heard", self._counts["applied"])

    @property
    def longest_missing(self) -> str:
        """What has been missing for `longest` ticks: "sample" or "command"."""
        return "sample" if min(self._last_seen, key=self._last_seen.__getitem__) == "sampled" else "command"

    def note(self, sign: Sign, tick: int) -> None:
        """Note a sign of life in this tick. In lockstep that may be a tick to come."""
        self._signs.setdefault(tick, set()).add(sign)

    def count(self, tick: int, period: int, ticks: int = 1) -> None:
        """Count a tick that ended in this `period` of the link's clock. After a stall it may stand for more `ticks`."""
        signs, self.passed = self._signs.pop(tick, ()), None
        self.stalled &= "applied" not in signs
        self.law_is_quiet &= "heard" not in signs
        for limit in self._limits:
            sign, came = limit.sign, limit.sign in signs
            self._counts[sign], is_over = count_silence(self._counts[sign] + ticks - 1, came, limit.allowed)
            self.passed = self.passed or (limit if is_over else None)
            if came:
                self._last_seen[sign], self._graces[sign] = period, 0
        self.longest = period - min(self._last_seen.values())

    def fault(self, limit: SilenceLimit, uncounted: int = 0) -> SilentLink:
        """The fault for a limit that was passed. `uncounted` ticks of a stall have passed too."""
        ticks = self._counts[limit.sign] + self._graces[limit.sign] + uncounted
        missing, why, blames_law = "no command", "", False
        if limit.sign == "sampled":
            missing = "no sample reached the controller"
        elif self.stalled and self._timing.overlaps:
            why = ". A stall cancelled the commands in flight, so raise the limit well above control.delay_ticks"
        elif self.stalled:
            why = ". The actuator stalled, and held its input meanwhile"
        elif self.law_is_quiet:
            why, blames_law = (
                ". The law chose to send nothing, so raise the limit, or have it send sooner",
                True,
            )
        elif limit.sign == "heard":
            why = ". That counts from the last command heard, so the ticks end before the missing ones were all due"
        return SilentLink(
            f"{missing} for {ticks} ticks in a row ({ticks * self._timing.period:.3g} s), "
            f"and the limit is {limit.allowed} ({self._key}){why}",
            law_is_quiet=blames_law,
        )
