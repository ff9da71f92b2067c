"""The Bluetooth constant-tone recordings of Paulino et al., as snapshots of a ring of eight."""

import csv

import numpy as np

from published import bluetooth_snapshots
from sparsebeam.dsp import SPEED_OF_LIGHT_M_S, ArrayModel, Dwell, Manifold, Observation, wrap_deg

RADIUS_M, WAVELENGTH_M = 0.05958, 0.125
# The map's bearings and the elements' numbers turn the same way, so a bearing serves as an azimuth.
RING = Manifold(ArrayModel.ring(8, RADIUS_M), SPEED_OF_LIGHT_M_S / WAVELENGTH_M)


def packets(folder):
    """The snapshots (K, 8, 4) of all packets, and their heading-corrected bearings (K,)."""
    with (folder / "truth.csv").open() as file:
        truth = {
            (r["file"], int(r["beacon_id"])): float(r["corrected_bearing_deg"]) for r in csv.DictReader(file)
        }
    pairs = [
        (bluetooth_snapshots(codes), truth[name, beacon])
        for name in sorted({name for name, _ in truth})
        for _, beacon, *codes in np.loadtxt(folder / name, delimiter=",")
    ]
    return tuple(map(np.array, zip(*pairs, strict=True)))


def errors_deg(estimator, snapshots, truth_deg):
    """Of each packet's strongest detection. A miss counts as 180°."""
    errors = []
    for samples, true_deg in zip(snapshots, truth_deg, strict=True):
        observation = Observation.from_dwells([Dwell(np.eye(8, dtype=complex), samples)])
        found = estimator.estimate(observation, RING).detections
        errors.append(abs(wrap_deg(found[0].azimuth_deg - true_deg)) if found else 180.0)
    return np.array(errors)


def numpy_bartlett_errors_deg(snapshots, truth_deg):
    """The same for Bartlett's beam in plain NumPy, which is quick enough for all packets."""
    grid_deg = np.arange(0, 360, 0.25)
    off_rad = np.radians(grid_deg[:, None] - 45 * np.arange(8))
    weights = np.exp(-2j * np.pi * RADIUS_M / WAVELENGTH_M * np.cos(off_rad))
    peaks = [np.sum(np.abs(weights @ samples) ** 2, axis=1).argmax() for samples in snapshots]
    return np.abs(wrap_deg(grid_deg[peaks] - truth_deg))
