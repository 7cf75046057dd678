"""Node processes that stay from one run to the next, as starting them takes longer than a short run."""

from fadeloop.launch.children import Child
from runtime.transport.messages import Role

_IDLE_TIMEOUT = 5.0  # seconds, for a node without a run to exit


class NodePool:
    """For one run at a time, and only for runs of our own code: a driver or a law may leave anything behind."""

    def __init__(self) -> None:
        self._idle: dict[Role, Child] = {}

    def take(self, role: Role) -> Child:
        """A living node for this role. It is the caller's, until that gives it back."""
        if child := self._idle.pop(role, None):
            if child.process.poll() is None:
                return child
            child.end(_IDLE_TIMEOUT)
        return Child("fadeloop.launch.nodes", role.label)

    def give_back(self, role: Role, child: Child) -> None:
        """It has said that it is `Finished`."""
        self._idle[role] = child

    def close(self) -> None:
        """End those that wait."""
        while self._idle:
            self._idle.popitem()[1].end(_IDLE_TIMEOUT)
