"""Word of failed sends, and the tally that takes it in."""

import random

import pytest

from channel_emulator.air import AirFrame, Kind
from channel_emulator.survey.failed_sends import FailedSends
from channel_emulator.survey.losses import LossCounter


@pytest.mark.parametrize("seed", range(10))
def test_the_tally_is_the_same_whenever_word_of_a_failure_comes(seed):
    draw, counter, untold = random.Random(seed), LossCounter(), []
    marks = "".join(draw.choices("10 ", [2, 6, 1], k=200))
    for seq, mark in enumerate(marks, 7):
        untold += [seq] * (mark == " ")
        while untold and draw.random() < 0.1:
            counter.fail(untold.pop(draw.randrange(len(untold))))
        counter.add(seq, -60 if mark == "1" else None)
    for seq in [*untold, *untold, 0, 999]:
        counter.fail(seq)
    tally = counter.tally
    assert (tally.delivered, tally.failed) == (marks.count("1"), marks.count(" "))
    assert tally.packets == 200 - tally.failed
    assert tally.longest_burst == max(map(len, marks.replace("1", " ").split()))


@pytest.mark.parametrize("seed", range(10))
def test_each_side_learns_every_failure_once_over_a_bad_link(seed):
    draw, ends, learnt = random.Random(seed), (FailedSends(), FailedSends()), ([], [])
    for seq in range(600):
        for here in (0, 1):
            ends[here].ours += [seq] * (seq < 200 and draw.random() < 0.4)
            if (frame := ends[here].notice(5)) and not 50 < seq < 150 and draw.random() < 0.5:
                learnt[here].extend(ends[1 - here].hear(frame, 5))
    assert learnt == (ends[0].ours, ends[1].ours) and not any(end.notice(5) for end in ends)


def test_a_notice_keeps_its_bytes_and_a_strange_one_is_ignored():
    sender = FailedSends()
    sender.ours += [3, 4, 9]
    frame = sender.notice(5)
    assert frame == (10, 0, bytes.fromhex("05 00000000 03000000 0200 09000000 0100"))
    for strange in (b"\5", frame.body[:-1], b"\6" + frame.body[1:]):
        assert FailedSends().hear(AirFrame(Kind.SURVEY_FAILED, 0, strange), 5) == []
