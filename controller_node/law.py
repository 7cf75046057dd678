"""The interface between the controller node and a control law."""

from collections.abc import Sequence
from typing import Any, NamedTuple, Protocol, Self

from runtime.model.arrays import Vector


class _Items(NamedTuple):
    tick: int
    time: float  # seconds
    x: Vector  # the state at this tick's deadline; a prediction while `age` is above 0
    reference: float | None  # in the plant's own coordinates; None if the scenario has none
    theta: int  # the channel state of the tick before, or the most probable one
    delivered: (
        bool | None
    )  # whether the tick before applied a command; None if its acknowledgement is missing


class LawSample(_Items):
    """What a law knows at one tick. `y` and `age` are no items of the tuple, so a law can unpack it into six."""

    y: Vector | None = None  # the driver's own readings; None if the sample was lost
    age: int = 0  # ticks since a sample last arrived

    def __new__(cls, *items: Any, y: Vector | None = None, age: int = 0, **named: Any) -> Self:
        sample = super().__new__(cls, *items, **named)
        sample.y, sample.age = y, age
        return sample

    def _replace(self, **changes: Any) -> Self:
        return type(self)(**{**self._asdict(), "y": self.y, "age": self.age, **changes})

    def __repr__(self) -> str:
        return f"{super().__repr__()[:-1]}, y={self.y!r}, age={self.age})"


class Law(Protocol):
    """A control law: it turns each sample into a command."""

    def command(self, sample: LawSample) -> Sequence[float] | None:
        """The command: one number per input, for each step of the packet. Empty is a drop, and None sends nothing."""
