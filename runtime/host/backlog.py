"""A bounded queue with a worker thread, which keeps slow work off the control path."""

import threading
from collections import deque
from collections.abc import Callable
from typing import Generic, TypeVar

Item = TypeVar("Item")


class Backlog(Generic[Item]):
    """A queue whose `put` never blocks. Its thread runs only when woken, so the loop chooses when to share the GIL."""

    def __init__(self, name: str, consume: Callable[[list[Item]], None], capacity: int) -> None:
        self.error: BaseException | None = None  # the first that the consumer raised; the thread goes on
        self.lost = 0
        self._consume = consume
        self._capacity = capacity
        self._items: deque[Item] = deque()
        self._closing = False
        self._work = threading.Event()
        self._thread = threading.Thread(target=self._drain, name=name, daemon=True)
        self._thread.start()

    def __len__(self) -> int:
        return len(self._items)

    def put(self, item: Item) -> None:
        """Queue the item. When the queue is full the oldest is lost, so the last item always gets through."""
        self._items.append(item)
        if len(self._items) > self._capacity:
            self._take()
            self.lost += 1

    def wake(self) -> None:
        if self._items:
            self._work.set()

    def close(self, timeout: float) -> bool:
        """Drain the queue and end the thread. False if the consumer did not take everything in time."""
        self._closing = True
        self._work.set()
        self._thread.join(timeout)
        return not self._thread.is_alive()

    def _take(self) -> Item | None:
        try:
            return self._items.popleft()
        except IndexError:
            return None

    def _drain(self) -> None:
        while self._items or not self._closing:
            if not self._closing:
                self._work.wait()
                self._work.clear()
            batch = [item for _ in range(len(self._items)) if (item := self._take()) is not None]
            try:
                self._consume(batch)
            except BaseException as error:
                self.error = self.error or error
