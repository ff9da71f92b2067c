"""A phase shifter and an attenuator on each element, summed in groups: a block-diagonal Φ."""

from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from functools import partial, reduce

import numpy as np

from ...dsp import Complexes, Floats, Integers, Network
from ..protocols import DeviceError, SpoiltDwell
from .bank import Bank


class VisaCombiner:
    """Opens its instruments and owns them. Each has a thread, so a change takes as long as the slowest.

    network: the limits on Φ. Its gains are replaced by the steps that the attenuators report.
    settings: the value that a shifter is set to for each of the network's phases.
    """

    def __init__(
        self, network: Network, shifters: Sequence[Bank], settings: Floats, attenuators: Sequence[Bank]
    ) -> None:
        self._shifters = shifters
        self._attenuators = attenuators
        self._banks = [*shifters, *attenuators]
        self._threads = ThreadPoolExecutor(len(self._banks), "visa")
        try:
            self._together(bank.link.open for bank in self._banks)
        except BaseException:
            self.close()
            raise
        self._settings = settings
        self._steps_db = reduce(np.intersect1d, [bank.values for bank in attenuators] or [np.zeros(1)])
        self.network = replace(network, gains=10 ** (-self._steps_db / 20))
        self.conditions: dict[str, str | float] = {
            "combiner_model": "visa",
            "combiner_shifters": "; ".join(bank.link.identity for bank in shifters),
            "combiner_attenuators": "; ".join(bank.link.identity for bank in attenuators),
        }
        self.present: Complexes | None = None

    @property
    def remedies(self) -> dict[str, str]:
        return {"phase_sense": "For a table-driven shifter, negate step_deg or phases_deg"}

    def apply(self, phi: Complexes) -> Complexes:
        phase, gain = (self._of_elements(states) for states in self.network.states(phi))
        self.present = self.network.realise(phi)  # also after a `SpoiltDwell`, since recovery sets it
        self._together(
            [
                *_setters(self._shifters, self._settings[phase]),
                *_setters(self._attenuators, self._steps_db[gain]),
            ]
        )
        return self.present.copy()

    def confirm(self) -> None:
        """An instrument may have restarted, or been set by hand, since its value was last written."""
        self._together(bank.confirm for bank in self._banks)

    def close(self) -> None:
        for bank in self._banks:
            bank.link.close()
        self._threads.shutdown()

    def _of_elements(self, table: Integers) -> Integers:
        """(M,) from (m, M): each element has one path."""
        return np.asarray(table.T[self.network.mask.T])

    def _together(self, jobs: Iterable[Callable[[], None]]) -> None:
        """Let every job end, then raise the worst failure."""
        try:
            futures = [self._threads.submit(job) for job in jobs]
        except RuntimeError as error:
            raise DeviceError("the combiner has been closed: open the bench again") from error
        failures = [failure for future in futures if (failure := future.exception()) is not None]
        if failures:
            raise min(failures, key=lambda failure: isinstance(failure, SpoiltDwell))


class MechanicalCombiner(VisaCombiner):
    """A combiner with delay lines, which take time and wear in step with how far they move."""

    def travel(self, phi: Complexes) -> Floats:
        """How far each delay line would move to reach Φ (..., m, M), in ps."""
        if self.present is None:
            return np.zeros(phi.shape)
        here, there = (self._settings[self.network.states(weights).phase] for weights in (self.present, phi))
        return np.asarray(self.network.mask * np.abs(there - here))


def _setters(banks: Sequence[Bank], values: Floats) -> list[Callable[[], None]]:
    shares = values.reshape(len(banks) or 1, -1).tolist()
    return [partial(bank.set, share) for bank, share in zip(banks, shares, strict=False)]
