"""Radar: speed against a plain transcription and against real time, then the measured and the emulated scenes.

Give the names of some parts to run only those. `pictures` draws the manual's two figures.
"""

import os
import sys
import time
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from sparsebeam.controllers import Radar
from sparsebeam.dsp import unit_vector
from sparsebeam.dsp.radar.algorithm_1 import algorithm_1, level_beside
from sparsebeam.dsp.radar.mimo_em import PRINTED_GRID_DEG
from sparsebeam.hal import open_radar
from sparsebeam.hal.emulators import emulate
from sparsebeam.hal.mock.reflectors import PointTarget
from sparsebeam.tools.reproduce.clutter_sbl_trials import ClutterScene

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from radar_scenes import SPOILERS, spoilt_scene
from radar_trials import (
    emulated_pulses,
    error_of_last_track,
    infineon_reflectors,
    moved_reflector,
    numpy_algorithm_1,
    pair_held,
    two_movers,
    urad,
    walker,
)

IMAGES = Path(__file__).parents[1] / "docs" / "images"


def timed(work, *arguments):
    """Its result, and the CPU time that it took."""
    start_s = time.process_time()
    result = work(*arguments)
    return result, time.process_time() - start_s


def median_s(repeats, work, *arguments):
    return np.median([timed(work, *arguments)[1] for _ in range(repeats)])


def within_the_span(basis, steering, r, level):
    """The NumPy transcription, on a problem as small as the one that the kernel reduces it to."""
    span = np.linalg.qr(np.hstack([basis, r]))[0].conj().T
    return numpy_algorithm_1(
        span @ basis @ steering, span @ r, level, pruning=len(steering) / steering.shape[1]
    )


def kernel():
    print("Algorithm I on one pulse of mock:mimo-clutter, from white clutter, on the printed grid")
    for share in (0.5, 0.7, 0.9):
        scene = ClutterScene(0)
        finder = scene.finder(share, pulses=0)
        steering = finder.manifold.steering(unit_vector(PRINTED_GRID_DEG))
        r = finder.compress(scene.frame(10.0))[:, :1]
        problem = finder.basis, steering, r, level_beside(np.linalg.qr(finder.basis)[0], r)
        powers = algorithm_1(*problem).powers
        pruning = len(steering) / steering.shape[1]
        (plain, _, _), plain_s = timed(
            numpy_algorithm_1, finder.basis @ steering, r, problem[-1], 25, pruning
        )
        ours_s = median_s(30, algorithm_1, *problem)
        print(
            f"  {share:.0%}: {ours_s * 1e3:.1f} ms, {plain_s / ours_s:.0f} times as fast as NumPy at full size, and "
            f"{median_s(30, within_the_span, *problem) / ours_s:.1f} times within the span. "
            f"The powers differ by {np.abs(powers - plain).max() / plain.max():.0e}."
        )


def phaser(frames=60):
    with open_radar("mock:phaser") as bench:
        radar, ramp = Radar(bench), bench.setup.waveform
        list(radar.run(20))
        times_s = []
        for _ in range(frames):
            phi, design_s = timed(radar.next_phi)
            frame = bench.acquire(phi)
            times_s.append(design_s + timed(radar.process, frame)[1])
    ramps_s = len(frame.dwells) * ramp.interval_s
    print(
        f"mock:phaser, with design and tracking: {np.mean(times_s) * 1e3:.1f} ms a frame, "
        f"{np.mean(times_s) / ramps_s:.2f} of the time that its ramps last"
    )


def pulses(frames=300):
    print("mock:pulse-doppler, with clutter, search and tracking")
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


def spoilt(seeds=30, frames=6):
    for fault, (_, flags) in SPOILERS.items():
        right, flagged = [], []
        for bench, target in (spoilt_scene(fault, seed) for seed in range(seeds)):
            for result in bench.results(frames):
                errors = [
                    np.subtract((e.range_m, e.azimuth_deg), target(result.time_s)[:2])
                    for e in result.detections
                ]
                right.append(len(errors) == 1 and (np.abs(errors) < [0.1, 2]).all())
                flagged.append(result.flags == flags)
        print(
            f"{fault}: the target alone in {np.mean(right):.1%} of frames, the right flags in {np.mean(flagged):.1%}"
        )


def pairs(seeds=6, frames=12, settled=6):
    def report(name, bench, front_end, range_m, rate_m_s, methods):
        for cells in (0.5, 0.8, 1.5, 3.0):
            scene = bench, front_end, range_m, rate_m_s, cells, methods, frames, settled
            trials = [pair_held(*scene, seed) for seed in range(seeds)]
            for method in methods:
                errors = np.reshape([error for trial in trials for error in trial[method]], (-1, 2))
                rms = np.sqrt(np.sum(errors**2, axis=0) / max(len(errors), 1))
                share = len(errors) / 2 / seeds / (frames - settled)
                print(
                    f"{name}, {cells} cells, {method}: held {share:.0%}, {rms[0]:.3f} m, {rms[1]:.2f}°",
                    flush=True,
                )

    with emulated_pulses() as (bench, emulation):
        methods = "samp", "range-doppler", "matched"
        report("Emulated AD9361, pulses", bench, emulation.front_end, 600.0, -24.0, methods)
    for preset, range_m, rate_m_s in (("ad9361", 600.0, -14.0), ("phaser", 12.0, 3.0)):
        with open_radar(f"mock:{preset}") as bench:
            report(f"mock:{preset}", bench, bench.front_end, range_m, rate_m_s, ("samp", "range-doppler"))


def pictures():
    figure = Figure((7, 2.8), layout="constrained")
    bench, _ = spoilt_scene("another radar", 1)
    frame = bench.acquire()
    maps = Radar(bench).finder.find(frame.dwells, [])[0].map, Radar(bench).process(frame).looks[0].map
    for axes, picture, title in zip(
        figure.subplots(1, 2, sharey=True), maps, ("As received", "Repaired"), strict=True
    ):
        mesh = axes.pcolormesh(
            picture.ranges_m, picture.rates_m_s, 10 * np.log10(picture.power), vmin=0, vmax=25
        )
        axes.set(title=title, xlabel="range, m", ylabel="range rate, m/s")
        axes.label_outer()
    figure.colorbar(mesh, label="dB over the noise")
    figure.savefig(IMAGES / "radar.png", dpi=90)

    figure = Figure((7, 2.8), layout="constrained")
    with emulated_pulses() as (bench, emulation):
        pair = emulation.front_end.reflectors.targets = [
            PointTarget(range_m=range_m, range_rate_m_s=-24, azimuth_deg=azimuth_deg, cross_rate_m_s=6)
            for range_m, azimuth_deg in ((400, -8), (408, 4))
        ]
        frames = [bench.acquire() for _ in range(80)]
    for axes, method in zip(
        figure.subplots(1, 2, sharex=True, sharey=True), ("range-doppler", "samp"), strict=True
    ):
        radar = Radar(bench, method=method)
        places = np.array([(*t.position_m, t.id) for frame in frames for t in radar.process(frame).tracks])
        axes.scatter(*places.T[:2], s=6, c=[f"C{int(number) - 1}" for number in places[:, 2]])
        for target in pair:
            ranges_m, _, azimuths_deg = np.transpose([target.at(frame.time_s) for frame in frames])
            axes.plot(*(ranges_m[:, None] * unit_vector(azimuths_deg)).T[:2], "k", lw=0.7)
        axes.set(title=method, xlabel="x, m", ylabel="y, m")
        axes.label_outer()
    figure.savefig(IMAGES / "pulse-doppler.png", dpi=90)


def measured():
    if not (folder := os.environ.get("SPARSEBEAM_RECORDINGS")):
        return
    recordings = Path(folder)
    held, with_a_mover = infineon_reflectors(recordings)
    print(f"Infineon's reflectors: the least held in {held.min():.1%}; a mover in {with_a_mover:.1%}")
    print(
        "Infineon's walker: held in {:.1%}, {:.2f} unmarked tracks a frame, {} ids".format(
            *walker(recordings)
        )
    )
    held, mean = urad(recordings)
    print("uRAD:", *(f"{name} {share:.0%};" for name, share in held.items()), f"{mean:.2f} tracks a frame")
    share, mean = moved_reflector(recordings)
    print(f"Moved reflector: held in {share:.1%}, {mean:.2f} tracks a frame")
    detections, baseline = two_movers(recordings)
    movers = [(echo.range_m, echo.range_rate_m_s, echo.azimuth_deg) for echo in detections[:2]]
    range_m, rate_m_s, angle_deg = np.abs(movers - baseline).max(axis=0)
    print(f"Two movers, the worse: {range_m:.3f} m, {rate_m_s:.3f} m/s, {angle_deg:.2f}°")
    print("  All echoes:", *(f"{echo.range_m:.1f} m at {echo.snr_db:.0f} dB;" for echo in detections))


if __name__ == "__main__":
    parts = kernel, phaser, pulses, emulated, spoilt, pairs, measured
    for part in [globals()[name] for name in sys.argv[1:]] or parts:
        part()
