"""A dome of dipoles with reflectors as nec2c solves it, and a scorer for bearings on any array's responses."""

import os
import shutil
import subprocess
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import NamedTuple

import numpy as np
import pytest
from waves import noise

from sparsebeam import DirectionFinder
from sparsebeam.dsp import PatternTable, unit_vector
from sparsebeam.hal import SoftwareCombiner
from sparsebeam.hal.benches.samples import Samples

CARRIER_HZ = 2.4e9
WAVELENGTH_M = 299_792_458.0 / CARRIER_HZ
FACING_DEG = np.array([(45.0 * n, 15.0) for n in range(8)] + [(22.5 + 90 * n, 55.0) for n in range(4)])
POSITIONS_M = 0.8 * WAVELENGTH_M * unit_vector(*FACING_DEG.T)


def nec(wires_m, ports, frequency_hz, requests):
    """What nec2c prints with each of the first `ports` wires driven in turn, and the others loaded by 50 ohms."""
    if not shutil.which("nec2c"):
        (pytest.fail if os.environ.get("SPARSEBEAM_REQUIRE_LIBRARIES") else pytest.skip)("apt install nec2c")
    cards = ["CE"]
    for tag, ends in enumerate(wires_m, 1):
        cards.append(f"GW {tag} 7 {' '.join(f'{x:.7f}' for x in np.ravel(ends))} {0.002 * WAVELENGTH_M:.7f}")
    cards += [
        "GE 0",
        *(f"LD 4 {tag + 1} 4 4 50 0" for tag in range(ports)),
        f"FR 0 1 0 0 {frequency_hz / 1e6} 0",
    ]
    for tag in range(ports):
        cards += [f"EX 0 {tag + 1} 4 0 1 0", *requests]
    with TemporaryDirectory() as folder:
        Path(folder, "in").write_text("\n".join([*cards, "EN\n"]))
        subprocess.run(["nec2c", "-iin", "-oout"], cwd=folder, check=True)
        return Path(folder, "out").read_text()


def far_fields(printed, ports):
    """(2, M, K): vertical and horizontal, which are -θ and -φ."""
    rows = [line.split()[-4:] for line in printed.splitlines() if _is_a_field(line.split())]
    values = np.array(rows, float).reshape(ports, -1, 2, 2)
    return -(values[..., 0] * np.exp(1j * np.radians(values[..., 1]))).transpose(2, 0, 1)


def _is_a_field(words):
    return len(words) in (11, 12) and "." in words[0] and "." in words[1] and "E" in words[-2]


def towards(angles_deg):
    return [f"RP 0 1 1 1000 {90 - elevation:.4f} {-azimuth:.4f} 0 0" for azimuth, elevation in angles_deg]


def dome_fields(frequency_hz, requests):
    """Each dipole lies along its meridian, 0.2 wavelengths before a reflector."""
    outwards, along = unit_vector(*FACING_DEG.T), unit_vector(FACING_DEG[:, 0], FACING_DEG[:, 1] + 90)
    wires = [
        WAVELENGTH_M * np.array([radius * u - length / 2 * v, radius * u + length / 2 * v])
        for radius, length in ((0.8, 0.474), (0.6, 0.5))
        for u, v in zip(outwards, along, strict=True)
    ]
    return far_fields(nec(wires, len(POSITIONS_M), frequency_hz, requests), len(POSITIONS_M))


def dome_table(frequencies_hz, step_deg):
    """Both polarisations, from the horizon to the zenith."""
    elevations_deg, azimuths_deg = np.arange(0, 91, step_deg), np.arange(0, 360, step_deg)
    request = f"RP 0 {len(elevations_deg)} {len(azimuths_deg)} 1000 90 0 {-step_deg} {-step_deg}"
    elevation_deg, azimuth_deg = (angles.ravel() for angles in np.meshgrid(elevations_deg, azimuths_deg))
    responses = np.array([dome_fields(hz, [request]) for hz in frequencies_hz])
    return PatternTable(1.0 * azimuth_deg, 1.0 * elevation_deg, responses, np.array(frequencies_hz))


class Score(NamedTuple):
    """errors_deg: (K,), of arc. within: the shares within two deviations, in azimuth and in elevation."""

    errors_deg: np.ndarray
    within: np.ndarray
    extra: int
    ranges: int
    flagged: int

    def __str__(self):
        errors = f"{np.median(self.errors_deg):.3f}° | {self.errors_deg.max():.2f}°"
        return f"{errors} | {self.within[0]:.0%}, {self.within[1]:.0%} | {self.extra} | {self.ranges} | {self.flagged}"


def scored(array, frequency_hz, responses, angles_deg, snr_db=20.0, channels=None, seed=0):
    """One frame for each column of the true `responses` (M, K), which `array` is to place at `angles_deg` (K, 2)."""
    rng = np.random.default_rng(seed)
    samples = 1024 * (8 if channels else 1)
    waves = (10 ** (snr_db / 20) * responses / np.sqrt(np.mean(np.abs(responses) ** 2, axis=0))).T
    frames = np.array(
        [np.outer(wave, noise(rng, samples)) + noise(rng, len(wave), samples) for wave in waves]
    )
    bench = Samples(np.hstack(frames), array, frequency_hz, frame_samples=samples)
    finder = DirectionFinder(
        SoftwareCombiner(bench, channels, 8) if channels else bench, design="random", memory=False
    )
    results = list(finder.run())
    first = [result.detections[0] for result in results]
    found_deg = np.array([(each.azimuth_deg, each.elevation_deg) for each in first])
    std_deg = np.array([(each.std_deg, each.elevation_std_deg) for each in first])
    chords = np.linalg.norm(unit_vector(*found_deg.T) - unit_vector(*np.transpose(angles_deg)), axis=1)
    return Score(
        np.degrees(2 * np.arcsin(chords / 2)),
        np.mean(np.abs((found_deg - angles_deg + 180) % 360 - 180) <= 2 * std_deg + 1e-9, axis=0),
        sum(len(result.detections) - 1 for result in results),
        sum(each.range_m is not None for each in first),
        sum(bool(result.flags) for result in results),
    )
