"""A bench made of a receiver and, unless every element has its own channel, a combiner."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import AbstractContextManager, ExitStack, suppress
from dataclasses import replace

import numpy as np

from ..._signals import raise_if_stopping
from ...dsp import Booleans, Complexes, Dwell, InputError, Network, Ramp
from ..config.sections import MAX_FRAME_VALUES
from ..devices.shutdown import Devices
from ..protocols import (
    Adjustable,
    Bench,
    Clock,
    Combiner,
    Confirmable,
    DeviceError,
    Following,
    Frame,
    Generator,
    ReadingBack,
    Receiver,
    Sensing,
    Setup,
    SlowCombiner,
    SpoiltDwell,
    SpoiltFrame,
    Transceiver,
    Turntable,
    innermost,
)

_CLIP_MARGIN = 0.97  # filters follow the converter, so clipped samples need not sit on the rail
_LOOK_AHEAD = 16  # dwells among which the next is chosen
_TURNS = 72  # common phases that are tried on each row, 5° apart
_WEAR_WEIGHT = 1e-3  # so small that the sum of moves only breaks ties
_HARMLESS_MISS = 0.01  # of a weight, 0.6°. The dwell carries what was realised, so it only shifts a beam
_OFF = 1e-12  # a weight that counts as off, and yet carries a phase


class LiveBench(Bench):
    """Takes dwells in the one safe order: set the weights, drop what was queued, read, then confirm.

    Frames start at least `frame_period_s` apart. The bench owns its `devices` and closes them.
    `lock` is held until they are closed.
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
        lock: AbstractContextManager[object] | None = None,
    ) -> None:
        self._setup = setup
        self.receiver = receiver
        self.combiner = combiner
        self.clock = clock
        self.generator = generator
        self.turntable = turntable
        self._period_s = frame_period_s
        self._origin_s: float | None = None
        self._due_s = 0.0
        self._following = receiver if isinstance(receiver, Following) else None
        self._slow = combiner if isinstance(combiner, SlowCombiner) else None
        signal_path: list[object] = [combiner, receiver]
        self._reading_back = [device for device in signal_path if isinstance(device, ReadingBack)]
        setters: list[object] = [
            device for device in (combiner, generator) if not isinstance(device, ReadingBack)
        ]
        self._confirmable = [device for device in setters if isinstance(device, Confirmable)]
        self.devices = Devices()
        if lock is not None:
            self.devices.hold(lock)
        for device in (combiner, turntable, receiver, generator):  # so what can transmit is closed first
            if device is not None:
                self.devices.add(device)

    @property
    def setup(self) -> Setup:
        return self._setup

    @property
    def tone_source(self) -> Generator | None:
        """The generator, or else a receiver that can send a tone itself, as a Phaser can."""
        if self.generator is None and isinstance(self.receiver, Generator):
            return self.receiver
        return self.generator

    def acquire(self, phi: Complexes | None = None) -> Frame:
        check_phi(self._setup, phi)
        if self._origin_s is None:
            self._origin_s = self.clock.now_s()
        self.clock.wait_until(self._origin_s + self._due_s)
        start_s = self.clock.now_s() - self._origin_s
        self._due_s = start_s + self._period_s

        dwells: list[Dwell] = []
        flags: list[str] = []
        for wanted in self._itinerary(phi):
            try:
                taken = self._dwells(wanted)
            except SpoiltDwell as spoilt:
                flags += spoilt.flags
                if isinstance(spoilt, SpoiltFrame):
                    dwells.clear()
                continue
            dwells += taken
            if any(map(self.is_clipped, taken)):
                flags.append("clipped")
            flags += self.receiver.flags
        try:
            if dwells:
                self._read_back()
        except SpoiltDwell as spoilt:
            flags += spoilt.flags
            dwells.clear()
        all_flags = tuple(dict.fromkeys([*flags, *self.receiver.flags]))
        frame = Frame(
            tuple(dwells), dwells[0].time_s if dwells else start_s, self.receiver.frequency_hz, all_flags
        )
        if self._following is not None:
            self._following.follow(frame)
        return frame

    def set_dwells(self, dwells: int) -> None:
        """Wrappers and loops made from now on follow the new `setup`."""
        if not 1 <= dwells * self._setup.samples * self._setup.channels <= MAX_FRAME_VALUES:
            raise InputError(f"{dwells} dwells make no frame: give at least 1, and fewer if they are long")
        self._setup = replace(self._setup, dwells=dwells)

    def set_gain(self, gain_db: float) -> int:
        """Return the gain read back. `setup.conditions` follows, so that a calibration can tell."""
        if not isinstance(self.receiver, Adjustable):
            raise InputError(f"the gain of {self._setup.name} is fixed: set it on the receiver itself")
        actual_db = self.receiver.set_gain(gain_db)
        self._setup = replace(self._setup, conditions={**self._setup.conditions, **self.receiver.conditions})
        return actual_db

    def dwell(self, phi: Complexes) -> Dwell:
        """One dwell at the states nearest Φ (m, M), with no planning or pacing. May raise `SpoiltDwell`."""
        dwell = Dwell(*self._take(phi, self.receiver.read))
        self._read_back()
        return dwell

    def _dwells(self, phi: Complexes) -> list[Dwell]:
        if self._setup.waveform is None:
            return [Dwell(*self._take(phi, self.receiver.read))]
        return self._burst(phi)

    def _read_back(self) -> None:
        with ExitStack() as replies:  # which awaits each, even if another fails
            for device in self._reading_back:
                replies.callback(device.request_read_back())

    def _take(self, phi: Complexes, read: Callable[[int], Complexes]) -> tuple[Complexes, Complexes, float]:
        raise_if_stopping()
        realised = phi if self.combiner is None else self.combiner.apply(phi)
        self.receiver.flush()
        if self._setup.waveform is None and any(device.was_changed for device in self._reading_back):
            # Another program is about. Whenever it starts or stops reading, iiod fills a buffer unasked.
            read(self._setup.samples)
        time_s = self.clock.now_s() - (self._origin_s or 0.0)
        samples = read(self._setup.samples)
        for device in self._confirmable:
            device.confirm()
        return realised, samples, time_s

    def _burst(self, phi: Complexes) -> list[Dwell]:
        assert isinstance(self.receiver, Transceiver)
        waveform = self.receiver.waveform
        realised, burst, time_s = self._take(phi, self.receiver.burst)
        sweep_hz_s = waveform.sweep_hz_s if isinstance(waveform, Ramp) else 0.0
        if sweep_hz_s:
            # An echo lags its ramp, and so beats at a negative frequency, where ramps are to show a positive one.
            # Conjugating would mirror the angles too. Running the burst backwards turns the frequencies alone.
            burst = np.ascontiguousarray(burst[::-1, :, ::-1])
        return [Dwell(realised, y, time_s + d * waveform.interval_s, sweep_hz_s) for d, y in enumerate(burst)]

    def is_clipped(self, dwell: Dwell) -> bool:
        peak = max(np.abs(dwell.samples.real).max(), np.abs(dwell.samples.imag).max())
        return bool(peak >= _CLIP_MARGIN * self.receiver.full_scale)

    def close(self) -> None:
        self.devices.close()

    def _itinerary(self, phi: Complexes | None) -> Iterable[Complexes]:
        if phi is None:
            return [np.eye(self._setup.channels, dtype=complex)] * self._setup.dwells
        return phi if self._slow is None else least_travel(phi, self._slow)


def live_bench(bench: Bench) -> LiveBench | None:
    """The devices behind `bench`, or None for a recording."""
    source = innermost(bench)
    return source if isinstance(source, LiveBench) else None


def read_sensors(bench: Bench) -> dict[str, float]:
    """What the sensors of the devices behind `bench` read now. One that fails must not cost a measurement."""
    live = live_bench(bench)
    if live is not None and isinstance(live.receiver, Sensing):
        with suppress(DeviceError):
            return dict(live.receiver.sensors())
    return {}


def least_travel(phi: Complexes, combiner: SlowCombiner) -> Iterator[Complexes]:
    """The dwells of Φ (T, m, M), each time the one nearest to where the combiner then stands.

    Neither the order of dwells nor a phase common to a row changes what a frame tells. Shifters move at
    once, so a dwell costs its longest move; the sum of moves, which is wear, breaks ties.
    """
    waiting = list(phi)
    while waiting:
        if combiner.present is None:
            yield waiting.pop(0)
            continue
        choices = _equivalents(np.array(waiting[:_LOOK_AHEAD]), combiner.present)  # (turns, T, m, M)
        travel = combiner.travel(choices)
        cost = travel.max(axis=-1) + _WEAR_WEIGHT * travel.sum(axis=-1)
        cost[~_as_faithful(choices, combiner.network)] = np.inf
        nearest = int(cost.min(axis=0).max(axis=-1).argmin())
        del waiting[nearest]
        yield choices[cost[:, nearest].argmin(axis=0), nearest, np.arange(phi.shape[1])]


def _equivalents(phi: Complexes, present: Complexes) -> Complexes:
    """Each row turned by even steps from 0, and by each angle that leaves one of its shifters where it is."""
    even = np.broadcast_to(np.linspace(0, 2 * np.pi, _TURNS, endpoint=False), (*phi.shape[:-1], _TURNS))
    turns = np.moveaxis(np.concatenate([even, np.angle(present * phi.conj())], axis=-1), -1, 0)
    # A path that is switched off may stay at any phase.
    return np.where(phi == 0, _OFF * present, phi * np.exp(1j * turns)[..., None])


def _as_faithful(choices: Complexes, network: Network) -> Booleans:
    """Which turned rows the shifters can follow as well as the first: a short delay line lacks some phases."""
    miss = np.abs(network.realise(choices) - choices).max(axis=-1)
    return np.asarray(miss <= miss[0] + _HARMLESS_MISS)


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
