"""Carriers that are spread over many tunings. benchmarks/stepped_sensing.py runs the same trials."""

import numpy as np

from sparsebeam.controllers import SteppedSensor
from sparsebeam.hal import open_bench
from sparsebeam.hal.emulators import emulate

SPAN_HZ = 19e6  # twenty tunings at 3 MS/s
KINDS = [
    {"waveform": "tone"},
    {"waveform": "fm", "bandwidth_hz": 150e3},
    {"waveform": "qpsk", "bandwidth_hz": 400e3},
    {"waveform": "noise", "bandwidth_hz": 50e3},
]


def scattered(seed, count):
    """Sources of 0 to 15 dB within ±50°, one in each equal part of the span, by rising frequency."""
    rng = np.random.default_rng(seed)
    offsets_hz = (np.arange(count) + rng.uniform(0.1, 0.9, count)) * SPAN_HZ / count
    return [
        {"offset_hz": offset_hz, "azimuth_deg": rng.uniform(-50, 50), "snr_db": rng.uniform(0, 15)}
        | KINDS[(seed + k) % len(KINDS)]
        for k, offset_hz in enumerate(offsets_hz.tolist())
    ]


def on_the_emulator(board, seed, sources):
    """One pass, and the bench's frequency, which the sources are offset from."""
    with emulate(board, {"simulation": {"seed": seed, "sources": sources}}) as emulation:
        low_hz = emulation.front_end.frequency_hz
        with open_bench(emulation.path) as bench:
            return next(SteppedSensor(bench, low_hz + SPAN_HZ, low_hz).run()), low_hz


def errors(result, low_hz, sources):
    """(K, 3): in Hz, degrees and dB. None if the count is wrong."""
    if len(result.detections) != len(sources):
        return None
    found = sorted((c.frequency_hz - low_hz, c.azimuth_deg, c.snr_db) for c in result.detections)
    return np.subtract(found, sorted((s["offset_hz"], s["azimuth_deg"], s["snr_db"]) for s in sources))
