"""`radio check` on a UDP path: it waits for the other side, and times probes at the loop's rate."""

import statistics
import time
from dataclasses import dataclass

from channel_emulator.carrier.interface import CheckRequest
from channel_emulator.carrier.udp.interfaces import saves_power
from channel_emulator.carrier.udp.path import UdpPath
from channel_emulator.carrier.udp.session import probe
from runtime.scenario.endpoints import Address, is_loopback

# In seconds.
WAIT = 15.0  # for the other side, so that one person can start both
_MEASURE = 3.0
_GRACE = 1.5  # for the last echoes, and for the other side to finish its own check
_SLOWEST_PACE, _FASTEST_PACE = 0.2, 0.01  # between probes
_POLL = 0.05

_GOOD_SHARE = 0.9  # of the probes; with fewer in time, there is a warning


@dataclass(frozen=True)
class UdpReport:
    """What the check found on one path. Times are in seconds."""

    port: str  # the other side's address
    interface: str | None
    family: str = "udp"
    sent: int = 0
    answered: int = 0
    late: int = 0  # of those answered
    round_trip: float | None = None  # the median
    slowest: float | None = None
    deadline: float | None = None
    power_saving: bool | None = None
    cause: str | None = None  # of a silence
    problems: tuple[str, ...] = ()

    @property
    def heading(self) -> str | None:
        """A line on the round trips; None if there were none."""
        if self.round_trip is None or self.slowest is None or self.deadline is None:
            return None
        return (
            f"{self.port} answers in {self.round_trip * 1e3:.2f} ms, and the deadline is {self.deadline * 1e3:.1f} ms. "
            f"Of {self.sent} probes by {self.interface or 'this computer'}, {self.sent - self.answered} got lost and "
            f"{self.late} came late; the slowest took {self.slowest * 1e3:.2f} ms."
        )


def check_path(path: UdpPath, peer: Address | None, request: CheckRequest) -> UdpReport:
    """Try a path that is listening. Any fadeloop with our key answers at its other end: a check, a survey or a run."""
    give_up, sent = time.perf_counter() + WAIT, list[float]()
    while not path.session.routes and time.perf_counter() < give_up and not request.stop.wait(_POLL):
        pass
    if not (routes := path.session.routes):
        cause, text = path.explain()
        return UdpReport(str(peer or ""), path.interface, cause=cause, problems=(text,))
    pace, name = min(max(request.period, _FASTEST_PACE), _SLOWEST_PACE), str(Address(*routes[-1].address[:2]))
    while len(sent) * pace < _MEASURE and not request.stop.wait(pace):
        sent.append(time.perf_counter())
        path.send(probe(sent[-1]))
    request.stop.wait(_GRACE)
    if not (trips := [trip for stamp in sent if (trip := path.session.round_trips.get(stamp)) is not None]):
        problem = f"{name} answered once, and then fell silent. Keep the other side running, and check again."
        return UdpReport(name, path.interface, sent=len(sent), cause="unknown", problems=(problem,))
    return UdpReport(
        name,
        path.interface,
        sent=len(sent),
        answered=len(trips),
        late=sum(trip > request.deadline for trip in trips),
        round_trip=statistics.median(trips),
        slowest=max(trips),
        deadline=request.deadline,
        power_saving=saves_power(path.interface) if path.interface else None,
    )


def report_warnings(reports: list[UdpReport]) -> list[str]:
    """What would not stop a run, but would make it worse than it need be."""
    ways = [(each.interface, each.port.rpartition(":")[0]) for each in reports if each.answered]
    return (
        [
            f"Wi-Fi power saving is on for {each.interface}, which can hold a packet for 100 ms. Turn it off on both "
            f"computers: sudo iw dev {each.interface} set power_save off"
            for each in reports
            if each.power_saving
        ]
        + [
            f"{each.sent - each.answered + each.late} of {each.sent} probes to {each.port} were lost or late. "
            "Survey the network, and let `fadeloop assess` say whether the loop can bear that."
            for each in reports
            if each.answered and each.answered - each.late < _GOOD_SHARE * each.sent
        ]
        + [
            f"several paths go by {name} to {host}, so they will fail together. Give each its own interface."
            for name, host in dict.fromkeys(ways)
            if ways.count((name, host)) > 1 and not is_loopback(host.strip("[]"))
        ]
    )
