"""A bound on the work of a frame's search. It counts multiplications and not time, so that results repeat."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Self, TypeVar

T = TypeVar("T")

# Ordinary fits in a frame. More channels tell richer scenes apart, which take more of them.
_FITS_A_CHANNEL = 80  # beyond the first
_MOST_FITS = 400
_BEAMSPACE_CHANNELS = 64
_FITS_IN_BEAMSPACE = 280  # there the start already holds every path
_LEAST_FITS = 2
_FITS_BESIDE_THE_SEARCH = 3  # the solver and the report take as long as these
_UNSHARED_SIGNALS = 3  # so few seldom all need their whole budget
_ORDINARY_STEPS = 5
_ORDINARY_PARAMETERS = 7
_MOST_CHANNELS = 20  # the fits of more are not ordinary ones
_OVERHEAD = 12_000  # multiplications that take as long as the Python round a fit


def fit_work(dwells: int, channels: int, parameters: int, steps: int) -> float:
    """About how many multiplications a fit takes."""
    return _OVERHEAD + steps * parameters * dwells * (channels + 2) ** 2


@dataclass
class Budget:
    """The work that a search was `given`, and what it has `spent`. All variants of a problem share one."""

    given: float
    spent: float = 0.0

    @classmethod
    def of(cls, dwells: int, channels: int, signals: int) -> Self:
        """For one of so many `signals` in a frame."""
        ordinary = fit_work(dwells, min(channels, _MOST_CHANNELS), _ORDINARY_PARAMETERS, _ORDINARY_STEPS)
        fits = min(_FITS_A_CHANNEL * max(channels - 1, 1), _MOST_FITS)
        if channels >= _BEAMSPACE_CHANNELS:
            fits = _FITS_IN_BEAMSPACE
        share = fits if signals <= _UNSHARED_SIGNALS else fits / signals
        return cls(max(share - _FITS_BESIDE_THE_SEARCH, _LEAST_FITS) * ordinary)

    @property
    def is_spent(self) -> bool:
        return self.spent >= self.given

    def within(self, work: Iterator[T]) -> Iterator[T]:
        """The items of `work`, for as long as anything is left to make them with."""
        while not self.is_spent and (item := next(work, None)) is not None:
            yield item
