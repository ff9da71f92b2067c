"""A bench made of a receiver and, unless every element has its own channel, a combiner."""

from contextlib import ExitStack

import numpy as np

from ..dsp import Complexes, Dwell, InputError
from .protocols import Bench, Clock, Combiner, Frame, Generator, Receiver, Setup, SpoiltDwell, Turntable

_CLIP_MARGIN = 0.97  # filters follow the converter, so clipped samples need not sit on the rail


class LiveBench(Bench):
    """Takes dwells in the one safe order: set the weights, drop what was queued, then read.

    Frames start at least `frame_period_s` apart. The bench owns its devices and closes them.
    """

    def __init__(
        self,
        setup: Setup,
        receiver: Receiver,
        combiner: Combiner | None,
        clock: Clock,
        frame_period_s: float = 0.0,
        *,
        generator: Generator | None = None,
        turntable: Turntable | None = None,
    ) -> None:
        self._setup, self.receiver, self.combiner, self.clock = setup, receiver, combiner, clock
        self.generator, self.turntable = generator, turntable
        self._period_s = frame_period_s
        self._origin_s: float | None = None
        self._due_s = 0.0
        self._devices = ExitStack()  # closes each device even if another fails to, the generator first
        for device in (receiver, combiner, turntable, generator):
            if device is not None:
                self._devices.callback(device.close)

    @property
    def setup(self) -> Setup:
        return self._setup

    def acquire(self, phi: Complexes | None = None) -> Frame:
        check_phi(self._setup, phi)
        if self._origin_s is None:
            self._origin_s = self.clock.now_s()
        self.clock.wait_until(self._origin_s + self._due_s)
        start_s = self.clock.now_s() - self._origin_s
        self._due_s = start_s + self._period_s

        dwells, flags = [], []
        identity = np.eye(self._setup.channels, dtype=complex)
        for wanted in [identity] * self._setup.dwells if phi is None else phi:
            try:
                realised = wanted if self.combiner is None else self.combiner.apply(wanted)
                self.receiver.flush()
                time_s = self.clock.now_s() - self._origin_s
                samples = self.receiver.read(self._setup.samples)
            except SpoiltDwell:
                flags.append("dropped_dwell")
                continue
            if (
                max(np.abs(samples.real).max(), np.abs(samples.imag).max())
                >= _CLIP_MARGIN * self.receiver.full_scale
            ):
                flags.append("clipped")
            dwells.append(Dwell(realised, samples, time_s))
        all_flags = tuple(dict.fromkeys([*flags, *self.receiver.flags]))
        return Frame(
            tuple(dwells), dwells[0].time_s if dwells else start_s, self.receiver.frequency_hz, all_flags
        )

    def close(self) -> None:
        self._devices.close()


def check_phi(setup: Setup, phi: Complexes | None) -> None:
    """Refuse a Φ that the bench would have to ignore or guess."""
    if setup.network is None:
        if phi is not None:
            raise InputError(f"{setup.name} has no combiner to set: call acquire() without Φ")
    elif phi is None or phi.ndim != 3 or phi.shape[1:] != setup.network.mask.shape or not len(phi):
        raise InputError(
            f"{setup.name} needs Φ of shape (dwells, {setup.channels}, {setup.array.elements}), "
            f"not {None if phi is None else phi.shape}"
        )
