"""Pairs each frame with those just before it."""

from collections.abc import Iterable, Iterator
from typing import Generic, TypeVar

Item = TypeVar("Item")


class History(Generic[Item]):
    """The last `length` frames."""

    def __init__(self, length: int) -> None:
        self.length = length
        self.earlier: list[Item] = []  # the latest first. It is replaced and never changed, so it can be kept

    @property
    def expiring(self) -> Item | None:
        """The frame that the next will push out, whose buffer may then be used again."""
        return self.earlier[-1] if self.earlier and len(self.earlier) == self.length else None

    def push(self, frame: Item) -> None:
        self.earlier = [frame, *self.earlier][: self.length]


def with_earlier(frames: Iterable[Item], length: int) -> Iterator[tuple[Item, list[Item]]]:
    """Each frame with up to `length` before it, the latest first."""
    history: History[Item] = History(length)
    for frame in frames:
        yield frame, history.earlier
        history.push(frame)
