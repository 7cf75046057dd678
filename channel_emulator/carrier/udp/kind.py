"""UDP as a kind of carrier."""

import contextlib
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor

from channel_emulator.carrier.interface import OTHER_SIDE, SIDES, CarrierOptions, CheckRequest
from channel_emulator.carrier.udp.check import WAIT, UdpReport, check_path, report_warnings
from channel_emulator.carrier.udp.local_end import LocalEnd
from channel_emulator.carrier.udp.path import UdpPath
from channel_emulator.carrier.udp.session import MAX_PAYLOAD
from runtime.errors import InputError, SettingError
from runtime.scenario.endpoints import Address
from runtime.scenario.radio_table import addresses_of
from runtime.scenario.settings import RadioSettings
from runtime.transport.messages import Role


class UdpKind:
    """The `CarrierKind` of an IP network. Only a measurement shows its delay, so none is expected."""

    max_payload, speed = MAX_PAYLOAD, "no delay in the network"
    cures: Sequence[str] = ("survey the network and let `fadeloop assess` choose the settings",)
    if_silent = "Check the addresses, and that no firewall blocks the UDP ports."

    def __init__(self, settings: RadioSettings) -> None:
        self._addresses = addresses_of(settings)

    def transit(self, size: int) -> float:
        return 0.0

    def busy(self, size: int) -> float:
        return 0.0

    def sides_here(self) -> list[str]:
        """Those that listen at an address of this computer. One that only calls is here unless the other is.

        On loopback, both are.
        """
        ends = {
            side: LocalEnd(each, is_pinned=False)
            for side, each in self._addresses.items()
            if each and each.port
        }
        here = [side for side, end in ends.items() if (found := end.binding([])) and found.ip]
        if len(ends) != 1:
            return here
        return (
            list(SIDES)
            if any(end.is_loopback for end in ends.values())
            else here or [OTHER_SIDE[side] for side in ends]
        )

    def open(self, side: Role, warn: Callable[[str], None], options: CarrierOptions) -> UdpPath:
        if not any(address and address.port for address in self._addresses.values()):
            raise SettingError(
                "radio.controller_port",
                'or radio.actuator_port must say where a side listens, as "HOST:PORT". '
                "`fadeloop radio virtual udp` needs neither.",
            )
        name = side.label.removesuffix("_bridge")
        return UdpPath(self._addresses[name], self._peer(name), side, warn, options)

    def check(
        self, pairs: Sequence[RadioSettings], request: CheckRequest
    ) -> tuple[list[UdpReport], list[str]]:
        if request.ports or request.configure:
            raise InputError("a network has no serial port to name or to configure. Give only the scenario.")
        with contextlib.ExitStack() as stack:
            ends = {}  # if both sides are here, the last one measures, and the other only answers
            for side in request.sides:
                for number, kind in enumerate(map(UdpKind, pairs)):
                    options = request.options._replace(may_be_away=True, path=number, paths=len(pairs))
                    path = kind.open(SIDES[side], lambda text: None, options)  # its report says the same
                    stack.enter_context(contextlib.closing(path)).listen(lambda received: None)
                    ends[number] = path, kind._peer(side)
            if len(request.sides) == 1:
                request.say(
                    f"Waiting up to {WAIT:g} s for the {OTHER_SIDE[request.sides[0]]}'s side. Check there too."
                )
            pool = stack.enter_context(ThreadPoolExecutor(len(ends)))
            stack.callback(request.stop.set)
            reports = list(pool.map(lambda end: check_path(end[0], end[1], request), ends.values()))
        for warning in report_warnings(reports):
            request.say(f"warning: {warning}")
        return reports, []

    def _peer(self, side: str) -> Address | None:
        """Where this side calls the other; None if that one only sends first."""
        address = self._addresses[OTHER_SIDE[side]]
        return address if address and address.port else None
