"""Coverage-guided fuzzing of everything that parses bytes from outside. It needs `pip install atheris`.

python -m benchmarks.fuzz messages|xbee|spinel|tables -max_total_time=60
"""

import contextlib
import sys

import atheris

with atheris.instrument_imports(include=["channel_emulator", "controller_node", "actuator_node", "runtime"]):
    from actuator_node.tick import TickCore
    from actuator_node.tick_parts import tick_parts
    from channel_emulator.emulator import Emulator
    from channel_emulator.fitting import reading
    from channel_emulator.radio.families import protocol_for
    from channel_emulator.radio.framing import hdlc_frame, xbee_frame
    from channel_emulator.virtual.rcp import VirtualRcp
    from channel_emulator.virtual.xbee import VirtualXBee
    from controller_node.node import Controller
    from runtime.errors import InputError
    from runtime.scenario.settings import RadioSettings, TraceOptions
    from runtime.transport.handshake import terms_of
    from runtime.transport.messages import Hello, Role, decode, encode

from tests.support.bench import RUN, plan_for
from tests.support.processes import TWO_INPUTS

PLAN = plan_for(TWO_INPUTS)
HELLO = Hello(RUN, Role.ACTUATOR, False, False, 1, 1, terms_of(PLAN))


def messages(data: bytes) -> None:
    """The bytes as they are, and as a message of our own run for each node's core."""
    decode(data)
    ours = b"\1" + data[:1] + RUN.to_bytes(8, "little") + data[1:2] + bytes(7) + data[2:]
    message = next(filter(None, (decode(ours[: len(ours) - spare]) for spare in range(8))), None)
    if message is None:
        return
    assert decode(encode(message)) == message
    for core in (Controller(PLAN), Emulator(PLAN)):
        core.handle(HELLO, 0.0)
        for _, reply in core.handle(message, 0.0):
            encode(reply)
    tick = TickCore(tick_parts(PLAN.scenario, real=False), RUN)
    tick.sample([0.0] * 3)
    tick.offer(message, 0.0)
    encode(tick.finish(tick.decide([0.0, 0.0]), 0.0)[0])


def serial(family: str, framed, module):
    settings = RadioSettings(family=family)

    def target(data: bytes) -> None:
        protocol, radio = protocol_for(settings), module()
        for chunk in (data[: len(data) // 2], data[len(data) // 2 :], framed(data)):
            protocol.feed(chunk)
            radio.from_host(chunk, 0.0, -90)
        good = {"xbee": b"\x8a\0", "spinel": b"\x80\x06\0\x70"}[family]
        assert protocol.feed(framed(good)), "a good frame was lost"

    return target


def tables(data: bytes) -> None:
    with contextlib.suppress(InputError):
        reading.trace_of_log(data.decode("latin-1"), TraceOptions())


if __name__ == "__main__":
    targets = {
        "messages": messages,
        "xbee": serial("xbee", xbee_frame, lambda: VirtualXBee(1)),
        "spinel": serial("spinel", hdlc_frame, VirtualRcp),
        "tables": tables,
    }
    target = targets[sys.argv.pop(1)]
    atheris.Setup([*sys.argv, "-len_control=0", "-max_len=300"], target)
    atheris.Fuzz()
