"""A bench whose samples come from a function, for scenes that owe nothing to the mock."""

import numpy as np
from waves import LIGHT_M_S

from sparsebeam.dsp import ArrayModel, Dwell, Network
from sparsebeam.hal import Bench, Frame, Setup

CENTRE_HZ, RATE_HZ, PERIOD_S = 2.4e9, 2.4e6, 0.05
WAVELENGTH_M = LIGHT_M_S / CENTRE_HZ


class NumpyBench(Bench):
    """channels: of a combiner with 128 phase states, or None for a full array.

    receive: a function of Φ (m, M) and the frame's time, which gives a dwell's samples (m, n).
    """

    def __init__(self, positions_m, channels, dwells, samples, receive, **stated):
        elements = len(positions_m)
        self._receive, self._frames = receive, 0
        self._setup = Setup(
            name="numpy",
            array=ArrayModel(positions_m),
            frequency_hz=CENTRE_HZ,
            sample_rate_hz=RATE_HZ,
            channels=channels or elements,
            dwells=dwells,
            samples=samples,
            network=channels and Network.grouped(elements, channels, phase_states=128),
            full_array=not channels,
            **stated,
        )

    @property
    def setup(self):
        return self._setup

    def acquire(self, phi=None):
        setup, time_s = self._setup, PERIOD_S * self._frames
        self._frames += 1
        settings = [np.eye(setup.channels, dtype=complex)] if phi is None else setup.network.realise(phi)
        dwells = [
            Dwell(weights, self._receive(weights, time_s), time_s + index * setup.samples / RATE_HZ)
            for index, weights in enumerate(settings)
        ]
        return Frame(tuple(dwells), time_s, CENTRE_HZ)
