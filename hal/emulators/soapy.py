"""A radio behind SoapySDR. The module in streams/stand_in.py joins the real library to it.

The radio starts under automatic gain, starts several channels only at a given time, stamps its samples,
gives short reads, and overflows after 256 blocks of up to 4 ms.
"""

import socket
import time
from collections import deque
from contextlib import closing

import numpy as np

from ...dsp import Complexes
from ..devices.mixer import Mixer
from ..streams import SoapySection
from ..streams.soapy import binding
from ..streams.stand_in import STAND_IN, load_stand_in
from .faults import Fault
from .rig import Rig
from .server import LoopbackServer
from .streams import SampleStream, Taken

_HAS_TIME = 4
_TIMEOUT = -1
_STREAM_ERROR = -2
_OVERFLOW = -4
_NOT_SUPPORTED = -5

_UNIT_GAIN_DB = 30  # at which the front end has its stated noise in counts
_TRANSPORT_S = 0.008
_QUEUED_BLOCKS = 256
_BLOCKS_IN_THE_COMPUTER = 4
_CLOCK_AT_START_NS = 1_700_000_000 * 10**9  # as when it is set to Unix time, which a float cannot hold
_AT_POWER_ON = {"rate": "1e6", "frequency": "1e9", "gain": "0", "automatic": "1", "bandwidth": "56e6"}
_ON_A_READ = (Fault.SHORT_BUFFER, Fault.INSTRUMENT_ERROR, Fault.LATE_REPLY)


def soapy(rig: Rig) -> "EmulatedSoapyRadio":
    load_stand_in(binding())  # so that a missing compiler shows here, and not in the user's other terminal
    return rig.stack.enter_context(closing(EmulatedSoapyRadio(rig)))


class EmulatedSoapyRadio:
    """It behaves as a USRP is reported to: it starts several channels only at a given time, and overflows.

    has_clock: set it false before opening, for a radio with no times. Its samples are then 8 ms late.
    ignored: settings that it accepts without acting, as a module does that lacks them.
    """

    transmitting = False

    def __init__(self, rig: Rig) -> None:
        section = rig.section if isinstance(rig.section, SoapySection) else None
        self.has_clock = True
        self.ignored: set[str] = set()
        self._rig = rig
        # The radio's channel at each output of the array or combiner.
        self._mixer = Mixer.of(section.mixer_lo_hz if section else None, rig.file.frequency_hz)
        self._cabled = section.channels if section else tuple(range(rig.file.receiver.channels))
        self._offered = {
            "antenna": (section and section.antenna) or "RX2",
            "clock": (section and section.clock_source) or "internal",
        }
        self.stream = SampleStream(rig, _TRANSPORT_S, self._enqueue)
        self._power_on()
        self._server = LoopbackServer(self._serve)
        self.table = {"args": f"driver={STAND_IN},port={self._server.port}", "channels": list(self._cabled)}
        self.stream.start()

    def sampled_under(self, samples: Complexes) -> Complexes | None:
        return self.stream.sampled_under(samples)

    def restart(self) -> None:
        """Lose the link, the settings and the time."""
        with self.stream.lock:
            self._server.drop_clients()
            self.stream.restart()
            self._power_on()

    def close(self) -> None:
        self._server.close()
        self.stream.close()

    def _power_on(self) -> None:
        self.settings: dict[tuple[str, int], str] = {}
        self._streamed: list[int] = []
        self._start_index: int | None = None
        self._queue: deque[Taken | None] = deque()  # None stands where blocks were lost
        self._rest: tuple[int, Complexes] | None = None  # of a block that was read in part, and its index

    def _enqueue(self, block: Taken) -> None:
        if self._start_index is None or block.offset < self._start_index:
            return
        if (
            len(self._queue) == _QUEUED_BLOCKS
        ):  # the oldest are in the computer already, and the rest are lost
            oldest = [self._queue[k] for k in range(_BLOCKS_IN_THE_COMPUTER)]
            self._queue = deque([*oldest, None])
        self._queue.append(block)

    def _serve(self, client: socket.socket) -> None:
        with client.makefile("rb") as lines:
            for line in lines:
                words = line.decode(errors="replace").split()
                of_this = {"read": _ON_A_READ, "set": (Fault.REJECTED_VALUE,)}.get("".join(words[:1]), ())
                fault = self._rig.faults.on_request((Fault.DROPPED_LINK, Fault.RESTART, *of_this))
                if fault is Fault.RESTART:
                    self.restart()
                if fault in (Fault.RESTART, Fault.DROPPED_LINK):
                    return
                if fault is Fault.LATE_REPLY:
                    time.sleep(self._rig.faults.late_s)
                try:
                    with self.stream.lock:
                        reply, payload = self._execute(words, fault)
                except (ValueError, KeyError, OverflowError) as error:
                    client.sendall(f"-cannot do that: {error!r}\n".encode())
                else:
                    client.sendall(f"+{reply}\n".encode() + payload)

    def _execute(self, words: list[str], fault: Fault | None) -> tuple[object, bytes]:
        match words:
            case ["read", wanted, timeout_us]:
                return self._read(int(wanted), int(timeout_us) / 1e6, fault)
            case ["set", name, channel, *value]:
                if fault is None and name not in self.ignored:
                    self._set(name, int(channel), " ".join(value))
            case ["get", name, channel]:
                return self._setting(name, int(channel)), b""
            case ["setup", "CF32", *channels]:
                self._streamed = list(map(int, channels))
            case ["activate", flags, time_ns]:
                return self._activate(int(time_ns) if int(flags) & _HAS_TIME else None), b""
            case ["deactivate"]:
                self._start_index = None
            case ["offer", name]:
                return self._offered[name], b""
            case [query]:
                return self._facts()[query], b""
            case _:
                raise ValueError(words)
        return 0, b""

    def _facts(self) -> dict[str, object]:
        return {
            "serial": f"emulated-{self._rig.file.simulation.seed}",
            "channels": max(self._cabled) + 1,
            "has_clock": int(self.has_clock),
            "time": self._time_ns(self.stream.index),
        }

    def _setting(self, name: str, channel: int) -> str:
        return self.settings.get((name, channel), _AT_POWER_ON.get(name, ""))

    def _set(self, name: str, channel: int, value: str) -> None:
        if name in ("gain", "frequency", "rate"):
            value = str(round(float(value)))
        if name == "rate":
            self.stream.rate_hz = min(max(float(value), 1e3), 61.44e6)
            value = str(self.stream.rate_hz)
        self.settings[name, channel] = value

    def _time_ns(self, index: int) -> int:
        return _CLOCK_AT_START_NS + round(1e9 * index / self.stream.rate_hz) if self.has_clock else 0

    def _activate(self, time_ns: int | None) -> int:
        start_index = self.stream.index
        if time_ns is not None:
            if not self.has_clock:
                return _NOT_SUPPORTED
            start_index = round((time_ns - _CLOCK_AT_START_NS) * 1e-9 * self.stream.rate_hz)
        elif self.has_clock and len(self._streamed) > 1:
            return _STREAM_ERROR
        self._start_index = start_index
        self._queue.clear()
        self._rest = None
        return 0

    def _read(self, wanted: int, timeout_s: float, fault: Fault | None) -> tuple[object, bytes]:
        if fault is Fault.INSTRUMENT_ERROR:
            return _STREAM_ERROR, b""
        if fault is Fault.SHORT_BUFFER:
            self._rest = None
            self._queue.clear()
            return _OVERFLOW, b""
        if self._rest is None:
            if not self.stream.lock.wait_for(lambda: self._queue, min(timeout_s, 10.0)):
                return _TIMEOUT, b""
            if (block := self._queue.popleft()) is None:
                return _OVERFLOW, b""
            self._rest = block.offset, self._sample(block)
        index, samples = self._rest
        self._rest = (index + wanted, samples[:, wanted:]) if samples.shape[1] > wanted else None
        sent = samples[:, :wanted]
        return f"{sent.shape[1]} {_HAS_TIME * self.has_clock} {self._time_ns(index)}", sent.tobytes()

    def _sample(self, block: Taken) -> Complexes:
        """(streamed channels, n). A channel that has no cable gives zeros."""
        first = self._cabled[0]
        gain_db = 70.0 if self._setting("automatic", first) != "0" else float(self._setting("gain", first))
        samples = self.stream.samples_of(
            block, self._mixer.rf_hz(float(self._setting("frequency", first))), gain_db - _UNIT_GAIN_DB
        )
        samples = samples.conj() if self._mixer.is_above else samples
        rows = dict(zip(self._cabled, samples, strict=True))
        return np.array([rows.get(channel, 0 * samples[0]) for channel in self._streamed], np.complex64)
