import contextlib
import errno
import json

from channel_emulator.virtual.medium import Medium
from channel_emulator.virtual.pair import VirtualPair
from channel_emulator.virtual.rcp import VirtualRcp
from channel_emulator.virtual.xbee import VirtualXBee
from runtime.scenario.build import load
from tests.support.processes import TWO_INPUTS

S1, S2C, XBEE3 = 0x1744, 0x2241, 0x4247
CLEAR_AIR = "channel.delivery=[1, 1]"


@contextlib.contextmanager
def virtual_radios(folder, family, *overrides, **module):
    """The pair, and the overrides that point a scenario at it."""
    modules = [
        VirtualXBee(number, **module) if family == "xbee" else VirtualRcp(**module) for number in (1, 2)
    ]
    with contextlib.closing(
        VirtualPair(modules, Medium(load(TWO_INPUTS, overrides), family, 1), folder)
    ) as pair:
        ports = [f"radio.{side}_port={folder / side}" for side in ("controller", "actuator")]
        yield pair, [f"radio.family={family}", *ports, *overrides]


def stumble(monkeypatch, call, times=1):
    """Make a termios call of pyserial's fail, as on a port that is coming back. Returns the failures left."""
    import termios

    real, left = getattr(termios, call), [termios.error(errno.EIO, "Input/output error")] * times

    def failing(*arguments):
        if left:
            raise left.pop()
        return real(*arguments)

    monkeypatch.setattr(termios, call, failing)
    return left


@contextlib.contextmanager
def several_pairs(folder, family, *overrides, count=2):
    """The pairs, and the overrides that point a scenario at them."""
    overrides = [f"radio.family={family}", f"radio.channel={[15, 20, 25, 11][:count]}", *overrides]
    medium, pairs = Medium(load(TWO_INPUTS, overrides), family, 1), []
    with contextlib.ExitStack() as stack:
        for number in range(count):
            (place := folder / f"pair_{number}").mkdir(parents=True)
            modules = [VirtualXBee(end) if family == "xbee" else VirtualRcp() for end in (1, 2)]
            pairs.append(stack.enter_context(contextlib.closing(VirtualPair(modules, medium, place, number))))
        ports = {
            side: [str(getattr(pair, side).path) for pair in pairs] for side in ("controller", "actuator")
        }
        yield pairs, [*overrides, *(f"radio.{side}_port={json.dumps(each)}" for side, each in ports.items())]
