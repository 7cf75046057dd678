"""All the carriers at one end of the link, as one. Every frame goes out on each."""

import contextlib
import functools
import queue
import threading
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor

from channel_emulator.air import Received
from channel_emulator.carrier.interface import Carrier, CarrierOptions
from channel_emulator.carrier.kinds import kind_of
from runtime.errors import InputError, SettingError
from runtime.scenario.radio_table import crowded_channels
from runtime.scenario.settings import RadioSettings
from runtime.transport.messages import Role

ALLOW_MISSING = "To start without that pair, set radio.allow_missing = true."
# Frames for one radio, for each tick still due. Behind more, a frame would be too late anyway.
_MOST_WAITING = 8
_FAILURES_KEPT = 64  # the copies of one frame fail within moments of each other


class CarrierGroup:
    """The carriers at one end. If several may block, each has a writer thread, so that a stuck one holds up no other.

    `on_failed` is given each frame that none of them sent, as each failed, was away or was stuck.
    """

    def __init__(
        self, pairs: Sequence[RadioSettings], role: Role, warn: Callable[[str], None], options: CarrierOptions
    ) -> None:
        self.on_failed: Callable[[bytes], None] = lambda payload: None
        self._failures: dict[bytes, set[int]] = {}  # the pairs that did not send each frame
        self._counting, self._most_waiting = threading.Lock(), _MOST_WAITING * options.ticks_in_flight
        self._carriers: list[Carrier] = []
        self._writers: list[tuple[queue.Queue[bytes | None], threading.Thread]] = []
        for warning in crowded_channels(list(pairs)):
            warn(warning)
        try:
            for number, pair in enumerate(pairs):
                if len(pairs) == 1:
                    self._carriers.append(kind_of(pair).open(role, warn, options._replace(may_be_away=False)))
                else:
                    own = options._replace(path=number, paths=len(pairs))
                    self._carriers.append(_one_of_several(pair, role, warn, own))
            if all(carrier.is_away for carrier in self._carriers):
                raise InputError("no pair is connected on this side. `fadeloop radio check` says why.")
        except BaseException:
            self.close()
            raise

    def __len__(self) -> int:
        return len(self._carriers)

    @property
    def busy(self) -> int:
        """The copies that were never sent, as their channel was busy."""
        return sum(carrier.busy for carrier in self._carriers)

    def listen(self, on_received: Callable[[Received], None]) -> None:
        """Start reading, which sending needs too. `on_received` gets every copy, on its carrier's own thread."""
        for number, carrier in enumerate(self._carriers):
            carrier.on_failed = functools.partial(self._note_failure, number)
            carrier.listen(functools.partial(_with_its_pair, on_received, number) if number else on_received)
            if len(self) > 1 and carrier.may_block:
                waiting = queue.Queue[bytes | None]()
                thread = threading.Thread(
                    target=_write, args=(waiting, carrier), name="radio writer", daemon=True
                )
                thread.start()
                self._writers.append((waiting, thread))

    def send(self, payload: bytes, only: int | None = None) -> None:
        """Send a frame on every path, or `only` on one. It never waits for the air, nor for one of several ports."""
        for number in range(len(self)) if only is None else (only,):
            if not self._writers:
                self._carriers[number].send(payload)
            elif (waiting := self._writers[number][0]).qsize() < self._most_waiting:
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
            list(pool.map(lambda carrier: carrier.close(), self._carriers))

    def _note_failure(self, pair: int, payload: bytes) -> None:
        with self._counting:
            self._failures.setdefault(payload, set()).add(pair)
            if len(self._failures[payload]) == len(self):
                del self._failures[payload]
                self.on_failed(payload)
            elif len(self._failures) > _FAILURES_KEPT:
                del self._failures[next(iter(self._failures))]


def _one_of_several(
    pair: RadioSettings, role: Role, warn: Callable[[str], None], options: CarrierOptions
) -> Carrier:
    try:
        return kind_of(pair).open(role, lambda text: warn(f"pair {options.path}, {text}"), options)
    except SettingError:
        raise
    except InputError as error:
        raise InputError(f"pair {options.path}, {error} {ALLOW_MISSING}") from None


def _with_its_pair(on_received: Callable[[Received], None], pair: int, received: Received) -> None:
    on_received(received._replace(pair=pair))


def _write(waiting: "queue.Queue[bytes | None]", carrier: Carrier) -> None:
    for payload in iter(waiting.get, None):
        # On an error the frame is lost, and the carrier's own thread reports the cause.
        with contextlib.suppress(Exception):
            carrier.send(payload)
