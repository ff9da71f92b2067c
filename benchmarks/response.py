"""Bearings through a table of patterns, and what the table costs in time.

It needs nec2c. The measured tables are found through SPARSEBEAM_RECORDINGS, and are left out without it.
"""

import os
import sys
import time
from pathlib import Path

import numpy as np
from scipy.io import loadmat

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from nec_arrays import dipole_line
from nec_dome import CARRIER_HZ, POSITIONS_M, dome_fields, dome_table, scored, towards
from waves import noise

from sparsebeam import DirectionFinder
from sparsebeam.dsp import ArrayModel, PatternTable, fit_patterns, unit_vector
from sparsebeam.hal import SoftwareCombiner
from sparsebeam.hal.benches.samples import Samples

CARRIERS_HZ = [0.98 * CARRIER_HZ, 1.02 * CARRIER_HZ]
SOURCES = 200


def row(name, score):
    print(f"| {name} | {score} |", flush=True)


def dome(rng):
    """The truth is solved at each source's own direction and carrier, so nothing of it is interpolated."""
    table = dome_table(CARRIERS_HZ, 5)
    angles_deg = np.column_stack([rng.uniform(-180, 180, SOURCES), rng.uniform(0, 70, SOURCES)])
    started = time.process_time()
    vertical = fit_patterns(table, POSITIONS_M, polarisation="vertical")
    fit_s = time.process_time() - started
    at_edge, between = (dome_fields(hz, towards(angles_deg)) for hz in (CARRIERS_HZ[0], CARRIER_HZ))
    row("Dome, no table", scored(ArrayModel(POSITIONS_M), CARRIER_HZ, between[0, :, :40], angles_deg[:40]))
    row("Dome, at one of the carriers", scored(vertical, CARRIERS_HZ[0], at_edge[0], angles_deg))
    row("Dome, between the carriers", scored(vertical, CARRIER_HZ, between[0], angles_deg))
    row("The same, into 4 channels", scored(vertical, CARRIER_HZ, between[0], angles_deg, channels=4))
    row("The same, into 2 channels", scored(vertical, CARRIER_HZ, between[0], angles_deg, channels=2))
    mixed = np.einsum("pmk,pk->mk", between, noise(rng, 2, SOURCES))
    both = fit_patterns(table, POSITIONS_M)
    row("Dome, any polarisation, fitted", scored(both, CARRIER_HZ, mixed, angles_deg))
    row("The same, into 4 channels", scored(both, CARRIER_HZ, mixed, angles_deg, channels=4))
    row("The same, taken for vertical", scored(vertical, CARRIER_HZ, mixed[:, :40], angles_deg[:40]))
    return vertical, both, fit_s


def panel(folder, rng):
    responses = np.exp(1j * loadmat(folder / "steering_vector_calib.mat")["steering_phase"]).reshape(32, -1)
    angles_deg = np.loadtxt(folder / "truth.csv", delimiter=",", skiprows=1)[:, 2:]
    positions_m = np.loadtxt(folder / "positions.csv", delimiter=",", skiprows=1)
    ahead = unit_vector(*angles_deg.T)[:, 0]
    # Beyond 46° there are grating lobes. Boresight is there 120 times, and would be both fitted and tested.
    rows = rng.permutation(np.flatnonzero((ahead > np.cos(np.radians(46))) & (ahead < 0.9999)))
    tested = rows[-400:]
    for count in (160, 800):
        known = rows[:count]
        table = PatternTable(*angles_deg[known].T, responses[None, None, :, known])
        array = fit_patterns(table, positions_m, 60.48e9)
        score = scored(array, 60.48e9, responses[:, tested], angles_deg[tested], snr_db=10)
        row(f"60 GHz panel, from {count} other directions", score)


def seasonde(folder):
    rows = np.genfromtxt(folder / "patterns.csv", delimiter=",", names=True).reshape(3, -1)
    responses = 10 ** (rows["gain_db"] / 20) * np.exp(1j * np.radians(rows["phase_deg"]))
    angles_deg = np.column_stack([rows["azimuth_deg"][0], rows["elevation_deg"][0]])
    known = np.arange(len(angles_deg)) % 10 == 0
    known[-1] = True
    table = PatternTable(*angles_deg[known].T, responses[None, None, :, known])
    array = fit_patterns(table, np.zeros((3, 3)), 12.157e6)
    row(
        "SeaSonde, from every tenth degree", scored(array, 12.157e6, responses[:, ~known], angles_deg[~known])
    )


def frame_ms(arrays, directions, channels, rng, frames=300):
    """Median CPU time of a turn of the loop. Each array hears two sources by its own response, and they take turns."""
    finders = []
    for array in arrays:
        waves = array.steering(directions, CARRIER_HZ)
        waves *= np.sqrt(10 / np.mean(np.abs(waves) ** 2, axis=0))
        samples = waves @ noise(rng, 2, 2048 * frames) + noise(rng, len(waves), 2048 * frames)
        bench = Samples(samples.astype(np.complex64), array, CARRIER_HZ, 2e6, frame_samples=2048)
        finders.append(DirectionFinder(SoftwareCombiner(bench, channels, 8) if channels else bench))
    times_s = np.zeros((frames, len(finders)))
    for turn in np.ndindex(times_s.shape):
        finder = finders[turn[1]]
        started = time.process_time()
        phi = finder.next_phi()
        times_s[turn] = time.process_time() - started
        frame = finder.bench.acquire(phi)
        started = time.process_time()
        finder.process(frame)
        times_s[turn] += time.process_time() - started
    return 1e3 * np.median(times_s, axis=0)


def speed(vertical, both, rng):
    print("\n| Array | No table, ms | With a table | With polarisation fitted |\n| --- | --- | --- | --- |")
    line = dipole_line(8, 0.5)
    azimuths_deg = np.arange(-90, 91, 5)
    table = PatternTable(1.0 * azimuths_deg, 0.0 * azimuths_deg, line.responses[None, None, :, azimuths_deg])
    # Scaled to the dome's carrier.
    dipoles = fit_patterns(table, line.positions_m * line.frequency_hz / CARRIER_HZ, CARRIER_HZ)
    for name, arrays, channels, elevations_deg in [
        ("Line of 8 dipoles", [dipoles], None, 0),
        ("The same, into 2 channels", [dipoles], 2, 0),
        ("Dome", [vertical, both], None, [20.4, 35.2]),
        ("The same, into 4 channels", [vertical, both], 4, [20.4, 35.2]),
    ]:
        directions = unit_vector([-40.3, 25.7], elevations_deg)
        plain, *others = frame_ms([ArrayModel(arrays[0].positions_m), *arrays], directions, channels, rng)
        print(f"| {name} | {plain:.2f} | {' | '.join(f'{each / plain:.2f} times' for each in others)} |")


def main():
    rng = np.random.default_rng(0)
    print(
        "| Array | Median | Worst | Within two deviations | Extra | Ranges | Flagged |\n" + "| --- " * 7 + "|"
    )
    vertical, both, fit_s = dome(rng)
    if folder := os.environ.get("SPARSEBEAM_RECORDINGS"):
        panel(Path(folder, "mmwave-60ghz-32el-phases"), rng)
        seasonde(Path(folder, "seasonde-3el-pattern"))
    speed(vertical, both, rng)
    print(f"\nFitting the dome's table took {fit_s:.1f} s.")


if __name__ == "__main__":
    main()
