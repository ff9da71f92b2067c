"""Calibrating the wire arrays of nec_arrays.py in each way, and scoring the bearings that follow."""

from pathlib import Path
from tempfile import TemporaryDirectory
from typing import NamedTuple

import nec_arrays as nec
import numpy as np

from sparsebeam import Chain, DirectionFinder, open_bench
from sparsebeam.calibration import Pooled, calibrate
from sparsebeam.hal import Samples

RINGS = {
    "whips, 0.33 λ": lambda: nec.whip_ring(0.33),
    "whips, 0.5 λ": lambda: nec.whip_ring(0.5),
    "dipoles, 0.33 λ": lambda: nec.dipole_ring(0.33),
    "dipoles, 0.5 λ": lambda: nec.dipole_ring(0.5),
    "dipoles round a mast, 0.4 λ": lambda: nec.dipole_ring(0.4, (0, 0)),
}


class Score(NamedTuple):
    """Of the strongest detection in each frame. extra: how many further ones there were."""

    errors_deg: np.ndarray
    stds_deg: np.ndarray
    extra: int

    @classmethod
    def joined(cls, scores):
        errors_deg, stds_deg, extra = zip(*scores, strict=True)
        return cls(np.concatenate(errors_deg), np.concatenate(stds_deg), sum(extra))

    @property
    def coverage(self):
        return np.mean(self.errors_deg <= 2 * self.stds_deg)


class Board:
    """`antennas` before receivers that err by `error_deg` RMS, and by a tenth as many decibels up to 1 dB."""

    def __init__(self, antennas, seed, error_deg=1.0):
        self.antennas = antennas
        self.seed = seed
        phases_deg, gains_db = np.random.default_rng(seed).normal(size=(2, len(antennas.positions_m)))
        self.gains = np.exp(1j * np.radians(error_deg * phases_deg)) * 10 ** (
            min(error_deg / 10, 1) * gains_db / 20
        )
        self.reference_deg = int(self._azimuths_deg(np.random.default_rng([seed, 1]), 1)[0])

    def calibrated(self, azimuths_deg, **options):
        """On a source of 30 dB, with four frames at each azimuth."""
        rng = np.random.default_rng([self.seed, 2])
        with TemporaryDirectory() as folder:
            stops = np.repeat(azimuths_deg, 4)
            path = self.antennas.recording(Path(folder, "r"), stops, self.gains, rng, 30, labelled=True)
            with open_bench(path) as bench:
                return calibrate(bench, **options)

    def one_direction(self, **options):
        return self.calibrated([self.reference_deg], **options)

    def pooled(self, **options):
        return self.calibrated(self.reference_deg + np.arange(-20, 21, 10), method=Pooled(), **options)

    def swept(self):
        reach = self.antennas.half_sector_deg
        return self.calibrated(np.arange(-180, 180, 10) if reach == 180 else np.arange(-reach, reach + 1, 5))

    def wired(self):
        rng = np.random.default_rng([self.seed, 2])
        samples = self.gains[:, None] * (30 * nec.noise(rng, 4096) + nec.noise(rng, len(self.gains), 4096))
        array = nec.ArrayModel(self.antennas.positions_m)
        return calibrate(Samples(samples, array, self.antennas.frequency_hz, 2e6), wired=True)

    def score(self, calibration, frames):
        """One source of 20 dB in random directions, each frame with no memory of the others."""
        rng = np.random.default_rng([self.seed, 3])
        truth_deg = self._azimuths_deg(rng, frames)
        with TemporaryDirectory() as folder:
            path = self.antennas.recording(Path(folder, "scene"), truth_deg, self.gains, rng)
            with Chain(open_bench(path), calibration) as chain:
                found = [next(DirectionFinder(chain).run(1)).detections for _ in truth_deg]
        azimuths_deg, stds_deg = np.transpose(
            [(f[0].azimuth_deg, f[0].std_deg) if f else (np.nan, 0) for f in found]
        )
        errors_deg = np.nan_to_num(np.abs((azimuths_deg - truth_deg + 180) % 360 - 180), nan=180)
        return Score(errors_deg, stds_deg, sum(len(f[1:]) for f in found))

    def _azimuths_deg(self, rng, count):
        return rng.integers(-self.antennas.half_sector_deg, self.antennas.half_sector_deg, count)
