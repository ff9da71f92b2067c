"""The Phaser (CN0566): a beamformer and two mixers in front of a Pluto."""

import logging
from collections.abc import Iterable, Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import replace

import numpy as np

from ...dsp import Complexes, Floats, InputError
from ..devices.shutdown import uninterruptible
from ..devices.stepping import BandSteps
from ..drivers import Check
from ..protocols import DeviceError, Frame, SpoiltDwell
from .ad9361 import AD9361, MUTED_DB
from .beamformer import Beamformer
from .drift import DriftingTone
from .keys import PhaserKeys

_BAND_HZ = (9.9e9, 10.8e9)  # of the antennas
_IF_HZ = 2.2e9
HIGHEST_LO_HZ = 12.7e9
_SEARCH_RATE_HZ = 30_000_000
_SEARCH_SAMPLES = 4096
_TONE_SAMPLES = 960  # of the cyclic buffer, which holds a whole number of the tone's periods
_LEAST_TX_DB = -89
_LEAST_SEARCH_STEPS = 16
_SEARCH_THRESHOLD = 10 ** (16 / 10)  # noise alone peaks about 11 dB over its median

logger = logging.getLogger(__name__)


class Phaser(AD9361):
    """The Phaser's `Receiver`. Its `Combiner` is `combiner`.

    The oscillator lies above the signal, LO = RF + IF, which conjugates the baseband. That is undone here.
    It is a `Generator` too, whose tone leaves by OUT2.
    """

    _KIND = "Phaser's Pluto"
    _ALIGNS_RX2 = False  # each half has a mixer's phase of its own, and ADI's calibrations hold both together

    def __init__(self, section: PhaserKeys, frequency_hz: float, sample_rate_hz: float) -> None:
        _check_in_band(frequency_hz)
        self._phaser = section
        self._signal_hz = frequency_hz
        self._cw: tuple[Complexes, float] | None = None  # a tone's buffer and gain in dB, while it is sent
        self._tone: DriftingTone | None = None  # the one that `find_source` found
        self.combiner = Beamformer(section, frequency_hz + self._lo_hz(frequency_hz))
        super().__init__(section, frequency_hz, sample_rate_hz)

    @property
    def frequency_hz(self) -> float:
        return self.combiner.lo_hz - super().frequency_hz

    @property
    def remedies(self) -> Mapping[str, str]:
        # ADI calls an angle positive when the phase setting rises with the element's number.
        agrees = self._phaser.mirrored != self._phaser.phase_lag
        return {
            **super().remedies,
            "other_tools": f"ADI's plots show it with the {'same' if agrees else 'opposite'} sign",
            "crossed_channels": "Uncross the two cables to the Pluto, or toggle swap_channels",
            "swapped_elements": "",  # they are printed on the board
            "phase_sense": "In the receiver's table, toggle phase_lag",
        }

    def tune(self, frequency_hz: float) -> float:
        _check_in_band(frequency_hz)
        self._tone = None
        return super().tune(frequency_hz)

    def follow(self, frame: Frame) -> None:
        """Retune before the tone that `find_source` found drifts out of the band, or onto DC."""
        if self._tone is None or self._cw is not None or not frame.dwells:
            return
        if self._tone.update(frame.dwells):
            tone_hz = frame.frequency_hz + self._tone.offset_hz
            super().tune(tone_hz)
            self._tone = DriftingTone(self._offset_hz, self.sample_rate_hz)
            logger.info("the source has drifted to %.6f GHz, and the Phaser has followed it", tone_hz / 1e9)

    def sensors(self) -> Mapping[str, float]:
        """The temperatures of the board and of its Pluto's transceiver."""
        board = self.combiner.temperatures_c({"temperature_c": "ad7291"})
        return board | self.temperatures_c({"transceiver_temperature_c": self._CHIPS[0]})

    def checks(self) -> Iterable[Check]:
        """The doctor's checks of the board itself."""
        return [self.combiner.check_supplies()]

    def read(self, samples: int) -> Complexes:
        return super().read(samples).conj()

    def transmit(self, frequency_hz: float, power_dbm: float) -> None:
        """Send a tone within the received band. `power_dbm` is the Pluto's gain, since its power is not known."""
        if not _LEAST_TX_DB <= power_dbm <= 0:
            raise InputError(
                f"the Phaser's own transmitter takes a gain from {_LEAST_TX_DB} to 0 dB, not {power_dbm:g}: "
                "start with -30"
            )
        cycles = (frequency_hz - self.frequency_hz) / self.sample_rate_hz
        if not abs(cycles) < 0.5:
            raise InputError(
                f"the Phaser sends only within the band that it receives: tune it to {frequency_hz:g} Hz"
            )
        # The mixer mirrors the baseband on the way up, as on the way down.
        turns = -round(cycles * _TONE_SAMPLES) * np.arange(_TONE_SAMPLES) / _TONE_SAMPLES
        self._cw = np.exp(2j * np.pi * turns) * [[0], [1]], power_dbm
        self.combiner.feed_transmitter(True)
        with suppress(SpoiltDwell), self._recovering():  # recovery itself sets what is wanted
            self._send_cw()

    @uninterruptible
    def mute(self) -> None:
        if self._cw is None:
            return
        self._cw = None
        with ExitStack() as both:
            both.callback(self.combiner.feed_transmitter, False)
            with suppress(SpoiltDwell), self._recovering():
                self._mute()
                self._radio.tx_destroy_buffer()

    def find_source(self, low_hz: float = 10.0e9, high_hz: float = 10.7e9) -> float:
        """Find the strongest tone, such as the kit's HB100, tune to it and follow it. Returns its frequency."""
        _check_in_band(low_hz)
        _check_in_band(high_hz)
        # A narrow range is widened, because the steps must mostly be empty to show the background.
        band = BandSteps(low_hz, high_hz, _SEARCH_RATE_HZ)
        centres_hz = band.tunings_hz(least=_LEAST_SEARCH_STEPS)
        with self._searching():
            power = np.array([self._spectrum(centre_hz) for centre_hz in centres_hz])
        offsets_hz = np.fft.fftfreq(_SEARCH_SAMPLES, 1 / _SEARCH_RATE_HZ)
        frequencies_hz = centres_hz[:, None] + offsets_hz
        # DC and the Pluto's own spurs stay in their bins as the oscillator moves.
        background = np.maximum(np.median(power, axis=0), np.median(power))
        tones = (power > _SEARCH_THRESHOLD * background) & band.is_in_passband(offsets_hz)
        tones &= band.is_in_band(frequencies_hz)
        if not tones.any():
            raise DeviceError(
                f"no tone from {low_hz / 1e9:g} to {high_hz / 1e9:g} GHz: power the source and point it at "
                "the array, or give its frequency_hz and leave find_source out"
            )
        found_hz = float(frequencies_hz[tones][power[tones].argmax()])
        self.tune(found_hz)
        self._tone = DriftingTone(self._offset_hz, self.sample_rate_hz)
        return found_hz

    @uninterruptible
    def close(self) -> None:
        with ExitStack() as both:
            both.callback(super().close)
            both.callback(self.combiner.close)

    def _start(self) -> None:
        super()._start()  # first, since only the Pluto can tell that the board is in use
        self.combiner.open()
        if self._phaser.find_source:
            self.find_source()
        else:
            self.tune(self._signal_hz)

    def _restore(self) -> None:
        super()._restore()
        self._send_cw()

    def _send_cw(self) -> None:
        if self._cw is not None:
            periods, gain_db = self._cw
            self._radio.tx_destroy_buffer()
            self._play(periods, (MUTED_DB, gain_db))  # the second transmitter feeds the Phaser

    def _order(self) -> list[int]:
        """The first converter has elements 5 to 8."""
        return [1, 0] if self._phaser.mirrored == self._phaser.swap_channels else [0, 1]

    def _lo_hz(self, centre_hz: float) -> int:
        return round(min(_IF_HZ, HIGHEST_LO_HZ - centre_hz))

    def _centre_on(self, centre_hz: float) -> None:
        if self._lo_hz(centre_hz) != self._wanted.lo_hz:
            super()._centre_on(centre_hz)
        self.combiner.set_lo(centre_hz + self._actual.lo_hz)

    def _peak(self) -> float:
        """Over a fan of beams, since the loop will point one at the source."""
        peaks = []
        with self._weights_kept():
            for step_rad in np.arange(8) * np.pi / 4:
                self.combiner.apply(self.combiner.network.mask * np.exp(1j * step_rad * np.arange(8)))
                peaks.append(super()._peak())
            self.combiner.confirm()
        return max(peaks)

    def _spectrum(self, centre_hz: float) -> Floats:
        self._centre_on(centre_hz)
        while True:  # a board that keeps failing ends this with a `DeviceError`
            with suppress(SpoiltDwell):
                self.flush()
                spectra = np.fft.fft(self.read(_SEARCH_SAMPLES) * np.hanning(_SEARCH_SAMPLES))
                self.confirm()
                self.combiner.confirm()
                return np.asarray((np.abs(spectra) ** 2).sum(axis=0))

    @contextmanager
    def _searching(self) -> Iterator[None]:
        """A wide band, and one element a channel so that the source sits in no null."""
        tuning = self._wanted
        lo_hz = self.combiner.lo_hz
        with self._weights_kept():
            with suppress(SpoiltDwell):
                self.combiner.apply(self.combiner.network.mask * (np.arange(8) % 4 == 1).astype(complex))
            self._change(replace(tuning, rate_hz=_SEARCH_RATE_HZ))
            yield
            self._change(tuning)
            self.combiner.set_lo(lo_hz)

    @contextmanager
    def _weights_kept(self) -> Iterator[None]:
        phi = self.combiner.phi
        yield
        with suppress(SpoiltDwell):
            self.combiner.apply(phi)


def _check_in_band(frequency_hz: float) -> None:
    if not _BAND_HZ[0] <= frequency_hz <= _BAND_HZ[1]:
        raise InputError(
            f"the Phaser cannot receive {frequency_hz / 1e9:g} GHz: keep frequency_hz from "
            f"{_BAND_HZ[0] / 1e9:g}e9 to {_BAND_HZ[1] / 1e9:g}e9"
        )
