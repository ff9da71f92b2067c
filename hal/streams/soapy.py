"""Any radio with a SoapySDR module, through SoapySDR's own Python binding."""

import math
import time
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from importlib import import_module
from types import MappingProxyType
from typing import Any

import numpy as np

from ...dsp import Complexes, InputError
from ..devices.mixer import Mixer
from ..drivers import Check
from ..protocols import DeviceError, SpoiltDwell
from .keys import SoapyKeys, parse_args
from .receiver import Block, StreamFault, StreamReceiver
from .stand_in import STAND_IN, load_stand_in

# SoapySDR's Constants.h and Errors.h
_RX = 1
_HAS_TIME = 4
_TIMEOUT = -1
_OVERFLOW = -4
_NOT_SUPPORTED = -5

_START_DELAY_NS = 100_000_000  # for the command to reach the radio before its time
_MAX_BLOCK = 2**16
_LATENCY_WITH_CLOCK_S = 0.005  # some modules give the time of the last sample that reached the computer
_LATENCY_WITHOUT_CLOCK_S = 0.1
_GAIN_TOLERANCE_DB = 3.0  # half of a coarse step
_RATE_TOLERANCE = 0.1
_TUNING_TOLERANCE = 0.01  # of the sample rate
_CHECKED_S = 0.2


def binding() -> Any:
    try:
        return import_module("SoapySDR")
    except ImportError as error:
        raise InputError(
            f"the soapy driver needs SoapySDR's Python binding ({error}), which pip does not have: install "
            "python3-soapysdr with apt or soapysdr with conda, as docs/sdr.md shows"
        ) from error


class SoapyReceiver(StreamReceiver):
    """A module that lacks a setting accepts it in silence, so each is read back. No transmitter is touched."""

    remedies: Mapping[str, str] = MappingProxyType(
        {
            "silent_channel": "Check the receiver's channels and antenna",
            "stale_buffers": "Raise the receiver's latency_s, or the combiner's settle_s",
            "crossed_channels": "Uncross the cables from the combiner, or reorder the receiver's channels",
        }
    )

    def __init__(self, section: SoapyKeys, frequency_hz: float, sample_rate_hz: float) -> None:
        super().__init__(f"the SoapySDR radio {section.args!r}", section)
        if abs(section.offset_hz) >= sample_rate_hz / 2:
            raise InputError(f"offset_hz lies outside the band: keep it within ±{sample_rate_hz / 2:g} Hz")
        self.channels = len(section.channels)
        self._soapy = binding()
        self._section = section
        self._mixer = Mixer.of(section.mixer_lo_hz, frequency_hz)
        self._wanted_hz = self._mixer.if_hz(frequency_hz - section.offset_hz)
        self._wanted_rate_hz = sample_rate_hz
        self._wanted_gain_db = section.gain_db
        self._device: Any = None
        self._stream: Any = None
        self._identity: dict[str, str] = {}
        if parse_args(section.args)["driver"] == STAND_IN:
            load_stand_in(self._soapy)
        self._open()

    @property
    def latency_s(self) -> float:  # type: ignore[override]
        default_s = _LATENCY_WITH_CLOCK_S if self._has_clock else _LATENCY_WITHOUT_CLOCK_S
        return default_s if self._section.latency_s is None else self._section.latency_s

    @property
    def gain_db(self) -> int:
        """To the nearest dB. `conditions` has the radio's own value."""
        return round(self._gain_db)

    @property
    def conditions(self) -> Mapping[str, str | float]:
        return {
            **self._identity,
            "receiver_channels": " ".join(map(str, self._section.channels)),
            "receiver_lo_hz": self.frequency_hz,
            "receiver_rate_hz": self.sample_rate_hz,
            "receiver_gain_db": self._gain_db,
            **self._options,
            **self._mixer.conditions,
        }

    def tune(self, frequency_hz: float) -> float:
        """Retune, and return the frequency that now lands on 0 Hz."""
        wanted_hz = self._mixer.if_hz(frequency_hz - self._section.offset_hz)
        with suppress(SpoiltDwell), self._recovering(), self._module_errors():
            self._check_range("frequency_hz", wanted_hz, "getFrequencyRange")
            self._wanted_hz = wanted_hz
            self._set_frequency()
        return self.frequency_hz

    def set_gain(self, gain_db: float) -> int:
        """Set every channel, and return the gain read back."""
        with suppress(SpoiltDwell), self._recovering(), self._module_errors():
            self._check_range("gain_db", gain_db, "getGainRange")
            self._wanted_gain_db = gain_db
            self._set_gain()
        return self.gain_db

    def read(self, samples: int) -> Complexes:
        return self._mixer.upright(super().read(samples))

    def checks(self) -> Iterator[Check]:
        start = "started at one time of its clock" if self._started_by_clock else "started by one command"
        finding = f"each setting reads back, and its {self.channels} channel(s) {start}"
        yield Check("settings", "pass", finding)
        self.flush()
        with self._recovering():
            gaps = [block.follows_gap for block in self._blocks(round(_CHECKED_S * self.sample_rate_hz))]
        if lost := sum(gaps[1:]):
            remedy = "Lower sample_rate_hz, or give the radio a faster port or link of its own"
            yield Check("stream", "fail", f"it overflowed {lost} time(s) in {_CHECKED_S:g} s", remedy)
        else:
            yield Check("stream", "pass", f"{_CHECKED_S:g} s of samples came with no overflow")

    def attributes(self) -> Mapping[str, str]:
        with self._module_errors():
            info = dict(self._device.getHardwareInfo())
        return info | {key: str(value) for key, value in self.conditions.items()}

    def _connect(self) -> None:
        self._has_restarted = bool(self._identity)
        try:
            self._device = self._soapy.Device(self._section.args)  # some bindings take no dict
        except RuntimeError as error:
            raise DeviceError(
                f"cannot open {self.name}: {error}. Check that its module is installed (SoapySDRUtil --info), "
                "that it is connected, and that no other program has it"
            ) from error
        try:
            with self._module_errors():
                self._identify()
                self._configure()
                self._start()
        except StreamFault as fault:
            raise DeviceError(f"cannot start {self.name}: {fault}. Check the keys of [receiver]") from fault

    def _identify(self) -> None:
        device = self._device
        identity = {
            "receiver_model": f"{device.getDriverKey()} {device.getHardwareKey()}".strip(),
            "receiver_serial": _serial(dict(device.getHardwareInfo())),
        }
        if self._identity not in ({}, identity):
            raise DeviceError(f"{self.name} is now another radio: put its serial in args")
        self._identity = identity
        count = device.getNumChannels(_RX)
        if max(self._section.channels) >= count:
            raise InputError(
                f"{self.name} has {count} receive channel(s), counted from 0, and not "
                f"{list(self._section.channels)}: correct the receiver's channels"
            )

    def _configure(self) -> None:
        device, section = self._device, self._section
        self._options: dict[str, str | float] = {}
        if section.clock_source is not None:
            self._check_choice("clock_source", section.clock_source, device.listClockSources())
            device.setClockSource(section.clock_source)
            if (source := device.getClockSource()) != section.clock_source:
                raise StreamFault(f"clock_source reads back as {source!r}, not {section.clock_source!r}")
            self._options["receiver_clock_source"] = source
        if section.antenna is not None:
            for channel in section.channels:
                self._check_choice("antenna", section.antenna, device.listAntennas(_RX, channel))
            self._options["receiver_antenna"] = self._set("Antenna", "antenna", section.antenna)
        rate_hz = self._wanted_rate_hz
        self.sample_rate_hz = self._set("SampleRate", "sample_rate_hz", rate_hz, _RATE_TOLERANCE * rate_hz)
        if (width_hz := section.bandwidth_hz) is not None:
            self._options["receiver_bandwidth_hz"] = self._set(
                "Bandwidth", "bandwidth_hz", width_hz, width_hz / 2
            )
        self._check_range("frequency_hz", self._wanted_hz, "getFrequencyRange")
        self._set_frequency()
        if device.hasGainMode(_RX, section.channels[0]):
            self._set("GainMode", "automatic gain", False)
        self._check_range("gain_db", self._wanted_gain_db, "getGainRange")  # which depends on the frequency
        self._set_gain()

    def _set_frequency(self) -> None:
        tolerance_hz = _TUNING_TOLERANCE * self.sample_rate_hz
        tuned_hz = self._set("Frequency", "frequency_hz", self._wanted_hz, tolerance_hz)
        self.frequency_hz = self._mixer.rf_hz(tuned_hz)

    def _set_gain(self) -> None:
        self._gain_db: float = self._set("Gain", "gain_db", self._wanted_gain_db, _GAIN_TOLERANCE_DB)

    def _set(self, setting: str, key: str, wanted: Any, tolerance: float | None = None) -> Any:
        """Set every channel, and return what they all hold. They are read last, since one may change another."""
        channels = self._section.channels
        for channel in channels:
            getattr(self._device, f"set{setting}")(_RX, channel, wanted)
        found = [getattr(self._device, f"get{setting}")(_RX, channel) for channel in channels]
        for channel, value in zip(channels, found, strict=True):
            if not (value == wanted if tolerance is None else abs(value - wanted) <= tolerance):
                raise StreamFault(f"{key} reads back as {value!r} on channel {channel}, not {wanted!r}")
            if tolerance is not None and not math.isclose(value, found[0], rel_tol=1e-10):
                raise StreamFault(f"{key} reads back as {found}, which differ between the channels")
        return found[0]

    def _check_range(self, key: str, value: float, getter: str) -> None:
        ranges = getattr(self._device, getter)(_RX, self._section.channels[0])
        ranges = [ranges] if hasattr(ranges, "minimum") else ranges
        limits = [(each.minimum(), each.maximum()) for each in ranges if each.maximum() > each.minimum()]
        if limits and not any(low <= value <= high for low, high in limits):
            allowed = " or ".join(f"from {low:g} to {high:g}" for low, high in limits)
            raise InputError(f"{self.name} cannot take {key} = {value:g}: keep it {allowed}")

    def _check_choice(self, key: str, value: str, choices: tuple[str, ...]) -> None:
        if value not in choices:
            remedy = f"choose from {', '.join(choices)}" if choices else f"remove {key}"
            raise InputError(f"{self.name} has no {key} {value!r}: {remedy}")

    def _start(self) -> None:
        """Only the channels of one stream are aligned, and a USRP starts several only at a given time."""
        device = self._device
        self._stream = device.setupStream(_RX, "CF32", list(self._section.channels))
        self._block_samples = min(max(device.getStreamMTU(self._stream), 256), _MAX_BLOCK)
        self._has_clock = bool(device.hasHardwareTime())
        code = _NOT_SUPPORTED
        if self._has_clock:
            code = device.activateStream(self._stream, _HAS_TIME, device.getHardwareTime() + _START_DELAY_NS)
        self._started_by_clock = code == 0
        if code == _NOT_SUPPORTED:
            code = device.activateStream(self._stream)
        if code != 0:
            raise StreamFault(f"its stream does not start ({self._soapy.errToStr(code)})")
        self._time_ns: int | None = None  # of the last block's first sample, if it was stamped
        self._next_ns: int | None = None
        self._has_overflowed = False
        self._drained_at_s = time.monotonic()
        self._samples_since = 0
        self._next_block()
        self._has_clock &= self._time_ns is not None

    def _disconnect(self) -> None:
        device, stream = self._device, self._stream
        self._device = self._stream = None
        if stream is not None:
            with suppress(RuntimeError):
                device.deactivateStream(stream)
            with suppress(RuntimeError):
                device.closeStream(stream)
        if device is not None:
            with suppress(RuntimeError):
                device.close()

    def _drop_queued(self) -> None:
        with self._module_errors():
            if self._has_clock:
                self._drop_until(self._device.getHardwareTime())
                return
            # No more can be queued than has been sampled. That ends the loop if a module never times out.
            now_s = time.monotonic()
            sampled = (now_s - self._drained_at_s) * self.sample_rate_hz
            while self._samples_since < sampled + self._block_samples and self._poll(0.0) is not None:
                pass
            self._drained_at_s = now_s
            self._samples_since = 0

    def _drop_until(self, time_ns: int) -> None:
        deadline_s = time.monotonic() + self._section.timeout_s
        while True:
            block = self._next_block()
            if self._time_ns is not None and self._time_ns >= time_ns:
                self._unread = block.samples
                return
            if time.monotonic() > deadline_s:
                raise StreamFault("its samples' times do not catch up with its clock")

    def _next_block(self) -> Block:
        with self._module_errors():
            block = self._poll(self._section.timeout_s)
        if block is None:
            raise StreamFault(f"no samples came in {self._section.timeout_s:g} s")
        return block

    def _poll(self, timeout_s: float) -> Block | None:
        """The next block, or None if there is none in time."""
        deadline_s = time.monotonic() + timeout_s
        buffers = np.empty((self.channels, self._block_samples), np.complex64)
        while True:
            # Short waits, since Python sees Ctrl-C only between them.
            wait_us = round(1e6 * min(timeout_s, 0.1))
            result = self._device.readStream(self._stream, list(buffers), buffers.shape[1], timeoutUs=wait_us)
            if result.ret > 0:
                return Block(buffers[:, : result.ret], self._note_arrival(result))
            if result.ret not in (0, _TIMEOUT, _OVERFLOW):
                raise StreamFault(f"its stream failed ({self._soapy.errToStr(result.ret)})")
            is_new_overflow = result.ret == _OVERFLOW and not self._has_overflowed
            self._has_overflowed |= is_new_overflow
            if not is_new_overflow and time.monotonic() >= deadline_s:
                return None

    def _note_arrival(self, result: Any) -> bool:
        """Whether samples were lost before this block: an overflow says so, and so does a jump in time."""
        sample_ns = 1e9 / self.sample_rate_hz
        follows_gap, self._has_overflowed = self._has_overflowed, False
        self._time_ns = result.timeNs if result.flags & _HAS_TIME else None
        if self._time_ns is not None and self._next_ns is not None:
            follows_gap |= abs(self._time_ns - self._next_ns) > 1.5 * sample_ns
        self._next_ns = None if self._time_ns is None else self._time_ns + round(result.ret * sample_ns)
        self._samples_since += result.ret
        return follows_gap

    @contextmanager
    def _module_errors(self) -> Iterator[None]:
        """The binding turns every exception of a module into a `RuntimeError`."""
        if self._device is None:
            raise StreamFault("the radio was lost")
        try:
            yield
        except RuntimeError as error:
            raise StreamFault(" ".join(str(error).split())) from error


def _serial(info: Mapping[str, str]) -> str:
    """Each module has its own name for it, such as `mboard_serial` or `boardSerialNumber`."""
    return " ".join(sorted({value for key, value in info.items() if "serial" in key.lower() and value}))
