"""Large arrays and long frames against plain NumPy, on the same data: python benchmarks/large.py

Ours is the whole frame (design, reduce, estimate, track), with two sources and their count unknown. Each
baseline has its steering vectors computed beforehand. Times are processor times, on one thread.
"""

import os

os.environ["OPENBLAS_NUM_THREADS"] = "1"

import sys
import time
import tracemalloc
from pathlib import Path

import numpy as np

from sparsebeam.controllers import DirectionFinder
from sparsebeam.dsp import ArrayModel, Dwell, Network
from sparsebeam.hal import Bench, Frame, Setup

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from waves import LIGHT_M_S, direction, fm, noise, panel, ring

CENTRE_HZ, RATE_HZ, FRAMES = 10e9, 2.4e6, 5
FRAME_INTERVAL_S = 0.05  # as on the mock
WAVELENGTH_M = LIGHT_M_S / CENTRE_HZ


def steering(positions_m, directions):
    return np.exp(2j * np.pi * positions_m @ directions.T / WAVELENGTH_M)


class Sky(Bench):
    """Two sources as loud as the noise. With fewer `channels` than elements, it has a combiner and 8 dwells."""

    def __init__(self, positions_m, channels, samples, truth, narrow=False):
        elements = len(positions_m)
        self.truth, self._signatures, self._narrow = truth, steering(positions_m, truth), narrow
        self._rng, self._frames = np.random.default_rng(0), 0
        full = channels == elements
        self._setup = Setup(
            name="sky",
            array=ArrayModel(positions_m),
            frequency_hz=CENTRE_HZ,
            sample_rate_hz=RATE_HZ,
            channels=channels,
            dwells=1 if full else 8,
            samples=samples,
            network=None if full else Network.grouped(elements, channels),
            full_array=full,
        )

    @property
    def setup(self):
        return self._setup

    def acquire(self, phi=None):
        rng, size, elements = self._rng, self._setup.samples, len(self._signatures)
        self._frames += 1
        dwells, time_s = [], self._frames * FRAME_INTERVAL_S
        for weights in np.eye(elements, dtype=complex)[None] if phi is None else phi:
            signals = (
                [fm(rng, size, c, 0.005) for c in (-0.2, 0.1)]
                if self._narrow
                else noise(rng, len(self.truth), size)
            )
            heard = weights @ (self._signatures @ signals + noise(rng, elements, size))
            dwells.append(Dwell(weights, heard.astype(np.complex64), time_s))
        return Frame(tuple(dwells), time_s, CENTRE_HZ)


def sky_grid(side):
    """(side², 3): a square of direction cosines about boresight."""
    y, z = (axis.ravel() for axis in np.meshgrid(*[np.linspace(-0.7, 0.7, side)] * 2))
    return np.column_stack([np.sqrt(1 - y**2 - z**2), y, z])


def two_peaks(spectrum, grid, elements):
    first = spectrum.argmax()
    apart = grid @ grid[first] < np.cos(3 / np.sqrt(elements))
    return grid[[first, np.argmax(spectrum * apart)]]


def bartlett(positions_m, side):
    grid = sky_grid(side)
    table = steering(positions_m, grid)

    def scan(frame):
        power, gain = 0, 0
        for dwell in frame.dwells:
            atoms = dwell.phi @ table
            covariance = dwell.samples @ dwell.samples.conj().T
            power = power + np.sum(atoms.conj() * (covariance @ atoms), axis=0).real
            gain = gain + np.sum(np.abs(atoms) ** 2, axis=0) ** 2
        return two_peaks(power / np.sqrt(gain), grid, len(positions_m))

    return scan


def music(positions_m, side):
    grid = sky_grid(side)
    table = steering(positions_m, grid)

    def scan(frame):
        samples = frame.dwells[0].samples
        subspace = np.linalg.eigh(samples @ samples.conj().T)[1][:, :-2]
        return two_peaks(1 / np.linalg.norm(subspace.conj().T @ table, axis=0), grid, len(positions_m))

    return scan


def covariance_and_spectra(frame):
    samples = frame.dwells[0].samples
    return np.empty((0, 3)), samples @ samples.conj().T, np.fft.fft(samples.reshape(len(samples), -1, 1024))


def error_deg(found, truth):
    if len(found) != len(truth):
        return np.nan
    return np.degrees(np.arccos(np.clip((truth @ found.T).max(axis=1), -1, 1))).max()


def timed(function, *arguments):
    start = time.process_time()
    return function(*arguments), time.process_time() - start


def race(name, bench, baseline):
    finder, rows = DirectionFinder(bench), []
    finder.warm_up()
    tracemalloc.start()
    finder.process(bench.acquire(finder.next_phi()))
    finder.next_phi()
    megabytes = tracemalloc.get_traced_memory()[1] / 1e6
    tracemalloc.stop()
    for _ in range(FRAMES):
        phi, design_s = timed(finder.next_phi)
        frame = bench.acquire(phi)
        result, process_s = timed(finder.process, frame)
        theirs, their_s = timed(baseline, frame)
        ours = direction(*np.array([(d.azimuth_deg, d.elevation_deg) for d in result.detections]).T)
        errors = [error_deg(found, bench.truth) for found in (ours, theirs)]
        rows.append([design_s + process_s, their_s, *errors])
    our_s, their_s, our_deg, their_deg = np.median(rows, axis=0)
    print(
        f"| {name} | {our_s * 1e3:.0f} ms | {their_s * 1e3:.0f} ms | {our_s / their_s:.2f} "
        f"| {megabytes:.0f} MB | {our_deg:.3f}°; {their_deg:.3f}° |",
        flush=True,
    )


def races():
    truth, level = direction([-21.3, 14.8], [7.1, -11.6]), direction([-21.3, 114.8])
    small, large = panel(16, 16, WAVELENGTH_M / 2), panel(32, 32, WAVELENGTH_M / 2)
    yield "16 x 16 into 16; Bartlett, 4096", Sky(small, 16, 1024, truth), bartlett(small, 64)
    yield "16 x 16, 256 channels; MUSIC, 4096", Sky(small, 256, 1024, truth), music(small, 64)
    yield "32 x 32 into 16; Bartlett, 16,384", Sky(large, 16, 1024, truth), bartlett(large, 128)
    kraken = Sky(ring(5, 0.4 * WAVELENGTH_M), 5, 2**20, level, narrow=True)
    yield "5 x 2²⁰ samples; covariance and FFTs", kraken, lambda frame: covariance_and_spectra(frame)[0]


if __name__ == "__main__":
    print(
        "| Work; against | Ours | Theirs | Ratio | Our memory | Worst error: ours; theirs |\n"
        + "| --- " * 6
        + "|"
    )
    for each in races():
        race(*each)
