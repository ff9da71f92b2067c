"""An AD9361 with one receiver or both: a Pluto, or an FMCOMMS2, 3 or 4."""

import math
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ...dsp import Complexes, InputError
from ..protocols import DeviceError, SpoiltDwell
from . import leftovers, streams, timing_engine
from .board import Board
from .keys import RadioSection
from .settings import Attribute, Mismatch, Setting, number

MIN_RATE_HZ = 521e3  # pyadi's filters go no lower
MUTED_DB = "-89.75"
_INVERSION = "adi,rx1-rx2-phase-inversion-enable"
_READ_BACK_HZ = 100  # the synthesisers round by a few hertz
_GAIN_STEPS = 8
_DAC_COUNTS = 2**14


@dataclass(frozen=True)
class Tuning:
    lo_hz: int
    rate_hz: int
    gain_db: int


class AD9361(Board):
    """A `Receiver` at fixed and equal gains, with its transmitters muted.

    It tunes `section.offset_hz` below `frequency_hz`, so that a tone at that frequency stays clear of DC.
    """

    full_scale = 2047.0
    _KIND = "AD9361"
    _CHIPS: tuple[str, ...] = ("ad9361-phy",)
    _SYNTHESISERS: tuple[str, ...] = ("cf-ad9361-dds-core-lpc",)
    _STREAM = "cf-ad9361-lpc"
    _CORES: tuple[str, ...] = ("cf-ad9361-lpc",)
    _PINS = ("PHASER_ENABLE",)
    _KERNEL_BUFFERS = 1
    _ALIGNS_RX2 = True

    def __init__(self, section: RadioSection, frequency_hz: float, sample_rate_hz: float) -> None:
        self._section = section
        self._inputs = [f"voltage{n}" for n in section.receivers()]  # of each chip
        self._offset_hz = section.tone_offset_hz(sample_rate_hz)
        self._mixer = section.mixer(frequency_hz)
        super().__init__(self._KIND, section.uri, section)
        self._radio: Any = None
        self._chips: list[Any] = []
        self._gain_range_db = (0.0, 0.0)
        self._signs = np.ones((self.channels, 1), np.float32)  # of each converter
        self._was_idle = False  # when it was first opened
        self._tuning_settings: list[Setting] = []
        self._read_ahead = 0  # buffers that the server fills before they are asked for
        self._written: Tuning | None = None  # None while the board's state is not known
        gain_db = 0 if section.gain_db == "auto" else section.gain_db
        self._wanted = Tuning(self._lo_hz(frequency_hz - self._offset_hz), round(sample_rate_hz), gain_db)
        try:
            self._start()
            if section.gain_db == "auto":
                self.pick_gain()
        except BaseException:
            self.close()
            raise

    @property
    def channels(self) -> int:
        return self._section.channel_count()

    @property
    def frequency_hz(self) -> float:
        return self._mixer.rf_hz(self._actual.lo_hz)

    @property
    def sample_rate_hz(self) -> float:
        return float(self._actual.rate_hz)

    @property
    def gain_db(self) -> int:
        return self._actual.gain_db

    @property
    def flags(self) -> tuple[str, ...]:
        return ()

    @property
    def conditions(self) -> Mapping[str, str | float]:
        return {
            **self._identity,
            **self._mixer.conditions,
            "receiver_lo_hz": self._actual.lo_hz,
            "receiver_rate_hz": self._actual.rate_hz,
            "receiver_gain_db": self._actual.gain_db,
            "receiver_order": " ".join(
                map(str, self._order() if self.channels > 1 else self._section.receivers())
            ),
        }

    @property
    def remedies(self) -> Mapping[str, str]:
        return {
            "silent_channel": "Enable both receivers (on a Pluto: fw_setenv mode 2r2t, then reboot)",
            "stale_buffers": "Raise the receiver's discard_buffers by {count}, or settle_s if the combiner is slow",
            "mirrored": "Toggle the receiver's mirrored",
            "too_loud": 'Lower the receiver\'s gain_db by 10 dB or set it to "auto", or weaken the source',
        }

    def sensors(self) -> Mapping[str, float]:
        return self.temperatures_c({"temperature_c": self._CHIPS[0]})

    def set_gain(self, gain_db: float) -> int:
        """Set every channel, and return the gain read back. It moves their phases, and so a calibration."""
        self._check_within("gain_db", gain_db, *self._gain_range_db)
        self._change(replace(self._wanted, gain_db=round(gain_db)))
        return self.gain_db

    def pick_gain(self, headroom_db: float = 12.0) -> int:
        """Set the highest gain that keeps the present signal's peaks `headroom_db` short of clipping."""
        low_db, high_db = self._gain_range_db
        for _ in range(_GAIN_STEPS):
            with suppress(SpoiltDwell):
                peak = self._peak()
                spare_db = 20 * math.log10(self.full_scale / max(peak, 1.0)) - headroom_db
                # A clipped peak says nothing of how far over it is.
                step_db = -20 if peak > 0.9 * self.full_scale else math.floor(spare_db)
                gain_db = int(min(max(self.gain_db + step_db, low_db), high_db))
                if gain_db == self.gain_db:
                    break
                self.set_gain(gain_db)
                if abs(step_db) <= 1:
                    break
        return self.gain_db

    def tune(self, frequency_hz: float) -> float:
        """Retune for a signal at `frequency_hz`. Returns the frequency that now lands on 0 Hz."""
        self._centre_on(frequency_hz - self._offset_hz)
        return self.frequency_hz

    def flush(self) -> None:
        """With one kernel buffer, sampling starts only on request. So libiio 0.x leaves nothing to drop."""
        for _ in range(max(self._section.discard_buffers, self._read_ahead)):
            with self._recovering():
                if self._radio._rxbuf:
                    self._radio.rx()

    def read(self, samples: int) -> Complexes:
        with self._recovering():
            radio = self._radio
            if samples != radio.rx_buffer_size or not radio._rxbuf:
                radio.rx_destroy_buffer()  # or the new size is ignored
                radio.rx_buffer_size = samples
                # While no buffer was open, another program could change the count.
                streams.set_kernel_buffers(radio._rxadc, self._KERNEL_BUFFERS)
                timeout_s = self._link.timeout_s + streams.TIMEOUT_PER_CAPTURE * samples / self.sample_rate_hz
                self._context.set_timeout(math.ceil(1000 * timeout_s))
            channels = np.array(self._fetch(), np.complex64, ndmin=2)
            if len(channels[0]) != samples:
                raise OSError(f"it sent {len(channels[0])} of {samples} samples")
        return self._mixer.upright((self._signs * channels)[self._order()])

    def _start(self) -> None:
        self._open()

    def _fetch(self) -> Any:
        return self._radio.rx()

    def _levels(self) -> Complexes:
        return self.read(4096)

    def _order(self) -> list[int]:
        """The converter behind each row of Φ."""
        return sorted(range(self.channels), reverse=self._section.mirrored)

    def _lo_hz(self, centre_hz: float) -> int:
        return round(self._mixer.if_hz(centre_hz))

    def _centre_on(self, centre_hz: float) -> None:
        self._change(replace(self._wanted, lo_hz=self._lo_hz(centre_hz)))

    def _peak(self) -> float:
        self.flush()
        levels = self._levels()
        self.confirm()
        return float(np.abs(levels.view(np.float32)).max())

    def _change(self, wanted: Tuning) -> None:
        before = self._wanted
        self._wanted = wanted
        try:
            with suppress(SpoiltDwell), self._recovering():  # recovery itself sets what is wanted
                self._write_tuning()
        except InputError:
            self._change(before)
            raise

    def _restore(self) -> None:
        self._chips = [self._device(name) for name in self._CHIPS]
        stream = self._device(self._STREAM)
        if 1 in self._section.receivers() and stream.find_channel("voltage3") is None:
            raise DeviceError(
                f"{self.name} has its second receiver disabled. On a Pluto of rev C or later, run "
                "`fw_setenv attr_name compatible; fw_setenv attr_val ad9361; fw_setenv compatible ad9361; "
                "fw_setenv mode 2r2t; reboot`. The driver ad9361 can also do with one: channels = [0]"
            )
        if not self._was_idle:  # after a fault, the open buffer may be that of our own lost connection
            streams.check_idle(self._iio, stream)
            self._was_idle = True
        # This comes first. A chip starts under automatic gain, so the read-back shows any restart from here on.
        self._write_inputs("gain_control_mode", "manual")
        self._mute()
        self._radio = self._new_radio()
        self._read_ahead = streams.read_ahead(self._context, self._KERNEL_BUFFERS)
        disturbed = [leftovers.listen_to_antennas(chip) for chip in self._chips]
        self._written = None if any(disturbed) else self._tuning_found()
        self._write_tuning()
        leftovers.bypass_decimator(stream, self._actual.rate_hz)
        for name in self._CORES:
            leftovers.clear_corrections(self._device(name))
        facts = self._context.attrs
        self._identity = {
            "receiver_model": facts.get("hw_model", self._KIND),
            "receiver_serial": facts.get("hw_serial", "unknown"),
            "receiver_firmware": facts.get("fw_version", facts.get("local,kernel", "unknown")),
            "receiver_rx2_inversion": self._align_rx2(),
        }

    def _settings(self) -> list[Setting]:
        return self._tuning_settings

    def _align_rx2(self) -> str:
        """Unless a chip inverts RX2, that is half a turn from RX1. So the driver inverts it in the chip's place.

        Returns "1" if the samples are inverted by either, and "0" if they are not.
        """
        settings = [chip.debug_attrs.get(_INVERSION) for chip in self._chips]
        found = ["unknown" if setting is None else str(setting.value) for setting in settings]
        if not self._ALIGNS_RX2 or self.channels == 1:
            return found[0]
        self._signs[1::2, 0] = [-1 if value == "0" else 1 for value in found]
        return "unknown" if "unknown" in found else "1"

    def _new_radio(self) -> Any:
        radio = self._pyadi(self._adi.ad9361)
        # pyadi's class looks for the second receiver's channels even if they are not wanted.
        radio._rx_channel_names = [
            name for name in radio._rx_channel_names if radio._rxadc.find_channel(name)
        ]
        radio.rx_enabled_channels = list(self._section.receivers())
        return radio

    def _tuning_found(self) -> Tuning | None:
        """What need not be written again after connecting."""
        return None

    def _write_tuning(self) -> None:
        """Write what has changed, and read everything back from every chip."""
        wanted = self._wanted
        written = self._written
        self._written = None
        if written is None or (written.lo_hz, written.rate_hz) != (wanted.lo_hz, wanted.rate_hz):
            self._write_clocks(new_rate=written is None or written.rate_hz != wanted.rate_hz)
        self._gain_range_db = _limits(self._chips[0].find_channel("voltage0"), "hardwaregain")  # by band
        self._check_within("gain_db", wanted.gain_db, *self._gain_range_db)
        self._write_inputs("hardwaregain", wanted.gain_db)
        found = self._read_tunings()
        if not all(agree(tuning, wanted) for tuning in found):
            raise Mismatch(f"it was set to {wanted}, but reads back {found}")
        self._actual = found[0]
        self._written = wanted
        self._tuning_settings = [setting for chip in self._chips for setting in self._settings_of(chip)]

    def _settings_of(self, chip: Any) -> list[Setting]:
        wanted = self._wanted
        settings = [
            Setting(Attribute.of(chip, "frequency", "OUTPUT", "altvoltage0"), wanted.lo_hz, _READ_BACK_HZ),
            Setting(
                Attribute.of(chip, "sampling_frequency", "INPUT", "voltage0"), wanted.rate_hz, _READ_BACK_HZ
            ),
        ]
        for channel in self._inputs:
            settings += [
                Setting(Attribute.of(chip, "gain_control_mode", "INPUT", channel), "manual"),
                Setting(Attribute.of(chip, "hardwaregain", "INPUT", channel), wanted.gain_db),
            ]
        return settings

    def _write_clocks(self, new_rate: bool) -> None:
        wanted = self._wanted
        first = self._chips[0]
        key = "frequency_hz" if not self._mixer.lo_hz else "a distance of mixer_lo_hz from frequency_hz"
        self._check_within(key, wanted.lo_hz, *_limits(_oscillator(first), "frequency"))
        if new_rate:
            self._radio.rx_destroy_buffer()
            if wanted.rate_hz > self._fastest_hz():
                # The limit follows the filter in force, and a slow run leaves one that halves it.
                self._radio.sample_rate = round(self._fastest_hz())
            self._check_within("sample_rate_hz", wanted.rate_hz, MIN_RATE_HZ, self._fastest_hz())
            self._radio.sample_rate = wanted.rate_hz  # also loads the filter, on every chip
            for chip in self._chips:  # both receivers share it
                chip.find_channel("voltage0").attrs["rf_bandwidth"].value = str(
                    min(wanted.rate_hz, 56_000_000)
                )
        for chip in self._chips:
            _oscillator(chip).attrs["frequency"].value = str(wanted.lo_hz)

    def _fastest_hz(self) -> float:
        return _limits(self._chips[0].find_channel("voltage0"), "sampling_frequency")[1]

    def _read_tunings(self) -> list[Tuning]:
        """One for each channel."""
        tunings = []
        for chip in self._chips:
            lo_hz = _number(_oscillator(chip), "frequency")
            rate_hz = _number(chip.find_channel("voltage0"), "sampling_frequency")
            gains_db = (_number(chip.find_channel(channel), "hardwaregain") for channel in self._inputs)
            tunings += [Tuning(lo_hz, rate_hz, gain_db) for gain_db in gains_db]
        return tunings

    def _write_inputs(self, attribute: str, value: object) -> None:
        for chip in self._chips:
            for channel in self._inputs:
                chip.find_channel(channel).attrs[attribute].value = str(value)

    def _check_within(self, key: str, value: float, low: float, high: float) -> None:
        if not low <= value <= high:
            raise InputError(f"{self.name} cannot take {key} = {value:g}: keep it from {low:g} to {high:g}")

    def _play(self, periods: Complexes, gains_db: tuple[object, object]) -> None:
        """Send (2, n) over and over, at the receiver's frequency."""
        self._radio.tx_lo = self._wanted.lo_hz
        self._radio.tx_rf_bandwidth = min(self._wanted.rate_hz, 40_000_000)
        self._radio.tx_cyclic_buffer = True
        self._radio.tx(list(np.round(_DAC_COUNTS * periods)))
        for n, gain_db in enumerate(gains_db):
            self._chips[0].find_channel(f"voltage{n}", True).attrs["hardwaregain"].value = str(gain_db)

    def _mute(self) -> None:
        for device in filter(None, map(self._context.find_device, self._CHIPS)):
            for output in filter(None, (device.find_channel(f"voltage{n}", True) for n in range(2))):
                if "hardwaregain" in output.attrs:
                    output.attrs["hardwaregain"].value = MUTED_DB
        for device in filter(None, map(self._context.find_device, self._SYNTHESISERS)):
            streams.silence_tones(device)
        if engine := self._context.find_device(timing_engine.DEVICE):
            self._write_pins({"PHASER_ENABLE": 0}, needed=False)
            timing_engine.release(engine, self._context.attrs.get("fw_version", ""))

    def _hand_back(self) -> None:
        if self._radio is not None:
            self._radio.rx_destroy_buffer()
        if stream := self._context.find_device(self._STREAM):
            streams.restore_kernel_buffers(stream)

    def _disconnect(self) -> None:
        if self._radio is not None:
            self._radio.rx_destroy_buffer()  # now, while its context is alive
            self._radio.tx_destroy_buffer()
        self._radio = None
        self._chips = []
        super()._disconnect()


def agree(found: Tuning, wanted: Tuning) -> bool:
    worst_hz = max(abs(found.lo_hz - wanted.lo_hz), abs(found.rate_hz - wanted.rate_hz))
    return worst_hz <= _READ_BACK_HZ and found.gain_db == wanted.gain_db


def _oscillator(chip: Any) -> Any:
    return chip.find_channel("altvoltage0", True)


def _number(channel: Any, attribute: str) -> int:
    return round(number(channel.attrs[attribute].value))


def _limits(channel: Any, attribute: str) -> tuple[float, float]:
    """The ends of a range that the board gives as "[low step high]"."""
    low, _, high = channel.attrs[f"{attribute}_available"].value.strip("[] ").split()
    return float(low), float(high)
