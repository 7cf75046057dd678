"""The rate, lead, delay, Φ and longest burst that do best on a log. They are chosen one kind at a time."""

import contextlib
import math
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from typing import Any

import numpy as np

from channel_emulator.fitting.trace import Trace
from control_design.structure import survivable_burst
from fadeloop.studies.assessment.replay import QUICK, Effort, Trial, try_on
from fadeloop.studies.fitted_link import on_link, rough_table
from fadeloop.studies.rate_change import keys_at_rate
from runtime.errors import InputError
from runtime.limits import MAX_DELAY_TICKS
from runtime.scenario.build import changed
from runtime.scenario.lead_margin import (
    NODE_SECONDS,
    Delays,
    emulated_delay,
    lead_with_room,
    leaves_room,
    packet_deadline,
    packets_per_trip,
    three_figures,
    with_delay,
)
from runtime.scenario.scenario import Scenario

Keys = dict[str, Any]
SEARCHED = ("rate_hz", "lead", "control.delay_ticks", "control.phi", "control.max_burst")
_RATE_FACTORS = (0.5, 1, 2, 4)  # on the scenario's rate
_FASTEST = 100  # Hz; no rate is raised beyond what any computer keeps up with
_IN_TIME = (90, 99, 99.9, 100)  # percent of the packets that arrive, which each deadline tried lets through
_PHIS = (0.0, 0.5, 1.0)
_CLEARLY_BETTER = 0.9  # of the score so far; a smaller gain is no reason to change a setting
_NEAR_RATE = 1.3  # within this factor of the log's rate, that is tried instead: it passes over no packet


def free_keys(scenario: Scenario, trace: Trace, held: Collection[str]) -> list[str]:
    """Those of `SEARCHED` that may change: not those `held`, nor those that a model, gains or a law were made for."""
    if scenario.settings.control.law:
        return []
    fixed = set(held)
    if scenario.continuous is None:
        fixed |= {"rate_hz"}
    if scenario.own_gains is not None:
        fixed |= {"rate_hz", "control.delay_ticks"}
    if trace.first_delays() is None:  # then nothing shows what another deadline would lose
        fixed |= {"control.delay_ticks"}
    return [key for key in SEARCHED if key not in fixed]


def timed(scenario: Scenario, trace: Trace, spare: float = 0.0) -> Trace:
    """The trace in which a packet is lost unless it leaves the loop `spare` seconds, and meets any earlier deadline."""
    legs = packets_per_trip(scenario, both_ways=trace.both_ways)
    allowed = packet_deadline(scenario, both_ways=trace.both_ways) - spare / legs
    return trace.within(min(allowed, trace.deadline or math.inf))


def judge(scenario: Scenario, trace: Trace, effort: Effort, done: Callable[[float], None]) -> Trial:
    """Judge the scenario's loop on a trace whose late packets still count as arrived. The nodes take time too."""
    return try_on(scenario, timed(scenario, trace, NODE_SECONDS), effort, done)


class Search:
    """A search on a trace, from the scenario's own settings. `scenario_with(best)` has the best so far."""

    def __init__(
        self, scenario: Scenario, trace: Trace, free: Collection[str], done: Callable[[float], None]
    ) -> None:
        self._own, self._trace, self._free, self._done = scenario, trace, free, done
        self._log_hz = trace.rate_hz or math.inf
        self.best = self._at_rate(min(scenario.settings.rate_hz, self._log_hz))
        self.tried = 0

    def scenario_with(self, keys: Keys, table: Mapping[str, Any]) -> Scenario:
        """The scenario with these keys, and with this `[channel]`."""
        return on_link(self._own, table, keys_at_rate(self._own, keys.get("rate_hz")) | keys)

    def choose_timing(self) -> None:
        """Choose the rate and the deadline, with gains for a rough chain."""
        first = self.best.get("rate_hz", self._own.settings.rate_hz)
        ladder = (first * factor for factor in _RATE_FACTORS if factor <= 1 or first * factor <= _FASTEST)
        rates = sorted(
            {first, *(self._log_hz if _NEAR_RATE * each > self._log_hz else each for each in ladder)}
        )
        timings = []
        for rate in rates if "rate_hz" in self._free else [first]:
            with contextlib.suppress(InputError):  # a key that is held can rule a rate out
                timings += [self._at_rate(rate) | self._only_free(keys) for keys in self._deadlines(rate)]
        if self._trace.deadline and timings:  # that is the user's choice, in place of the scenario's own
            self.best = min(timings, key=lambda each: abs(each.get("rate_hz", first) - first))
        self._choose(timings, None)

    def choose_gains(self, table: Mapping[str, Any]) -> None:
        """Choose Φ, and then the longest burst, with gains for this `[channel]`."""
        trial = self._choose([{"control.phi": phi} for phi in _PHIS], table)
        own, period = self._own.settings.control.max_burst, trial.scenario.period
        lengths = {trial.survival_time / period + 1, (own or 0) * self._own.period / period}
        self._choose([{"control.max_burst": round(each)} for each in sorted(lengths) if each >= 1], table)

    def _at_rate(self, rate: float) -> Keys:
        """The free keys at this rate, with the scenario's own lead in seconds, and its own delay and Φ."""
        control, phi = self._own.settings.control, self._own.problem.phi.tolist()
        plant = changed(self._own, keys_at_rate(self._own, rate) | {"lead": None}).problem.plant
        keys = {
            "rate_hz": rate,
            "lead": three_figures(self._own.lead, math.ceil),
            "control.delay_ticks": control.delay_ticks,
            "control.phi": phi if len(phi) > 1 else phi[0],
            "control.max_burst": survivable_burst(plant, self._own.state_limits),
        }
        return self._only_free(keys)

    def _deadlines(self, rate: float) -> Iterator[Keys]:
        """The leads and delays to try at this rate: the scenario's own, and those that wait for the log's delays."""
        if not self._trace.deadline:
            yield {}
        if (delays := self._trace.first_delays()) is None or not np.isfinite(delays).any():
            return
        legs, own = packets_per_trip(self._own, both_ways=self._trace.both_ways), self._own
        waits = np.percentile(delays[np.isfinite(delays)], _IN_TIME, method="higher")
        for wait in [self._trace.deadline] if self._trace.deadline else waits:
            if found := self._timing_for(rate, Delays(float(wait) * legs + emulated_delay(own))):
                yield found

    def _timing_for(self, rate: float, needed: Delays) -> Keys | None:
        """The least delay, and then the least lead, that leave room for these delays."""
        own = self._own
        for ticks in (
            range(MAX_DELAY_TICKS + 1) if "control.delay_ticks" in self._free else [own.problem.delay]
        ):
            delayed, lead = with_delay(own, ticks), own.lead
            if "lead" in self._free:  # at a high rate, no lead alone has room
                lead = lead_with_room(delayed, rate, needed) or three_figures(0.25 / rate, math.ceil)
            if leaves_room(delayed, rate, lead, needed):
                return {"lead": lead, "control.delay_ticks": ticks}
        return None

    def _only_free(self, keys: Keys) -> Keys:
        return {key: value for key, value in keys.items() if key in self._free}

    def _choose(self, changes: Iterable[Keys], table: Mapping[str, Any] | None) -> Trial:
        """Take the best of these changes, if it is clearly better than none. Returns the trial of what is taken."""
        options = [self.best]
        for each in changes:
            options += [keys] if (keys := self.best | self._only_free(each)) not in options else []
        trials: list[tuple[Keys, Trial]] = []
        for keys in options:
            try:
                trials.append((keys, self._try(keys, table, 1 / len(options))))
            except InputError:  # such as a lead that does not fit in this rate's period
                if not trials:
                    raise
        self.tried += len(trials) - bool(self.tried)
        longest = max(_tolerance(trial) for _, trial in trials)
        scores = [_score(trial, longest) for _, trial in trials]
        scores[0] *= _CLEARLY_BETTER
        self.best, trial = trials[int(np.argmin(scores))]
        return trial

    def _try(self, keys: Keys, table: Mapping[str, Any] | None, share: float) -> Trial:
        table = table or rough_table(timed(self.scenario_with(keys, {"loss": 0.0}), self._trace))
        return judge(
            self.scenario_with(keys, table), self._trace, QUICK, lambda part: self._done(share * part)
        )


def _tolerance(trial: Trial) -> float:
    """The seconds for which the network may stall: a command is not missed until its deadline."""
    return trial.survival_time + trial.scenario.allowance * bool(trial.survival_time)


def _score(trial: Trial, longest: float) -> float:
    """The falls a second to expect. One unseen outage is added, which counts more where less is tolerated."""
    outages, replay = trial.of_outages, trial.of_replay
    unseen = (longest + trial.scenario.period) / (_tolerance(trial) + trial.scenario.period)
    return (outages.most + unseen) / outages.seconds + replay.most / replay.seconds
