"""Spectrum sensing with an ordinary receiver: step across the band, and find each signal's direction."""

import itertools
from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..dsp import BandSelector, CarrierEstimate, Detection, InputError, Manifold, Prior, SblEstimator
from ..dsp.carriers.tunings import carriers_of
from ..dsp.estimation.per_signal import MOST_STD_DEG, PerSignalEstimator
from ..hal import Bench, Frame
from ..hal.benches.live import live_bench
from ..hal.devices.stepping import BandSteps
from ..hal.protocols import Tunable
from .empty_scene import random_frames
from .sensing import SensingResult
from .stages import opened

_LEAST_SAMPLES = 64
_FALSE_ALARM = 1e-5  # in one tuning, of which a pass has hundreds


class _Tuning(NamedTuple):
    """What one frame showed. Its samples are not kept, since a pass may have thousands of frames."""

    time_s: float
    frequency_hz: float
    detections: list[Detection]
    flags: list[str]
    samples: int


class SteppedSensor:
    """Finds the carriers in a band, and their directions, on any array, with or without a combiner.

    A tunable bench takes one frame at each of `tunings_hz`, and each such pass gives one result.
    A recording's passes end where its frequency stops rising.

    min_frequency_hz: by default a tunable bench's own frequency, and otherwise none.
    seed: fixes the combiner's random settings.
    """

    def __init__(
        self, bench: Bench, max_frequency_hz: float, min_frequency_hz: float | None = None, *, seed: int = 0
    ) -> None:
        self.bench = opened(bench)
        setup = bench.setup
        if not setup.frequency_hz:
            raise InputError(
                f"{setup.name} does not say where it was tuned: give it a core:frequency, or for an L-shaped "
                "array leave out --min-frequency"
            )
        if setup.samples < _LEAST_SAMPLES:
            raise InputError(
                f"{setup.name} has {setup.samples} sample(s) a dwell, too few to tell frequencies apart: "
                f"take at least {_LEAST_SAMPLES}"
            )
        live = live_bench(bench)
        self._receiver = live.receiver if live is not None and isinstance(live.receiver, Tunable) else None
        self._home_hz = setup.asked_frequency_hz or setup.frequency_hz
        if min_frequency_hz is None:
            min_frequency_hz = 0.0 if self._receiver is None else self._home_hz
        self.band = BandSteps(min_frequency_hz, max_frequency_hz, setup.sample_rate_hz)
        self.tunings_hz: list[float] = [] if self._receiver is None else self.band.tunings_hz().tolist()
        if self._receiver is not None:
            for frequency_hz in (max_frequency_hz, min_frequency_hz):
                self._receiver.tune(frequency_hz)  # which refuses a band that it cannot reach
                self._receiver.tune(self._home_hz)
        elif live is not None and not self.band.is_in_band(setup.frequency_hz, setup.sample_rate_hz / 2):
            raise InputError(
                f"{setup.name} cannot be tuned from here, and hears only {setup.frequency_hz:g} Hz: "
                "give a band round that"
            )
        self._estimator = SblEstimator(false_alarm=_FALSE_ALARM)
        self._frames = random_frames(bench, seed)
        self._passes = self._stepped(self._receiver) if self._receiver is not None else self._as_they_come()
        self._numbers = itertools.count()

    def run(self, frames: int | None = None) -> Iterator[SensingResult]:
        """A result for each of the next `frames` passes, or until the bench has no more."""
        return map(self._result, itertools.islice(self._passes, frames))

    def _stepped(self, receiver: Tunable) -> Iterator[list[_Tuning]]:
        while True:
            tunings = []
            for frequency_hz in self.tunings_hz:
                receiver.tune(frequency_hz)
                tunings.append(self._read(next(self._frames)))
            receiver.tune(self._home_hz)
            yield tunings

    def _as_they_come(self) -> Iterator[list[_Tuning]]:
        tunings: list[_Tuning] = []
        for frame in self._frames:
            if tunings and frame.frequency_hz <= tunings[-1].frequency_hz:
                yield tunings
                tunings = []
            tunings.append(self._read(frame))
        if tunings:
            yield tunings

    def _read(self, frame: Frame) -> _Tuning:
        setup = self.bench.setup
        dwells = [dwell for dwell in frame.dwells if dwell.is_finite]
        samples = sum(dwell.samples.shape[1] for dwell in dwells)
        tuning = _Tuning(frame.time_s, frame.frequency_hz, [], list(frame.flags), samples)
        if len(dwells) < len(frame.dwells):
            tuning.flags.append("non_finite")
        if not dwells or 2 * len(dwells) < setup.dwells:
            return tuning
        manifold = Manifold(setup.array, frame.frequency_hz)
        per_signal = PerSignalEstimator(self._estimator, manifold, setup.sample_rate_hz, Prior())
        separation = BandSelector().separate(
            dwells,
            setup.sample_rate_hz,
            turn_rad=per_signal.turn_rad,
            model_error=setup.model_error,
            receiver_noise=setup.receiver_noise,
        )
        if not any(np.ptp(dwell.samples.real, axis=1).any() for dwell in dwells):
            tuning.flags.append("no_signal")
        # Each signal is estimated alone, since two carriers from one direction would otherwise be joined.
        for segment in separation.segments:
            estimate, _ = per_signal.estimate(replace(separation, segments=[replace(segment, mirrors=False)]))
            # Distortion comes from no direction, and so fits badly.
            fits = estimate.quality.is_consistent
            found = [d for d in estimate.detections if not d.echo and (fits or d.std_deg < MOST_STD_DEG)]
            tuning.detections.extend(found)
            if estimate.detections and estimate.quality.is_poor:
                tuning.flags.append("poor_fit")
        if "clipped" in frame.flags:  # the rest is then mostly harmonics of the strongest
            tuning.detections[:] = sorted(tuning.detections, key=lambda detection: -detection.snr_db)[:1]
        return tuning

    def _result(self, tunings: list[_Tuning]) -> SensingResult:
        setup = self.bench.setup
        bin_hz = setup.sample_rate_hz / setup.samples
        heard = [
            (t.frequency_hz, t.detections if len(tunings) == 1 else self._in_passband(t.detections))
            for t in tunings
        ]
        carriers = tuple(
            c
            for c in carriers_of(heard, bin_hz)
            if self.band.is_in_band(c.frequency_hz, (c.bandwidth_hz or 0) / 2 + bin_hz)
        )
        flags = [flag for tuning in tunings for flag in tuning.flags]
        flags += ["ambiguous" for carrier in carriers if carrier.ambiguous]
        return SensingResult(
            next(self._numbers),
            tunings[0].time_s,
            tuple(dict.fromkeys(flags)),
            CarrierEstimate(carriers),
            sum(tuning.samples for tuning in tunings),
            tunings=len(tunings),
        )

    def _in_passband(self, detections: Iterable[Detection]) -> list[Detection]:
        return [detection for detection in detections if self.band.is_in_passband(detection.offset_hz)]
