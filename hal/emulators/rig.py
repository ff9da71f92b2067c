"""What a driver's emulator is given, and what it gives back."""

from collections import OrderedDict
from collections.abc import Callable, Mapping
from contextlib import ExitStack
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol

import numpy as np

from ...dsp import Complexes, Network
from ..bench_file import BenchFile
from ..drivers import Driver
from ..mock.front_end import MAX_PHASE_STATES, FrontEnd
from .adi_timing import TimedCapture
from .faults import Faults


@dataclass(frozen=True)
class Wiring:
    """What is wrong with an emulated board. By default, nothing.

    swapped_channels: the first two cables are crossed. dead_elements: counted from 0.
    mirrored: the elements run the other way. phase_lag: a Phaser's positive settings delay the signal.
    stale_buffers: old buffers that come first, however few are asked for. excess_db: the input is this much hotter.
    second_receiver: false for a Pluto that has only one enabled.
    firmware: of a Pluto. libiio: the major version of the board's server.
    """

    swapped_channels: bool = False
    dead_elements: tuple[int, ...] = ()
    mirrored: bool = False
    phase_lag: bool = False
    second_receiver: bool = True
    stale_buffers: int = 0
    excess_db: float = 0.0
    firmware: str = "v0.39"
    libiio: int = 0

    def at_elements(self, weights: Complexes) -> Complexes:
        """A copy of `weights` (m, M), as they act on elements that may be mirrored or dead."""
        weights = np.array(weights[:, ::-1] if self.mirrored else weights)
        weights[:, list(self.dead_elements)] = 0
        return weights


class Feed(NamedTuple):
    """What stands between the elements and the receivers, at one moment.

    true, nominal: (m, M), what its paths do and what their states stand for.
    mixer_hz: the oscillator of a mixer ahead of the receivers, if there is one. It lies above the signal.
    cables: the row that each receiver is joined to, if not its own.
    transmits: a mixer takes the second transmitter to an antenna. ramp: the span in Hz and the duration in s
        of the sweep that a trigger would start. burst: the timing of a capture that a trigger started.
        continuous: the shape of a sweep that runs with no trigger, "sawtooth" or "triangular".
    """

    true: Complexes
    nominal: Complexes
    mixer_hz: float | None = None
    cables: tuple[int, ...] | None = None
    transmits: bool = False
    ramp: tuple[float, float] = (0.0, 1.0)
    burst: TimedCapture | None = None
    continuous: str | None = None


def feed_of(nominal: Complexes, front_end: FrontEnd) -> Feed:
    """For a combiner whose states stand for `nominal` (m, M), with the board's errors."""
    states = np.rint(np.angle(nominal) / (2 * np.pi) * MAX_PHASE_STATES).astype(int) % MAX_PHASE_STATES
    return Feed(front_end.true_weights(nominal, states), nominal)


@dataclass(frozen=True)
class Rig:
    """The surroundings of an emulated device.

    file: the bench, as a mock. front_end: the scene and the array, which give the samples.
    feed: the present state of a combiner ahead of the receiver, if there is one.
    stack: closes whatever the emulator puts on it.
    section: the device's own table in the bench file, whose addresses must not be opened. A preset has none.
    """

    file: BenchFile
    front_end: FrontEnd
    faults: Faults
    wiring: Wiring
    feed: Callable[[], Feed] | None
    stack: ExitStack
    section: Driver | None = None

    @property
    def network(self) -> Network:
        """The limits on Φ, for the emulator of a combiner."""
        assert self.file.combiner is not None
        return self.file.combiner.network(self.file.array.model().elements, self.file.receiver.channels)


class EmulatedDevice(Protocol):
    """A device's wire protocol, served on 127.0.0.1."""

    @property
    def table(self) -> Mapping[str, Any]:
        """The keys that lead to it. They are laid over the device's own table, and replace all its addresses."""


class EmulatedNetwork(EmulatedDevice, Protocol):
    """A combiner, which any emulated receiver can stand behind."""

    def feed(self) -> Feed:
        """What its paths do now. The receiver applies `Wiring` to that."""


class EmulatedReceiver(EmulatedDevice, Protocol):
    """A receiver, which samples the scene through `Rig.feed`."""

    @property
    def transmitting(self) -> bool: ...

    def sampled_under(self, samples: Complexes) -> Complexes | None:
        """The nominal Φ (m, M) that held when these samples (m, n) were taken. None if they are not valid ones."""


class SampleLog:
    """Remembers the Φ behind recent buffers, whatever order, sign or conjugation a driver gives their channels."""

    _REMEMBERED = 4096

    def __init__(self) -> None:
        self._phis: OrderedDict[int, Complexes] = OrderedDict()

    def note(self, samples: Complexes, phi: Complexes) -> None:
        self._phis[self._fingerprint(samples)] = phi
        if len(self._phis) > self._REMEMBERED:
            self._phis.popitem(last=False)

    def find(self, samples: Complexes) -> Complexes | None:
        return self._phis.get(self._fingerprint(samples))

    @staticmethod
    def _fingerprint(samples: Complexes) -> int:
        return hash(frozenset(np.abs(row.real).astype(np.int16).tobytes() for row in samples))
