"""The converters of a receiver that samples without a break, and the delay until its samples come out."""

import math
import threading
import time
from collections import deque
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ...dsp import Complexes
from ..mock.front_end import FULL_SCALE
from .rig import Feed, Rig

_BLOCK_S = 0.004
_MAX_BLOCK = 8192
_MAX_BEHIND_S = 0.5  # a busy computer catches up with this much. Beyond it, the sample clock just runs late
_REMEMBERED_SAMPLES = 2**20
_DRIVER_COUNTS = 2**15  # what a driver makes of the converter's limit


class Taken(NamedTuple):
    """A block that has passed the converters. Its samples are computed only if someone reads it.

    offset: of its first sample in the stream. time_s: the scene's. feed: what the combiner did meanwhile.
    """

    offset: int
    samples: int
    time_s: float
    feed: Feed


class SampleStream:
    """Takes blocks in real time, and hands each to `deliver` once its first sample is `latency_s` old.

    The delay is a count of samples, as in a chain of buffers, so it is the same on a busy computer.
    index: the count of samples taken. Hold `lock` to read it, or to change anything.
    """

    def __init__(self, rig: Rig, latency_s: float, deliver: Callable[[Taken], None]) -> None:
        self.rate_hz = rig.file.sample_rate_hz
        self.latency_s = latency_s
        self.index = 0
        self.lock = threading.Condition()
        self._rig = rig
        self._deliver = deliver
        self._on_the_way: deque[Taken] = deque()
        self._log: deque[tuple[Complexes, Complexes]] = deque()
        self._logged = 0
        self._stop = threading.Event()
        self._thread = threading.Thread(target=self._run, daemon=True)

    def start(self) -> None:
        self._thread.start()

    def restart(self) -> None:
        """Count from 0 again, and lose what is on the way."""
        with self.lock:
            self.index = 0
            self._on_the_way.clear()

    def close(self) -> None:
        self._stop.set()
        self._thread.join()

    def samples_of(self, block: Taken, tuned_hz: float | None = None, gain_db: float = 0.0) -> Complexes:
        """(m, n), in units of the converter's limit."""
        wiring = self._rig.wiring
        weights = wiring.at_elements(block.feed.true)
        if wiring.swapped_channels:
            weights[[0, 1]] = weights[[1, 0]]
        gain = 10 ** ((gain_db + wiring.excess_db) / 20)
        counts = self._rig.front_end.sample(
            weights, block.time_s, block.samples, self.rate_hz, tuned_hz, gain
        )
        samples = counts / np.float32(FULL_SCALE + 1)
        with self.lock:
            self._log.append((samples, block.feed.nominal))
            self._logged += block.samples
            while self._logged > _REMEMBERED_SAMPLES:
                self._logged -= self._log.popleft()[0].shape[1]
        return np.asarray(samples)

    def sampled_under(self, samples: Complexes) -> Complexes | None:
        """The one nominal Φ behind a driver's samples (m, n), or None if there was none or several."""
        with self.lock:
            log = list(self._log)
        # A gap may lie within them, so each end is looked for by itself.
        ends = [_block_holding(end / _DRIVER_COUNTS, log) for end in (samples[:, :8], samples[:, -8:])]
        if ends[0] is None or ends[1] is None:
            return None
        phis = [phi for _, phi in log[ends[0][0] : ends[1][1] + 1]]
        return phis[0] if phis and all(np.array_equal(phi, phis[0]) for phi in phis) else None

    def _run(self) -> None:
        started_s = time.monotonic()
        time_s = 0.0
        while not self._stop.wait(max(started_s + time_s - time.monotonic(), 0)):
            if (now_s := time.monotonic() - started_s) > time_s + _MAX_BEHIND_S:
                time_s = now_s
            with self.lock:
                samples, blocks_held = self._block_plan()
                self._on_the_way.append(Taken(self.index, samples, time_s, self._feed()))
                self.index += samples
                time_s += samples / self.rate_hz
                while len(self._on_the_way) > blocks_held:
                    self._deliver(self._on_the_way.popleft())
                self.lock.notify_all()

    def _block_plan(self) -> tuple[int, int]:
        """The samples in a block, and how many wait behind the one that is being sent."""
        longest = min(math.ceil(_BLOCK_S * self.rate_hz), _MAX_BLOCK)
        late = round(self.latency_s * self.rate_hz)
        if late < longest / 4:
            return longest, 0
        blocks = math.ceil(late / longest)
        return late // blocks, blocks - 1

    def _feed(self) -> Feed:
        if self._rig.feed is not None:
            return self._rig.feed()
        identity = np.eye(self._rig.file.receiver.channels, dtype=complex)
        return Feed(identity, identity)


def _block_holding(run: Complexes, log: list[tuple[Complexes, Complexes]]) -> tuple[int, int] | None:
    """The places in `log` of the blocks in which the latest such run of samples (m, k) starts and ends."""
    for place in reversed(range(len(log))):
        block = log[place][0]
        for start in np.flatnonzero((block == run[:, :1]).all(axis=0)):
            joined = np.hstack([samples for samples, _ in log[place : place + 2]])
            if np.array_equal(joined[:, start : start + run.shape[1]], run):
                return place, place + int(start + run.shape[1] > block.shape[1])
    return None
