"""Radar trials, shared by the tests and benchmarks/radar.py."""

import csv
from contextlib import contextmanager
from types import SimpleNamespace

import numpy as np
from scipy.signal import hilbert

from published import moved_reflector_ramps, two_movers_ramps
from sparsebeam.controllers import Radar
from sparsebeam.dsp import SPEED_OF_LIGHT_M_S, ArrayModel, Dwell, Ramp
from sparsebeam.hal import Frame, Setup, open_radar
from sparsebeam.hal.devices.clocks import VirtualClock
from sparsebeam.hal.emulators import emulate
from sparsebeam.hal.mock.reflectors import PointTarget

TOLERANCES = {"slow, receding": 0.6, "fast, approaching": 1.5}  # in m, and in m/s
# For an AD9361: cells of 10 m and 9.8 m/s, from 300 m before range 0 to 3.5 km.
PULSES = {
    "waveform": "pulse",
    "sample_rate_hz": 20e6,
    "samples": 512,
    "bandwidth_hz": 15e6,
    "duration_s": 3.2e-6,
    "start_m": -300.0,
    "repeats": 16,
    "interval_s": 4e-4,
}


def urad(recordings):
    """The share of its rows in which each true track is held, and the mean count of tracks in a frame."""
    folder = recordings / "urad-fmcw-24ghz"
    with open_radar(folder / "sigmf" / "crossing.sigmf-meta") as bench:
        results = list(Radar(bench).run())
    held = {}
    for truth in _truth(folder):
        tolerance, rate_m_s = TOLERANCES[truth["track"]], float(truth["range_rate_mps"])
        times_s = float(truth["t_start_s"]), float(truth["t_end_s"])
        ranges_m = float(truth["range_start_m"]), float(truth["range_end_m"])
        held[truth["track"]] = np.mean(
            [
                any(
                    abs(track.range_m - np.interp(result.time_s, times_s, ranges_m)) <= tolerance
                    and abs(track.range_rate_m_s - rate_m_s) <= tolerance
                    for track in result.tracks
                )
                for result in results[int(truth["first_row"]) : int(truth["last_row"]) + 1]
            ]
        )
    return held, np.mean([len(result.tracks) for result in results])


def _truth(folder):
    return list(csv.DictReader((folder / "truth.csv").read_text().splitlines()))


def _ti_results(cube, ramp, carrier_hz, rate_hz, frame_s):
    """Default settings on (frames, ramps, 8, samples), from a line at half a wavelength."""
    array = ArrayModel(np.outer(np.arange(8), [0, -SPEED_OF_LIGHT_M_S / carrier_hz / 2, 0]))
    return _results(cube, array, ramp, carrier_hz, rate_hz, frame_s)


def _results(cube, array, ramp, carrier_hz, rate_hz, frame_s, **options):
    setup = Setup("cube", array, carrier_hz, rate_hz, array.elements, 1, cube.shape[-1], waveform=ramp)
    radar, phi = Radar(SimpleNamespace(setup=setup), **options), np.eye(array.elements, dtype=complex)
    for k, ramps in enumerate(cube):
        dwells = [
            Dwell(phi, y, k * frame_s + d * ramp.interval_s, ramp.sweep_hz_s) for d, y in enumerate(ramps)
        ]
        yield radar.process(Frame(tuple(dwells), k * frame_s, carrier_hz))


def moved_reflector_results(recordings, frames=None):
    ramps = moved_reflector_ramps(recordings / "ti-77ghz-moved-reflector")[:frames]
    return list(_ti_results(ramps[:, None], Ramp(64.598e12, 1, 51.2e-6), 79.2e9, 1.25e6, 0.02))


def moved_reflector(recordings, frames=None):
    """The share of frames with a track within 0.1 m and 5° of the baseline, and the mean count of tracks."""
    results = moved_reflector_results(recordings, frames)
    held = [
        any(
            abs(t.range_m - float(truth["range_m"])) <= 0.1
            and abs((t.azimuth_deg or 180) - float(truth["azimuth_deg"])) <= 5
            for t in result.tracks
        )
        for result, truth in zip(results, _truth(recordings / "ti-77ghz-moved-reflector"), strict=False)
    ]
    return np.mean(held), np.mean([len(result.tracks) for result in results])


def two_movers(recordings):
    """The detections of its one frame, and the baseline's: each a range, a rate and an azimuth."""
    folder = recordings / "ti-77ghz-two-movers"
    cube = two_movers_ramps(folder)
    ramp = Ramp(60e12, 128, 184e-6, (0.0,) * 4 + (92e-6,) * 4)
    (result,) = _ti_results(cube[None], ramp, 77.4201e9, 2.5e6, 0.0)
    keys = "range_m", "range_rate_m_s", "azimuth_deg"
    return result.detections, np.array([[float(row[key]) for key in keys] for row in _truth(folder)])


def _infineon_results(path, ramp, carrier_hz, frame_s, frames, **options):
    """From real counts (frames, channels, ramps, samples). The three channels of a BGT60TR13C form an L."""
    cube = hilbert(np.load(path)[:frames].astype(float)).swapaxes(1, 2)
    array = ArrayModel(2.5e-3 * np.array([[0, 0, 0], [0, 1, 0], [0, 0, 1]])[: cube.shape[2]])
    return list(_results(cube, array, ramp, carrier_hz, 2e6, frame_s, **options))


def infineon_reflectors(recordings, frames=None):
    """The share of frames that hold each of three still reflectors, and the share that report a mover."""
    path = recordings / "infineon-60ghz-reflectors" / "three_reflectors.npy"
    scene = path, Ramp(171.875e12, 64, 591.125e-6), 60.75e9, 0.0772688, frames
    held = [
        [any(abs(t.range_m - range_m) < 0.03 for t in result.tracks) for range_m in (0.300, 0.456, 0.709)]
        for result in _infineon_results(*scene, keep_static=True)
    ]
    return np.mean(held, axis=0), np.mean([bool(result.tracks) for result in _infineon_results(*scene)])


def walker(recordings):
    """The share of frames with an unmarked track within 0.3 m of a plain FFT's strongest moving cell; the mean
    count of unmarked tracks; and their ids.
    """
    path = recordings / "infineon-60ghz-walker" / "walk_18_48_07.npy"
    results = _infineon_results(path, Ramp(15.625e12, 64, 391.55e-6), 61e9, 0.1, None)
    unmarked = [[t for t in result.tracks if not t.echo] for result in results]
    held = []
    for tracks, ramps in zip(unmarked, np.load(path)[:, 0].astype(float), strict=True):
        moving = (ramps - ramps.mean(axis=0)) * np.outer(np.hanning(64), np.hanning(128))
        strongest_m = 0.0375 * np.abs(np.fft.rfft2(moving, (64, 512))).max(axis=0).argmax()
        held.append(any(abs(t.range_m - strongest_m) <= 0.3 for t in tracks))
    return np.mean(held), np.mean(list(map(len, unmarked))), len({t.id for ts in unmarked for t in ts})


def numpy_algorithm_1(theta, r, level, iterations=25, pruning=0.0):
    """Equations 25 to 29 at full size, for Θ (M, N) and pulses r (M, D). It returns α, Φ Σw Φᴴ and β."""
    size, pulses = r.shape
    energies = np.sum(np.abs(theta) ** 2, axis=0)
    alpha = np.full(theta.shape[1], np.sum(np.abs(r) ** 2) / pulses / energies.sum())
    clutter, beta = level / 2 * np.eye(size), level / 2
    for _ in range(iterations):
        inverse = np.linalg.inv((theta * alpha) @ theta.conj().T + clutter + beta * np.eye(size))
        white = inverse @ r
        pi = white @ white.conj().T / pulses - inverse
        alpha = alpha + alpha**2 * np.sum(theta.conj() * (pi @ theta), axis=0).real
        clutter = clutter + clutter @ pi @ clutter
        beta = beta + beta**2 * pi.trace().real / size
        alpha[alpha * energies < pruning * beta] = 0
    return alpha, clutter, beta


def error_of_last_track(emulation, bench, frames):
    """In range, rate and azimuth; and the range cell. The emulator's clock is older than the bench's."""
    radar = Radar(bench)
    phi = radar.next_phi()
    origin_s = emulation.radio.now_s()
    *_, last = radar.process(bench.acquire(phi)), *radar.run(frames - 1)
    (track,), look = last.tracks, last.looks[-1]
    truth = emulation.front_end.reflectors.targets[0].at(origin_s + look.time_s)
    return np.subtract([track.range_m, track.range_rate_m_s, track.azimuth_deg], truth), look.resolution_m


@contextmanager
def emulated_pulses(**keys):
    """An emulated AD9361 that sends `PULSES`, and the emulation. One virtual clock serves both, so that the
    load of the machine does not move the targets.
    """
    with emulate("ad9361", {"radar": PULSES | keys, "frame_period_s": 0.05}) as emulation:
        with open_radar(emulation.path, transmit=True) as bench:
            bench.clock = VirtualClock()
            emulation.radio.now_s = bench.clock.now_s
            yield bench, emulation
        assert not emulation.radio.transmitting


def pair_held(bench, front_end, range_m, rate_m_s, cells, methods, frames, settled, seed=0):
    """For each method, the errors (K, 2, 2) in range and azimuth of the settled frames that hold the pair: they
    have just two tracks, within a quarter of a range cell and 3° of the targets.

    The targets have 0 dB and one rate, and stand so many cells and 12° apart. The first method aims Φ.
    """
    setup, rng = bench.setup, np.random.default_rng(seed)
    radars = [Radar(bench, method=method, seed=seed) for method in methods]
    sweep_hz = getattr(setup.waveform, "sweep_hz_s", 0) * setup.samples / setup.sample_rate_hz
    band_hz = sweep_hz or getattr(setup.waveform, "bandwidth_hz", setup.sample_rate_hz)
    cell_m = SPEED_OF_LIGHT_M_S / (2 * band_hz)
    ranges_m = range_m + cell_m * np.array([0, cells + rng.uniform(0, 0.03)])  # any phase between them
    azimuths_deg = rng.uniform(-30, 20) + np.array([0, 12])
    pair = front_end.reflectors.targets = [
        PointTarget(range_m=r, range_rate_m_s=rate_m_s, azimuth_deg=az, start_s=bench.clock.now_s())
        for r, az in zip(ranges_m, azimuths_deg, strict=True)
    ]
    errors = {method: [] for method in methods}
    for k in range(frames):
        frame = bench.acquire(radars[0].next_phi())
        for method, radar in zip(methods, radars, strict=True):
            result = radar.process(frame)
            found = sorted((t.range_m, t.azimuth_deg or 0) for t in result.tracks)
            if k >= settled and len(found) == 2:
                error = np.subtract(found, [target.at(result.looks[-1].time_s)[::2] for target in pair])
                errors[method] += [error] if (np.abs(error) < [cell_m / 4, 3]).all() else []
    return errors
