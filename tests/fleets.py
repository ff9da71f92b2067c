"""Calibrations of simulated boards, for `compare`."""

import numpy as np

from sparsebeam.calibration import calibrate
from support import mock

REFERENCE = {"azimuth_deg": 0, "snr_db": 30, "waveform": "tone"}


def measured(seed, noise_seed=0, preset="phaser", **simulation):
    """What `calibrate` finds on the board `seed`, with a Phaser's scatter of 25° and 1.5 dB between elements."""
    simulation = {"uncalibrated": True, "noise_seed": noise_seed} | simulation
    with mock(REFERENCE, preset=preset, seed=seed, simulation=simulation) as bench:
        return calibrate(bench, 0)


def altered(calibration, gain_db=0.0, phase_deg=0.0, channels=1.0, device=None):
    """`calibration` with these (M,) laid over its elements, and the factors (m,) over its channels."""
    (response,) = calibration.responses
    factors = 10 ** (np.asarray(gain_db) / 20) * np.exp(1j * np.radians(phase_deg))
    gains = {
        "element_gains": response.element_gains * factors,
        "channel_gains": response.channel_gains * channels,
    }
    return calibration.model_copy(
        update={"responses": (response.model_copy(update=gains),), "device": device}
    )


def drawn_fleet(design, count, rng, phase_deg=3.0, gain_db=0.3):
    """Boards that scatter about `design`, with receivers that start at any phase. Nothing is measured."""
    elements = len(design.positions_m)
    return [
        altered(
            design,
            *rng.standard_normal((2, elements)) * [[gain_db], [phase_deg]],
            np.exp(2j * np.pi * rng.random(design.channels) * (not design.full_array)),
            f"SN{k}",
        )
        for k in range(count)
    ]


def named(comparison):
    """The board, part and number of each outlier."""
    return {(row.board, outlier.part, outlier.number) for row, outlier in comparison.outliers}
