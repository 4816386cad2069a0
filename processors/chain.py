"""What every stream processor looks like from outside."""

from typing import Protocol, runtime_checkable

from processors.blocks import Block
from processors.events import Event


class SignalRefusedError(ValueError):
    """The signal cannot be processed at all, for example at that rate. The message names the cause."""


class Chain(Protocol):
    """Keeps bounded state, and gives the same events however its input is cut into blocks."""

    def feed(self, block: Block) -> list[Event]:
        """Take the next block of one of the chain's signals."""

    def interrupt(self, resumed: Block) -> list[Event]:
        """Samples of `resumed.signal` were lost before `resumed`, which is fed next. Never join across it."""

    def finish(self) -> list[Event]:
        """The recording has ended: give what was held back."""


@runtime_checkable
class Forgetting(Protocol):
    """A chain whose measures look back over minutes."""

    def forget(self) -> None:
        """Another person may wear the sensor now. Measures start afresh, while the verdict goes on."""
