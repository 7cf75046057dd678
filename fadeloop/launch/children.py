"""A child process of ours, spoken to in typed records over its standard input and output."""

import contextlib
import os
import signal
import subprocess
import threading
from collections.abc import Callable
from typing import NamedTuple

from runtime.errors import FadeloopError, InputError
from runtime.host import posix, windows
from runtime.host.pipes import RecordPipe, read_records

_LAST_RECORDS_TIMEOUT = 2.0  # seconds; a process that the child forked may hold its pipe open for ever


class Listening(NamedTuple):
    """A child is ready, at this address if it has one."""

    address: str | None


class Finished(NamedTuple):
    """A child has done its work, and stays for more."""


class Failure(NamedTuple):
    """A child cannot go on."""

    message: str
    exit_code: int
    input_may_be_on: bool = False  # if so, the message says it

    def as_error(self) -> FadeloopError:
        """This failure as an exception to raise in the parent."""
        return (InputError if self.exit_code == InputError.exit_code else FadeloopError)(self.message)


class Child:
    """A child process that runs `python -m module`, in a process group of its own."""

    def __init__(self, module: str, *arguments: str) -> None:
        python, its_environment = windows.interpreter()
        # -P: a folder named `runtime` beside the user's scenario must not shadow ours.
        command = [python, "-P", "-m", module, *arguments]
        environment = {**os.environ, **its_environment, "OPENBLAS_NUM_THREADS": "1", "OMP_NUM_THREADS": "1"}
        self.process = subprocess.Popen(
            command,
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env=environment,
            **posix.own_process_group(),
        )
        assert self.process.stdin and self.process.stdout
        self._input, self._output = self.process.stdin, self.process.stdout
        self._pipe = RecordPipe(self._input.fileno())
        self._listener: threading.Thread | None = None

    def listen(self, on_record: Callable[[object], None], on_exit: Callable[[], None]) -> None:
        """Set the callbacks for the child's records and its exit, replacing earlier ones. Each has its own thread."""
        self._on_record, self._on_exit = on_record, on_exit
        if self._listener:
            if self.process.poll() is not None:
                on_exit()
            return

        def read() -> None:
            with self._output:
                for record in read_records(self._output.fileno()):
                    self._on_record(record)

        def await_exit() -> None:
            self.process.wait()
            reader.join(_LAST_RECORDS_TIMEOUT)
            self._on_exit()

        reader, self._listener = (threading.Thread(target=each, daemon=True) for each in (read, await_exit))
        reader.start()
        self._listener.start()

    def tell(self, *records: object) -> None:
        """Send records to the child. One that has gone is not an error, as `on_exit` reports that."""
        if not self._input.closed:
            with contextlib.suppress(OSError):
                self._pipe.send(*records)

    def end(self, timeout: float) -> None:
        """Close its lifeline and wait; kill it if it does not go. Its last records have then been heard."""
        posix.resume(self.process)
        with contextlib.suppress(OSError):
            self._input.close()
        try:
            self.process.wait(timeout)
        except subprocess.TimeoutExpired:
            self.process.kill()
            self.process.wait()
        if self._listener:
            self._listener.join(2 * _LAST_RECORDS_TIMEOUT)

    def how_it_ended(self) -> str:
        """Wait for the child to end, and give its exit code or signal as text."""
        code = self.process.wait()
        return f"killed by {signal.Signals(-code).name}" if code < 0 else f"exit code {code}"
