"""Cutting dwells out of a stream that runs on while the weights change."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from contextlib import contextmanager
from typing import NamedTuple

import numpy as np

from ...dsp import Complexes
from ..devices.recovery import LinkSection, recover
from ..protocols import DeviceError

_COUNTS = 2**15  # at the converter's limit


class Block(NamedTuple):
    """samples: (m, n), in units of the converter's limit. follows_gap: samples were lost just before them."""

    samples: Complexes
    follows_gap: bool


class StreamFault(DeviceError):
    """The stream broke, and opening it again may mend it."""


class StreamReceiver(ABC):
    """`flush` drops what is queued, and then `latency_s` of samples, which may have been on their way.

    They are counted and not timed, so a sender that stalls meanwhile cannot pass old samples for new ones.
    """

    full_scale = float(_COUNTS - 1)
    channels: int
    frequency_hz: float
    sample_rate_hz: float
    latency_s: float

    def __init__(self, name: str, link: LinkSection) -> None:
        self.name = name
        self._link = link
        self._unread: Complexes | None = None  # the rest of the last block
        self._has_gap = False
        self._has_restarted = False
        self._faults_in_a_row = 0
        self._closed = False

    @abstractmethod
    def _connect(self) -> None:
        """Start the stream, or raise `DeviceError` with the cause and the next step."""

    @abstractmethod
    def _disconnect(self) -> None:
        """Release whatever is open, without raising."""

    @abstractmethod
    def _drop_queued(self) -> None: ...

    @abstractmethod
    def _next_block(self) -> Block:
        """Wait for the next samples, or raise `StreamFault`."""

    @property
    def flags(self) -> tuple[str, ...]:
        raised = {"gap_in_dwell": self._has_gap, "receiver_restarted": self._has_restarted}
        return tuple(flag for flag, is_raised in raised.items() if is_raised)

    def drain(self) -> None:
        """Drop what is queued. The next samples may still be up to `latency_s` old."""
        with self._recovering():
            self._unread = None
            self._drop_queued()

    def flush(self) -> None:
        self.drain()
        with self._recovering():
            for _ in self._blocks(round(self.latency_s * self.sample_rate_hz)):
                pass

    def read(self, samples: int) -> Complexes:
        """The stream's next samples. Those on both sides of a gap are joined, and `flags` says so."""
        self._has_gap = False
        with self._recovering():
            blocks = list(self._blocks(samples))
            parts = np.ascontiguousarray(np.hstack([block.samples for block in blocks])).view(np.float32)
            if not np.isfinite(parts).all():
                raise StreamFault("it sent samples that are not numbers")
        self._faults_in_a_row = 0
        self._has_gap = any(block.follows_gap for block in blocks[1:])
        return np.asarray(np.rint(_COUNTS * parts.clip(-1, 1 - 1 / _COUNTS)).view(np.complex64))

    def close(self) -> None:
        self._closed = True
        self._disconnect()

    def _blocks(self, samples: int) -> Iterator[Block]:
        """The next blocks, cut so that they hold this many samples."""
        while samples > 0:
            block = self._next_block() if self._unread is None else Block(self._unread, False)
            self._unread = block.samples[:, samples:] if block.samples.shape[1] > samples else None
            yield block._replace(samples=block.samples[:, :samples])
            samples -= block.samples.shape[1]

    def _open(self) -> None:
        self._disconnect()
        self._unread = None
        try:
            self._connect()
        except BaseException:
            self._disconnect()
            raise

    @contextmanager
    def _recovering(self) -> Iterator[None]:
        """Turn a fault within the block into `SpoiltDwell` once the stream is back, or into `DeviceError`."""
        if self._closed:
            raise DeviceError(f"{self.name} is closed: open the bench again")
        try:
            yield
        except StreamFault as fault:
            self._faults_in_a_row += 1
            recover(self.name, self._open, self._link, str(fault), self._faults_in_a_row)
