"""Sub-Nyquist spectrum sensing on an L-shaped array: each frame gives the carriers and their directions."""

import itertools
import logging
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..dsp import Carrier, CarrierEstimate, CarrierEstimator, Complexes, Dwell, InputError
from ..dsp.carriers.array import LArray
from ..dsp.fitting.quality import POOR_FIT
from ..hal import Bench, Frame, Setup
from .results import Described, known
from .stages import opened


@dataclass(frozen=True, eq=False, repr=False)
class SensingResult(Described):
    """One turn of the loop. `SENSING_ADVICE` explains the flags.

    frame: its number, from 0.
    time_s: of the frame's first sample.
    samples: how many time samples were usable.
    tunings: how many a `SteppedSensor` took. It is 0 for the sub-Nyquist filter of a `CarrierSensor`.
    """

    frame: int
    time_s: float
    flags: tuple[str, ...]
    estimate: CarrierEstimate
    samples: int
    tunings: int = 0

    @property
    def detections(self) -> tuple[Carrier, ...]:
        """Strongest first."""
        return self.estimate.detections

    @property
    def tracks(self) -> tuple[()]:
        """There are none, since each frame stands alone."""
        return ()

    def to_dict(self) -> dict[str, Any]:
        above_band = [known(vars(carrier)) for carrier in self.estimate.above_band]
        method = "stepped" if self.tunings else "sub-nyquist"
        extra = {"above_band": above_band, "samples": self.samples, "method": method, "tunings": self.tunings}
        return super().to_dict() | extra


def is_for_the_filter(setup: Setup) -> bool:
    """Whether the bench is an L with a receiver for each element, or has no frequency that it could step from."""
    try:
        LArray.find(setup.array.positions_m)
    except InputError:
        return not setup.frequency_hz
    return setup.full_array or not setup.frequency_hz


class CarrierSensor:
    """Finds carriers up to `max_frequency_hz`, and their directions, on a bench whose elements form an L.

    Every element needs its own receiver. The bench's tuning is not used, and each frame stands alone.

    kind: the spatial Kalman filter, `ekf` or `ukf`.
    max_sources: the most to look for. Short arms allow fewer: half the elements of the shorter.
    """

    def __init__(
        self, bench: Bench, max_frequency_hz: float, *, kind: str = "ekf", max_sources: int = 16
    ) -> None:
        self.bench = opened(bench)
        setup = bench.setup
        self.estimator = CarrierEstimator(
            setup.array.positions_m, max_frequency_hz, kind=kind, max_sources=max_sources
        )
        if not setup.full_array:
            raise InputError(
                f"{setup.name} combines {setup.array.elements} elements into {setup.channels} channels, and "
                "sensing needs every element at the same moment: give each its own receiver, with no combiner"
            )
        if setup.array.patterns is not None:
            logging.getLogger(__name__).warning(
                "sensing takes all elements to have one pattern, and does not correct for how theirs differ"
            )
        # A calibration's virtual elements shape patterns at one carrier, so only gains and coupling are undone.
        coupling = setup.array.coupling[:, : setup.array.elements]
        self._decoupler = None if setup.array.is_ideal else np.linalg.pinv(coupling)
        self._frames = itertools.count()

    def run(self, frames: int | None = None) -> Iterator[SensingResult]:
        """A result for each of the next `frames`, or until the bench has no more."""
        for _ in itertools.count() if frames is None else range(frames):
            frame = self.bench.acquire()
            if frame is None:
                return
            yield self.process(frame)

    def process(self, frame: Frame) -> SensingResult:
        """Estimate from all the time samples of one frame, whichever dwell they are in."""
        none = np.empty((self.bench.setup.array.elements, 0), complex)
        taken = np.hstack([none, *map(self._at_elements, frame.dwells)])
        samples = taken[:, np.isfinite(taken).all(axis=0)]
        estimate = self.estimator.estimate(samples)
        raised = {
            "non_finite": samples.shape != taken.shape,
            "no_signal": samples.size > 0 and (samples == samples[0, 0]).all(),
            "ambiguous": any(carrier.ambiguous for carrier in estimate.detections + estimate.above_band),
            "above_band": bool(estimate.above_band),
            "crowded": estimate.crowded,
            "poor_fit": estimate.fit < POOR_FIT,
        }
        flags = dict.fromkeys([*frame.flags, *(flag for flag, is_up in raised.items() if is_up)])
        return SensingResult(next(self._frames), frame.time_s, tuple(flags), estimate, samples.shape[1])

    def _at_elements(self, dwell: Dwell) -> Complexes:
        """(M, n): the samples that ideal elements would have given. One that a calibration leaves out reads zero."""
        gains = dwell.phi.sum(axis=1, keepdims=True)
        if np.count_nonzero(dwell.phi) != len(dwell.phi) or not gains.all():
            raise InputError(
                f"{self.bench.setup.name}: the dwell at {dwell.time_s:g} s combines elements, and sensing needs "
                "each by itself: record without a combiner"
            )
        samples = np.zeros((dwell.phi.shape[1], dwell.samples.shape[1]), complex)
        with np.errstate(invalid="ignore"):  # NaN and infinity pass through, to be flagged
            samples[np.nonzero(dwell.phi)[1]] = dwell.samples / gains
            return samples if self._decoupler is None else self._decoupler @ samples
