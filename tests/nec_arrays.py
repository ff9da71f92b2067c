"""Wire arrays as Debian's nec2c solves them, and recordings that are made from their embedded patterns.

Lengths are in wavelengths. Every port carries 50 ohms and is driven in turn. By reciprocity, its far field is its
response to a plane wave, with the coupling that the method of moments gives.
"""

import os
import shutil
import subprocess
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pytest
from waves import noise

from sparsebeam.dsp import ArrayModel
from sparsebeam.hal.recording import write_recording

FREQUENCY_HZ = 433.92e6
WAVELENGTH_M = 299_792_458.0 / FREQUENCY_HZ
RADIUS = 0.002
SEGMENTS = 11


@dataclass(frozen=True, eq=False)
class Antennas:
    """responses: (M, 360), to a level plane wave from each whole degree of azimuth, from 0° clockwise."""

    positions_m: np.ndarray
    responses: np.ndarray
    frequency_hz: float = FREQUENCY_HZ
    half_sector_deg: int = 180
    printed: str = ""

    def recording(self, base, azimuths_deg, gains, rng, snr_db=20.0, labelled=False):
        """A frame of 1024 samples for each azimuth, through receivers with these gains (M,)."""
        dwells = []
        for response in self.responses[:, np.asarray(azimuths_deg) % 360].T:
            wave = 10 ** (snr_db / 20) * response / np.sqrt(np.mean(np.abs(response) ** 2))
            dwells.append(gains[:, None] * (np.outer(wave, noise(rng, 1024)) + noise(rng, len(wave), 1024)))
        labels = {"bearings_deg": list(map(float, azimuths_deg))} if labelled else {}
        array = ArrayModel(self.positions_m)
        return write_recording(base, dwells, array, self.frequency_hz, 2e6, overwrite=True, **labels)


def ring_places(elements, spacing):
    turns = 2 * np.pi * np.arange(elements) / elements
    return spacing / 2 / np.sin(np.pi / elements) * np.column_stack([np.cos(turns), -np.sin(turns)])


def upright(place, length=0.474, radius=RADIUS):
    """A wire: its place, its two heights, its radius and its segments."""
    return (*place, -length / 2, length / 2, radius, SEGMENTS)


@cache
def dipole_ring(spacing, mast_at=None, elements=5):
    mast = [] if mast_at is None else [(*mast_at, -2.5, 0.4, 0.02, 29)]
    return solved([upright(place) for place in ring_places(elements, spacing)], mast)


@cache
def whip_ring(spacing):
    """On an endless perfect ground: the ideal roof for a KrakenSDR."""
    return solved([(*place, 0, 0.238, RADIUS, 6) for place in ring_places(5, spacing)], ground=True)


@cache
def yagi_ring():
    places = ring_places(6, 0.5)
    rods = [upright(0.6 * place, 0.5) for place in places] + [upright(1.4 * place, 0.43) for place in places]
    return solved([upright(place) for place in places], rods)


@cache
def dipole_line(elements, pitch):
    return solved([upright((0, -pitch * n)) for n in range(elements)], half_sector_deg=60)


def from_table(folder, half_sector_deg=180):
    """The level cut of an array in the recordings' nec-wire-arrays."""
    table = np.genfromtxt(folder / "patterns.csv", delimiter=",", names=True)
    level = table[table["elevation_deg"] == 0]
    responses = np.zeros((int(level["element"].max()) + 1, 360), complex)
    values = 10 ** (level["gain_db"] / 20) * np.exp(1j * np.radians(level["phase_deg"]))
    responses[level["element"].astype(int), level["azimuth_deg"].astype(int) % 360] = values
    positions_m = np.loadtxt(folder / "positions.csv", delimiter=",", skiprows=1)
    return Antennas(positions_m, responses, float(table["frequency_hz"][0]), half_sector_deg)


def run(folder, cards):
    """The file that nec2c prints for these cards."""
    if not shutil.which("nec2c"):
        (pytest.fail if os.environ.get("SPARSEBEAM_REQUIRE_LIBRARIES") else pytest.skip)("apt install nec2c")
    Path(folder, "array.nec").write_text("\n".join(["CE", *cards, "EN\n"]))
    subprocess.run(["nec2c", "-iarray.nec", "-oarray.out"], cwd=folder, check=True)
    return Path(folder, "array.out")


def solved(driven, passive=(), ground=False, half_sector_deg=180):
    feed = 1 if ground else (SEGMENTS + 1) // 2
    ports = range(1, len(driven) + 1)
    cards = []
    for tag, (x, y, low, high, radius, segments) in enumerate([*driven, *passive], 1):
        metres = (f"{WAVELENGTH_M * value:.6f}" for value in (x, y, low, x, y, high, radius))
        cards.append(f"GW {tag} {segments} {' '.join(metres)}")
    cards += ["GE 1", "GN 1"] if ground else ["GE 0"]
    cards += [f"LD 4 {tag} {feed} {feed} 50 0" for tag in ports]
    cards.append(f"FR 0 1 0 0 {FREQUENCY_HZ / 1e6} 0")
    for tag in ports:  # NEC's phi runs anticlockwise
        cards += [f"EX 0 {tag} {feed} 0 1 0", "RP 0 1 360 1000 90 0 0 -1"]
    with TemporaryDirectory() as folder:
        printed = run(folder, cards).read_text()
    rows = [line.split() for line in printed.splitlines()]
    size, phase_deg = np.array([row[-4:-2] for row in rows if row[:1] == ["90.00"]], float).T
    positions_m = WAVELENGTH_M * np.array([(x, y, 0) for x, y, *_ in driven])
    responses = (size * np.exp(1j * np.radians(phase_deg))).reshape(len(driven), 360)
    return Antennas(positions_m, responses, FREQUENCY_HZ, half_sector_deg, printed)
