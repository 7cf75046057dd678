import math

import pytest
from hypothesis import given
from hypothesis import strategies as st

from runtime.transport.messages import (
    Ack,
    Arrivals,
    Command,
    Context,
    Frame,
    Hello,
    Idle,
    Missed,
    Role,
    Sample,
    Sampled,
    Stop,
    Terms,
    Withheld,
    decode,
    encode,
)

MESSAGES = [
    Hello(7, Role.CONTROLLER, True, False, 123, 2**62, Terms(4, 2, 3, 12.0, 1.5, (0.5, 0.25))),
    Sample(7, 3, 2, (0.1, -1e-300, 3.0)),
    Command(7, 3, 1, (0.1,)),
    Frame(7, 3, 2, 1, 0.01, (0.1, 0.2)),
    Frame(7, 3, None, None, 0.0, ()),
    Ack(7, 3, False, None),
    Idle(7, 3),
    Stop(7),
    Arrivals(7, 3, 0b101, 9),
    Arrivals(7, 3, 0b10, None),
    Context(7, 3, 1, (0.5, 0.25), (2.0,)),
    Context(7, 3, 0, (), (2.0,)),
    Missed(7, 3, 2, 1),
    Sampled(7, 3, True),
    Withheld(7, 3, 2**31 + 1),
]


@pytest.mark.parametrize("message", MESSAGES)
def test_messages_round_trip_exactly(message):
    assert type(decode(encode(message))) is type(message)
    assert decode(encode(message)) == message


def test_the_layout_is_the_documented_one():
    expected = "01 03 0700000000000000 0300000000000000 01 000000000000f03f"
    assert encode(Command(7, 3, 1, (1.0,))) == bytes.fromhex(expected)
    assert encode(Arrivals(7, 3, 0b101, 9)) == bytes.fromhex("01 09 0700000000000000 0300000000000000 05 09")


@pytest.mark.parametrize("value", [math.nan, math.inf, -math.inf])
def test_non_finite_numbers_are_refused(value):
    assert decode(encode(Frame(7, 3, 0, 0, 0.0, (1.0, value)))) is None


@given(st.sampled_from(MESSAGES), st.integers(0, 80), st.binary(max_size=12), st.integers(0, 12))
def test_damage_gives_a_well_formed_message_or_none(message, at, junk, cut):
    data = encode(message)
    decoded = decode(data[:at] + junk + data[at + cut :])
    assert decoded is None or decode(encode(decoded)) == decoded
