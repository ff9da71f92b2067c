"""A frame's time against good NumPy, and that of hard scenes: python benchmarks/frames.py [rivals|hard|new_sources]...

Ours is the whole frame (design, reduce, estimate, track), with the count unknown. It is processor time, on one thread.
"""

import os

os.environ["OPENBLAS_NUM_THREADS"] = "1"

import sys
import time
from pathlib import Path

import numpy as np
import scipy

from sparsebeam.controllers import DirectionFinder
from sparsebeam.dsp import ArrayModel, Dwell, Network
from sparsebeam.hal import Bench, Frame, Setup, open_bench

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from waves import LIGHT_M_S, amplitude, direction, fm, noise, panel, ring

CENTRE_HZ, RATE_HZ = 10e9, 2.4e6
WAVELENGTH_M = LIGHT_M_S / CENTRE_HZ
FRAME_INTERVAL_S = 0.05  # as on the mock
FRAMES_TO_LOCK = 5
TRUTH = direction([-21.3, 14.8], [7.1, -11.6])


def steering(positions_m, directions):
    return np.exp(2j * np.pi * positions_m @ directions.T / WAVELENGTH_M)


def errors(rng, shape, phase_deg, gain_db):
    return amplitude(rng.normal(0, gain_db, shape)) * np.exp(1j * np.radians(rng.normal(0, phase_deg, shape)))


class Sky(Bench):
    """Sources as loud as the noise, before a calibrated board. With fewer `channels` than elements, it has 8 dwells."""

    def __init__(self, positions_m, channels, samples, truth, narrow=False, seed=0):
        elements = len(positions_m)
        self.positions_m, self.truth, self._narrow = positions_m, truth, narrow
        self._rng, self._frames = np.random.default_rng(seed), 0
        self._gains = errors(self._rng, (elements, 1), 1.0, 0.1)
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
        rng, size = self._rng, self._setup.samples
        signatures = self._gains * steering(self.positions_m, self.truth)
        self._frames += 1
        dwells, time_s = [], self._frames * FRAME_INTERVAL_S
        for weights in np.eye(len(signatures), dtype=complex)[None] if phi is None else phi:
            real = weights if phi is None else weights * errors(rng, weights.shape, 2.0, 0.2)
            signals = (
                [fm(rng, size, c, 0.005) for c in (-0.2, 0.1)]
                if self._narrow
                else noise(rng, len(self.truth), size)
            )
            received = real @ signatures @ signals
            received += np.linalg.norm(real, axis=1, keepdims=True) * noise(rng, len(real), size)
            dwells.append(Dwell(weights, received.astype(np.complex64), time_s))
        return Frame(tuple(dwells), time_s, CENTRE_HZ)


def sky_grid(side):
    """(side², 3): a square of direction cosines about boresight."""
    y, z = (axis.ravel() for axis in np.meshgrid(*[np.linspace(-0.7, 0.7, side)] * 2))
    return np.column_stack([np.sqrt(1 - y**2 - z**2), y, z])


def two_peaks(spectrum, grid, elements):
    first = spectrum.argmax()
    apart = grid @ grid[first] < np.cos(3 / np.sqrt(elements))
    return grid[[first, np.argmax(spectrum * apart)]]


def bartlett(positions_m, side, channels=16):
    """In single precision, and each channel with its own block of Φ."""
    grid = sky_grid(side)
    table = steering(positions_m, grid).astype(np.complex64).reshape(channels, -1, len(grid))
    each = np.arange(channels)

    def scan(frame):
        phi = np.array([dwell.phi for dwell in frame.dwells], np.complex64)
        blocks = phi.reshape(len(phi), channels, channels, -1)[:, each, each]
        atoms = np.ascontiguousarray((blocks.swapaxes(0, 1) @ table).swapaxes(0, 1))
        samples = np.array([dwell.samples for dwell in frame.dwells])
        covariances = samples @ samples.conj().mT
        power = np.sum(atoms.conj() * (covariances @ atoms), axis=(0, 1)).real
        gain = np.linalg.norm(np.sum(np.abs(atoms) ** 2, axis=1), axis=0)
        return two_peaks(power / gain, grid, len(positions_m))

    return scan


def music(positions_m, side):
    """In single precision, and by the two eigenvectors of the signals."""
    grid = sky_grid(side)
    table = steering(positions_m, grid).astype(np.complex64)
    elements = len(positions_m)

    def scan(frame):
        samples = frame.dwells[0].samples
        _, subspace = scipy.linalg.eigh(
            samples @ samples.conj().T, subset_by_index=[elements - 2, elements - 1]
        )
        return two_peaks(np.sum(np.abs(subspace.conj().T @ table) ** 2, axis=0), grid, elements)

    return scan


def covariance_and_spectra(frame):
    samples = frame.dwells[0].samples
    samples @ samples.conj().T
    scipy.fft.fft(samples.reshape(len(samples), -1, 1024))
    return np.empty((0, 3))


def directions_of(found):
    return direction([each.azimuth_deg for each in found], [each.elevation_deg for each in found])


def errors_deg(found, truth):
    """For each true source, the angle to the nearest that was found."""
    return np.degrees(np.arccos(np.clip((truth @ found.reshape(-1, 3).T).max(axis=1, initial=-1), -1, 1)))


def timed(function, *arguments):
    start = time.process_time()
    return function(*arguments), time.process_time() - start


def timed_frame(finder):
    """The frame, its result, and the time that was not the simulation's."""
    phi, design_s = timed(finder.next_phi)
    frame = finder.bench.acquire(phi)
    result, process_s = timed(finder.process, frame)
    return frame, result, design_s + process_s


def races():
    small, large = panel(16, 16, WAVELENGTH_M / 2), panel(32, 32, WAVELENGTH_M / 2)
    yield "16 x 16 into 16 | Bartlett, 4096", Sky(small, 16, 1024, TRUTH), bartlett(small, 64), 40
    yield "256 channels | MUSIC, 4096", Sky(small, 256, 1024, TRUTH), music(small, 64), 40
    yield "32 x 32 into 16 | Bartlett, 16,384", Sky(large, 16, 1024, TRUTH), bartlett(large, 128), 16
    kraken = Sky(ring(5, 0.4 * WAVELENGTH_M), 5, 2**20, direction([-21.3, 114.8]), narrow=True)
    yield "5 x 2²⁰ samples | Covariance and FFTs", kraken, covariance_and_spectra, 8


def rivals():
    print("| Work | Against | Ours | Theirs | Ratio | Count right | Worse error: ours; theirs |")
    for name, bench, rival, frames in races():
        finder, rows = DirectionFinder(bench), []
        list(finder.run(FRAMES_TO_LOCK))
        for _ in range(frames):
            frame, result, our_s = timed_frame(finder)
            theirs, their_s = timed(rival, frame)
            ours = directions_of(result.detections)
            worse_deg = [errors_deg(found, bench.truth).max() for found in (ours, theirs)]
            rows.append([our_s, their_s, len(ours) == len(bench.truth), *worse_deg])
        our_s, their_s, right, our_deg, their_deg = np.mean(rows, axis=0)
        their_error = f"{their_deg:.2f}°" if len(theirs) else "no angles"
        print(
            f"| {name} | {our_s * 1e3:.0f} ms | {their_s * 1e3:.0f} ms | {our_s / their_s:.1f} | {right:.0%} "
            f"| {our_deg:.3f}°; {their_error} |",
            flush=True,
        )


def new_sources(runs=8):
    """A third source appears before a locked loop. A track takes three frames at the least."""
    print("| Work | Level | Frames until it is tracked: mean | Most |")
    small = panel(16, 16, WAVELENGTH_M / 2)
    for channels in (16, 256):
        counts = []
        for seed in range(runs):
            rng = np.random.default_rng(seed)
            bench = Sky(small, channels, 1024, TRUTH, seed=seed)
            finder = DirectionFinder(bench)
            list(finder.run(FRAMES_TO_LOCK + seed % 4))
            bench.truth = np.vstack([TRUTH, direction(rng.uniform(25, 55), rng.uniform(-40, 40))])
            seen = (errors_deg(directions_of(r.tracks), bench.truth)[-1] < 1 for r in finder.run(20))
            counts.append(next((k + 1 for k, is_tracked in enumerate(seen) if is_tracked), np.inf))
        print(f"| 16 x 16 into {channels} | 0 dB | {np.mean(counts):.1f} | {max(counts)} |", flush=True)


def hard_scenes():
    """Each with the plain scene that it is compared to."""
    pair = [{"azimuth_deg": -20, "snr_db": 15}, {"azimuth_deg": 25, "snr_db": 15}]
    loud = [
        source | {"snr_db": 60, "waveform": "tone", "offset_hz": offset_hz}
        for source, offset_hz in zip(pair, (-4e5, 3e5), strict=True)
    ]
    tones = [
        {"azimuth_deg": a, "snr_db": 15, "waveform": "tone", "offset_hz": f}
        for a, f in zip(np.linspace(-57, 57, 20), np.linspace(-1.3e6, 1.3e6, 20), strict=True)
    ]
    phaser = "mock:phaser", {}, {"sources": pair}
    yield "Phaser, uncalibrated", phaser, {"sources": pair, "uncalibrated": True}
    yield "Phaser, clipping", phaser, {"sources": loud}
    yield "Phaser, uncalibrated among twenty tones", phaser, {"sources": tones, "uncalibrated": True}
    array = {"shape": "panel", "rows": 16, "columns": 16, "pitch_m": 0.06}
    keys = {"samples": 1024, "array": array, "receiver": {"driver": "mock", "channels": 256}}
    walls = [{"azimuth_deg": 90, "distance_m": 25}, {"elevation_deg": -90, "distance_m": 3}]
    near = [source | {"snr_db": 25, "range_m": 30} for source in pair]
    yield (
        "256 channels, a floor and a wall",
        ("mock:fmcomms5", keys, {"sources": pair}),
        {
            "sources": near,
            "walls": walls,
        },
    )


def hard(frames=30):
    print("| Scene | Plain frame | Mean, over that | Slowest | Sources within 3° in the last frame | Flags |")
    for name, (preset, keys, plain), scene in hard_scenes():
        benches = [open_bench(preset, keys | {"simulation": each}) for each in (plain, scene)]
        finders = [DirectionFinder(bench) for bench in benches]
        for bench in benches:  # so that no frame waits for a kernel or an import
            list(DirectionFinder(bench).run(FRAMES_TO_LOCK))
        list(finders[0].run(FRAMES_TO_LOCK))
        turns = [[timed_frame(finder)[1:] for finder in finders] for _ in range(frames)]
        plain_s, hard_s = np.array([[seconds for _, seconds in turn] for turn in turns]).T
        last, _ = turns[-1][1]
        truth = direction([source["azimuth_deg"] for source in scene["sources"]])
        found = np.count_nonzero(errors_deg(directions_of(last.detections), truth) < 3)
        print(
            f"| {name} | {plain_s.mean() * 1e3:.1f} ms | {hard_s.mean() / plain_s.mean():.0f} "
            f"| {hard_s.max() / plain_s.mean():.0f} | {found} of {len(truth)} | {', '.join(last.flags)} |",
            flush=True,
        )


if __name__ == "__main__":
    for table in sys.argv[1:] or ["rivals", "new_sources", "hard"]:
        globals()[table]()
