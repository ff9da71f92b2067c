"""Removing a calibration's channel delays from a bench's samples."""

import logging
from dataclasses import replace

from ..dsp import Complexes
from ..dsp.signals.lags import refutes
from ..hal import Bench, Frame, Setup
from .file.calibration import Calibration
from .measure.delays import in_step

_log = logging.getLogger(__name__)
_CHECK_INTERVAL = 32  # frames. A check takes as long as a frame, and delays change only with a restart.


class Deskewed(Bench):
    """`bench` with its channels in step, so that every signal has the same gains at its own offset.

    Separate receivers can take new delays at each start. If a wide signal shows that the stored ones do harm,
    they are left out from then on, and frames are flagged `stale_calibration`.
    """

    def __init__(self, bench: Bench, calibration: Calibration) -> None:
        delays_s = calibration.channel_delays_s
        self.inner = bench
        self.refuted = False
        self._lags = None if delays_s is None else delays_s * bench.setup.sample_rate_hz
        if calibration.channels != bench.setup.channels:  # a software combiner lies between the two
            self._lags = None
        self._frames = 0

    @property
    def setup(self) -> Setup:
        return self.inner.setup

    def acquire(self, phi: Complexes | None = None) -> Frame | None:
        frame = self.inner.acquire(phi)
        if frame is None or self._lags is None:
            return frame
        finite = [dwell for dwell in frame.dwells if dwell.is_finite]
        is_radar = self.setup.waveform is not None or any(dwell.sweep_hz_s for dwell in finite)
        if finite and not self.refuted and not is_radar:
            self.refuted = self._frames % _CHECK_INTERVAL == 0 and refutes(finite, self._lags)
            self._frames += 1
            if self.refuted:
                _log.warning(
                    "the calibration's channel delays do not fit these signals, and are left out. "
                    "If the receivers have restarted, measure them again with calibrate --renew"
                )
        if self.refuted:
            return replace(frame, flags=(*frame.flags, "stale_calibration"))
        # A board's ramps are reversed in time, which makes its late channels early.
        dwells = tuple(
            in_step(dwell, -self._lags if dwell.sweep_hz_s else self._lags, same_length=is_radar)
            for dwell in frame.dwells
        )
        return replace(frame, dwells=dwells)

    def close(self) -> None:
        self.inner.close()
