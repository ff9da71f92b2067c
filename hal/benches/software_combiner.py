"""A combiner in software behind a full array, so that the closed loop can run on measured signals."""

from dataclasses import replace

import numpy as np

from ...dsp import Complexes, Dwell, InputError, Network
from ..protocols import Bench, Frame, Setup
from .live import check_phi


class SoftwareCombiner(Bench):
    """Sums consecutive elements of `bench` into `channels` groups, and cuts each frame into `dwells`."""

    def __init__(self, bench: Bench, channels: int, dwells: int = 8) -> None:
        inner = bench.setup
        if not inner.full_array:
            raise InputError(
                f"{inner.name} is already combined into {inner.channels} channels: "
                "a software combiner needs one channel for each element, so leave out --channels"
            )
        available = inner.dwells * inner.samples
        if not 1 <= dwells <= available:
            raise InputError(
                f"a frame of {available} samples cannot be cut into {dwells} dwells: give 1 to {available}"
            )
        self.inner = bench
        self._network = Network.grouped(inner.array.elements, channels)
        self._setup = replace(
            inner,
            channels=channels,
            dwells=dwells,
            samples=available // dwells,
            network=self._network,
            full_array=False,
            receiver_noise=0.0,  # the receivers now come before the combiner, and count as element noise
            datatype="cf32_le",
        )

    @property
    def setup(self) -> Setup:
        return self._setup

    def acquire(self, phi: Complexes | None = None) -> Frame | None:
        check_phi(self._setup, phi)
        assert phi is not None
        realised = self._network.realise(phi)
        frame = self.inner.acquire()
        if frame is None or not frame.dwells:
            return frame
        samples = np.concatenate([dwell.samples for dwell in frame.dwells], axis=1)
        rate_hz = self._setup.sample_rate_hz
        times_s = np.concatenate([d.time_s + np.arange(d.samples.shape[1]) / rate_hz for d in frame.dwells])
        cuts = np.array_split(np.arange(samples.shape[1]), len(realised))
        live_rows = frame.dwells[0].phi  # I, less the rows of any elements that a calibration found dead
        with np.errstate(invalid="ignore"):  # NaN and infinity pass through, for the loop to flag
            dwells = tuple(
                # Single precision, as from a receiver: a recording then holds exactly what the loop saw.
                Dwell(w @ live_rows, (w @ samples[:, cut]).astype(np.complex64), float(times_s[cut[0]]))
                for w, cut in zip(realised @ live_rows.T, cuts, strict=True)
                if len(cut)
            )
        return replace(frame, dwells=dwells)

    def close(self) -> None:
        self.inner.close()
