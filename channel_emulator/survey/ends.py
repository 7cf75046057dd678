"""Measuring a radio link in each direction by itself, at the loop's rate, with no plant.

The controller's side sends numbered packets. The actuator's side replies to each, arrived or not, as in a run, and its
replies say how the packets fared. Now and then the controller's side echoes which replies it heard. If a radio
fails to send a packet, its side tells the other, and that packet counts neither as arrived nor as lost.
"""

import math
import queue
import secrets
import struct
import time
from collections import deque
from collections.abc import Iterable, Iterator

from channel_emulator.air import AirFrame, FrameAuthenticator, Kind, Received, command_size, frame_size
from channel_emulator.bridge.copies import HeardCopies
from channel_emulator.carrier.group import CarrierGroup
from channel_emulator.survey.failed_sends import FailedSends
from channel_emulator.survey.file_format import SurveyRow
from channel_emulator.survey.losses import LossCount, LossCounter
from runtime.host.requests import RunRequests
from runtime.scenario.scenario import Scenario
from runtime.transport.messages import Role

_ECHOED = 32  # replies in one echo, so that several echoes in a row may be lost
_ECHO_EVERY = 6  # packets
_LAST_ECHOES, _LAST_ECHO_GAP = 5, 0.05  # and seconds between them; they say that the survey is over
_NOTICE_EVERY = 4  # packets; the two sides take turns, so that their notices do not collide
_NOTICE_GAP = 0.05  # seconds between notices once the packets are over
_BODY = struct.Struct("<BI")  # which survey, and how many packets it has
_REPLY = struct.Struct("<BIIHbH")  # which survey, and the commands' LossCount
_ECHO = struct.Struct(f"<B?H{_ECHOED}b")  # which survey, whether it is over, busy count, each reply's RSSI
_LOST, _UNKNOWN = 127, 126  # in place of an RSSI
_MAX_U16 = 0xFFFF
_GRACE = 1.0  # seconds that a packet may be overdue before it counts as lost
_SETTLING = 0.02  # seconds, or a quarter tick, for a packet's other copies, which a reply would drown
_POLL = 0.1  # seconds; an ending is noticed this soon


class _End:
    """The base of both sides of a survey. It listens from the moment it is made; other threads may read its tallies."""

    def __init__(self, radio: CarrierGroup, scenario: Scenario, key: bytes, role: Role) -> None:
        self.failures, self.period = FailedSends(), scenario.period
        self._radio, self._authenticator = radio, FrameAuthenticator(key, role)
        other = Role.ACTUATOR_BRIDGE if role is Role.CONTROLLER_BRIDGE else Role.CONTROLLER_BRIDGE
        self._their_authenticator = FrameAuthenticator(key, other)
        self._incoming = LossCounter()
        self.pairs: list[LossCounter] = []  # on the actuator's side, the commands of each of several
        self._noticed, self._copies = -math.inf, HeardCopies()
        self._heard: queue.Queue[Received] = queue.Queue()
        radio.on_failed = self._note_failure
        radio.listen(self._heard.put)

    def learn_failures(self, packets: Iterable[int]) -> None:
        """Record that the other side's radio failed to send these packets."""
        for seq in packets:
            for counter in (self._incoming, *self.pairs):
                counter.fail(seq)

    def _note_failure(self, payload: bytes) -> None:
        if (frame := self._their_authenticator.verify(payload, None)) and frame.kind == Kind.SURVEY:
            self.failures.ours.append(frame.tick)

    def _send_notice(self, survey: int, gap: float = 0.0) -> None:
        if time.perf_counter() >= self._noticed + gap and (frame := self.failures.notice(survey)):
            self._noticed = time.perf_counter()
            self._radio.send(self._authenticator.sign(frame, None))

    def _send(self, kind: Kind, seq: int, body: bytes) -> None:
        self._radio.send(self._authenticator.sign(AirFrame(kind, seq, body), None))

    def _next(self, until: float) -> tuple[AirFrame, Received] | None:
        try:
            received = self._heard.get(timeout=min(max(until - time.perf_counter(), 0), _POLL))
        except queue.Empty:
            return None
        if not ((frame := self._authenticator.verify(received.payload, None)) and frame.body):
            return None
        if len(self._copies.add(received)) == 1:
            return frame, received
        self._take_copy(frame, received)
        return None

    def _take_copy(self, frame: AirFrame, received: Received) -> None:
        pass


class SurveySender(_End):
    """The controller's side of a survey."""

    def __init__(self, radio: CarrierGroup, scenario: Scenario, key: bytes, count: int) -> None:
        super().__init__(radio, scenario, key, Role.CONTROLLER_BRIDGE)
        self.commands, self.replies = LossCount(), self._incoming.tally
        self.sent, self.count = 0, count
        self._id, self._size = secrets.randbits(8), command_size(scenario.command_size) - frame_size(0)
        self._recent = deque([_UNKNOWN] * _ECHOED, _ECHOED)
        self._following = self._echoed = 0  # the first reply not yet counted, and not yet echoed

    def serve(self, requests: RunRequests) -> None:
        """Send `count` numbered packets of a command's size, one a tick, and count the replies."""
        body, start = _BODY.pack(self._id, self.count).ljust(self._size, b"\0"), time.perf_counter()
        while requests.ending is None and self.sent < self.count:
            if time.perf_counter() < (due := start + self.sent * self.period):
                self._hear(due)
                continue
            self._send(Kind.SURVEY, self.sent, body)
            self.sent += 1
            self._lose_until(self.sent - 1 - math.ceil(_GRACE / self.period))
            self._count_unsent()
        give_up = time.perf_counter() + _GRACE + self.period / 2
        while (self._following < self.sent or self.failures.unconfirmed) and time.perf_counter() < give_up:
            self._hear(min(give_up, time.perf_counter() + _NOTICE_GAP))
            self._send_notice(self._id, _NOTICE_GAP)
        if requests.ending is None:  # after Ctrl-C, the other side may have stopped replying first
            self._lose_until(self.sent)
        self._count_unsent()
        for _ in range(_LAST_ECHOES if self._following else 0):
            self._echo(over=True)
            until = time.perf_counter() + _LAST_ECHO_GAP
            while time.perf_counter() < until:
                self._hear(until)
            self._send_notice(self._id)

    def _count_unsent(self) -> None:
        self.commands.busy, self.commands.failed = self._radio.busy, len(self.failures.ours)

    def _hear(self, until: float) -> None:
        if not (heard := self._next(until)):
            return
        frame, received = heard
        if frame.kind == Kind.SURVEY_FAILED:
            self.learn_failures(self.failures.hear(frame, self._id))
        ours = frame.kind == Kind.SURVEY and len(frame.body) == _REPLY.size and frame.body[0] == self._id
        if not ours or not self._following <= frame.tick < self.sent + (self.sent == self.count):
            return
        _, packets, delivered, longest, rssi, self.replies.busy = _REPLY.unpack(frame.body)
        self.commands = LossCount(
            packets, delivered, longest, rssi, self._radio.busy, len(self.failures.ours)
        )
        if frame.tick == self.count:
            return  # it answers no packet, and only corrects the tally
        self._lose_until(frame.tick)
        self._count(received.rssi)
        if self._following < self.sent:
            return  # only straight after the newest packet's reply is a frame in no packet's way
        if self.failures.unconfirmed and self.sent == self.count:
            return  # an echo of the last packet would end the other side's survey
        if self._following >= self._echoed + _ECHO_EVERY:
            self._echo(over=False)
        elif frame.tick % _NOTICE_EVERY == 0:
            self._send_notice(self._id)

    def _lose_until(self, end: int) -> None:
        while self._following < end:
            self._count(None)

    def _count(self, rssi: int | None) -> None:
        self._following += 1
        if rssi is None and not self.replies.packets:  # the other side may not be replying yet
            self._recent.append(_UNKNOWN)
            return
        self._incoming.add(self._following - 1, rssi)
        self._recent.append(_LOST if rssi is None else _as_byte(rssi))

    def _echo(self, *, over: bool) -> None:
        self._echoed = self._following
        body = _ECHO.pack(self._id, over, min(self.commands.busy, _MAX_U16), *self._recent)
        self._send(Kind.SURVEY_ECHO, self._following - 1, body)


class SurveyListener(_End):
    """The actuator's side of a survey."""

    def __init__(self, radio: CarrierGroup, scenario: Scenario, key: bytes) -> None:
        super().__init__(radio, scenario, key, Role.ACTUATOR_BRIDGE)
        self._outgoing = LossCounter()
        self.commands, self.replies = self._incoming.tally, self._outgoing.tally
        self.pairs = [LossCounter() for _ in range(len(radio) * (len(radio) > 1))]
        self._reply_at = math.inf
        self.count = 0  # packets in the survey, once one has been heard
        self._survey = b""
        self._start = 0.0  # when packet 0 was due, by the newest arrival
        self._following = self._replied = 0  # the first packet not yet counted, and not yet replied to
        self._unechoed: deque[SurveyRow] = deque()
        self._ready: deque[SurveyRow] = deque()

    def rows(self, requests: RunRequests, give_up: float) -> Iterator[SurveyRow]:
        """One row a packet, from the first heard to the sender's last.

        `give_up` is when to stop waiting for the first packet, by time.perf_counter.
        """
        while requests.ending is None and not self._survey and time.perf_counter() < give_up:
            self._hear(give_up)
        while requests.ending is None and (self._following < self.count or self._awaits_notice()):
            overdue = self._due(self._replied + 0.5) if self._replied < self.count else math.inf
            if not self._hear(min(overdue, self._reply_at)):
                if time.perf_counter() >= self._reply_at:
                    self._answer()
                elapsed = (time.perf_counter() - self._start) / self.period
                self._reply_until(math.floor(elapsed + 0.5))
                self._lose_until(math.ceil(elapsed - _GRACE / self.period))
            if self._replied >= self.count:
                self._send_notice(self._survey[0], _NOTICE_GAP)
            while len(self._unechoed) > 2 * _ECHOED + _GRACE / self.period:
                self._ready.append(self._unechoed.popleft())
            while self._ready:
                yield self._final(self._ready.popleft())
        yield from map(self._final, (*self._ready, *self._unechoed))

    def _final(self, row: SurveyRow) -> SurveyRow:
        for counter, rssi in zip(self.pairs, row.copies, strict=True):
            counter.add(row.seq, rssi)
        return self.corrected(row)

    def corrected(self, row: SurveyRow) -> SurveyRow:
        """The row, updated for failed sends. The notice of one can come after its row was given out."""
        for seq in self.failures.ours[len(self._outgoing.failed) :]:
            self._outgoing.fail(seq)
        if row.delivered == 0 and row.seq in self._incoming.failed:
            row = row._replace(delivered=None, failed=1)
        if row.reply_delivered == 0 and row.seq in self._outgoing.failed:
            row = row._replace(reply_delivered=None)
        return row

    def _due(self, seq: float) -> float:
        return self._start + seq * self.period

    def _awaits_notice(self) -> bool:
        awaited = bool(self._unechoed or self.failures.unconfirmed)
        return awaited and time.perf_counter() < self._due(self.count) + 2 * _GRACE

    def _hear(self, until: float) -> bool:
        if not (heard := self._next(until)):
            return False
        frame, received = heard
        if frame.kind == Kind.SURVEY and len(frame.body) >= _BODY.size:
            self._take_packet(frame, received)
        elif frame.kind == Kind.SURVEY_ECHO and len(frame.body) == _ECHO.size:
            self._take_echo(frame)
        elif frame.kind == Kind.SURVEY_FAILED and self._survey:
            self.learn_failures(news := self.failures.hear(frame, self._survey[0]))
            if news and self._replied >= self.count:  # no reply is left to carry the corrected tally
                self._reply(self.count)
        return True

    def _take_packet(self, frame: AirFrame, received: Received) -> None:
        if not self._survey:
            self._survey, self.count = frame.body, _BODY.unpack_from(frame.body)[1]
            self._following = self._replied = frame.tick
        if frame.body != self._survey or frame.tick >= self.count:
            return
        self._start = time.perf_counter() - frame.tick * self.period
        if frame.tick >= self._following:
            self._lose_until(frame.tick)
            self._count(received.rssi, received.noise)
            self._take_copy(frame, received)
            self._reply_at = time.perf_counter() + min(_SETTLING, self.period / 4)
            if not self.pairs:
                self._answer()

    def _take_copy(self, frame: AirFrame, received: Received) -> None:
        place = frame.tick - self._following
        if not (self.pairs and frame.body == self._survey and -len(self._unechoed) <= place < 0):
            return
        row = self._unechoed[place]
        if row.rssi is None:  # it has been counted as lost
            return
        if (received.level or 0) > row.rssi - (row.noise or 0):
            row = row._replace(rssi=received.rssi, noise=received.noise)
        copies = (received.rssi if pair == received.pair else rssi for pair, rssi in enumerate(row.copies))
        self._unechoed[place] = row._replace(copies=tuple(copies))

    def _answer(self) -> None:
        self._reply_at = math.inf
        self._reply_until(self._following)
        if (self._following - 1) % _NOTICE_EVERY == _NOTICE_EVERY // 2:
            self._send_notice(self._survey[0])

    def _take_echo(self, frame: AirFrame) -> None:
        if frame.body[:1] != self._survey[:1]:
            return
        _, over, self.commands.busy, *levels = _ECHO.unpack(frame.body)
        if over:
            self.count = min(self.count, frame.tick + 1)
        self._lose_until(frame.tick + 1)
        while self._unechoed and self._unechoed[0].seq <= frame.tick:
            row = self._unechoed.popleft()
            age = frame.tick - row.seq
            if age < _ECHOED and (level := levels[-1 - age]) != _UNKNOWN:
                row = row._replace(
                    reply_delivered=int(level != _LOST), reply_rssi=None if level == _LOST else level
                )
                self._outgoing.add(row.seq, row.reply_rssi)
            self._ready.append(row._replace(busy=self.commands.busy))

    def _lose_until(self, end: int) -> None:
        while self._following < min(end, self.count):
            self._count(None, None)

    def _count(self, rssi: int | None, noise: int | None) -> None:
        seq, self._following = self._following, self._following + 1
        self._incoming.add(seq, rssi)
        seconds, delivered = round(seq * self.period, 6), int(rssi is not None)
        self._unechoed.append(
            SurveyRow(
                seq,
                seconds,
                delivered,
                rssi,
                None,
                None,
                self.commands.busy,
                0,
                noise,
                (None,) * len(self.pairs),
            )
        )

    def _reply_until(self, end: int) -> None:
        while self._replied < min(end, self.count):
            self._reply(self._replied)
            self._replied += 1

    def _reply(self, seq: int) -> None:
        tally, self.replies.busy = self.commands, self._radio.busy
        body = _REPLY.pack(
            self._survey[0], tally.packets, tally.delivered, min(tally.longest_burst, _MAX_U16),
            _as_byte(tally.rssi or 0), min(self.replies.busy, _MAX_U16),
        )  # fmt: skip
        self._send(Kind.SURVEY, seq, body)


def _as_byte(rssi: int) -> int:
    return min(max(rssi, -128), _UNKNOWN - 1)
