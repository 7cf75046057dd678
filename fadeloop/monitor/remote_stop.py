"""The stop topic of `--mqtt-stop`, with a warning whenever a stop might not arrive."""

import asyncio
from collections.abc import Callable

import aiomqtt
from paho.mqtt.reasoncodes import ReasonCode
from paho.mqtt.subscribeoptions import SubscribeOptions

from runtime.host.requests import StopRequest
from runtime.recording.feed import Notice

_ECHO_TIMEOUT = 3.0  # seconds; far beyond a round trip, and a slower echo takes the warning back
_FIRST_REFUSAL = 0x80  # lower codes in a SUBACK are the quality of service that was granted
_UNSUPPORTED_VERSION = 0x84


class RemoteStop:
    """Listens on the MQTT stop topic. `tell` passes on a stop, and the warnings."""

    def __init__(self, topic: str, tell: Callable[[Notice | StopRequest], None]) -> None:
        self._topic, self._tell = topic, tell
        self._active_warning: str | None = None  # the warning that stands
        self._unanswered = False  # whether a test message is still awaited

    async def listen(self, client: aiomqtt.Client) -> None:
        """Subscribe to the stop topic, and listen for as long as this connection lasts."""
        options = SubscribeOptions(qos=1, retainAsPublished=True)
        (code,) = await client.subscribe(self._topic, options=options)
        if (code.value if isinstance(code, ReasonCode) else code) >= _FIRST_REFUSAL:
            self._warn(
                f"--mqtt-stop cannot stop this run: the broker refused the subscription to {self._topic} ({code}). "
                "Let this user subscribe to it."
            )
            return
        # Mosquitto's acl_file grants any subscription and then delivers nothing, so only an echo is proof.
        # Some brokers hang up on a forbidden message, so after such a loss none is sent.
        if not self._unanswered:
            self._unanswered = True
            await client.publish(self._topic, b"")
        timer = asyncio.get_running_loop().call_later(_ECHO_TIMEOUT, self._warn_of_silence)
        try:
            async for message in client.messages:
                timer.cancel()
                self._unanswered = False
                if message.payload and not message.retain:
                    self._tell(StopRequest("a stop over MQTT"))
                elif self._active_warning:
                    self._active_warning = None
                    self._tell(Notice(f"--mqtt-stop works now: messages on {self._topic} arrive."))
        finally:
            timer.cancel()

    def lose_broker(self, cause: BaseException) -> None:
        """Warn that no stop can arrive, as `cause` has left us without a connection."""
        code = getattr(cause, "rc", None)
        if isinstance(code, ReasonCode) and code.value == _UNSUPPORTED_VERSION:
            self._warn(
                "--mqtt-stop cannot stop this run: the broker lacks MQTT 5. "
                "Use one that has it, or leave out --mqtt-stop to get the telemetry."
            )
        else:
            self._warn("--mqtt-stop cannot stop this run until a broker with MQTT 5 accepts the connection.")

    def _warn_of_silence(self) -> None:
        self._unanswered = False
        self._warn(
            f"--mqtt-stop may not work: an empty test message to {self._topic} did not come back. If the broker does "
            "not let this user read that topic, no stop can arrive. If it only forbids writing there, a stop still "
            "works. Check its access list."
        )

    def _warn(self, text: str) -> None:
        if text != self._active_warning:
            self._active_warning = text
            self._tell(Notice(text))
