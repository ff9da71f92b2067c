"""A KrakenSDR behind its Heimdall firmware: the data port, the control port, and the alignment between them.

It has 8-bit converters, two queued frames and one client a port. Dummy, calibration and unaligned frames
follow a start or a retune, and a calibration burst comes every 687 frames. A refused gain is acknowledged
all the same. The server dies if a client closes while a frame is due.
"""

import itertools
import logging
import socket
import struct
import sys
import threading
import time
from collections import Counter, deque
from contextlib import closing
from typing import NamedTuple

import numpy as np

from ...dsp import Complexes
from ..mock.modulation import complex_normal
from .faults import Fault
from .rig import Feed, Rig
from .server import HOST, LoopbackServer

_DATA = 0
_DUMMY = 1
_CALIBRATION = 3
_TUNER_GAINS = {0, 9, 14, 27, 37, 77, 87, 125, 144, 157, 166, 197, 207, 229, 254, 280, 297, 328, 338, 364}
_TUNER_GAINS |= {372, 386, 402, 421, 434, 439, 445, 480, 496}
_UNIT_GAIN = 338  # tenths of a dB, at which the front end has its stated noise in counts
_RELISTEN_S = 0.02  # from a client's leaving until the data port is closed and opened anew
_HEADER = 1024
_RESET = struct.pack("hh" if sys.platform == "win32" else "ii", 1, 0)  # linger for no time
_TAIL = 32  # samples by which a frame is recognised
_ANY_REQUEST = (Fault.DROPPED_LINK, Fault.LATE_REPLY, Fault.RESTART)


class _Stage(NamedTuple):
    """What a header says of one frame."""

    kind: int = _DATA
    in_step: bool = True
    in_phase: bool = True
    state: int = 6
    noise_source: bool = False


_TRACKING = _Stage()
_DUMMIES = [_Stage(_DUMMY)] * 5
# The noise source switches a little before and after the frames that are marked as calibration.
_BURST = [_Stage(noise_source=True), *[_Stage(_CALIBRATION, noise_source=True)] * 10, *_DUMMIES]
_ALIGNMENT = [
    _Stage(_DATA, False, False, 1),
    *_DUMMIES,
    *(_Stage(_CALIBRATION, state > 3, state > 4, state, True) for state in (2, 3, 4, 5)),
    _Stage(_DATA, True, False, 4),
    _Stage(_DATA, True, True, 5),
]


def kraken(rig: Rig) -> "EmulatedKraken":
    return rig.stack.enter_context(closing(EmulatedKraken(rig)))


class EmulatedKraken:
    """It makes frames in real time, keeps two for a slow client and loses the rest. Each port serves one client.

    frame_samples: Heimdall's `cpi_size`. burst_every: data frames between calibration bursts.
    block_samples: its `daq_buffer_size`. A shorter frame comes only once a block, and its header's time falls behind.
    queued_frames: how many it keeps. clock_offset_s: of its computer's clock, from ours.
    is_alive: false once a frame was sent to a closed socket, which kills Heimdall. Its ports then close for good.
    commands: what the control port has been sent. sent: how many frames of each sort have gone out.
    """

    transmitting = False

    def __init__(self, rig: Rig) -> None:
        self.frame_samples = max(rig.file.samples, 2048)
        self.block_samples = 0
        self.queued_frames = 2
        self.clock_offset_s = 0.0
        self.is_alive = True
        self.burst_every = 687
        self.commands: deque[bytes] = deque(maxlen=1000)
        self.sent: Counter[str] = Counter()
        self._rig = rig
        self._channels = rig.file.receiver.channels
        self._rate_hz = round(rig.file.sample_rate_hz)
        self._rng = np.random.default_rng(rig.file.simulation.seed)
        self._started_s = self._free_from_s = time.monotonic()
        self._relistens_s = 0.0
        self._cuts = 0
        self._valid: deque[tuple[Complexes, Complexes]] = deque(maxlen=256)
        self._garbles = itertools.cycle((True, False))
        self._lock = threading.RLock()
        self._data_turn = threading.Lock()
        self._control_turn = threading.Lock()
        self._power_up()
        self._data, self._control = LoopbackServer(self._serve_data), LoopbackServer(self._serve_control)

    @property
    def table(self) -> dict[str, str | int]:
        ports = {"data_port": self._data.port, "control_port": self._control.port}
        return {"host": HOST, **ports, "channels": self._channels}

    def now_s(self) -> float:
        """The scene's time."""
        return time.monotonic() - self._started_s

    def sampled_under(self, samples: Complexes) -> Complexes | None:
        """The nominal Φ behind a recent, aligned frame of the antennas that ends in these samples, at any scale."""
        tail = _direction(samples[:, -_TAIL:])
        with self._lock:
            return next(
                (phi for known, phi in reversed(self._valid) if abs(np.vdot(known, tail)) > 0.9999), None
            )

    def calibration_burst(self) -> None:
        """Switch to the noise source for ten frames, as Heimdall does every few minutes."""
        with self._lock:
            self._stages.extend(_BURST)

    def restart(self) -> None:
        """Lose the links, the settings and the alignment."""
        with self._lock:
            self._cuts += 1
            self._data.drop_clients()
            self._control.drop_clients()
            self._power_up()

    def close(self) -> None:
        self._cuts += 1
        self._data.close()
        self._control.close()

    def _power_up(self) -> None:
        self.frequency_hz, self.gains = 700_000_000, [0] * self._channels
        self._stages = deque(_ALIGNMENT)
        self._queue: deque[tuple[bytes, float, str]] = deque()
        self._index = self._since_burst = 0
        self._backlog_s = 0.0

    def _serve_data(self, client: socket.socket) -> None:
        connected_s = time.monotonic()
        cuts = self._cuts
        with self._data_turn:
            if connected_s < self._relistens_s:  # it waited at the port that is closed after each client
                client.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, _RESET)
                client.close()
                return
            try:
                word = b"streaming"
                while client.recv(1024) == word and self._send_frame(client):
                    word = b"IQDownload"
            except BrokenPipeError:
                if cuts == self._cuts:  # or we cut the link ourselves
                    logging.getLogger(__name__).warning(
                        "the emulated Heimdall has died of SIGPIPE: start it again"
                    )
                    self.is_alive = False
                    self.close()
            finally:
                self._relistens_s = time.monotonic() + _RELISTEN_S

    def _send_frame(self, client: socket.socket) -> bool:
        """Returns whether the connection lives on."""
        fault = self._rig.faults.on_request((*_ANY_REQUEST, Fault.SHORT_BUFFER, Fault.INSTRUMENT_ERROR))
        if fault is Fault.RESTART:
            self.restart()
            return False
        with self._lock:
            # The frame that takes the freed place is made now, however much later it is asked for.
            while len(self._queue) <= self.queued_frames:
                self._queue.append(self._make_frame())
            frame, ready_s, sort = self._queue.popleft()
            self.sent[sort] += 1
            if fault is Fault.INSTRUMENT_ERROR and next(self._garbles):
                frame = frame[1:] + b"\0"
            elif fault is Fault.INSTRUMENT_ERROR:  # a tuner has lost samples
                self._stages.extend(_ALIGNMENT)
        late_s = self._rig.faults.late_s if fault is Fault.LATE_REPLY else 0.0
        time.sleep(max(ready_s - time.monotonic(), 0) + late_s)
        is_cut = fault in (Fault.DROPPED_LINK, Fault.SHORT_BUFFER)
        sent = frame[: len(frame) // 2] if is_cut else frame
        # The header and the samples go in a call each. A closed socket takes the first, and the second breaks.
        is_whole = all(client.send(part) == len(part) for part in (sent[:_HEADER], sent[_HEADER:]) if part)
        return is_whole and fault is not Fault.DROPPED_LINK

    def _serve_control(self, client: socket.socket) -> None:
        with self._control_turn:
            while (message := client.recv(128)) and message[:4] != b"EXIT":
                self.commands.append(message)
                sets = (Fault.REJECTED_VALUE,) if message[:4] in (b"FREQ", b"GAIN") else ()
                fault = self._rig.faults.on_request((*_ANY_REQUEST, *sets))
                if fault is Fault.RESTART:
                    self.restart()
                if fault in (Fault.RESTART, Fault.DROPPED_LINK):
                    return
                if len(message) != 128 or message[:4] not in (b"INIT", b"FREQ", b"GAIN", b"AGC "):
                    continue  # and no reply ever comes
                if fault is not Fault.REJECTED_VALUE:
                    self._obey(message)
                time.sleep(self._rig.faults.late_s if fault is Fault.LATE_REPLY else 0.0)
                client.sendall(b"FNSD" + bytes(124))

    def _obey(self, message: bytes) -> None:
        with self._lock:
            if message[:4] == b"FREQ":
                self.frequency_hz = int.from_bytes(message[4:12], "little")
                self._stages = deque(_ALIGNMENT)
            elif message[:4] == b"GAIN":
                gains = np.frombuffer(message, "<u4", self._channels, offset=4).tolist()
                if _TUNER_GAINS.issuperset(gains):
                    self.gains = gains
                    self._stages.extendleft(_DUMMIES)

    def _make_frame(self) -> tuple[bytes, float, str]:
        """Its bytes, the monotonic time at which it is complete, and its sort."""
        if self._since_burst >= self.burst_every:
            self._since_burst = 0
            self._stages.extend(_BURST)
        stage = self._stages.popleft() if self._stages else _TRACKING
        self._since_burst += stage == _TRACKING
        frame_s = self.frame_samples / self._rate_hz
        period_s = max(self.block_samples / self._rate_hz, frame_s)
        lost = max(int((time.monotonic() - self._free_from_s) / period_s), 0)
        start_s = self._free_from_s + lost * period_s
        self._free_from_s = start_s + period_s
        self._backlog_s += (1 + lost) * (period_s - frame_s)
        self._index += 1 + lost

        if stage.kind == _DUMMY:
            sort = "dummy"
            samples = np.zeros((self._channels, 0), complex)
            overdrive = 0
        elif stage.noise_source:  # the same in every channel, as from a strong source straight above
            length = self.frame_samples // (2 if stage.kind == _CALIBRATION else 1)
            noise = 0.2 * complex_normal(self._rng, length)
            sort = "noise"
            samples = np.tile(noise, (self._channels, 1))
            overdrive = 0
        else:
            sort = "aligned" if stage == _TRACKING else "unaligned"
            samples, overdrive = self._antennas(start_s - self._started_s, is_aligned=stage == _TRACKING)
        frame = self._header(stage, samples.shape[1], overdrive) + samples.astype("<c8").tobytes()
        return frame, self._free_from_s, sort

    def _antennas(self, time_s: float, is_aligned: bool) -> tuple[Complexes, int]:
        """(m, n) through 8-bit converters and Heimdall's corrections, and the bits of the overdriven channels."""
        front_end = self._rig.front_end
        wiring = self._rig.wiring
        identity = np.eye(self._channels, dtype=complex)
        feed = self._rig.feed() if self._rig.feed else Feed(identity, identity)
        weights = wiring.at_elements(feed.true)
        if wiring.swapped_channels:
            weights[[0, 1]] = weights[[1, 0]]
        gains = 10 ** ((np.array(self.gains) - _UNIT_GAIN) / 200 + wiring.excess_db / 20)
        counts = front_end.sample(
            weights, time_s, self.frame_samples, self._rate_hz, self.frequency_hz, gains
        )
        parts = counts.view(np.float32).clip(-128, 127)
        overdrive = sum(1 << int(n) for n in np.flatnonzero(parts.max(axis=1) == 127))
        samples = parts.view(np.complex64) / 127.5
        samples -= samples.mean(axis=1, keepdims=True)
        if not is_aligned:
            return samples * np.exp(2j * np.pi * self._rng.random((self._channels, 1))), overdrive
        samples = samples / front_end.channel_gains[:, None]
        self._valid.append((_direction(samples[:, -_TAIL:]), feed.nominal))
        return samples, overdrive

    def _header(self, stage: _Stage, samples: int, overdrive: int) -> bytes:
        header = bytearray(_HEADER)
        end_s = self._free_from_s - self._backlog_s + time.time() - time.monotonic() + self.clock_offset_s
        fields = {
            0: ("II16s", 0x2BF7B95A, stage.kind, b"emulated"),
            28: ("I", self._channels),
            40: ("QQQI", self.frequency_hz, self._rate_hz, self._rate_hz, samples),
            72: ("QII", round(1000 * end_s), self._index % 2**32, self._index % 2**32),
            96: ("III", 3, 32, overdrive),
            108: (f"{self._channels}I", *self.gains),
            236: ("4I", stage.in_step, stage.in_phase, stage.state, stage.noise_source),
            1020: ("I", 7),
        }
        for offset, (layout, *values) in fields.items():
            struct.pack_into(f"<{layout}", header, offset, *values)
        return bytes(header)


def _direction(samples: Complexes) -> Complexes:
    return np.asarray(samples.ravel() / max(float(np.linalg.norm(samples)), 1e-30))
