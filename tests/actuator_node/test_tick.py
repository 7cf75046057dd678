import functools

import pytest

from actuator_node.tick import TickCore
from actuator_node.tick_parts import tick_parts
from runtime.recording.rows import Row
from runtime.scenario.build import load
from runtime.transport.messages import Ack, Arrivals, Command, Context, Frame, Idle, Sample, Withheld
from tests.support.bench import RUN, Bench, plan_for
from tests.support.processes import TWO_INPUTS

X, LAST, COMMAND = (1, 2, 3), (1, -1), (0.5, -2)
FADED = [0.3, -0.8]  # what a drop leaves of LAST
WIRED = load(TWO_INPUTS, ["plant.input_limit=[2, 3]"])
RADIO = load(TWO_INPUTS, ["radio.family=xbee", "radio.controller_port=a", "radio.actuator_port=b"])


def frame(tick=0, **changes):
    return Frame(RUN, tick, theta=1, theta_used=0, delay=0.004, u=COMMAND)._replace(**changes)


def new_core(scenario=WIRED):
    return TickCore(tick_parts(scenario, real=False), RUN)


def sampled(scenario=WIRED):
    core = new_core(scenario)
    core.sample(X)
    return core


def play(core, *messages):
    core.sample(X)
    for message in messages:
        core.offer(message, 0.002)
    return core.finish(core.decide(LAST), 0.001)


def test_a_command_is_applied_acknowledged_and_recorded():
    core = new_core()
    assert core.sample(X) == Sample(RUN, 0, -1, X)
    play(core)
    ack, row = play(core, frame(1))
    assert ack == Ack(RUN, 1, True, 1)
    assert row == Row(1, 0.05, X, COMMAND, list(COMMAND), 1, 1, 0, 0, 0.001, 0.002, 1, 0)
    assert core.sample(X) == Sample(RUN, 2, 1, X) and core.done == 2


def test_without_a_frame_the_last_input_fades_and_no_old_command_returns():
    core = new_core()
    play(core, frame())
    ack, row = play(core)
    assert ack == Ack(RUN, 1, False, None)
    assert row == Row(1, 0.05, X, (), FADED, delta=0, late=1, lateness=0.001, skipped=0)


def test_a_corrupted_frame_is_a_drop_that_tells_the_channels_state():
    ack, row = play(new_core(), frame(u=()), frame())
    assert ack == Ack(RUN, 0, False, 1) and (row.u, row.late) == (FADED, 0)


def test_a_command_is_held_within_the_limits():
    assert play(new_core(), frame(u=(2.1, -3.1)))[1].u == [2, -3]


def test_no_input_is_decided_from_a_last_input_of_the_wrong_size():
    with pytest.raises(ValueError, match="zip"):
        sampled().decide([1])


@pytest.mark.parametrize(
    "stranger",
    [
        frame(run=RUN + 1),
        frame(-1),
        frame(1),
        frame(u=(9,)),
        frame(u=(9, 9, 9)),
        frame(theta=2),
        Command(RUN, 0, 0, (9, 9)),
        Idle(RUN, 1),
    ],
)
@pytest.mark.parametrize("latency", [None, 0.002])
def test_a_stranger_is_not_applied_and_does_not_shut_out_the_true_frame(stranger, latency):
    core = sampled()
    core.offer(stranger, latency)
    assert not core.answered
    core.offer(frame(u=(1, 1)), latency)
    assert core.answered and core.decide(LAST) == [1, 1]


def test_a_frame_without_a_state_counts_on_a_channel_of_one_state():
    core = sampled(load(TWO_INPUTS, ["channel.transition=[[1]]", "channel.delivery=[0.9]"]))
    core.offer(frame(theta=None), 0.002)
    assert core.decide(LAST) == list(COMMAND)


def test_only_the_first_frame_counts():
    assert play(new_core(), frame(), frame(u=(1, 1)))[1].u == list(COMMAND)


def test_a_late_frame_is_not_applied():
    core = sampled()
    core.offer(frame(), 0.02, in_time=False)
    assert core.decide(LAST) == FADED


@pytest.mark.parametrize(
    "end", [lambda core: core.finish(LAST, 0), lambda core: core.skip(LAST), TickCore.abandon]
)
def test_no_frame_is_taken_between_ticks(end):
    fresh, ended = new_core(), sampled()
    end(ended)
    for core in fresh, ended:
        core.offer(frame(core.tick), 0.002)
        assert play(core)[1].u == FADED


@functools.cache
def perfect_link():
    return plan_for(TWO_INPUTS, "channel.delivery=[1, 1]", duration=0.2)


@pytest.mark.parametrize(("after_deadline", "late"), [(-0.001, False), (0.001, True)])
def test_a_frame_read_just_after_the_deadline_never_reaches_the_driver(after_deadline, late):
    bench = Bench(perfect_link())
    receive, write, written, commands = bench.receive, bench.driver.write, {}, []

    def receive_slowly(timeout):
        message = receive(timeout)
        if type(message) is Frame and message.tick == 2:
            commands.append(list(message.u))
            bench.clock.spin_until(0.1 + after_deadline)
        return message

    bench.receive = receive_slowly
    bench.driver.write = lambda now, u: (written.update({round(now * 20): u}), write(now, u))
    row = bench.run().ticks[2]
    faded = [0.3 * written[1][0], 0.8 * written[1][1]]
    assert faded != commands[0]
    assert (written[2], row.late, row.skipped) == (faded if late else commands[0], late, 0)


@pytest.mark.parametrize(("latency", "u"), [(None, FADED), (0.002, list(COMMAND))])
def test_idle_ends_the_wait_in_lockstep_only(latency, u):
    core = sampled()
    core.offer(Idle(RUN, 0), latency)
    core.offer(frame(), latency)
    assert core.decide(LAST) == u


def test_in_lockstep_the_frames_own_delay_is_the_latency():
    core = sampled()
    core.offer(frame(), None)
    assert core.finish(core.decide(LAST), 0)[1].latency == 0.004


def test_forced_drops_throw_away_that_many_ticks_commands():
    core = new_core()
    core.force_drops(3)
    rows = [play(core)[1], *(play(core, frame(tick))[1] for tick in (1, 2, 3))]
    assert [row.u for row in rows] == [FADED, FADED, FADED, list(COMMAND)]
    assert (rows[1].delta, rows[1].theta, rows[1].theta_used) == (0, 1, None)


def test_a_skipped_tick_keeps_the_input_and_counts_as_silence():
    core = new_core()
    core.pause = 4
    assert core.skip(LAST) == (Ack(RUN, 0, False, 0), Row(0, 0.2, (), (), LAST, 0, late=1, skipped=1))
    assert (core.tick, core.done, core.silence.commands) == (1, 1, 1)


def test_silence_is_counted_from_the_last_command_and_afresh_after_a_fall():
    core = new_core()
    play(core)
    play(core)
    assert (core.silence.commands, core.silence.longest) == (2, 2)
    core.abandon()
    play(core)
    assert (core.silence.commands, core.silence.longest) == (1, 3)
    play(core, frame(core.tick))
    assert (core.silence.commands, core.silence.longest) == (0, 0)


def test_a_command_from_before_a_fall_never_applies_after_it():
    core = new_core()
    play(core)
    core.sample(X)
    assert core.abandon() == Row(1, 0.05, (), (), [0, 0])
    row = play(core, frame(1))[1]
    assert (row.tick, row.u, core.done) == (2, FADED, 2)


def test_the_stop_row_shows_an_input_that_could_not_be_zeroed():
    assert new_core().stop_row(LAST).u == LAST


def test_over_a_radio_the_channels_state_is_inferred_unless_a_frame_tells_it():
    core = new_core(RADIO)
    played = [play(core), play(core, frame(1, theta=None)), play(core, frame(2))]
    assert [(ack.theta, row.theta_measured, row.late) for ack, row in played] == [
        (1, 0, 0),
        (0, 0, 0),
        (1, 1, 0),
    ]


@pytest.mark.parametrize(("straggler", "late"), [(frame(0), 1), (frame(7), 0), (Idle(RUN, 0), 0)])
def test_a_radios_loss_is_recorded_a_tick_later_as_late_if_its_frame_turns_up(straggler, late):
    core = new_core(RADIO)
    lost = play(core)[1]
    assert core.settled(lost) == []
    delivered = play(core, straggler, frame(1, u=(1, 1)))[1]
    assert core.settled(delivered) == [lost._replace(late=late), delivered] and delivered.u == [1, 1]
    skipped = core.skip(LAST)[1]
    assert core.settled(skipped) == [skipped]


def test_without_a_radio_every_row_is_final_at_once():
    core = new_core()
    row = play(core, frame(u=()))[1]
    assert core.settled(row) == [row]


def delayed(*overrides):
    """A tick lasts 0.05 s, of which the lead is 0.0125 s."""
    return new_core(load(TWO_INPUTS, ["control.delay_ticks=3", "safety.max_silent_ticks=2", *overrides]))


@pytest.mark.parametrize(("seconds", "heard_at"), [(0, 0), (0.0125, 0), (0.013, 1), (0.0625, 1), (0.16, 3)])
def test_in_lockstep_a_command_is_heard_when_its_delay_has_passed(seconds, heard_at):
    core, silent = delayed(), []
    for tick in range(5):
        core.sample(X)
        core.offer(frame(tick, delay=seconds, u=() if tick else COMMAND), None)
        core.finish(core.decide(LAST), 0)
        silent.append(core.silence.commands)
    assert silent[heard_at:] == list(range(5 - heard_at))


def test_a_stop_for_silence_has_the_fate_of_each_command_in_flight():
    core = delayed("safety.max_silent_ticks=1")
    for messages in [frame(0)], [frame(1)], [Withheld(RUN, 2, 1), frame(2, u=())]:
        play(core, *messages)
    assert core.stop_row().in_flight == ()
    play(core)
    rows = [(row.tick, row.delta, row.sent, row.late) for row in core.stop_row().in_flight]
    assert rows == [(4, 1, 1, 0), (5, 0, 0, 0), (6, 0, 1, 1)]
    assert core.silence.fault(core.silence.passed).law_is_quiet


def test_the_fault_blames_only_what_has_happened_since_the_last_command():
    core = delayed()
    core.skip(LAST)
    play(core, Withheld(RUN, 1, 1))
    for tick in range(2, 7):
        play(core, frame(tick), Withheld(RUN, tick, 1 << (tick - 1)))
    for _ in range(3):
        play(core)
    assert core.silence.passed.sign == "heard" and "last command heard" in str(
        core.silence.fault(core.silence.passed)
    )


def test_a_controller_that_predicts_is_told_what_is_left_of_the_plan():
    core = new_core(load(TWO_INPUTS, ["sensor_channel.loss=0.1", "control.packet_length=2"]))
    play(core, frame(u=(1, 2, 3, 4)))
    assert core.context(X) == Context(RUN, 1, 0, (1, 2, 3, 4), ())
    play(core)
    assert core.context().held == pytest.approx((3, 4, 0.9, 3.2))


def test_by_radio_a_row_says_which_pairs_brought_its_command_and_that_its_sample_arrived():
    core = new_core(load(TWO_INPUTS, ["radio={family='xbee', channel=[11, 15, 19], samples=true}"]))
    rows = [play(core, Arrivals(RUN, 0, 0b110, 0), frame())[1], play(core)[1]]
    core.force_drops(1)
    rows.append(play(core, Arrivals(RUN, 2, 0b001, 0), frame(2))[1])
    assert [(row.pair, row.sampled) for row in rows] == [((0, 1, 1), 1), ((0, 0, 0), None), ((), 1)]
    assert (rows[0].theta, rows[2].command, rows[2].delta) == (0, COMMAND, 0)


def test_a_row_keeps_the_state_as_read_if_the_sample_was_predicted_from_it():
    core = new_core()
    core.sample(X, read=(4, 5, 6))
    assert core.finish(core.decide(LAST), 0)[1].read == (4, 5, 6)
