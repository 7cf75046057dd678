"""Measuring a link as a loop meets it when the samples cross it too, with each packet's delay.

The actuator's side sends a numbered packet each tick, and the controller's side sends it straight back on the same
path. So one clock times the whole round trip. Each packet also carries its side's tally, for the other to show.
"""

import enum
import math
import queue
import secrets
import struct
import threading
import time
from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

from channel_emulator.air import AirFrame, FrameAuthenticator, Kind, Received, ReplayWindow, frame_size
from channel_emulator.bridge.budget import budget_of
from channel_emulator.carrier.group import CarrierGroup
from channel_emulator.survey.file_format import SurveyRow
from channel_emulator.survey.losses import LossCount, LossCounter
from runtime.host.requests import RunRequests
from runtime.limits import MAX_DELAY_TICKS
from runtime.scenario.scenario import Scenario
from runtime.transport.messages import Role

_BODY = struct.Struct("<IBfIIIHQ")
MOST_PACKETS = 2**32 - 1
_REMEMBERED = 64  # packets, of which each answer says whether they arrived
# In seconds.
_GRACE = 2.0  # for which a packet is awaited, or for as long as any loop could wait
_CALL_GAP = 0.1  # between the packets that begin and end a survey
_OTHER_PATHS = 3.0  # for every path to answer, once one has
_STALL = 0.1  # by which a packet may be overdue, or by a period
_GOODBYES = 5


class _Phase(enum.IntEnum):
    CALLING, RUNNING, OVER = range(3)


class _Body(NamedTuple):
    survey: int
    phase: int
    period: float  # the sender's, in seconds. The actuator's rules
    total: int  # packets in the survey; from the controller's side, those that it asks for, or 0
    packets: int  # the sender's tally of what came to it
    delivered: int
    longest_burst: int
    extra: int  # out, the packets skipped so far. Back, bit i is set if the packet i before this one came


@dataclass(slots=True)
class _Trip:
    seq: int
    sent_at: float
    copies: dict[int, tuple[float, Received]]  # by path: its delay, and how it was heard
    is_skipped: bool = False
    went_out: bool | None = None  # whether it reached the controller's side


class _End:
    """What both sides keep. `commands` counts whole round trips, and `replies` their way to the controller's side."""

    def __init__(self, carriers: CarrierGroup, scenario: Scenario, key: bytes, role: Role) -> None:
        self.commands, self.replies = LossCount(), LossCount()
        self.count = self._survey = 0
        self.period = self._period = scenario.period  # the survey's, and this side's own
        self._carriers, self._authenticator = carriers, FrameAuthenticator(key, role)
        self._grace = max(_GRACE, (MAX_DELAY_TICKS + 1) * scenario.period)
        budget, is_actuator = budget_of(scenario), role is Role.ACTUATOR_BRIDGE
        self._size = (budget.up if is_actuator else budget.down) - frame_size(0)
        self._ours, self._theirs = (Kind.TRIP_OUT, Kind.TRIP_BACK)[:: 1 if is_actuator else -1]

    def _send(
        self, seq: int, phase: _Phase, count: int, tally: LossCount, extra: int = 0, path: int | None = None
    ) -> None:
        figures = tally.packets, tally.delivered, min(tally.longest_burst, 0xFFFF)
        body = _BODY.pack(self._survey, phase, self._period, count, *figures, extra).ljust(self._size, b"\0")
        self._carriers.send(self._authenticator.sign(AirFrame(self._ours, seq, body), None), path)

    def _read(self, received: Received) -> tuple[int, _Body] | None:
        frame = self._authenticator.verify(received.payload, None)
        if frame and frame.kind == self._theirs and len(frame.body) >= _BODY.size:
            return frame.tick, _Body._make(_BODY.unpack_from(frame.body))
        return None

    def _say_goodbye(self, tally: LossCount) -> None:
        for _ in range(_GOODBYES):
            self._send(0, _Phase.OVER, self.count, tally)
            time.sleep(_CALL_GAP)


class TripAnswerer(_End):
    """The controller's side. It answers on the carriers' own threads, so that it adds the least delay."""

    def __init__(self, carriers: CarrierGroup, scenario: Scenario, key: bytes, wanted: int | None) -> None:
        super().__init__(carriers, scenario, key, Role.CONTROLLER_BRIDGE)
        self._wanted, self._window, self._turn = wanted or 0, ReplayWindow(_REMEMBERED), threading.Lock()
        self._ends_at = math.inf
        carriers.listen(self._answer)

    @property
    def sent(self) -> int:
        """The packets of the survey so far."""
        return self._window.newest + 1

    def serve(self, requests: RunRequests) -> None:
        """Answer until the survey is over. No outage ends it before its time."""
        while requests.ending is None and time.perf_counter() < self._ends_at:
            time.sleep(_CALL_GAP)
        if requests.ending:
            self._say_goodbye(self.replies)

    def _answer(self, received: Received) -> None:
        if not (heard := self._read(received)):
            return
        (seq, body), now = heard, time.perf_counter()
        with self._turn:
            if body.survey != self._survey:  # the other side has begun, or begun again
                self._survey, self._window, self.replies = body.survey, ReplayWindow(_REMEMBERED), LossCount()
            window, tally, gap = self._window, self.replies, seq - self._window.newest - 1
            if body.packets >= self.commands.packets:
                self.commands = LossCount(body.packets, body.delivered, body.longest_burst)
            if body.phase == _Phase.OVER:
                self._ends_at = -math.inf
                return
            if body.phase == _Phase.RUNNING and window.accept(seq):
                self.count, self.period = body.total, body.period
                skipped = max(body.extra - tally.failed, 0)
                tally.failed += skipped
                tally.delivered += 1
                tally.packets, tally.rssi = self.sent - tally.failed, received.rssi
                tally.longest_burst = max(tally.longest_burst, gap - skipped)
                self._ends_at = now + (body.total - seq) * body.period + 2 * self._grace
            arrived = window.seen if seq == window.newest else 0
            self._send(seq, _Phase(body.phase == _Phase.RUNNING), self._wanted, tally, arrived, received.pair)


class TripTimer(_End):
    """The actuator's side. The survey lasts as long as the side that asks for less wants, or else for `usual`."""

    def __init__(
        self, carriers: CarrierGroup, scenario: Scenario, key: bytes, wanted: int | None, usual: int
    ) -> None:
        super().__init__(carriers, scenario, key, Role.ACTUATOR_BRIDGE)
        self._whole, self._skipped = LossCounter(), 0
        self.pairs = [LossCounter() for _ in range(len(carriers) if len(carriers) > 1 else 0)]
        self.commands, self._wanted, self._usual = self._whole.tally, wanted, usual
        self._survey, self._is_over = secrets.randbits(31) + 1, False
        self._answering: set[int] = set()  # paths
        self._trips: deque[_Trip] = deque()
        self._heard: queue.Queue[tuple[Received, float]] = queue.Queue()
        carriers.listen(lambda received: self._heard.put((received, time.perf_counter())))

    def rows(self, requests: RunRequests, give_up: float) -> Iterator[SurveyRow]:
        """One row a packet. `give_up` is when to stop waiting for the other side, by time.perf_counter."""
        self._call(requests, give_up)
        start, seq, trips = time.perf_counter(), 0, self._trips
        while not (requests.ending or self._is_over) and (seq < self.count or trips):
            now, due = time.perf_counter(), start + seq * self._period if seq < self.count else math.inf
            if now >= due:
                # Sent in a bunch after a stall of this computer, packets would say nothing of their own moments.
                trips.append(_Trip(seq, due, {}, is_skipped=now - due > max(_STALL, self._period)))
                if trips[-1].is_skipped:
                    self._skipped += 1
                else:
                    trips[-1].sent_at = now
                    self._send(seq, _Phase.RUNNING, self.count, self.commands, self._skipped)
                seq += 1
            elif not self._hear(min(due - now, _CALL_GAP)):
                while trips and (
                    len(trips[0].copies) == len(self._carriers) or now - trips[0].sent_at > self._grace
                ):
                    yield self._row(trips.popleft())
        while trips and not trips[-1].copies:  # the other side may have stopped first
            trips.pop()
        yield from map(self._row, trips)
        if self._answering:
            self._say_goodbye(self.commands)

    def _call(self, requests: RunRequests, give_up: float) -> None:
        """Wait for the other side. That also warms the paths, whose first packets are lost to finding the way."""
        while (
            not requests.ending
            and len(self._answering) < len(self._carriers)
            and time.perf_counter() < give_up
        ):
            self._send(0, _Phase.CALLING, 0, self.commands)
            until = time.perf_counter() + _CALL_GAP
            while (left := until - time.perf_counter()) > 0:
                self._hear(left)
            give_up = min(give_up, until + _OTHER_PATHS) if self._answering else give_up

    def _hear(self, timeout: float) -> bool:
        try:
            received, at = self._heard.get(timeout=timeout)
        except queue.Empty:
            return False
        if not (heard := self._read(received)) or heard[1].survey != self._survey:
            return True
        seq, body = heard
        self._is_over |= body.phase == _Phase.OVER
        if body.phase == _Phase.CALLING:
            self._answering.add(received.pair)
            theirs = min(body.total and max(round(body.total * body.period / self._period), 1), MOST_PACKETS)
            self.count = min(filter(None, (self._wanted, theirs)), default=self._usual)
        elif (
            body.phase == _Phase.RUNNING
            and self._trips
            and 0 <= (place := seq - self._trips[0].seq) < len(self._trips)
        ):
            self._trips[place].copies.setdefault(received.pair, (at - self._trips[place].sent_at, received))
            for age in range(min(place + 1, _REMEMBERED) if body.extra else 0):
                self._trips[place - age].went_out = bool(body.extra >> age & 1)
            self.replies = LossCount(body.packets, body.delivered, body.longest_burst)
        return True

    def _row(self, trip: _Trip) -> SurveyRow:
        copies = [trip.copies.get(path, (None, Received(b""))) for path in range(len(self._carriers))]
        best = max(
            (heard for _, heard in trip.copies.values()),
            key=lambda each: each.level or 0,
            default=copies[0][1],
        )
        for counter in (self._whole, *self.pairs) if trip.is_skipped else ():
            counter.fail(trip.seq)
        went_out = None if trip.is_skipped else bool(trip.copies) or trip.went_out
        self._whole.add(trip.seq, best.rssi, arrived=bool(trip.copies))
        for counter, (delay, heard) in zip(self.pairs, copies, strict=False):
            counter.add(trip.seq, heard.rssi, arrived=delay is not None)
        return SurveyRow(
            trip.seq,
            round(trip.seq * self._period, 6),
            delivered=None if trip.is_skipped else int(bool(trip.copies)),
            rssi=best.rssi,
            reply_delivered=None if went_out is None else int(went_out),
            reply_rssi=None,
            busy=self._carriers.busy,
            failed=int(trip.is_skipped),
            noise=best.noise,
            copies=tuple(heard.rssi for _, heard in copies[: len(self.pairs)]),
            delays=tuple(None if delay is None else max(round(delay, 6), 1e-6) for delay, _ in copies),
        )
