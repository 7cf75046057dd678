"""The floors: a bare three-process pyzmq relay, and a loop that sleeps to absolute deadlines."""

import contextlib
import multiprocessing
import os
import time
from collections.abc import Iterator

import zmq

MESSAGE = bytes(58)  # the size of a sample


def _forward(outlet: str, tell) -> None:
    context = zmq.Context()
    inbox, outbox = context.socket(zmq.PULL), context.socket(zmq.PUSH)
    tell.send(f"tcp://127.0.0.1:{inbox.bind_to_random_port('tcp://127.0.0.1')}")
    outbox.connect(outlet)
    while True:
        outbox.send(inbox.recv())


class Relay:
    def __init__(self, outbox: zmq.Socket, inbox: zmq.Socket) -> None:
        self._outbox, self._inbox = outbox, inbox

    def round_trip(self) -> float:
        start = time.perf_counter()
        self._outbox.send(MESSAGE)
        self._inbox.recv()
        return time.perf_counter() - start

    def paced(self, rate: float, seconds: float) -> tuple[list[float], float]:
        """The round trips, and the share of them that were not back a quarter of a period after they were due to go."""
        trips, late, ticks, start = [], 0, round(rate * seconds), time.perf_counter()
        for tick in range(1, ticks + 1):
            due = start + tick / rate
            time.sleep(max(0.0, due - time.perf_counter()))
            if time.perf_counter() < due + 0.25 / rate:
                trips.append(self.round_trip())
            late += time.perf_counter() > due + 0.25 / rate
        return trips, late / ticks


@contextlib.contextmanager
def relay() -> Iterator[Relay]:
    spawn = multiprocessing.get_context("spawn")
    with zmq.Context() as context, context.socket(zmq.PULL) as inbox, context.socket(zmq.PUSH) as outbox:
        endpoint, processes = f"tcp://127.0.0.1:{inbox.bind_to_random_port('tcp://127.0.0.1')}", []
        for _ in range(2):
            ours, theirs = spawn.Pipe()
            processes.append(spawn.Process(target=_forward, args=(endpoint, theirs), daemon=True))
            processes[-1].start()
            endpoint = ours.recv()
        outbox.connect(endpoint)
        try:
            (ring := Relay(outbox, inbox)).round_trip()
            yield ring
        finally:
            for process in processes:
                process.kill()


@contextlib.contextmanager
def on_one_core() -> Iterator[None]:
    """For this thread, and for the threads and processes that it starts meanwhile."""
    cores = os.sched_getaffinity(0)
    os.sched_setaffinity(0, {max(cores)})
    try:
        yield
    finally:
        os.sched_setaffinity(0, cores)


def sleep_lateness(rate: float, seconds: float) -> list[float]:
    """How late each tick woke. Ticks that pass during a stall count with all their delay."""
    found, start = [], time.perf_counter()
    for tick in range(1, round(rate * seconds) + 1):
        time.sleep(max(0.0, start + tick / rate - time.perf_counter()))
        found.append(time.perf_counter() - start - tick / rate)
    return found
