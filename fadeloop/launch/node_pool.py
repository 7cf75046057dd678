"""Node processes that stay from one run to the next, as starting them takes longer than a short run."""

from fadeloop.launch.children import Child
from runtime.transport.messages import Role

_IDLE_TIMEOUT = 5.0  # seconds, for a node without a run to exit


class NodePool:
    """Idle nodes, for one run at a time. Only runs of our own code use it: a driver or a law may leave state behind."""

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
        """Keep a node that has said that it is `Finished`, for the next run."""
        self._idle[role] = child

    def close(self) -> None:
        """End the idle nodes."""
        while self._idle:
            self._idle.popitem()[1].end(_IDLE_TIMEOUT)
