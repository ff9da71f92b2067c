"""What the search needs of a kind of parameter."""

from collections.abc import Iterator
from typing import Protocol

from ..fit import Fit


class Move(Protocol):
    """One kind of parameter, such as an echo or a range."""

    def propose(self, fit: Fit) -> Iterator[Fit]:
        """Fits with one more parameter of this kind, from each start that is worth trying."""

    def retract(self, fit: Fit) -> Iterator[Fit]:
        """Fits with one fewer, for each that is in doubt."""

    def penalty(self, fit: Fit) -> float:
        """What the parameters of this kind in `fit` must gain to be kept, in nats."""
