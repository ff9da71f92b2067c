"""A bench as it looks through a calibration."""

import logging
from dataclasses import replace
from functools import lru_cache
from pathlib import Path

import numpy as np

from ..dsp import Complexes, Dwell, Floats
from ..hal import Bench, Frame, Setup, SoftwareCombiner
from ..hal.benches.live import live_bench
from ..hal.protocols import MultiChip, layers
from .deskewing import Deskewed
from .file.calibration import Calibration
from .fit_watch import FitWatch
from .measure.placement import has_aperture

_log = logging.getLogger(__name__)
_RX2 = "receiver_rx2_inversion"


class Calibrated(Bench):
    """`bench` with the measured array and model error, and with each dwell corrected. `Chain` applies it.

    Receiver gains scale the noise too, so they are divided out of the samples. So are the channels' delays,
    which puts every signal right at its own offset. State tables go into Φ.
    A full array's receivers come before a software combiner, so there they are undone through its weights.

    watch: log a warning if the signals fit the nominal array better than the calibrated one.
    differences: why the calibration is stale. If there are any, every frame is flagged.
    """

    def __init__(self, bench: Bench, calibration: Calibration | str | Path, *, watch: bool = False) -> None:
        if not isinstance(calibration, Calibration):
            calibration = Calibration.load(calibration)
        inner = bench.setup
        calibration.check_fits(inner)
        self.inner = bench
        self.calibration = calibration
        self._signs = _rx2_signs(calibration, inner)
        excused = {} if self._signs is None else {_RX2: calibration.conditions[_RX2]}
        self.differences = calibration.differences(replace(inner, conditions={**inner.conditions, **excused}))
        if self.differences:
            advice = "" if inner.waveform is None else ". A radar needs one made with calibrate --radar"
            _log.warning("the calibration is stale: %s%s", "; ".join(self.differences), advice)
        for warning in calibration.warnings:
            _log.warning("when this calibration was made, %s", warning)
        if (live := live_bench(bench)) is not None and isinstance(live.receiver, MultiChip):
            live.receiver.chip_phase_measured(calibration.conditions)
        self._combined_in_software = calibration.full_array and not inner.full_array
        self._source = bench if self._combined_in_software else Deskewed(bench, calibration)
        if self._combined_in_software and calibration.channel_delays_s is not None and _is_skewed(bench):
            _log.warning("channel delays stay in, unless the software combiner is given Deskewed(bench, ...)")
        self._gains_at = lru_cache(maxsize=64)(self._gains)  # recordings may hop
        self._setup = replace(
            inner,
            array=calibration.array_on(inner),
            model_error=calibration.model_error.model(),
            calibration_file=None,
            is_calibrated=True,
        )
        has_a_rival = has_aperture(inner.array.positions_m) or inner.array.patterns is not None
        self._watch = FitWatch(inner.array, self._setup.array) if watch and has_a_rival else None

    @property
    def setup(self) -> Setup:
        return self._setup

    def acquire(self, phi: Complexes | None = None) -> Frame | None:
        frame = self._source.acquire(None if phi is None else self._to_ask_for(phi))
        if frame is None:
            return None
        flags = [flag for flag in frame.flags if flag != "stale_calibration"]
        if self.differences or self._delays_refuted or not self.calibration.covers(frame.frequency_hz):
            flags.append("stale_calibration")
        dwells = tuple(self._corrected(dwell, frame.frequency_hz) for dwell in frame.dwells)
        corrected = replace(frame, dwells=dwells, flags=tuple(flags))
        if self._watch is not None:
            self._watch.compare(frame, corrected)
        return corrected

    def realise(self, phi: Complexes) -> Complexes:
        """The Φ (T, m, M) that the dwells would carry if `phi` were asked for. The hardware is not touched."""
        network = self._setup.network
        states = self.calibration.states
        assert network is not None
        nominal = network.realise(self._to_ask_for(phi))
        if self._combined_in_software:
            return nominal * self._gains_at(self._setup.frequency_hz)[0]
        return nominal if states is None else states.actual(nominal)

    def close(self) -> None:
        self.inner.close()

    @property
    def _delays_refuted(self) -> bool:
        return any(isinstance(bench, Deskewed) and bench.refuted for bench in layers(self._source))

    def _to_ask_for(self, phi: Complexes) -> Complexes:
        network = self._setup.network
        states = self.calibration.states
        if network is None or phi.shape[1:] != network.mask.shape:
            return phi  # for the bench to refuse
        if self._combined_in_software:
            channel_gains, _ = self._gains_at(self._setup.frequency_hz)
            return network.constrain(phi * self.calibration.live / channel_gains)
        # Designs keep to full gain where the network says so, but a beam's taper is meant.
        tapered = network.taper or not np.allclose(np.abs(phi), network.mask)
        return phi if states is None else states.nearest(phi, tapered)

    def _corrected(self, dwell: Dwell, frequency_hz: float) -> Dwell:
        calibration = self.calibration
        channel_gains, retuning = self._gains_at(frequency_hz)
        phi = retuning * (dwell.phi if calibration.states is None else calibration.states.actual(dwell.phi))
        if self._combined_in_software:
            return replace(dwell, phi=phi * channel_gains)
        # A dead receiver lacks even the noise that the estimator expects, so its row is left out.
        rows = calibration.live if calibration.full_array else slice(None)
        with np.errstate(invalid="ignore"):  # NaN and infinity pass through, for the loop to flag
            return replace(dwell, phi=phi[rows], samples=(dwell.samples / channel_gains[:, None])[rows])

    def _gains(self, frequency_hz: float) -> tuple[Complexes, Complexes]:
        """The channels' gains (m,), and how the elements' (M,) differ from those in `setup.array`."""
        here = self.calibration.at(frequency_hz)
        there = self.calibration.at(self.inner.setup.frequency_hz)
        retuning = np.ones_like(here.element_gains)
        live = self.calibration.live
        retuning[live] = here.element_gains[live] / there.element_gains[live]
        return here.channel_gains * (1 if self._signs is None else self._signs), retuning


def _rx2_signs(calibration: Calibration, setup: Setup) -> Floats | None:
    """(m,), -1 for each AD9361's RX2, if that is inverted now and was not then. Release 0.1.0 never inverted it."""
    if (calibration.conditions.get(_RX2), setup.conditions.get(_RX2)) != ("0", "1"):
        return None
    converters = str(calibration.conditions.get("receiver_order", "")).split()
    if len(converters) != calibration.channels:
        return None
    return np.array([-1.0 if converter in ("1", "3") else 1.0 for converter in converters])


def _is_skewed(bench: Bench) -> bool:
    """Whether a software combiner in `bench` sums channels that have not been put in step."""
    kinds = set(map(type, layers(bench)))
    return SoftwareCombiner in kinds and Deskewed not in kinds
