"""All the radios at one end of the link, as one. Every frame goes out on each."""

import contextlib
import functools
import queue
import threading
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor

from channel_emulator.radio.protocol import Received
from channel_emulator.radio.serial_radio import SerialRadio, port_of
from runtime.errors import InputError, SettingError
from runtime.scenario.radio_table import crowded_channels
from runtime.scenario.settings import RadioSettings
from runtime.transport.messages import Role

ALLOW_MISSING = "To start without that pair, set radio.allow_missing = true."
# Frames for one radio, for each tick still due. Behind more, a frame would be too late anyway.
_MOST_WAITING = 8
_FAILURES_KEPT = 64  # the copies of one frame fail within moments of each other


class RadioGroup:
    """The radios at one end. If there are several, each has a writer thread, so that a stuck port holds up no other.

    `on_failed` is given each frame that no radio sent, as each failed, was away or was stuck. The frames of
    `ticks_in_flight` ticks can be of use at once.
    """

    def __init__(
        self,
        pairs: Sequence[RadioSettings],
        role: Role,
        warn: Callable[[str], None],
        *,
        allow_missing: bool,
        ticks_in_flight: int = 1,
    ) -> None:
        self.on_failed: Callable[[bytes], None] = lambda payload: None
        self._failures: dict[bytes, set[int]] = {}  # the pairs that did not send each frame
        self._counting, self._most_waiting = threading.Lock(), _MOST_WAITING * ticks_in_flight
        self._radios: list[SerialRadio] = []
        self._writers: list[tuple[queue.Queue[bytes | None], threading.Thread]] = []
        for warning in crowded_channels(list(pairs)):
            warn(warning)
        try:
            for number, pair in enumerate(pairs):
                port_of(pair, role)
                if len(pairs) == 1:
                    self._radios.append(SerialRadio(pair, role, warn, ticks_in_flight=ticks_in_flight))
                else:
                    self._radios.append(
                        _one_of_several(number, pair, role, warn, allow_missing, ticks_in_flight)
                    )
            if all(radio.is_away for radio in self._radios):
                raise InputError("no radio on this side answers. `fadeloop radio check` says why.")
        except BaseException:
            self.close()
            raise

    def __len__(self) -> int:
        return len(self._radios)

    @property
    def busy(self) -> int:
        """The copies that were never sent, as their channel was busy."""
        return sum(radio.busy for radio in self._radios)

    def listen(self, on_received: Callable[[Received], None]) -> None:
        """Start reading, which sending needs too. `on_received` gets every copy, on its radio's own thread."""
        for number, radio in enumerate(self._radios):
            radio.on_failed = functools.partial(self._note_failure, number)
            radio.listen(functools.partial(_with_its_pair, on_received, number))
            if len(self) > 1:
                waiting = queue.Queue[bytes | None]()
                thread = threading.Thread(
                    target=_write, args=(waiting, radio), name="radio writer", daemon=True
                )
                thread.start()
                self._writers.append((waiting, thread))

    def send(self, payload: bytes) -> None:
        """Send a frame on every radio. It never waits for the air, nor for one of several ports."""
        if not self._writers:
            self._radios[0].send(payload)
        for number, (waiting, _) in enumerate(self._writers):
            if waiting.qsize() < self._most_waiting:
                waiting.put(payload)
            else:
                self._note_failure(number, payload)

    def close(self) -> None:
        """Send what still waits, and release the ports, all at the same time."""
        for waiting, _ in self._writers:
            waiting.put(None)
        for _, thread in self._writers:
            thread.join(1.0)
        with ThreadPoolExecutor() as pool:
            list(pool.map(SerialRadio.close, self._radios))

    def _note_failure(self, pair: int, payload: bytes) -> None:
        with self._counting:
            self._failures.setdefault(payload, set()).add(pair)
            if len(self._failures[payload]) == len(self):
                del self._failures[payload]
                self.on_failed(payload)
            elif len(self._failures) > _FAILURES_KEPT:
                del self._failures[next(iter(self._failures))]


def _one_of_several(
    number: int,
    pair: RadioSettings,
    role: Role,
    warn: Callable[[str], None],
    allow_missing: bool,
    ticks_in_flight: int,
) -> SerialRadio:
    try:
        return SerialRadio(
            pair,
            role,
            lambda text: warn(f"pair {number}, {text}"),
            may_be_away=allow_missing,
            ticks_in_flight=ticks_in_flight,
        )
    except SettingError:
        raise
    except InputError as error:
        raise InputError(f"pair {number}, {error} {ALLOW_MISSING}") from None


def _with_its_pair(on_received: Callable[[Received], None], pair: int, received: Received) -> None:
    on_received(received._replace(pair=pair))


def _write(waiting: "queue.Queue[bytes | None]", radio: SerialRadio) -> None:
    for payload in iter(waiting.get, None):
        # On an error the frame is lost, and the radio's own thread reports the cause.
        with contextlib.suppress(Exception):
            radio.send(payload)
