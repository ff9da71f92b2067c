"""The physics between a scene and the converters. It keeps the errors that the estimator is not told."""

from typing import Annotated

import numpy as np
from numpy.typing import ArrayLike
from pydantic import Field

from ...dsp import (
    SPEED_OF_LIGHT_M_S,
    ArrayModel,
    Booleans,
    Complexes,
    Floats,
    InputError,
    Integers,
    unit_vector,
)
from ..files import Section
from ..sections import ModelErrorSection, NonNegative, Positive
from .reflectors import ClutterField, Illumination, Reflectors, Target
from .scene import Decibels, Source, complex_normal

FULL_SCALE = 2047  # 12 bits
MAX_PHASE_STATES = 4096
_PATTERN_ORDERS = np.arange(-4, 5)  # cycles of a pattern's ripple in a full turn
_STATES_PER_DB = 19.7  # finer than real attenuators, and out of step with them


class BoardErrors(ModelErrorSection):
    """The RMS errors of a `ModelError`, and those that only an uncalibrated board has.

    channel_phase_deg, channel_gain_db: each receiver's own, drawn evenly within ± these.
    coupling_db: between nearest neighbours.
    position_m: RMS along each axis. delay_s: RMS of each element's cable, which turns its phase with frequency.
    pattern_db: RMS ripple over azimuth of each element's own pattern, in gain and as much in phase.
    gain_state_db: RMS error of a gain state. gain_law: spread of the power to which a path raises its gain.
    gain_to_phase_deg: about how far a path's phase turns when its gain goes down by 20 dB.
    """

    channel_phase_deg: NonNegative = 0.0
    channel_gain_db: NonNegative = 0.0
    coupling_db: Annotated[float, Field(le=0)] | None = None
    position_m: NonNegative = 0.0
    delay_s: NonNegative = 0.0
    pattern_db: NonNegative = 0.0
    gain_state_db: NonNegative = 0.0
    gain_law: Annotated[float, Field(ge=0, le=0.9)] = 0.0
    gain_to_phase_deg: float = 0.0


class GivenGain(Section):
    """A known error of one element or channel."""

    gain_db: Decibels = 0.0
    phase_deg: float = 0.0


class Simulation(Section):
    """The `[simulation]` table of a bench file.

    sources: what a passive bench hears. targets, clutter: what a radar hears.
    errors: those of a calibrated board. `uncalibrated` puts `full_errors` in their place.
    noise_counts: RMS of one element's noise at full gain, in converter counts.
    receiver_noise: the receiver's noise power over that.
    dc_counts: size of each channel's DC offset.
    leakage_db: what a path lets through at zero gain.
    generator: where the signal generator's antenna stands, and its SNR at 0 dBm.
    element_gains, channel_gains: one for each, in place of those that would be drawn.
    dead_elements: counted from 0. They hear nothing, but still add their noise.
    restarts: how often the receivers have been restarted. Each time, their phases jump anywhere.
    """

    seed: Annotated[int, Field(ge=0)] = 0
    sources: tuple[Source, ...] = ()
    targets: tuple[Target, ...] = ()
    clutter: tuple[ClutterField, ...] = ()
    errors: BoardErrors = BoardErrors()
    full_errors: BoardErrors = BoardErrors(  # as large as in seven calibrations of real Phasers
        phase_deg=2.0,
        gain_db=0.2,
        element_phase_deg=25.0,
        element_gain_db=1.5,
        channel_phase_deg=120.0,
        channel_gain_db=2.0,
    )
    uncalibrated: bool = False
    noise_counts: Positive = 3.0
    receiver_noise: NonNegative = 0.1
    dc_counts: NonNegative = 5.0
    leakage_db: Decibels = -35.0
    generator: Source = Source(azimuth_deg=0.0, snr_db=45.0)
    element_gains: tuple[GivenGain, ...] | None = None
    channel_gains: tuple[GivenGain, ...] | None = None
    dead_elements: tuple[Annotated[int, Field(ge=0)], ...] = ()
    restarts: Annotated[int, Field(ge=0, le=10_000)] = 0

    @property
    def total_receiver_noise(self) -> float:
        """With the converter's rounding, which adds 1/12 to the variance of I and of Q."""
        return self.receiver_noise + 1 / 6 / self.noise_counts**2


class FrontEnd:
    """y = round(G (Φ (C A s + n) + e) + DC), for the weights Φ that the hardware really applies.

    `sources`, `generator` and `turntable_deg` may be replaced while it runs.
    One seed gives one board, whatever the scene.
    """

    def __init__(
        self, array: ArrayModel, mask: Booleans, frequency_hz: float, simulation: Simulation
    ) -> None:
        self.sources = simulation.sources
        self.generator: tuple[float, float] | None = None  # its frequency in Hz and power in dBm, while on
        self.turntable_deg = 0.0
        self.frequency_hz = frequency_hz
        self._simulation, self._mask = simulation, mask
        self._errors = errors = simulation.full_errors if simulation.uncalibrated else simulation.errors
        board, self._rng, finer, self._restarts, scene = np.random.default_rng(simulation.seed).spawn(5)
        self.reflectors = Reflectors(simulation.targets, simulation.clutter, scene)
        channels, elements = mask.shape

        gains = _gain(errors.element_gain_db, errors.element_phase_deg, board.standard_normal((2, elements)))
        coupling = _neighbour_coupling(array.positions_m, errors.coupling_db, board)
        if max(simulation.dead_elements, default=0) >= elements:
            raise InputError(f"simulation.dead_elements: count the elements from 0 to {elements - 1}")
        alive = ~np.isin(np.arange(elements), simulation.dead_elements)
        self.true_array = ArrayModel(
            array.positions_m,
            gains=alive * _given(simulation.element_gains, gains, "element"),
            coupling=coupling @ array.coupling,
            sites_m=array.positions_m + errors.position_m * finer.standard_normal((elements, 3)),
        )
        drawn = _gain(errors.channel_gain_db, errors.channel_phase_deg, board.uniform(-1, 1, (2, channels)))
        self.channel_gains = _given(simulation.channel_gains, drawn, "channel")
        for _ in range(simulation.restarts):
            self.restart()
        self._dc = simulation.dc_counts * np.exp(2j * np.pi * board.random((channels, 1)))
        self._leakage = 10 ** (simulation.leakage_db / 20) * np.exp(2j * np.pi * board.random(mask.shape))
        # Paths enter one long table of errors at different places, which spares a table for each.
        draws = board.standard_normal((2, 16 * MAX_PHASE_STATES))
        self._state_errors = _gain(errors.gain_db, errors.phase_deg, draws)
        self._table_start = board.integers(15 * MAX_PHASE_STATES, size=mask.shape)
        self._delays_s = errors.delay_s * finer.standard_normal(elements)
        self._ripples = complex_normal(finer, elements, len(_PATTERN_ORDERS)) * np.sqrt(
            2 / len(_PATTERN_ORDERS)
        )
        self._gain_laws = 1 + errors.gain_law * finer.uniform(-1, 1, mask.shape)
        self._gain_turns_deg = errors.gain_to_phase_deg * finer.uniform(0.5, 1.5, mask.shape)
        self._gain_state_draws = finer.standard_normal(16 * MAX_PHASE_STATES)

    def restart(self) -> None:
        """Give each receiver a new phase, as a power cycle or a retune can."""
        turns = self._restarts.random(len(self.channel_gains))
        self.channel_gains = self.channel_gains * np.exp(2j * np.pi * turns)

    def true_response(
        self, azimuth_deg: ArrayLike, elevation_deg: ArrayLike, frequency_hz: float
    ) -> Complexes:
        """(M, K): what the elements make of plane waves from K directions."""
        directions = unit_vector(azimuth_deg, elevation_deg)
        response = self.true_array.steering(directions, frequency_hz)
        if self._errors.delay_s:
            response *= np.exp(-2j * np.pi * frequency_hz * self._delays_s)[:, None]
        if self._errors.pattern_db:
            ripple = self._ripples @ np.exp(1j * np.outer(_PATTERN_ORDERS, np.radians(azimuth_deg)))
            response *= 10 ** (self._errors.pattern_db * ripple / 20)
        return response

    def true_weights(self, nominal: Complexes, phase_states: Integers) -> Complexes:
        """(m, M): what the paths do when they should do `nominal`. A state errs the same way every time."""
        erring = nominal * self._state_errors[self._table_start + phase_states]
        if self._errors.gain_state_db or self._errors.gain_law or self._errors.gain_to_phase_deg:
            erring = erring * self._gain_errors(np.abs(nominal))
        return np.asarray(self._mask * np.where(nominal == 0, self._leakage, erring))

    def sample(
        self,
        weights: Complexes,
        time_s: float,
        samples: int,
        sample_rate_hz: float,
        tuned_hz: float | None = None,
        gain: float | Floats = 1.0,
    ) -> Complexes:
        """(m, samples) in counts, rounded and clipped. `gain` is an amplitude, one for all or (m,)."""
        detuning_hz = 0.0 if tuned_hz is None else tuned_hz - self.frequency_hz
        y = self._noise(weights, samples)
        middle_s = time_s + samples / sample_rate_hz / 2
        for source in (*self.sources, *self._generator_source()):
            if source.is_on(middle_s):
                signal = source.baseband(time_s, samples, sample_rate_hz, detuning_hz, self._rng)
                carrier_hz = source.carrier_hz or self.frequency_hz + detuning_hz
                y += np.outer(weights @ self._arrival(source, middle_s, carrier_hz), signal)
        return self._converted(y, gain)

    def echo(
        self,
        weights: Complexes,
        time_s: float,
        illuminate: Illumination,
        frequency_hz: float,
        gain: float | Floats = 1.0,
    ) -> Complexes:
        """(m, n) in counts: one ramp, pulse or period, as the reflectors send it back at `time_s`."""
        scatterers = self.reflectors.at(time_s)
        carrier = np.exp(-4j * np.pi * scatterers.range_m * frequency_hz / SPEED_OF_LIGHT_M_S)
        response = self.true_response(scatterers.azimuth_deg - self.turntable_deg, 0.0, frequency_hz)
        y = (weights @ response * scatterers.amplitude * carrier) @ illuminate(scatterers)
        return self._converted(y + self._noise(weights, y.shape[1]), gain)

    def _converted(self, y: Complexes, gain: float | Floats) -> Complexes:
        counts = y * (self._simulation.noise_counts * gain * self.channel_gains)[:, None] + self._dc
        parts = np.clip(np.rint(counts.view(float)), -FULL_SCALE - 1, FULL_SCALE)
        return np.asarray(parts.astype(np.float32).view(np.complex64))

    def _noise(self, weights: Complexes, samples: int) -> Complexes:
        """Φ n + e, (m, samples). It is drawn at the channels, with the same covariance and far fewer entries."""
        white, floor = (
            complex_normal(self._rng, len(weights), samples),
            self._simulation.receiver_noise + 1e-12,
        )
        if np.count_nonzero(weights, axis=0).max() <= 1:  # no element is shared, so nothing is correlated
            return np.asarray(np.sqrt(np.sum(np.abs(weights) ** 2, axis=1, keepdims=True) + floor) * white)
        return np.linalg.cholesky(weights @ weights.conj().T + floor * np.eye(len(weights))) @ white

    def _gain_errors(self, gains: Floats) -> Complexes:
        """(m, M): none at full gain. Below it, each path has its own curve, which need not be monotonic."""
        down_db = -20 * np.log10(np.clip(gains, 1e-10, 1))
        state = np.rint(down_db * _STATES_PER_DB).astype(int)
        rough_db = (
            self._errors.gain_state_db * self._gain_state_draws[self._table_start + state] * (state > 0)
        )
        draws = np.array([rough_db - (self._gain_laws - 1) * down_db, self._gain_turns_deg * down_db / 20])
        return _gain(1.0, 1.0, draws)

    def _generator_source(self) -> tuple[Source, ...]:
        if self.generator is None:
            return ()
        (frequency_hz, power_dbm), place = self.generator, self._simulation.generator
        tone = {
            "waveform": "tone",
            "offset_hz": frequency_hz - self.frequency_hz,
            "snr_db": place.snr_db + power_dbm,
        }
        return (place.model_copy(update=tone),)

    def _arrival(self, source: Source, time_s: float, frequency_hz: float) -> Complexes:
        """(M,): the source's amplitude at each element, over all its paths."""
        azimuth_deg = [source.azimuth_at(time_s), *(path.azimuth_deg for path in source.reflections)]
        elevation_deg = [source.elevation_deg, *(path.elevation_deg for path in source.reflections)]
        paths = [
            1,
            *(10 ** (p.gain_db / 20) * np.exp(1j * np.radians(p.phase_deg)) for p in source.reflections),
        ]
        steering = self.true_response(
            np.subtract(azimuth_deg, self.turntable_deg), elevation_deg, frequency_hz
        )
        return np.asarray(10 ** (source.snr_db / 20) * steering @ paths)


def _gain(gain_db: float, phase_deg: float, draws: Floats) -> Complexes:
    return np.asarray(10 ** (gain_db * draws[0] / 20) * np.exp(1j * np.radians(phase_deg * draws[1])))


def _given(given: tuple[GivenGain, ...] | None, drawn: Complexes, kind: str) -> Complexes:
    if given is None:
        return drawn
    if len(given) != len(drawn):
        raise InputError(
            f"simulation.{kind}_gains has {len(given)} entries: give one for each of {len(drawn)}"
        )
    return _gain(1.0, 1.0, np.transpose([(gain.gain_db, gain.phase_deg) for gain in given]))


def _neighbour_coupling(
    positions_m: Floats, coupling_db: float | None, rng: np.random.Generator
) -> Complexes:
    """Symmetric, as reciprocity demands: it falls with the square of distance, and turns with it."""
    turn, identity = rng.random(), np.eye(len(positions_m), dtype=complex)
    if coupling_db is None:
        return identity
    distance = np.linalg.norm(positions_m[:, None] - positions_m, axis=-1)
    apart = distance > 0
    steps = np.where(apart, distance / distance[apart].min(), 1.0)
    return np.asarray(
        identity + apart * 10 ** (coupling_db / 20) / steps**2 * np.exp(2j * np.pi * turn * steps)
    )
