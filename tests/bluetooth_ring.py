"""The Bluetooth constant-tone recordings of Paulino et al., as snapshots of a ring of eight."""

import csv

import numpy as np

from sparsebeam.dsp import SPEED_OF_LIGHT_M_S, ArrayModel, Dwell, Manifold, Observation, wrap_deg

# The map's bearings and the elements' numbers turn the same way, so a bearing serves as an azimuth.
RING = Manifold(ArrayModel.ring(8, 0.05958), SPEED_OF_LIGHT_M_S / 0.125)
_ADVANCE = np.exp(-1j * np.pi / 4 * np.arange(3))  # of the tone, over a slot's three samples


def snapshots(codes):
    """(8, 4) from one packet's 111 phases, in 64ths of a radian. One receiver visits the elements in turn."""
    codes = np.reshape(codes, (37, 1, 3))
    # Values from 128 up were stored 256 too low: take the reading under which the tone is steadiest.
    doubtful = (codes >= -128) & (codes <= -55)
    readings = np.exp(1j * (codes + 256 * doubtful * np.array(list(np.ndindex(2, 2, 2)))) / 64) * _ADVANCE
    slots = readings[np.arange(37), np.abs(readings.sum(axis=2)).argmax(axis=1), :2].mean(axis=1)
    offset_rad = np.angle(np.vdot(slots[:-8], slots[8:])) % (2 * np.pi)
    return (slots * np.exp(-1j * offset_rad * np.arange(37) / 8))[:32].reshape(4, 8).T


def errors_deg(folder, estimator, every=1):
    """Of each packet's strongest detection, against the heading-corrected bearing. A miss counts as 180°."""
    with (folder / "truth.csv").open() as file:
        truth = {
            (r["file"], int(r["beacon_id"])): float(r["corrected_bearing_deg"]) for r in csv.DictReader(file)
        }
    errors = []
    for name in sorted({name for name, _ in truth}):
        for _, beacon, *codes in np.loadtxt(folder / name, delimiter=",")[::every]:
            observation = Observation.from_dwells([Dwell(np.eye(8, dtype=complex), snapshots(codes))])
            found = estimator.estimate(observation, RING).detections
            errors.append(abs(wrap_deg(found[0].azimuth_deg - truth[name, beacon])) if found else 180.0)
    return np.array(errors)
