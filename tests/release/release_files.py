"""Summarise what a stored file holds, so that a later release can be held to reading the same."""

import numpy as np

from sparsebeam.calibration import Calibration
from sparsebeam.controllers import Limits
from sparsebeam.dsp import unit_vector
from sparsebeam.hal import Replay
from sparsebeam.hal.bench_file import load_bench_file


def checksum(values):
    """Changes with any value, and with their order."""
    flat = np.asarray(values, complex).ravel()
    total = flat @ np.exp(1j * np.sqrt(np.arange(flat.size)))
    return [total.real, total.imag]


def recording_contents(path):
    numbers = []
    with Replay(path) as replay:
        setup = replay.setup
        numbers += [setup.frequency_hz, setup.sample_rate_hz, setup.channels]
        numbers += checksum(setup.array.positions_m)
        while frame := replay.acquire():
            numbers += [frame.time_s, len(frame.dwells)]
            numbers += checksum([dwell.samples for dwell in frame.dwells])
            numbers += checksum([dwell.phi for dwell in frame.dwells])
    return numbers


def calibration_contents(path):
    calibration = Calibration.load(path)
    numbers = []
    for response in calibration.responses:
        array = calibration.array(response.frequency_hz)
        numbers += checksum(calibration.total_gains(response.frequency_hz))
        numbers += checksum(array.steering(unit_vector([-30.0, 20.0]), response.frequency_hz))
    return numbers


def limits_contents(path):
    limits = Limits.load(path)
    elements, beam, difference = limits.elements, *limits.beams
    return [
        *(
            elements.max_dead,
            elements.max_stuck_bits,
            elements.max_gain_error_db,
            elements.max_phase_error_deg,
        ),
        *(beam.steer_deg, *beam.nulls_deg, beam.max_pointing_error_deg, beam.max_sidelobe_db),
        *(beam.min_beamwidth_deg, beam.max_beamwidth_deg, beam.min_null_depth_db, int(difference.difference)),
    ]


def bench_contents(path):
    """No device is opened."""
    file = load_bench_file(path)
    return [file.frequency_hz, file.sample_rate_hz, file.dwells, file.samples]


READERS = {".sigmf-meta": recording_contents, ".json": calibration_contents, ".toml": bench_contents}


def reader_of(path):
    """None for a file that is read through another, as a recording's samples are."""
    return limits_contents if path.name == "limits.toml" else READERS.get(path.suffix)
