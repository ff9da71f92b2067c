"""A receiver and a combiner that behave as hardware does, down to its traps."""

from collections import deque
from collections.abc import Mapping
from dataclasses import replace
from types import MappingProxyType
from typing import Annotated, Literal

import numpy as np
from pydantic import Field

from ...dsp import SPEED_OF_LIGHT_M_S, Code, Complexes, InputError, Network, Pulse, Waveform
from ..config.sections import ChannelElements, Count, NonNegative, Positive, wiring_mask
from ..disk.files import Section
from ..protocols import Clock
from .front_end import FULL_SCALE, MAX_PHASE_STATES, FrontEnd
from .reflectors import Illumination, coded, dechirped, pulsed

_NOMINAL_GAIN_DB = 30


class MockReceiverSection(Section):
    """The `[receiver]` table of a mock. `buffers` is the depth of the driver's queue."""

    driver: Literal["mock"]
    channels: Count
    buffers: Annotated[int, Field(ge=1, le=64)] = 4


class MockCombinerSection(Section):
    """The `[combiner]` table of a mock.

    gain_states, attenuation_step_db: gain comes in so many steps of equal amplitude, or else in steps of dB.
    groups: blocks of Φ, by default one for each channel.
    wiring: the elements of each channel, if they are not consecutive.
    settle_s: the time that new weights take.
    switched: it is an antenna switch, which connects each channel to the next of its elements in each dwell.
    fixed_channels: with `switched`, so many of the first channels stay on the first elements, as references.
    """

    driver: Literal["mock"]
    groups: Count | None = None
    wiring: ChannelElements | None = None
    phase_states: Annotated[int, Field(ge=2, le=MAX_PHASE_STATES)] = 128
    gain_states: Annotated[int, Field(ge=2, le=4096)] = 128
    attenuation_step_db: Annotated[float, Field(ge=0.01)] | None = None
    max_attenuation_db: Annotated[Positive, Field(le=200)] = 60.0
    taper: bool = False
    settle_s: NonNegative = 0.0
    switched: bool = False
    fixed_channels: Annotated[int, Field(ge=0)] = 0

    def network(self, elements: int, channels: int) -> Network:
        """The limits on Φ, between so many elements and channels."""
        if self.wiring is not None and (self.switched or self.groups is not None):
            raise InputError("combiner.wiring cannot go with groups or switched: remove one of them")
        if self.switched:
            return self._switch(elements, channels)
        if self.fixed_channels:
            raise InputError("combiner.fixed_channels is for an antenna switch: add switched = true")
        if self.attenuation_step_db is None:
            gains = np.linspace(0, 1, self.gain_states)
        else:
            gains = 10 ** (-np.arange(0, self.max_attenuation_db + 1e-9, self.attenuation_step_db) / 20)
        network = Network.grouped(
            elements,
            channels,
            groups=self.groups,
            phase_states=self.phase_states,
            gains=gains,
            taper=self.taper,
        )
        if self.wiring is None:
            return network
        return replace(network, mask=wiring_mask(self.wiring, elements, channels))

    def _switch(self, elements: int, channels: int) -> Network:
        fixed = self.fixed_channels
        if fixed >= channels:
            raise InputError(
                f"combiner.fixed_channels leaves none of the {channels} channels to switch: lower it"
            )
        mask = np.eye(channels, elements, dtype=bool)
        mask[fixed:, fixed:] = Network.grouped(elements - fixed, channels - fixed).mask
        return Network(mask, phases_deg=np.zeros(1), gains=np.array([0.0, 1.0]))


class MockInstrumentSection(Section):
    """A simulated `[generator]` or `[turntable]`."""

    driver: Literal["mock"]


class MockGenerator:
    """A simulated signal generator, whose antenna stands where `simulation.generator` says."""

    def __init__(self, front_end: FrontEnd) -> None:
        self._front_end = front_end

    def transmit(self, frequency_hz: float, power_dbm: float) -> None:
        self._front_end.generator = (frequency_hz, power_dbm)

    def mute(self) -> None:
        self._front_end.generator = None

    close = mute


class MockTurntable:
    """A simulated turntable, which turns the array about its centre."""

    def __init__(self, front_end: FrontEnd) -> None:
        self._front_end = front_end

    def move_to(self, angle_deg: float) -> float:
        self._front_end.turntable_deg = angle_deg
        return angle_deg

    def stop(self) -> None:
        """Its moves take no time, so there is none to stop."""

    close = stop


class MockCombiner:
    """A simulated analog beamformer. Written weights wait in registers, and act only once latched."""

    conditions: Mapping[str, str | float] = MappingProxyType({"combiner_model": "mock"})

    def __init__(self, network: Network, front_end: FrontEnd, clock: Clock, settle_s: float = 0.0) -> None:
        self.network = network
        self._front_end = front_end
        self._clock = clock
        self._settle_s = settle_s
        self.write(network.mask.astype(complex))
        self.latch()

    def write(self, phi: Complexes) -> Complexes:
        """Load the states nearest Φ (m, M) into the registers, and return the Φ that they stand for."""
        nominal = self.network.realise(phi)
        self._registers = self._front_end.true_weights(nominal, self.network.states(phi).phase)
        return nominal

    def latch(self) -> None:
        """Make the written weights act."""
        self.latched = self._registers

    def apply(self, phi: Complexes) -> Complexes:
        """Write and latch Φ (m, M), wait until it has settled, and return the Φ that was realised."""
        nominal = self.write(phi)
        self.latch()
        self._clock.wait_until(self._clock.now_s() + self._settle_s)
        return nominal

    def close(self) -> None:
        """There is nothing to release."""


class MockSwitch(MockCombiner):
    """An antenna switch. It steps through its elements by itself, whatever Φ is asked for."""

    _steps = 0

    def apply(self, phi: Complexes) -> Complexes:
        """Connect each channel to its next element, and return that Φ (m, M)."""
        position = np.zeros(self.network.mask.shape, complex)
        for channel, paths in enumerate(self.network.mask):
            elements = np.flatnonzero(paths)
            position[channel, elements[self._steps % len(elements)]] = 1
        self._steps += 1
        return super().apply(position)


class MockReceiver:
    """A simulated multichannel receiver with a driver's queue.

    Buffers fill as soon as they are free, so after a change of weights `buffers - 1` old ones come first.
    """

    full_scale = float(FULL_SCALE)
    flags: tuple[str, ...] = ()
    gain_db = _NOMINAL_GAIN_DB

    def __init__(
        self,
        section: MockReceiverSection,
        sample_rate_hz: float,
        front_end: FrontEnd,
        combiner: MockCombiner | None,
        clock: Clock,
    ) -> None:
        self.channels = section.channels
        self.sample_rate_hz = sample_rate_hz
        self.frequency_hz = front_end.frequency_hz
        self._front_end = front_end
        self._combiner = combiner
        self._clock = clock
        self._buffers = section.buffers
        self._queue: deque[tuple[Complexes, float]] = deque()  # weights and time; sampled only if read

    @property
    def conditions(self) -> Mapping[str, str | float]:
        return {"receiver_model": "mock", "receiver_gain_db": self.gain_db}

    def tune(self, frequency_hz: float) -> float:
        if not frequency_hz > 0:
            raise InputError(f"the mock cannot be tuned to {frequency_hz:g} Hz: give a frequency above 0")
        self.frequency_hz = frequency_hz
        return frequency_hz

    def set_gain(self, gain_db: float) -> int:
        self.gain_db = round(gain_db)
        return self.gain_db

    @property
    def _gain(self) -> float:
        return float(10 ** ((self.gain_db - _NOMINAL_GAIN_DB) / 20))

    def sensors(self) -> Mapping[str, float]:
        """A board that drifts has a thermometer."""
        temperature_c = self._front_end.temperature_c
        return {} if temperature_c is None else {"temperature_c": temperature_c}

    def flush(self) -> None:
        self._queue.clear()

    def read(self, samples: int) -> Complexes:
        """The oldest buffer in the queue, (m, samples) in counts."""
        weights = self._weights()
        now_s = self._clock.now_s()
        duration_s = samples / self.sample_rate_hz
        self._queue.extend(
            [(weights, now_s + k * duration_s) for k in range(self._buffers - len(self._queue))]
        )
        weights, time_s = self._queue.popleft()
        self._clock.wait_until(time_s + duration_s)
        return self._front_end.sample(
            weights, time_s, samples, self.sample_rate_hz, self.frequency_hz, self._gain
        )

    def close(self) -> None:
        """There is nothing to release."""

    def _weights(self) -> Complexes:
        return np.eye(self.channels, dtype=complex) if self._combiner is None else self._combiner.latched


class MockTransceiver(MockReceiver):
    """A simulated radar, which sends `waveform` and hears the scene's targets and clutter."""

    waveform: Waveform

    def burst(self, samples: int) -> Complexes:
        """(repeats, m, samples) in counts: the echoes of each ramp, pulse or period from now on."""
        start_s = self._clock.now_s()
        illuminate = self._illumination(samples)
        self._clock.wait_until(start_s + self.waveform.repeats * self.waveform.interval_s)
        starts_s = start_s + self.waveform.interval_s * np.arange(self.waveform.repeats)
        middles_s = starts_s + samples / self.sample_rate_hz / 2
        return np.array(
            [
                self._front_end.echo(self._weights(), t, illuminate, self.frequency_hz, self._gain)
                for t in middles_s
            ]
        )

    def _illumination(self, samples: int) -> Illumination:
        waveform = self.waveform
        rate_hz = self.sample_rate_hz
        if isinstance(waveform, Pulse):
            return pulsed(waveform, samples, rate_hz)
        if isinstance(waveform, Code):
            sent = waveform.sequences(samples), np.array(waveform.transmitters_m)
            return coded(*sent, self.frequency_hz, rate_hz, self._front_end.transmitter_phases_deg)
        from_middle_s = (np.arange(samples) - (samples - 1) / 2) / rate_hz
        beats = dechirped(waveform.sweep_hz_s, from_middle_s, self.frequency_hz)
        # The receiver's filter stops the beats of farther echoes, which would otherwise alias.
        farthest_m = SPEED_OF_LIGHT_M_S * rate_hz / abs(2 * waveform.sweep_hz_s)
        return lambda scatterers: beats(scatterers) * (scatterers.range_m < farthest_m)[:, None]
