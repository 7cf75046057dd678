"""MQTT: a message a tick, a retained status with a last will, and a remote stop if asked for."""

import asyncio
import contextlib
import json
import logging
import ssl
import time
from collections import deque
from collections.abc import Callable

import aiomqtt

from fadeloop.monitor.options import Broker
from fadeloop.monitor.remote_stop import RemoteStop
from runtime.errors import InputError
from runtime.host.requests import StopRequest
from runtime.recording.feed import FeedRecord, Notice
from runtime.recording.mode import Mode
from runtime.recording.rows import Row, tick_message

_WAITING_TICKS = 20_000
_RETRY, _TIMEOUT, _KEEPALIVE, _STATUS_EVERY = 0.5, 3.0, 5, 1.0


class Telemetry:
    """Publishes a run to an MQTT broker, and reconnects as needed. `tell` passes on warnings, and a remote stop."""

    def __init__(self, broker: Broker, name: str, tell: Callable[[Notice | StopRequest], None]) -> None:
        self._broker, self._tell = broker, tell
        self._ticks: deque[dict[str, object]] = deque(maxlen=_WAITING_TICKS)
        self._status: dict[str, object] = {"name": name, "mode": int(Mode.STOPPED)}
        self._start: float | None = None
        self._news = asyncio.Event()
        self._closing = self._down = False
        self._stop = RemoteStop(f"{broker.topic}/stop", tell) if broker.remote_stop else None
        try:
            self._tls = ssl.create_default_context(cafile=broker.authority) if broker.tls else None
        except OSError:
            raise InputError(
                f"--mqtt-ca {broker.authority}: is not a certificate. Give a PEM file."
            ) from None
        logging.getLogger("mqtt").disabled = True  # we say once what it would say at every retry
        self._task = asyncio.create_task(self._keep_connected())

    def show(self, record: FeedRecord) -> None:
        if isinstance(record, Row):
            self._start = self._start or time.time() - record.time
            mode = Mode.STOPPED if record.delta is None else Mode.BALANCING
            self._ticks.append({**tick_message(record, self._start), "mode": int(mode)})
        elif not isinstance(record, Notice):
            self._status |= {
                key: value for key, value in record.as_dict().items() if key not in ("out", "warnings")
            }
        self._news.set()

    async def close(self) -> None:
        self._closing = True
        self._news.set()
        await asyncio.wait([self._task], timeout=0.0 if self._down else _TIMEOUT)

    async def _keep_connected(self) -> None:
        broker = self._broker
        while True:
            try:
                async with self._client() as client, asyncio.TaskGroup() as tasks:
                    if self._down:
                        self._tell(Notice("the MQTT broker is back, and telemetry has resumed."))
                    self._down = False
                    listening = tasks.create_task(self._listen(client))
                    await self._publish(client)
                    listening.cancel()
                    return
            except Exception as error:
                cause = error.exceptions[0] if isinstance(error, ExceptionGroup) else error
                if not self._down:
                    self._tell(
                        Notice(f"no MQTT broker at {broker.host}:{broker.port} ({cause}). Still trying.")
                    )
                if self._stop:
                    self._stop.lose_broker(cause)
                self._down = True
                await asyncio.sleep(_RETRY)

    def _client(self) -> aiomqtt.Client:
        broker = self._broker
        will = json.dumps({"name": self._status["name"], "online": 0, "lost": 1})
        return aiomqtt.Client(
            broker.host, broker.port, username=broker.user, password=broker.password, tls_context=self._tls,
            will=aiomqtt.Will(f"{broker.topic}/status", will, qos=1, retain=True),
            # Only version 5 tells whether a message that arrives live was published as retained.
            protocol=aiomqtt.ProtocolVersion.V5 if broker.remote_stop else aiomqtt.ProtocolVersion.V311,
            timeout=_TIMEOUT, keepalive=_KEEPALIVE, max_queued_incoming_messages=100,
        )  # fmt: skip

    async def _listen(self, client: aiomqtt.Client) -> None:
        if self._stop:
            await self._stop.listen(client)
        async for _ in client.messages:  # this raises as soon as the connection is lost
            pass

    async def _publish(self, client: aiomqtt.Client) -> None:
        topic, told, mode, last = self._broker.topic, 0.0, None, False
        while not last:
            self._news.clear()
            last = self._closing
            for _ in range(len(self._ticks)):
                await client.publish(f"{topic}/tick", json.dumps(self._ticks.popleft()))
            if last or mode != self._status["mode"] or time.monotonic() - told > _STATUS_EVERY:
                told, mode = time.monotonic(), self._status["mode"]
                status = {"timestamp": time.time(), "online": int(not last), **self._status}
                await client.publish(f"{topic}/status", json.dumps(status), qos=1, retain=True)
            if not last:
                with contextlib.suppress(TimeoutError):
                    await asyncio.wait_for(self._news.wait(), _STATUS_EVERY)
