"""The frames of samples and commands, with the messages that go in them too. No I/O."""

import struct

from channel_emulator.air import AirFrame, Kind, frame_size, pack_floats, unpack_floats
from runtime.transport.messages import WITHHELD_TICKS, Command, Context, Message, Sample, Withheld

_LONG_AGO = 255  # ticks; no command is in flight for so long
_TICKS = struct.Struct("<I")


def sample_size(states: int, more: int) -> int:
    """The bytes of a sample's frame, with so many numbers of its context."""
    return frame_size(4 * (states + more) + bool(more))


def sample_frame(sample: Sample, context: Context | None) -> AirFrame | None:
    """One frame for a sample and its context, so that they arrive or are lost together. None if a number is too big."""
    if context is None or not (context.held or context.y):
        floats = pack_floats(sample.x)
        return AirFrame(Kind.SAMPLE, sample.tick, floats) if floats else None
    floats, ago = (
        pack_floats(sample.x + context.held + context.y),
        min(sample.tick - context.since, _LONG_AGO),
    )
    return AirFrame(Kind.FULL_SAMPLE, sample.tick, bytes([ago]) + floats) if floats else None


def sample_messages(frame: AirFrame, run: int, states: int, held: int, readings: int) -> list[Message]:
    """The messages in a sample's frame, with or without context; none if it is not of these sizes."""
    kind, tick, body = frame
    if kind == Kind.SAMPLE:
        return [Sample(run, tick, -1, x)] if (x := unpack_floats(body, states)) else []
    if not (values := unpack_floats(body[1:], states + held + readings)):
        return []
    since, more = 0 if body[0] == _LONG_AGO else tick - body[0], values[states:]
    return [Context(run, tick, since, more[:held], more[held:]), Sample(run, tick, -1, values[:states])]


class CommandFrames:
    """Frames commands for the air. Ticks that a law withholds are reported by later commands, or by a short frame."""

    def __init__(self, max_payload: int, silence_allowed: int) -> None:
        self.withheld = Withheld(0, 0, 0)
        self._max_payload, self._reported = max_payload, 0
        # Each silent tick is reported twice, and before the actuator would take it for a dead link.
        self._report_every = max(min(WITHHELD_TICKS, silence_allowed) // 2, 1)

    def frame(self, command: Command) -> AirFrame | None:
        """What to send for this answer of the controller's, if anything."""
        floats, silent = pack_floats(command.u), self.withheld.at(command.tick).ticks
        body = bytes([command.theta_used]) + floats if floats else b""
        if not (body or (silent and command.tick - self._reported >= self._report_every)):
            return None
        if silent and frame_size(_TICKS.size + len(body)) <= self._max_payload:
            self._reported = command.tick
            return AirFrame(Kind.AFTER_SILENCE, command.tick, _TICKS.pack(silent) + body)
        self._reported = self._reported if silent else command.tick
        return AirFrame(Kind.COMMAND, command.tick, body)


def split_report(frame: AirFrame, run: int) -> tuple[list[Withheld], bytes]:
    """What a command's frame says of a law's silence, and the command's own body."""
    if frame.kind != Kind.AFTER_SILENCE or len(frame.body) < _TICKS.size:
        return [], frame.body
    return [Withheld(run, frame.tick, *_TICKS.unpack_from(frame.body))], frame.body[_TICKS.size :]
