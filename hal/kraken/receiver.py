"""The Kraken as a `Receiver`. It passes on only frames whose header shows them aligned, and tuned as asked."""

import logging
import math
import time
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import asdict
from itertools import pairwise
from types import MappingProxyType

import numpy as np

from ...dsp import Complexes, InputError
from ..devices.recovery import recover
from ..devices.shutdown import uninterruptible
from ..drivers import Check
from ..protocols import DeviceError, SpoiltDwell
from .clock import HeaderClock
from .header import Header
from .heimdall import Heimdall, IqFrame
from .keys import GAINS, KrakenKeys

_BAND_HZ = (24e6, 1766e6)  # of the R820T tuner
_COUNTS = 2**14  # for Heimdall's 1.0. Its corrections can exceed that, and decimation adds finer steps
_ADC_STEPS = 127.5  # in Heimdall's 1.0
_FRAMES_IN_FLIGHT = 16  # more than can still show old settings once a command has been acknowledged
_QUEUED_FRAMES = 3
_MAX_COMMANDS = 4
_CHECKED_FRAMES = 6
_PATIENCE_S = 10.0  # longer than a routine calibration burst
_CONFIGURATION = "Heimdall's daq_chain_config.ini"
_BLOCK_SAMPLES = 262144  # Heimdall's daq_buffer_size as shipped, below which cpi_size must not go
_CATCH_UP_S = 1.0
_LEAST_PACE_S = 0.2  # long against the header's steps of a millisecond
_MOST_SLIP = 0.25  # of real time. Frames of half a block lose half
_FALLS_BEHIND = Check(
    "frames",
    "fail",
    "the time in the headers runs slow, so the samples are old",
    f"In {_CONFIGURATION}, make cpi_size times decimation_ratio at least daq_buffer_size, which ships as "
    f"{_BLOCK_SAMPLES}",
)

logger = logging.getLogger(__name__)


class Kraken:
    """Heimdall aligns the channels with a built-in noise source, at every retune and again every few minutes.

    `flush` waits that out, so that the dwell's time is that of its samples.
    """

    full_scale = float(_COUNTS)
    aligns_phases = True
    remedies: Mapping[str, str] = MappingProxyType(
        {
            "silent_channel": "Restart Heimdall, and check that the receiver's supply gives 2.4 A",
            "stale_buffers": "Raise the receiver's discard_frames by {count}",
            "other_tools": "Kraken's own angle θ is 360° minus that",
            "mirrored": "Number the antennas clockwise seen from above, or give the array's order",
        }
    )

    def __init__(self, section: KrakenKeys, frequency_hz: float) -> None:
        self.name = f"the Kraken at {section.host}:{section.data_port}"
        self.flags: tuple[str, ...] = ()
        self._section = section
        self._centre_hz = self._centre_for(frequency_hz)
        self._gain = _nearest_gain(section.gain_db)
        self._link: Heimdall | None = None
        self._held: IqFrame | None = None  # what `flush` found, for the next `read`
        self._first: Header | None = None
        self._clock = HeaderClock()
        self._falls_behind = False
        self._faults_in_a_row = 0
        self._closed = False
        self._open()
        if abs(section.offset_hz) >= self.sample_rate_hz / 2:
            self.close()
            raise InputError(
                f"offset_hz lies outside the band: keep it within ±{self.sample_rate_hz / 2:g} Hz"
            )

    @property
    def channels(self) -> int:
        return self._header.channels

    @property
    def frequency_hz(self) -> float:
        return float(self._header.frequency_hz)

    @property
    def sample_rate_hz(self) -> float:
        return float(self._header.rate_hz)

    @property
    def gain_db(self) -> int:
        """To the nearest dB. `conditions` has the tuner's own step."""
        return round(self._header.gains[0] / 10)

    @property
    def conditions(self) -> Mapping[str, str | float]:
        header = self._header
        return {
            "receiver_model": header.hardware,
            "receiver_serial": str(header.unit),
            "receiver_lo_hz": header.frequency_hz,
            "receiver_rate_hz": header.rate_hz,
            "receiver_gain_db": header.gains[0] / 10,
        }

    def tune(self, frequency_hz: float) -> float:
        """Retune, and wait for the new alignment. Returns the frequency that now lands on 0 Hz."""
        self._centre_hz = self._centre_for(frequency_hz)
        self._change()
        return self.frequency_hz

    def set_gain(self, gain_db: float) -> int:
        """Set every channel to the nearest step, and return the gain read back."""
        self._gain = _nearest_gain(gain_db)
        self._change()
        return self.gain_db

    def flush(self) -> None:
        """Hold a frame that began after now. The least number of frames is dropped, and then the header decides."""
        asked_s = time.time()
        self._held = None
        with self._recovering() as link:
            dropped = [link.fetch().header for _ in range(self._section.discard_frames)]
            frame = self._next_usable(link)
            has_times = bool(dropped) and dropped[0].time_s != frame.header.time_s
            self._held = self._begun_after(asked_s, frame, link) if has_times else frame

    def read(self, samples: int) -> Complexes:
        """The newest samples of a frame, or of as many frames as it takes."""
        frames = [] if self._held is None else [self._held]
        self._held = None
        self.flags = ("stale_samples",) if self._falls_behind else ()
        with self._recovering() as link:
            while sum(frame.header.samples for frame in frames) < samples:
                frames.append(self._next_usable(link))
            joined = np.hstack([frame.samples[:, -samples:] for frame in frames])[:, -samples:]
            parts = np.ascontiguousarray(joined, np.complex64).view(np.float32)
            if not np.isfinite(parts).all():
                raise OSError("it sent samples that are not numbers")
        self._faults_in_a_row = 0
        headers = [frame.header for frame in frames]
        if any(header.overdriven for header in headers):
            self.flags += ("clipped",)
        if any(later.frames_since(earlier) != 1 for earlier, later in pairwise(headers)):
            self.flags += ("gap_in_dwell",)
        return np.asarray(np.rint(_COUNTS * parts.clip(-2, 2 - 1 / _COUNTS)).view(np.complex64))

    def checks(self) -> Iterator[Check]:
        with self._recovering() as link:
            frames = (self._next_usable(link) for _ in range(_CHECKED_FRAMES))
            headers, levels = zip(
                *((frame.header, frame.samples.std(axis=1)) for frame in frames), strict=True
            )
            keeps_pace = self._header_time_keeps_pace(link)
        yield Check(
            "alignment",
            "pass",
            f"{self.channels} channels are aligned, and the headers show the frequency and gain that were set",
        )
        yield _check_frames(headers) if keeps_pace else _FALLS_BEHIND
        yield _check_drive(headers, float(np.min(levels)))

    def attributes(self) -> Mapping[str, str]:
        """The header of the last usable frame."""
        return {name: str(value) for name, value in asdict(self._header).items()}

    def close(self) -> None:
        self._closed = True
        self._disconnect()

    def _centre_for(self, frequency_hz: float) -> int:
        centre_hz = frequency_hz - self._section.offset_hz
        if not _BAND_HZ[0] <= centre_hz <= _BAND_HZ[1]:
            raise InputError(
                f"a Kraken cannot tune to {centre_hz / 1e6:g} MHz: keep frequency_hz from "
                f"{_BAND_HZ[0] / 1e6:g}e6 to {_BAND_HZ[1] / 1e6:g}e6"
            )
        return round(centre_hz)

    def _open(self) -> None:
        section = self._section
        self._clock = HeaderClock()
        self._falls_behind = False
        try:
            with self._dropped_on_failure():
                self._link = Heimdall(
                    section.host, section.data_port, section.control_port, section.timeout_s
                )
                self._settle(self._link, self._link.fetch().header)
        except OSError as error:
            raise DeviceError(f"cannot open {self.name}: {_why(error)}. {_advice(error)}") from error

    def _change(self) -> None:
        self._held = None
        with suppress(SpoiltDwell), self._recovering() as link:  # recovery itself sets what is wanted
            self._settle(link, self._header)

    def _settle(self, link: Heimdall, found: Header) -> None:
        self._command(link, found)
        self._next_usable(link)

    def _command(self, link: Heimdall, found: Header) -> None:
        """A retune starts the alignment again, so it is sent only if needed."""
        if found.frequency_hz != self._centre_hz:
            link.set_frequency(self._centre_hz)
        link.set_gains([self._gain] * found.channels)

    def _next_usable(self, link: Heimdall) -> IqFrame:
        start_s = time.monotonic()
        has_warned = False
        astray = 0  # aligned frames with other settings than ours
        while True:
            frame = link.fetch()
            header = frame.header
            cause = header.unusable
            if cause is None:
                self._check_is_the_same(header)
                if header.frequency_hz == self._centre_hz and set(header.gains) == {self._gain}:
                    self._header = header
                    self._clock.note_arrival(header)
                    return frame
                astray += 1
                cause = f"it stays at {header.frequency_hz} Hz and {max(header.gains) / 10:g} dB"
                if astray == _MAX_COMMANDS * _FRAMES_IN_FLIGHT:
                    raise DeviceError(
                        f"{self.name} was set to {self._centre_hz} Hz and {self._gain / 10:g} dB, but {cause}: "
                        f"turn en_gain_tune_init off in {_CONFIGURATION}, and see Heimdall's logs"
                    )
                if astray % _FRAMES_IN_FLIGHT == 0:
                    self._command(link, header)
            waited_s = time.monotonic() - start_s
            if waited_s > _PATIENCE_S and not has_warned:
                logger.warning("waiting for %s, because %s", self.name, cause)
                has_warned = True
            if waited_s > self._section.align_s:
                raise DeviceError(
                    f"{self.name} gave no usable frame in {self._section.align_s:g} s, because {cause}: "
                    "check its power supply and Heimdall's logs, or raise align_s"
                )

    def _begun_after(self, asked_s: float, frame: IqFrame, link: Heimdall) -> IqFrame:
        """`frame` or a later one. If none will do, a clock has been set, or else Heimdall falls ever further behind."""
        start_s = time.monotonic()
        fetched = 0
        while not self._falls_behind and self._clock.start_s(frame.header) < asked_s:
            if fetched >= _FRAMES_IN_FLIGHT and time.monotonic() - start_s > _CATCH_UP_S:
                self._falls_behind = not self._header_time_keeps_pace(link)
                self._clock.start_anew()
                return self._next_usable(link)
            frame = self._next_usable(link)
            fetched += 1
        return frame

    def _header_time_keeps_pace(self, link: Heimdall) -> bool:
        """Whether the lag stays as it is. One frame that is on time proves it."""
        first_lag_s = math.inf
        for _ in range(_QUEUED_FRAMES + 1):
            self._next_usable(link)
            first_lag_s = min(first_lag_s, self._clock.lag_s)
        start_s = time.monotonic()
        fetched = 0
        while fetched < _FRAMES_IN_FLIGHT or time.monotonic() - start_s < _CATCH_UP_S:
            self._next_usable(link)
            fetched += 1
            passed_s = time.monotonic() - start_s
            if passed_s > _LEAST_PACE_S and self._clock.lag_s - first_lag_s < _MOST_SLIP * passed_s:
                return True
        return False

    def _check_is_the_same(self, header: Header) -> None:
        first = self._first = self._first or header
        if (header.channels, header.rate_hz) != (first.channels, first.rate_hz):
            raise DeviceError(
                f"{self.name} now sends {header.channels} channels at {header.rate_hz} Hz, and sent "
                f"{first.channels} at {first.rate_hz} Hz: start the run again"
            )

    @contextmanager
    def _recovering(self) -> Iterator[Heimdall]:
        """Turn a fault within the block into `SpoiltDwell` once the receiver is back, or into `DeviceError`."""
        if self._closed:
            raise DeviceError(f"{self.name} is closed: open the bench again")
        if self._link is None:  # after an interruption, or an error that the caller got over
            self._open()
        assert self._link is not None
        try:
            with self._dropped_on_failure():
                yield self._link
        except OSError as error:
            self._faults_in_a_row += 1
            recover(self.name, self._open, self._section, _why(error), self._faults_in_a_row)

    @contextmanager
    def _dropped_on_failure(self) -> Iterator[None]:
        """The rest of a broken-off frame would be taken for the next header."""
        try:
            yield
        except BaseException:
            self._disconnect()
            raise

    @uninterruptible
    def _disconnect(self) -> None:
        link = self._link
        self._link = None
        self._held = None
        if link is not None:
            link.close()


def _nearest_gain(gain_db: float) -> int:
    if not 0 <= gain_db <= 50:
        raise InputError(f"a Kraken cannot take gain_db = {gain_db:g}: keep it from 0 to 49.6")
    return min(GAINS, key=lambda tenths: abs(tenths - 10 * gain_db))


def _why(error: OSError) -> str:
    return "no reply in time" if isinstance(error, TimeoutError) else error.strerror or str(error)


def _advice(error: OSError) -> str:
    if isinstance(error, ConnectionRefusedError):
        return f"Start Heimdall with out_data_iface_type = eth in {_CONFIGURATION}, and stop any other client"
    if isinstance(error, TimeoutError):
        return "Stop any other client, such as Kraken's own application. Check host and ports, or raise timeout_s"
    return "Check host, data_port and control_port, and that Heimdall runs"


def _check_frames(headers: tuple[Header, ...]) -> Check:
    """Lost frames cost only time, so they do not fail the check."""
    last = headers[-1]
    lost = sum(
        later.frames_since(earlier) - 1 for earlier, later in pairwise(headers[_QUEUED_FRAMES:])
    )  # past the queue
    finding = (
        f"each holds {last.samples} samples at {last.rate_hz / 1e6:g} MS/s, "
        f"which is {last.payload_bytes / 1e6:.1f} MB in {1e3 * last.duration_s:.0f} ms"
    )
    if lost:
        finding += ", and some are lost on the way"
    is_slow = last.samples > _BLOCK_SAMPLES  # a bearing takes four frames
    remedy = (
        f"For more bearings a second, set cpi_size = {_BLOCK_SAMPLES} in {_CONFIGURATION}" if is_slow else ""
    )
    return Check("frames", "pass", finding, remedy)


def _check_drive(headers: tuple[Header, ...], weakest_rms: float) -> Check:
    """The converters have 8 bits, and after decimation the samples no longer show how hard they are driven."""
    overdriven = sorted({channel for header in headers for channel in header.overdriven})
    if overdriven:
        finding = f"Heimdall reports overdrive in channels {overdriven}"
        return Check(
            "converters", "fail", finding, "Lower the receiver's gain_db, or filter strong stations out"
        )
    # Noise fills the whole band, of which decimation keeps a share.
    steps = _ADC_STEPS * weakest_rms * math.sqrt(max(headers[0].adc_rate_hz / headers[0].rate_hz, 1))
    if steps < 1:
        finding = f"the weakest channel moves its converter by only {steps:.1f} steps RMS"
        return Check("converters", "fail", finding, "Raise the receiver's gain_db, and check the antennas")
    return Check("converters", "pass", "no converter is overdriven, and none is starved")
