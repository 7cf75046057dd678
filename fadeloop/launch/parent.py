"""The process that started us, seen from a child that may run users' code."""

import contextlib
import os
import queue
import sys
import threading
from collections.abc import Callable
from typing import NoReturn

from fadeloop.launch.children import Failure
from runtime.errors import FadeloopError, InputLeftOnError
from runtime.host import posix
from runtime.host.pipes import RecordPipe, read_records, take_standard_input
from runtime.host.requests import RunRequests
from runtime.host.shutdown import bound_the_exit
from runtime.recording.feed import Notice


class Parent:
    """A child's link to its parent. The pipe closes when the parent dies in any way, so it is also a lifeline."""

    def __init__(self) -> None:
        self.requests = RunRequests()
        self.requests.catch_signals()
        posix.wake_when_orphaned()
        # A driver that prints must not write into the feed.
        self.feed = RecordPipe(os.dup(1))
        os.dup2(2, 1)
        self._told: queue.Queue[object] = queue.Queue()
        self._is_gone = False
        threading.Thread(
            target=self._follow, args=(take_standard_input(),), name="requests", daemon=True
        ).start()

    def next_record(self) -> object:
        """The parent's next record that is not a request. Raises EOFError if the parent has gone."""
        if (record := self._told.get()) is None:
            raise EOFError
        return record

    def tell(self, record: object) -> None:
        with contextlib.suppress(OSError):
            self.feed.send(record)

    def warn(self, text: str) -> None:
        self.tell(Notice(text))

    def report_input_on(self, fault: str | None) -> None:
        """Print this fault if the parent has gone, as nobody else is then left to say that the input may be on."""
        if self._is_gone and fault:
            with contextlib.suppress(OSError):
                print(f"fault: {fault}", file=sys.stderr, flush=True)

    def serve(self, work: Callable[["Parent"], int]) -> NoReturn:
        """Do the work, pass on an error, and exit with the work's code."""
        code = FadeloopError.exit_code
        try:
            code = work(self)
        except (EOFError, BrokenPipeError):
            pass  # the parent went before the work began
        except FadeloopError as error:
            code = error.exit_code
            self.tell(failure := Failure(str(error), code, isinstance(error, InputLeftOnError)))
            if failure.input_may_be_on:
                self.report_input_on(failure.message)
        finally:
            bound_the_exit(code)
        sys.exit(code)

    def _follow(self, descriptor: int) -> None:
        for record in read_records(descriptor):
            if not self.requests.take(record):
                self._told.put(record)
        self._is_gone = True
        self.requests.end("the launcher died", is_fault=True)
        self._told.put(None)
