"""Whether a tick's frames fit in its time."""

from typing import NamedTuple

from channel_emulator import air
from channel_emulator.bridge.tick_frames import sample_size
from channel_emulator.carrier.kinds import link_kind
from runtime.errors import SettingError
from runtime.scenario.lead_margin import NODE_SECONDS, Delays, delay_with_room, timing_with_room
from runtime.scenario.scenario import Scenario, timing_of
from runtime.scenario.settings import is_round_trip

_HELLO_BYTES = 52  # and four for each input
_SLOWER_FRAMES = 1.25  # advice allows for frames this much slower than usual, as when the air is busy


class Budget(NamedTuple):
    """The frame sizes of a round trip: `up` to the controller, and `down` to the actuator."""

    up: int  # bytes of the frame that a ping stands for: a sample if those go by radio, else a command
    down: int
    legs: int  # how many of the two lie within the lead
    held: int = 0  # numbers of a sample's context
    readings: int = 0


def budget_of(scenario: Scenario) -> Budget:
    """The frames that this scenario sends in each tick. A law's readings go only if there is room for them."""
    states, command = scenario.problem.plant.states, air.command_size(scenario.command_size)
    if not is_round_trip(scenario.settings):
        return Budget(command, command, 1)
    held, readings = scenario.command_size * scenario.predicts, scenario.reading_size
    full = Budget(sample_size(states, held + readings), command, 2, held, readings)
    has_room = full.up <= link_kind(scenario.settings).max_payload
    if scenario.settings.control.law and has_room and _fits(scenario, _usual_delays(scenario, full, None)):
        return full
    return Budget(sample_size(states, held), command, 2, held)


def radio_delays(scenario: Scenario, round_trip: float | None = None) -> Delays:
    """The radios' delays, with a margin, for use in advising a lead, a rate or a delay."""
    usual = _usual_delays(scenario, budget_of(scenario), round_trip)
    return Delays(_SLOWER_FRAMES * usual.before, _SLOWER_FRAMES * usual.after, usual.busy)


def acknowledges_in_time(scenario: Scenario) -> bool:
    """Whether an acknowledgement comes before the next sample. A sample that goes by radio queues behind it."""
    answer = _usual_delays(scenario, budget_of(scenario), None).after
    return is_round_trip(scenario.settings) or answer <= scenario.period - scenario.lead


def _usual_delays(scenario: Scenario, budget: Budget, round_trip: float | None) -> Delays:
    kind, ack = link_kind(scenario.settings), air.frame_size(2)
    there_and_back = round_trip or kind.transit(budget.up) + kind.transit(budget.down)
    busiest = max(kind.busy(budget.down), kind.busy(ack) + kind.busy(budget.up) * (budget.legs - 1))
    # A line that is nearly full never works off a backlog, so this one needs its margin to run at all.
    return Delays(there_and_back * budget.legs / 2, kind.transit(ack), _SLOWER_FRAMES * busiest)


def _fits(scenario: Scenario, usual: Delays) -> bool:
    needed, timing = NODE_SECONDS + usual.before, timing_of(scenario)
    keeps_up = not timing.overlaps or usual.busy <= timing.period
    return (
        keeps_up and needed <= timing.allowance and needed + usual.after <= (1 + timing.delay) * timing.period
    )


def check_budget(scenario: Scenario, round_trip: float | None = None) -> float:
    """The seconds that a command needs, by frame sizes or a measured round trip. SettingError if it does not fit."""
    kind, budget = link_kind(scenario.settings), budget_of(scenario)
    key = "channel.round_trip" if scenario.settings.channel.round_trip else "radio.samples"
    by_cable = f"send samples by cable ({key} = false)"
    largest = max(budget.up, budget.down, air.frame_size(_HELLO_BYTES + 4 * scenario.problem.plant.inputs))
    if largest > kind.max_payload:
        raise SettingError(
            "radio",
            f"would need frames of {largest} bytes, and this family carries {kind.max_payload}. "
            f"Use fewer inputs or a shorter control.packet_length, or {by_cable}.",
        )
    usual = _usual_delays(scenario, budget, round_trip)
    needed = NODE_SECONDS + usual.before
    if _fits(scenario, usual):
        return needed
    found = timing_with_room(scenario, radio_delays(scenario, round_trip))
    cures = [*kind.cures, f"set {found.words(scenario)}" if found else "use a faster link"]
    if ticks := delay_with_room(scenario, lambda delayed: radio_delays(delayed, round_trip)):
        cures.append(f"set control.delay_ticks = {ticks} if `fadeloop design` finds that stable")
    if is_round_trip(scenario.settings) and not scenario.settings.radio.carrier.is_network:
        cures.append(by_cable)
    source = f"a measured round trip of {round_trip * 1e3:.1f} ms" if round_trip else kind.speed
    delay = scenario.problem.delay
    more = f", and control.delay_ticks adds {delay * scenario.period * 1e3:.1f} ms" if delay else ""
    answered = f", and {(needed + usual.after) * 1e3:.1f} ms with its answer" if usual.after else ""
    busy = f" A radio needs {usual.busy * 1e3:.1f} ms to send one tick's frames, which no delay cures."
    raise SettingError(
        "lead",
        f"is {scenario.lead * 1e3:.1f} ms of a {scenario.period * 1e3:.1f} ms tick{more}, but with {source} a "
        f"command needs {needed * 1e3:.1f} ms{answered}."
        f"{busy if usual.busy > scenario.period else ''} To fit, {', or '.join(cures)}.",
    )
