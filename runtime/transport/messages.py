"""The wire format: one frame of fixed little-endian layout per message. See docs/protocol.md."""

import enum
import math
from collections.abc import Callable
from struct import Struct
from struct import error as StructError
from typing import NamedTuple, TypeAlias

from runtime.limits import MAX_PACKET_VALUES, MAX_STATES

WIRE_VERSION = 1
MAX_MESSAGE_BYTES = 1024
NO_STATE = 255
WITHHELD_TICKS = 32


class Role(enum.IntEnum):
    """A kind of node. The numbers go on the wire."""

    ACTUATOR = 0
    CONTROLLER = 1
    EMULATOR = 2
    CONTROLLER_BRIDGE = 3
    ACTUATOR_BRIDGE = 4

    @property
    def label(self) -> str:
        return self.name.lower()


class Terms(NamedTuple):
    """What the nodes must agree on."""

    states: int
    inputs: int
    channel_states: int
    rate_hz: float
    gain_signature: float
    phi: tuple[float, ...]


class Hello(NamedTuple):
    """The handshake message: which node is there, and the terms that it expects."""

    run: int
    role: Role
    relayed: bool  # it came over the link, not straight from its sender
    lockstep: bool
    pid: int
    seed: int
    terms: Terms


class Sample(NamedTuple):
    """The state at a tick, from the actuator to the controller."""

    run: int
    tick: int
    previous: int  # the last tick acknowledged, or −1
    x: tuple[float, ...]


class Command(NamedTuple):
    """The controller's answer to the sample of a tick, on its way to the link."""

    run: int
    tick: int
    theta_used: int
    u: tuple[float, ...]


class Frame(NamedTuple):
    """A command as it leaves the link. With no `u` it was corrupted on the way."""

    run: int
    tick: int
    theta: int | None
    theta_used: int | None
    delay: float  # seconds that the emulator held it
    u: tuple[float, ...]


class Ack(NamedTuple):
    """Whether a command was applied, and the channel state that it met."""

    run: int
    tick: int
    delivered: bool
    theta: int | None


class Idle(NamedTuple):
    """A notice, in lockstep only, that nothing more arrives in time for this tick. It stands in for the deadline."""

    run: int
    tick: int


class Stop(NamedTuple):
    """The notice that the run is over."""

    run: int


class Digest(NamedTuple):
    """A node's shared settings, sent ahead of its hello. See `runtime.transport.agreement`."""

    run: int
    role: Role
    entries: tuple[int, ...]


class Arrivals(NamedTuple):
    """Which copies of a command have come so far, and the θ that they show together."""

    run: int
    tick: int
    pairs: int  # a bit for each, from the lowest
    theta: int | None


class Context(NamedTuple):
    """What else the controller needs at a tick. It goes just ahead of a sample or an ack, and is lost with it."""

    run: int
    tick: int
    since: int  # no command from an earlier sample will be applied
    held: tuple[float, ...]  # the last input, and those that would follow it through drops
    y: tuple[float, ...]  # the driver's readings


class Missed(NamedTuple):
    """A notice that the samples' own link has lost a sample. The controller has no clock, so this prompts it."""

    run: int
    tick: int
    previous: int
    since: int


class Sampled(NamedTuple):
    """A notice to the actuator of whether a sample crossed the emulator."""

    run: int
    tick: int
    arrived: bool


class Withheld(NamedTuple):
    """The recent samples for which the law chose to send nothing."""

    run: int
    tick: int
    ticks: int  # bit i stands for the sample of i ticks before

    def covers(self, tick: int) -> bool:
        """Whether the law sent nothing for that tick's sample."""
        return 0 <= self.tick - tick < WITHHELD_TICKS and bool(self.ticks >> (self.tick - tick) & 1)

    def at(self, tick: int) -> "Withheld":
        """This record, shifted to a later tick. For an earlier tick it is empty."""
        passed = tick - self.tick if 0 <= tick - self.tick < WITHHELD_TICKS else WITHHELD_TICKS
        return Withheld(self.run, tick, (self.ticks << passed) % 2**WITHHELD_TICKS)


Message: TypeAlias = (
    Hello
    | Sample
    | Command
    | Frame
    | Ack
    | Idle
    | Stop
    | Digest
    | Arrivals
    | Context
    | Missed
    | Sampled
    | Withheld
)

_HELLO, _SAMPLE, _COMMAND, _FRAME, _ACK, _IDLE, _STOP, _DIGEST, _ARRIVALS = range(1, 10)
_CONTEXT, _MISSED, _SAMPLED, _WITHHELD = range(10, 14)
_HEADER = "<BBQq"  # version, kind, run, tick


def _layouts(fields: str, tail: str = "d") -> list[Struct]:
    return [
        Struct(f"{_HEADER}{fields}{count}{tail}") for count in range(max(MAX_STATES, MAX_PACKET_VALUES) + 1)
    ]


# For each kind, its layout by the length of the vector that ends it.
_LAYOUTS = {
    _HELLO: _layouts("B??IQBBBdd", "f"),
    _SAMPLE: _layouts("q"),
    _COMMAND: _layouts("B"),
    _FRAME: _layouts("BBd"),
    _ACK: _layouts("?B")[:1],
    _IDLE: _layouts("")[:1],
    _STOP: _layouts("")[:1],
    _DIGEST: _layouts("B", "Q"),
    _ARRIVALS: _layouts("BB")[:1],
    _CONTEXT: _layouts("qB"),
    _MISSED: _layouts("qq")[:1],
    _SAMPLED: _layouts("?")[:1],
    _WITHHELD: _layouts("I")[:1],
}
# These go on the wire field by field.
_PLAIN: dict[int, Callable[..., Message]] = {
    _IDLE: Idle,
    _MISSED: Missed,
    _SAMPLED: Sampled,
    _WITHHELD: Withheld,
}
_PLAIN_KINDS = {made: kind for kind, made in _PLAIN.items()}
_BY_SIZE = {(kind, layout.size): layout for kind, layouts in _LAYOUTS.items() for layout in layouts}


def encode(message: Message) -> bytes:
    """The bytes of one message."""
    if type(message) is Command:
        run, tick, used, u = message
        return _LAYOUTS[_COMMAND][len(u)].pack(WIRE_VERSION, _COMMAND, run, tick, used, *u)
    if type(message) is Frame:
        run, tick, theta, maybe_used, delay, u = message
        layout = _LAYOUTS[_FRAME][len(u)]
        return layout.pack(WIRE_VERSION, _FRAME, run, tick, to_byte(theta), to_byte(maybe_used), delay, *u)
    if type(message) is Sample:
        run, tick, previous, x = message
        return _LAYOUTS[_SAMPLE][len(x)].pack(WIRE_VERSION, _SAMPLE, run, tick, previous, *x)
    if type(message) is Ack:
        run, tick, delivered, theta = message
        return _LAYOUTS[_ACK][0].pack(WIRE_VERSION, _ACK, run, tick, delivered, to_byte(theta))
    if kind := _PLAIN_KINDS.get(type(message)):
        return _LAYOUTS[kind][0].pack(WIRE_VERSION, kind, *message)
    if type(message) is Context:
        run, tick, since, held, y = message
        return _LAYOUTS[_CONTEXT][len(held + y)].pack(
            WIRE_VERSION, _CONTEXT, run, tick, since, len(held), *held, *y
        )
    if type(message) is Arrivals:
        return _LAYOUTS[_ARRIVALS][0].pack(WIRE_VERSION, _ARRIVALS, *message[:3], to_byte(message.theta))
    if type(message) is Hello:
        *sizes, phi = message.terms
        layout = _LAYOUTS[_HELLO][len(phi)]
        return layout.pack(WIRE_VERSION, _HELLO, message.run, 0, *message[1:-1], *sizes, *phi)
    if type(message) is Digest:
        run, role, entries = message
        return _LAYOUTS[_DIGEST][len(entries)].pack(WIRE_VERSION, _DIGEST, run, 0, role, *entries)
    return _LAYOUTS[_STOP][0].pack(WIRE_VERSION, _STOP, message.run, 0)


def decode(data: bytes) -> Message | None:
    """The message, or None for anything malformed, non-finite or of another version."""
    try:
        kind = data[1]
        fields = _BY_SIZE[kind, len(data)].unpack(data)
    except (IndexError, KeyError, StructError):
        return None
    # One NaN or infinity makes the sum non-finite, and an integer field cannot.
    if fields[0] != WIRE_VERSION or fields[3] < 0 or not math.isfinite(sum(fields)):
        return None
    run, tick = fields[2:4]
    if kind == _SAMPLE:
        return Sample(run, tick, fields[4], fields[5:])
    if kind == _COMMAND:
        return Command(run, tick, fields[4], fields[5:])
    if kind == _FRAME:
        return Frame(run, tick, from_byte(fields[4]), from_byte(fields[5]), fields[6], fields[7:])
    if kind == _ACK:
        return Ack(run, tick, fields[4], from_byte(fields[5]))
    if kind in _PLAIN:
        return _PLAIN[kind](*fields[2:])
    if kind == _CONTEXT:
        return Context(run, tick, fields[4], fields[6:][: fields[5]], fields[6:][fields[5] :])
    if kind == _ARRIVALS:
        return Arrivals(run, tick, fields[4], from_byte(fields[5]))
    if kind == _STOP:
        return Stop(run)
    if fields[4] >= len(Role):
        return None
    if kind == _DIGEST:
        return Digest(run, Role(fields[4]), fields[5:])
    role, relayed, lockstep, pid, seed, states, inputs, channel_states, rate_hz, signature = fields[4:14]
    terms = Terms(states, inputs, channel_states, rate_hz, signature, fields[14:])
    return Hello(run, Role(role), relayed, lockstep, pid, seed, terms)


def to_byte(state: int | None) -> int:
    """A channel state for the wire."""
    return NO_STATE if state is None else state


def from_byte(byte: int) -> int | None:
    """A channel state from the wire; None if it is unknown."""
    return None if byte == NO_STATE else byte
