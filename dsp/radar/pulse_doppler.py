"""The detectors for pulses: a matched filter, and pursuit round its peaks and round the tracks."""

import math
from collections.abc import Sequence

import numpy as np
from scipy.special import gammainccinv

from .._numba import Complexes, Floats
from ..errors import InputError
from ..signals.observation import Dwell
from ..signals.waveforms import Pulse
from .bearings import Aperture, Cell, with_bearings
from .cfar import vertex
from .delay_doppler import CompressedLook, PulseModel
from .echoes import Echo, Look, RadarTrack, RangeDopplerMap, Sensor
from .profiles import BLIND_CELLS
from .pursuit import MAX_TARGETS, SEARCH_LOSS, Pursuit


class MatchedFinder:
    """The baseline: the interpolated peaks of a matched filter. `compression` is the share of samples kept.

    An array cancels static echoes, unless `keep_static`. A single antenna may be in motion, and keeps them.
    """

    def __init__(
        self,
        sensor: Sensor,
        false_alarm: float = 1e-3,
        *,
        compression: float = 1.0,
        seed: int = 0,
        keep_static: bool = False,
    ) -> None:
        if not isinstance(sensor.waveform, Pulse):
            raise InputError(
                "this detector needs pulses: for ramps and codes choose range-doppler, samp or omp"
            )
        self._aperture = Aperture(sensor) if sensor.array.elements > 1 else None
        keep_static = keep_static or self._aperture is None
        self._model = PulseModel(
            sensor, sensor.waveform, compression, keep_static, np.random.default_rng(seed)
        )
        self._false_alarm = false_alarm

    def find(self, dwells: Sequence[Dwell], expected: Sequence[RadarTrack]) -> list[Look]:
        repeats = self._model.pulse.repeats
        bursts = [dwells[first : first + repeats] for first in range(0, len(dwells) - repeats + 1, repeats)]
        # Behind a combiner, a bearing takes all the bursts of a frame.
        if any((burst[0].phi != dwells[0].phi).any() for burst in bursts):
            return [self._look(bursts, expected)]
        return [self._look([burst], expected) for burst in bursts]

    def _look(self, bursts: Sequence[Sequence[Dwell]], expected: Sequence[RadarTrack]) -> Look:
        model = self._model
        phi = np.array([burst[0].phi for burst in bursts])
        times_s = np.array([(burst[0].time_s + burst[-1].time_s) / 2 for burst in bursts])
        samples = np.array([[pulse.samples for pulse in burst] for burst in bursts], complex).swapaxes(1, 2)
        compressed = model.compress(samples, phi, times_s)
        matched = compressed.search()
        power = np.sum(np.abs(matched) ** 2, axis=(0, 1))
        found = self._echoes(compressed, matched, power, expected)
        found = [(echo, cell) for echo, cell in found if echo.range_m > BLIND_CELLS * model.resolution_m]
        echoes = sorted(with_bearings(self._aperture, phi, found), key=lambda echo: -echo.snr_db)
        picture = RangeDopplerMap(power / compressed.noise_gains.size, model.ranges_m, model.rates_m_s)
        look = Look(float(times_s.mean()), model.resolution_m, tuple(echoes), picture)
        return look if self._aperture is None else self._aperture.described(look)

    def _echoes(
        self, look: CompressedLook, matched: Complexes, power: Floats, expected: Sequence[RadarTrack]
    ) -> list[tuple[Echo, Cell]]:
        model = self._model
        looks = look.noise_gains.size
        threshold = float(gammainccinv(looks, self._false_alarm / power.size))
        step_m_s = model.period_m_s / len(power)
        found = []
        for v, n in self._peaks(power, threshold):
            range_m = model.ranges_m[n] + model.sample_m * vertex(power[v, n - 1 : n + 2])
            rate_m_s = model.rates_m_s[v] + step_m_s * vertex(
                power[:, n].take([v - 1, v, v + 1], mode="wrap")
            )
            std_cells = math.hypot(0.02, 0.6 / math.sqrt(power[v, n]))
            echo = Echo(
                float(range_m),
                std_cells * model.resolution_m,
                10 * math.log10(power[v, n] / looks),
                float(rate_m_s),
                std_cells * 2 * step_m_s,
                model.period_m_s,
            )
            snapshots = look.noise_gains * matched[..., v, n]
            found.append((echo, Cell(snapshots, snapshots, power[v, n] / threshold)))
        return found

    def _peaks(self, power: Floats, threshold: float) -> list[tuple[int, int]]:
        """The best rate at each delay that stands out."""
        reach = self._model.sidelobes
        best = power.max(axis=0)
        peaks = list[tuple[int, int]]()
        best[[0, -1]] = 0
        while len(peaks) < MAX_TARGETS and best[n := int(best.argmax())] > threshold:
            peaks.append((int(power[:, n].argmax()), n))
            best[max(n - reach, 0) : n + reach + 1] = 0
        return peaks


class PursuitFinder(MatchedFinder):
    """`pursuit` is samp or omp. Either stops on the noise level, or at `targets` if their count is known."""

    def __init__(
        self,
        sensor: Sensor,
        false_alarm: float = 1e-3,
        *,
        pursuit: str = "samp",
        targets: int | None = None,
        compression: float = 0.5,
        seed: int = 0,
        keep_static: bool = False,
    ) -> None:
        self._pursuit = Pursuit(pursuit, targets)
        super().__init__(sensor, false_alarm, compression=compression, seed=seed, keep_static=keep_static)

    def _echoes(
        self, look: CompressedLook, matched: Complexes, power: Floats, expected: Sequence[RadarTrack]
    ) -> list[tuple[Echo, Cell]]:
        model = self._model
        threshold = Pursuit.threshold(look.noise_gains.size, power.size, self._false_alarm)
        in_view = [t for t in expected if model.ranges_m[0] <= t.range_m <= model.ranges_m[-1]]
        tracked = np.reshape([(t.range_m, t.range_rate_m_s) for t in in_view], (-1, 2))
        places = self._peaks(power, SEARCH_LOSS * threshold)
        peaks = np.reshape([(model.ranges_m[n], model.rates_m_s[v]) for v, n in places], (-1, 2))
        if not len(tracked) + len(peaks):
            return []
        near = look.near(np.append(tracked[:, 0], peaks[:, 0]), model.sidelobes * model.sample_m)
        fit = self._pursuit.fit(near, tracked, peaks, threshold)
        return [
            (fit.echo(k, near), fit.cell(k, look.noise_gains, threshold)) for k in range(len(fit.targets))
        ]
