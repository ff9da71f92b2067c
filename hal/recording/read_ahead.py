"""Doing one step of the reading many times in a row, while its code is still in the processor's caches."""

from collections import deque
from collections.abc import Callable, Iterator
from typing import TypeVar

from ...dsp import InputError

_Item = TypeVar("_Item")


class ReadAhead(Iterator[_Item]):
    """Gives what `items` gives, and raises its errors in their turn, but takes from it in bursts.

    size: of an item, at least 1. A burst ends once its items add up to `most`. The first bursts are shorter, so
    that whoever wants only a few items does not wait for many.
    """

    def __init__(self, items: Iterator[_Item], size: Callable[[_Item], int], most: int) -> None:
        self._items = items
        self._size = size
        self._most = most
        self._taken = 0
        self._ready: deque[_Item] = deque()
        self._error: InputError | None = None

    def __next__(self) -> _Item:
        if not self._ready and self._error is None:
            self._take_burst()
        if self._ready:
            return self._ready.popleft()
        error, self._error = self._error, None
        raise error or StopIteration

    def _take_burst(self) -> None:
        enough = self._taken + min(self._taken // 2, self._most)
        try:
            for item in self._items:
                self._ready.append(item)
                self._taken += self._size(item)
                if self._taken >= enough:
                    break
        except InputError as error:
            self._error = error
