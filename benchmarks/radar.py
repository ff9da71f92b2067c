"""Radar: speed against a plain transcription and against real time, then the measured and the emulated scenes."""

import os
import sys
import time
from pathlib import Path

import numpy as np

from sparsebeam.controllers import Radar
from sparsebeam.dsp import unit_vector
from sparsebeam.dsp.radar.mimo_em import PRINTED_GRID_DEG
from sparsebeam.hal import open_radar
from sparsebeam.hal.emulators import emulate
from sparsebeam.tools.reproduce.clutter_sbl_trials import Scene

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from radar_trials import error_of_last_track, urad


def numpy_algorithm_1(theta, phi, r, iterations=25):
    """As printed: the posteriors of the amplitudes, the clutter and the noise, and their second moments."""
    size = len(r)
    alpha, clutter, beta = np.ones(theta.shape[1]), np.eye(phi.shape[1], dtype=complex), 1.0
    for _ in range(iterations):
        seen = phi @ clutter
        inverse = np.linalg.inv((theta * alpha) @ theta.conj().T + seen @ phi.conj().T + beta * np.eye(size))
        gain, clutter_gain = (theta * alpha).conj().T @ inverse, seen.conj().T @ inverse
        alpha = np.abs(gain @ r) ** 2 + alpha * (1 - np.diag(gain @ theta).real)
        clutter = np.outer(clutter_gain @ r, (clutter_gain @ r).conj()) + clutter - clutter_gain @ seen
        beta += beta**2 * (np.linalg.norm(inverse @ r) ** 2 - inverse.trace().real) / size
    return alpha


def timed(work, *arguments):
    start_s = time.perf_counter()
    result = work(*arguments)
    return result, time.perf_counter() - start_s


def mimo(frames=200):
    print("A pulse of mock:mimo-clutter, with the upkeep of the clutter (target: 100 times)")
    for share in (0.5, 0.7, 0.9):
        scene = Scene(0)
        scene.finder(share).find(scene.frame(10.0), ())  # takes the empty pulses, and loads the kernels
        finder, set_up_s = timed(scene.finder, share)
        taken = [scene.frame(10.0) for _ in range(frames)]
        ours_s = np.mean([timed(finder.find, pulses, ())[1] / len(pulses) for pulses in taken])
        theta = finder.basis @ finder.manifold.steering(unit_vector(PRINTED_GRID_DEG))
        _, plain_s = timed(numpy_algorithm_1, theta, finder.phi, finder.compress(taken[0])[:, 0] / 10)
        print(
            f"  {share:.0%}: {ours_s * 1e3:.1f} ms, Algorithm I in NumPy {plain_s:.2f} s: "
            f"{plain_s / ours_s:.0f} times. Set-up {set_up_s:.2f} s"
        )


def pulses(frames=300):
    print("mock:pulse-doppler, with clutter, search and tracking (target: 20 times real time)")
    for method in ("samp", "omp", "matched"):
        with open_radar("mock:pulse-doppler") as bench:
            radar, pulse = Radar(bench, method=method), bench.setup.waveform
            list(radar.run(5))
            mean_s = np.mean([timed(radar.process, bench.acquire())[1] for _ in range(frames // 8)])
        print(
            f"  {method}: {mean_s * 1e3:.1f} ms a burst, {pulse.repeats * pulse.interval_s / mean_s:.0f} times"
        )


def emulated(trials=12):
    errors, off, rng = [], True, np.random.default_rng(0)
    for seed in range(trials):
        target = {
            "range_m": rng.uniform(15, 40),
            "range_rate_m_s": rng.choice([-1, 1]) * rng.uniform(1.5, 4),
            "azimuth_deg": rng.uniform(-45, 45),
        }
        with emulate("phaser", {"simulation": {"seed": seed, "targets": [target]}}) as emulation:
            with open_radar(emulation.path, transmit=True) as bench:
                error, cell_m = error_of_last_track(emulation, bench, 7)
            off &= not emulation.radio.transmitting and not emulation.beamformer.transmitting
        errors.append(np.abs(error) / [cell_m, 1, 1])
    cells, rate_m_s, angle_deg = np.max(errors, axis=0)
    print(
        f"Emulated Phaser, worst of {trials}: {cells:.2f} cells, {rate_m_s:.2f} m/s, {angle_deg:.2f}°; off: {off}"
    )


if __name__ == "__main__":
    mimo()
    pulses()
    emulated()
    if folder := os.environ.get("SPARSEBEAM_RECORDINGS"):
        held, mean = urad(Path(folder))
        print(
            "uRAD:", *(f"{name} {share:.0%};" for name, share in held.items()), f"{mean:.2f} tracks a frame"
        )
