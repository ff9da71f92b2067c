"""The Pluto's timing engine (axi_tdd), as ADI's FPGA design behaves.

Channel 0 fires the Phaser's ramp, channel 1 starts the receive DMA, and channel 2 the transmit DMA.
"""

import math
import time
from dataclasses import dataclass, replace

from .iiod import Device

RAMP, RECEIVE, TRANSMIT = range(3)
_CLOCKS_PER_SAMPLE = 2  # with two receivers
_TIMES = ("frame_length", "startup_delay", "internal_sync_period")


@dataclass(frozen=True)
class TimedCapture:
    """The frames that a capture holds, from the pulse that started it.

    period: of a frame, in samples. ramp_delay: from the capture's pulse to the ramp's, in samples.
    fires_ramps, paces_transmitter: whether those channels pulse.
    """

    frames: float
    period: float
    ramp_delay: float
    fires_ramps: bool
    paces_transmitter: bool


class TimingEngine:
    """An idle channel puts out its polarity, and takes a new one only while the engine is enabled.

    In firmware 0.38 channel 2 holds the transmitter in reset while it is high, and so starts low.
    """

    def __init__(self, firmware: str) -> None:
        self._resets_transmitter = firmware == "v0.38"
        self.idle = [False, True, not self._resets_transmitter]
        values = dict.fromkeys(("enable", "burst_count", "state"), "0")
        values |= {f"sync_{source}": "0" for source in ("external", "internal", "reset", "soft")}
        values |= {f"{name}_{unit}": "0" for name in _TIMES for unit in ("ms", "raw")}
        for n, high in enumerate(self.idle):
            names = ("enable", "on_ms", "on_raw", "off_ms", "off_raw")
            values |= {f"OUTPUT channel{n} {name}": "0" for name in names}
            values[f"OUTPUT channel{n} polarity"] = str(int(high))
        self.device = Device("iio-axi-tdd-0", values)
        self._burst: TimedCapture | None = None
        self._first_pulse_s = 0.0
        self._frame_s = 0.0
        self._busy_until_s = 0.0

    @property
    def enabled(self) -> bool:
        return self.device.values["enable"] == "1"

    @property
    def lets_transmitter_run(self) -> bool:
        """Whether a cyclic buffer goes out with no pulse."""
        return self.idle[TRANSMIT] != self._resets_transmitter

    def write(self, address: str, value: str, rate_hz: float) -> None:
        """It is deaf while it runs. A time is held as a count of clocks, and shown in both units."""
        values = self.device.values
        if address == "enable":
            values[address] = str(int(value))
            self._burst = None
            if self.enabled:
                self.idle = [values[f"OUTPUT channel{n} polarity"] == "1" for n in range(3)]
        elif not self.enabled and address.endswith(("_ms", "_raw")):
            name, unit = address.rsplit("_", 1)
            clocks_per_ms = _CLOCKS_PER_SAMPLE * rate_hz / 1e3
            clocks = round(float(value) * clocks_per_ms) if unit == "ms" else int(value)
            values[f"{name}_raw"] = str(clocks)
            values[f"{name}_ms"] = f"{clocks / clocks_per_ms:.6f}"
        elif not self.enabled:
            values[address] = str(int(value))

    def trigger(self, rate_hz: float) -> float | None:
        """Start a burst and return the time, unless the engine is not armed or is still in the last one."""
        now_s = time.monotonic()
        running = self._burst and now_s < self._first_pulse_s + self._burst.frames * self._frame_s
        if running or not self.enabled or self.device.values["sync_external"] != "1":
            return None
        # The counter runs from 0 to the frame's length inclusive.
        period = self._samples("frame_length") + 1 / _CLOCKS_PER_SAMPLE
        self._burst = TimedCapture(
            int(self.device.values["burst_count"]) or math.inf,
            period,
            self._samples(f"OUTPUT channel{RAMP} on") - self._samples(f"OUTPUT channel{RECEIVE} on"),
            self._pulses(RAMP),
            self._pulses(TRANSMIT) and not self._resets_transmitter,
        )
        self._frame_s = period / rate_hz
        self._first_pulse_s = now_s + self._samples("startup_delay") / rate_hz
        return now_s

    def capture(self, ready_s: float, duration_s: float) -> tuple[TimedCapture, float] | None:
        """What a buffer that is free from `ready_s` will hold, and when it will be full. None if no pulse is due."""
        if self._burst is None or not self._pulses(RECEIVE):
            return None
        late_s = max(ready_s, self._busy_until_s) - self._first_pulse_s
        missed = max(math.ceil(late_s / self._frame_s - 1e-4), 0)  # less what the clock's rounding adds
        if missed >= self._burst.frames:
            return None
        self._busy_until_s = self._first_pulse_s + missed * self._frame_s + duration_s
        return replace(self._burst, frames=self._burst.frames - missed), self._busy_until_s

    def abort_capture(self) -> None:
        self._busy_until_s = 0.0

    def _pulses(self, channel: int) -> bool:
        return self.device.values[f"OUTPUT channel{channel} enable"] == "1"

    def _samples(self, name: str) -> float:
        return int(self.device.values[f"{name}_raw"]) / _CLOCKS_PER_SAMPLE
